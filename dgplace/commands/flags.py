"""The flags that several commands share, declared once, and the reading of their values."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from dgplace.errors import InputError
from dgplace.plan import Unit
from dgplace.views.tables import checked_format

Command = Callable[..., None]


def _flag(kind: type, help: str, metavar: str | None = None) -> Any:
    return Annotated[kind | None, typer.Option(help=help, metavar=metavar)]


def _switch(names: str, help: str) -> Any:
    return Annotated[bool | None, typer.Option(names, help=help)]


Cases = Annotated[
    list[str],
    typer.Argument(
        metavar="CASE",
        help="A built-in feeder (see 'dgplace cases'), a file, or a line table and a load table.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Places = Annotated[
    list[str] | None, typer.Option(metavar="BUS:KW:KVAR", help="A unit. Repeat it for several.")
]
MethodOptions = Annotated[
    list[str] | None,
    typer.Option(metavar="[METHOD.]NAME=VALUE", help="A method's option. Repeat it for several."),
]

METHOD_NAMES = "energy-saving, critical-bus, current-injection, clustering, pso-sqp, pso"
Report = Annotated[
    str | None, typer.Option(metavar="FILE.html", help="Write a report that works offline.")
]
Format = Annotated[
    str | None, typer.Option(help="table, json, csv, markdown or latex.  [default: table]")
]

READING = {
    "kv": _flag(float, "Base voltage in kV, for a file that gives none."),
    "source": _flag(str, "The source bus of a table.", "BUS,..."),
    "columns": _flag(
        str, "What a table's columns hold, such as from,to,r,x,p,q.", "ROLE,...[;ROLE,...]"
    ),
    "open": _flag(str, "Open these branches.", "FROM-TO,..."),
    "meshed": _switch("--meshed/--radial", "Take loops as meant, or refuse them."),
    "power_unit": _flag(str, "Of the file's loads: W, kW, MW or pu."),
    "impedance_unit": _flag(str, "Of the file's impedances: ohm or pu."),
    "base_mva": _flag(float, "Of a table's per-unit figures."),
}
LOAD = {
    "load_scale": _flag(float, "Multiply every load by this."),
    "levels": _flag(str, "Load levels, such as 1.0:1500,0.7:5000.", "SCALE:HOURS,..."),
    "profile": _flag(str, "The load in each period.", "FILE"),
    "output": _flag(str, "Output follows this column of the profile, or this file.", "COLUMN|FILE"),
    "load_column": _flag(str, "The profile's column of load.", "COLUMN"),
    "period_hours": _flag(float, "The length of a period of the profile."),
}
LIMITS = {
    "units": _flag(int, "Place at most this many units.  [default: 1]"),
    "kind": _flag(str, "p: P only. q: Q only. pq: P, and Q either way.  [default: p]"),
    "pf": _flag(float, "A fixed power factor: positive injects Q, negative absorbs it."),
    "min_pf": _flag(float, "The lowest power factor, either way."),
    "min_size": _flag(float, "Least size of a unit: kW, or kvar for kind q."),
    "max_size": _flag(float, "Greatest size of a unit."),
    "step": _flag(float, "Sizes are multiples of this."),
    "max_total": _flag(
        str, "Cap on the sum of sizes, such as 1500, or 40% of the load.", "SIZE|SHARE%"
    ),
    "vmin": _flag(float, "Lowest voltage allowed, in pu.  [default: 0.9]"),
    "vmax": _flag(float, "Highest voltage allowed, in pu.  [default: 1.1]"),
    "ratings": _switch("--ratings", "Keep branches within their ratings."),
    "no_export": _switch("--no-export", "Send no active power back into a source."),
    "candidates": _flag(str, "Only these buses may take a unit.", "BUS,..."),
    "sites": _flag(str, "The units stand at these buses.", "BUS,..."),
    "dispatch": _switch("--dispatch", "Choose each period's output, up to the size."),
    "energy_price": _flag(
        float, "Of a kWh lost. Any price makes cost the objective.  [default: 0.067]"
    ),
    "peak_price": _flag(float, "Of a kW of peak loss, for a year.  [default: 16]"),
    "unit_cost": _flag(float, "Of each unit, for a year."),
    "size_cost": _flag(float, "Of each kW of size (kvar for kind q), for a year."),
}
SOLVING = {
    "formulation": _flag(str, "branch-flow, polar, rectangular, loss-formula, socp or linear."),
    "solver": _flag(
        str, "auto, cyipopt, casadi, sqp, bonmin, scip, highs, or a Pyomo solver's name."
    ),
    "seed": _flag(int, "Seed of the swarms.  [default: 0]"),
    "gap": _flag(float, "Relative gap that counts as optimal.  [default: 1e-6]"),
    "time_limit": _flag(float, "Seconds; then the best plan is shown.  [default: 60]"),
}


def taking(*groups: dict[str, Any]) -> Callable[[Command], Command]:
    """Show Typer these flags in place of a command's `**options`, which gets those given."""
    shared = {name: kind for group in groups for name, kind in group.items()}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapped(**values: Any) -> None:
            command(**{k: v for k, v in values.items() if v is not None or k not in shared})

        case, *own, _ = inspect.signature(command).parameters.values()
        own = [parameter.replace(kind=case.KEYWORD_ONLY) for parameter in own]
        added = [
            inspect.Parameter(name, case.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in shared.items()
        ]
        wrapped.__signature__ = inspect.Signature([case, *added, *own])  # type: ignore[attr-defined]
        wrapped.__annotations__ = {p.name: p.annotation for p in (case, *added, *own)}
        return wrapped

    return decorate


def format_from(format: str | None, as_json: bool) -> str:
    if as_json and format not in (None, "json"):
        raise InputError(f"--json and --format {format} contradict each other. Drop one.")
    return checked_format("json" if as_json else format or "table", ["json"])


def unit_from(text: str) -> Unit:
    bus, *powers = text.rsplit(":", 2)
    try:
        if bus.strip() and powers:
            return Unit(bus.strip(), *map(float, powers))
    except ValueError:
        pass
    raise InputError(f"--place takes BUS:KW:KVAR, such as 61:1800:0, not {text!r}.")


def options_from(texts: list[str] | None) -> dict[str, Any]:
    options = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"--option takes NAME=VALUE, such as unit_kva=200, not {text!r}.")
        options[name] = _value(value)
    return options


def _value(text: str) -> Any:
    for read in (int, float):
        try:
            return read(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)
