"""The command line. Heavy libraries are imported by the commands that need them."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dgplace._version import __version__
from dgplace.errors import DgplaceError, InputError, NoSolutionError
from dgplace.runners.commands import console, startup
from dgplace.runners.commands.flags import (
    LIMITS,
    LOAD,
    READING,
    SOLVING,
    AsJson,
    Cases,
    Format,
    MethodOptions,
    Places,
    format_from,
    options_from,
    taking,
    unit_from,
)
from dgplace.runners.text import results as wording
from dgplace.runners.text.tables import table

if TYPE_CHECKING:
    from dgplace.cases import Feeder
    from dgplace.runners.result import Result

_METHODS = "energy-saving, critical-bus, current-injection, clustering, pso-sqp, pso"

app = typer.Typer(
    help="Place and size generators on a distribution feeder for the least loss, with a proof.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        console.show(f"dgplace {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
@taking(LIMITS, LOAD, SOLVING, READING)
def solve(
    case: Cases,
    method: Annotated[
        str, typer.Option(help=f"pipeline, model, or one alone: {_METHODS}.")
    ] = "pipeline",
    option: MethodOptions = None,
    best: Annotated[int, typer.Option(help="List this many of the best distinct site sets.")] = 1,
    siting: Annotated[
        str | None, typer.Option(help="For --method model: binary, relaxed or fixed.")
    ] = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Find the plan with the least loss, and prove it."""
    chosen, feeder = options_from(option), _read(case, options)
    if method in ("pipeline", "model"):
        startup.import_pyomo_lazily()
    from dgplace.runners import solving

    with console.progress_display() as progress:
        result = solving.solve(
            feeder,
            method=method,
            method_options=chosen,
            best=best,
            siting=siting,
            progress=progress,
            **options,
        )
    _answer(result, result.to_dict() if as_json else wording.result_text(result))


@app.command()
@taking(LOAD, READING)
def flow(
    case: Cases,
    place: Places = None,
    details: Annotated[bool, typer.Option("--details", help="List every bus and branch.")] = False,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Run a load flow."""
    units, feeder = [unit_from(text) for text in place or ()], _read(case, options)
    from dgplace.powerflow import load_flow

    profile = load_flow.profile_in(options)
    for note in profile.notes if profile else ():
        console.tell(f"Note: {note}.")
    result = load_flow.flow(feeder, place=units, profile=profile, **options)
    console.show(result.to_dict() if as_json else wording.flow_text(result, details))


@app.command()
@taking(LIMITS, LOAD, SOLVING, READING)
def compare(
    case: Cases,
    method: Annotated[
        list[str] | None, typer.Option(help=f"Only these, repeated or with commas: {_METHODS}.")
    ] = None,
    option: MethodOptions = None,
    seeds: Annotated[int, typer.Option(help="Run each swarm with this many seeds.")] = 1,
    format: Format = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Set every method beside the proven optimum."""
    format = format_from(format, as_json)
    names = [name.strip() for text in method for name in text.split(",")] if method else None
    chosen, feeder = options_from(option), _read(case, options)
    startup.import_pyomo_lazily()
    from dgplace.runners import comparing

    with console.progress_display() as progress:
        result = comparing.compare(
            feeder, methods=names, method_options=chosen, seeds=seeds, progress=progress, **options
        )
    _answer(result.optimum, result.to_dict() if format == "json" else result.to_text(format))


@app.command()
@taking(LIMITS, LOAD, SOLVING, READING)
def check(
    case: Cases,
    place: Places = None,
    claimed_loss: Annotated[
        str | None, typer.Option(metavar="KW", help="The loss claimed.")
    ] = None,
    claimed_energy: Annotated[
        str | None, typer.Option(metavar="MWH", help="The energy loss claimed over the periods.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="How far off a claim may be, as a fraction.")
    ] = 3e-4,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Judge a plan and its claimed loss. --units and --kind default to the plan's."""
    units, feeder = [unit_from(text) for text in place or ()], _read(case, options)
    startup.import_pyomo_lazily()
    from dgplace.runners import checking
    from dgplace.runners.text import verdicts

    with console.progress_display() as progress:
        result = checking.check(
            feeder, place=units, claimed_loss=claimed_loss, claimed_energy=claimed_energy,
            tolerance=tolerance, progress=progress, **options,
        )  # fmt: skip
    _answer(result.optimum, result.to_dict() if as_json else verdicts.check_text(result))


@app.command()
@taking(LIMITS, LOAD, SOLVING, READING)
def curve(case: Cases, as_json: AsJson = False, **options: Any) -> None:
    """Find the optimum for 1 to --units units, and what each further one saves."""
    feeder = _read(case, options)
    startup.import_pyomo_lazily()
    from dgplace.runners import counting
    from dgplace.runners.text import experiments

    with console.progress_display() as progress:
        result = counting.curve(feeder, progress=progress, **options)
    _answer(result.rows[-1].result, result.to_dict() if as_json else experiments.curve_text(result))


@app.command()
@taking(LIMITS, LOAD, SOLVING, READING)
def formulations(
    case: Cases,
    start: Annotated[
        str | None, typer.Option(metavar="START,...", help="flat, or a method's name.")
    ] = None,
    siting: Annotated[str, typer.Option(help="fixed, relaxed or binary.")] = "fixed",
    format: Format = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Tabulate formulations, solvers and starts. Each of the three flags may list several."""
    format, feeder = format_from(format, as_json), _read(case, options)
    startup.import_pyomo_lazily()
    from dgplace.runners import laboratory

    with console.progress_display() as progress:
        result = laboratory.formulations(
            feeder, starts=start, siting=siting, progress=progress, **options
        )
    _answer(result.optimum, result.to_dict() if format == "json" else result.to_text(format))


@app.command()
def reproduce(
    method: Annotated[
        str | None, typer.Argument(help="One published method; else all five.")
    ] = None,
    details: Annotated[bool, typer.Option("--details", help="List every figure.")] = False,
    as_json: AsJson = False,
) -> None:
    """Recompute the papers' result tables."""
    from dgplace.runners import reproducing
    from dgplace.runners.text import verdicts

    with console.progress_display(ctrl_c_keeps_plan=False) as progress:
        result = reproducing.reproduce(method, progress=progress)
    console.show(result.to_dict() if as_json else verdicts.reproduction_text(result, details))


@app.command()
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


def _read(case: list[str], options: dict[str, Any]) -> "Feeder":
    """Takes the flags that are for the reader out of `options`."""
    from dgplace.cases import load_case

    if len(case) > 1:
        raise InputError(f"give one case, not {len(case)} ({', '.join(case)}).")
    feeder = load_case(case[0], **{name: options.pop(name) for name in READING if name in options})
    console.tell(wording.feeder_text(feeder))
    for note in feeder.notes:
        console.tell(f"Note: {note}.")
    return feeder


def _answer(result: "Result", output: str | dict[str, Any]) -> None:
    for note in result.notes:
        console.tell(f"Note: {note}.")
    console.show(output)
    if result.status not in ("optimal", "feasible"):
        broken = "".join(f" {violation}." for violation in result.violations)
        console.tell(f"Error: {wording.failure_text(result)}.{broken}")
        raise typer.Exit(NoSolutionError.exit_status)


def run(arguments: list[str]) -> None:
    """Run one command. Always ends in `SystemExit`."""
    try:
        app(arguments, prog_name="dgplace")
    except DgplaceError as error:
        console.tell(f"Error: {error}")
        sys.exit(error.exit_status)


def main() -> None:
    with startup.own_process():
        run(sys.argv[1:])
