"""The commands that list, read, load-flow and write feeders."""

from typing import Annotated, Any

import typer

from dgplace.commands import console
from dgplace.commands.flags import (
    LOAD,
    READING,
    AsJson,
    Cases,
    Places,
    taking,
    unit_from,
)
from dgplace.commands.shared import (
    read_case,
    require_not_an_input,
    save_with_plan,
)
from dgplace.errors import FeederError, NoSolutionError
from dgplace.runners.text import results as wording
from dgplace.runners.text.tables import table


@taking(LOAD, READING)
def flow(
    case: Cases,
    place: Places = None,
    details: Annotated[bool, typer.Option("--details", help="List every bus and branch.")] = False,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Run a load flow."""
    units, feeder = [unit_from(text) for text in place or ()], read_case(case, options)
    from dgplace.powerflow import load_flow

    profile = load_flow.profile_in(options)
    for note in profile.notes if profile else ():
        console.tell(f"Note: {note}.")
    result = load_flow.flow(feeder, place=units, profile=profile, **options)
    console.show(result.to_dict() if as_json else wording.flow_text(result, details))


def cases(as_json: AsJson = False) -> None:
    """List the built-in feeders."""
    from dgplace.cases.builtin import catalogue

    entries = catalogue()
    if as_json:
        console.show({"cases": entries})
        return
    rows = [
        (
            e["name"],
            str(e["buses"]),
            f"{e['kv']:g}",
            f"{e['load_kw']:.1f}",
            f"{e['load_kvar']:.1f}",
            e["credit"],
        )
        for e in entries
    ]
    header = ("Name", "Buses", "kV", "Load (kW)", "Load (kvar)", "Data from")
    console.show(table(header, rows, left=(0, 5)))


@taking(READING)
def inspect(case: Cases, as_json: AsJson = False, **options: Any) -> None:
    """Show what was read and assumed, and every fault."""
    from dgplace.runners.inspecting import inspect as inspected
    from dgplace.runners.text.inspection import inspection_text

    found = inspected(case, **options)
    console.show(found.to_dict() if as_json else inspection_text(found))
    if found.faults or found.no_solution:
        raise typer.Exit((FeederError if found.faults else NoSolutionError).exit_status)


@taking(READING)
def export(
    case: Cases,
    to: Annotated[
        str,
        typer.Option(metavar="FILE", help="Ends in .m, .json (pandapower), .dss, .csv or .xlsx."),
    ],
    place: Places = None,
    **options: Any,
) -> None:
    """Write a feeder, with any units, for another tool or as a template."""
    require_not_an_input(case, options, to)
    units = [unit_from(text) for text in place or ()]
    save_with_plan(read_case(case, options), to, units, 1.0)
