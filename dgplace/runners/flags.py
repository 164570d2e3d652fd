"""The flags that several commands share, declared once, and the reading of their values."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from dgplace.errors import InputError
from dgplace.plan import Unit

Command = Callable[..., None]


def _flag(kind: type, help: str, metavar: str | None = None) -> Any:
    return Annotated[kind | None, typer.Option(help=help, metavar=metavar)]


Cases = Annotated[
    list[str],
    typer.Argument(
        metavar="CASE", help="A built-in feeder (see 'dgplace cases') or a MATPOWER file."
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

READING = {"kv": _flag(float, "Base voltage in kV, for a file that gives 0.")}
LOAD = {
    "load_scale": _flag(float, "Multiply every load by this."),
    "levels": _flag(str, "Load levels, such as 1.0:1500,0.7:5000.", "SCALE:HOURS,..."),
}
LIMITS = {
    "units": _flag(int, "Place at most this many units.  [default: 1]"),
    "kind": _flag(str, "p: P only. q: Q only. pq: P, and Q either way.  [default: p]"),
    "vmin": _flag(float, "Lowest voltage allowed, in pu.  [default: 0.9]"),
    "vmax": _flag(float, "Highest voltage allowed, in pu.  [default: 1.1]"),
}
SOLVING = {
    "formulation": _flag(str, "branch-flow or polar.  [default: branch-flow]"),
    "solver": _flag(str, "auto, cyipopt, casadi, or a Pyomo solver's name.  [default: auto]"),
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
        added = [
            inspect.Parameter(name, case.POSITIONAL_OR_KEYWORD, default=None, annotation=kind)
            for name, kind in shared.items()
        ]
        wrapped.__signature__ = inspect.Signature([case, *added, *own])  # type: ignore[attr-defined]
        wrapped.__annotations__ = {p.name: p.annotation for p in (case, *added, *own)}
        return wrapped

    return decorate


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
