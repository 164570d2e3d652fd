"""The command line. Heavy libraries are imported by the commands that need them."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from dgplace._version import __version__
from dgplace.errors import DgplaceError, InputError, NoSolutionError
from dgplace.plan import Unit
from dgplace.runners import console, startup, wording

if TYPE_CHECKING:
    from dgplace.cases import Feeder

app = typer.Typer(
    help="Place and size generators on a distribution feeder for the least loss, with a proof.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Cases = Annotated[
    list[str],
    typer.Argument(
        metavar="CASE", help="A built-in feeder (see 'dgplace cases') or a MATPOWER file."
    ),
]
LoadScale = Annotated[float, typer.Option(help="Multiply every load by this.")]
Kv = Annotated[float | None, typer.Option(help="Base voltage in kV, for a file that gives 0.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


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
def solve(
    case: Cases,
    units: Annotated[int, typer.Option(help="Place at most this many units.")] = 1,
    kind: Annotated[str, typer.Option(help="p: P only. q: Q only. pq: P, and Q either way.")] = "p",
    vmin: Annotated[float, typer.Option(help="Lowest voltage allowed, in pu.")] = 0.90,
    vmax: Annotated[float, typer.Option(help="Highest voltage allowed, in pu.")] = 1.10,
    load_scale: LoadScale = 1.0,
    method: Annotated[str, typer.Option(help="pipeline, current-injection or pso.")] = "pipeline",
    formulation: Annotated[str | None, typer.Option(help="branch-flow (default) or polar.")] = None,
    solver: Annotated[
        str | None, typer.Option(help="auto (default), cyipopt, casadi, or a Pyomo solver's name.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the swarm.")] = 0,
    gap: Annotated[
        float | None, typer.Option(help="Relative gap that counts as optimal.  [default: 1e-6]")
    ] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds; then the best plan is shown.")] = 60.0,
    kv: Kv = None,
    as_json: AsJson = False,
) -> None:
    """Find the plan with the least loss, and prove it."""
    feeder = _read(case, kv)
    if method == "pipeline":
        startup.import_pyomo_lazily()
    from dgplace.runners import solving

    with console.progress_display() as progress:
        result = solving.solve(
            feeder, units=units, kind=kind, vmin=vmin, vmax=vmax, load_scale=load_scale,
            method=method, formulation=formulation, solver=solver, seed=seed, gap=gap,
            time_limit=time_limit, progress=progress,
        )  # fmt: skip
    for note in result.notes:
        console.tell(f"Note: {note}.")
    if as_json:
        console.show_json(result.to_dict())
    else:
        console.show(wording.result_text(result))
    if result.status not in ("optimal", "feasible"):
        broken = "".join(f" {violation}." for violation in result.violations)
        console.tell(f"Error: no plan that meets the limits was found.{broken}")
        raise typer.Exit(NoSolutionError.exit_status)


@app.command()
def flow(
    case: Cases,
    place: Annotated[
        list[str] | None,
        typer.Option(metavar="BUS:KW:KVAR", help="Connect a unit. Repeat it for several."),
    ] = None,
    load_scale: LoadScale = 1.0,
    details: Annotated[bool, typer.Option("--details", help="List every bus and branch.")] = False,
    kv: Kv = None,
    as_json: AsJson = False,
) -> None:
    """Run a load flow."""
    units = [_unit(text) for text in place or ()]
    feeder = _read(case, kv)
    from dgplace import powerflow

    result = powerflow.flow(feeder, place=units, load_scale=load_scale)
    if as_json:
        console.show_json(result.to_dict())
    else:
        console.show(wording.flow_text(result, details))


@app.command()
def cases(as_json: AsJson = False) -> None:
    """List the built-in feeders."""
    from dgplace.cases.builtin import catalogue

    entries = catalogue()
    if as_json:
        console.show_json({"cases": entries})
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
    console.show(console.table(header, rows, left=(0, 5)))


def _read(case: list[str], kv: float | None) -> "Feeder":
    from dgplace.cases import load_case

    if len(case) > 1:
        raise InputError(f"give one case, not {len(case)} ({', '.join(case)}).")
    feeder = load_case(case[0], kv=kv)
    console.tell(wording.feeder_text(feeder))
    for note in feeder.notes:
        console.tell(f"Note: {note}.")
    return feeder


def _unit(text: str) -> Unit:
    bus, *powers = text.rsplit(":", 2)
    try:
        if bus.strip() and powers:
            return Unit(bus.strip(), *map(float, powers))
    except ValueError:
        pass
    raise InputError(f"--place takes BUS:KW:KVAR, such as 61:1800:0, not {text!r}.")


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
