"""The names, signatures, fields, commands and flags of the dgplace that is imported."""

import dataclasses
import importlib
import inspect
import typing
from collections.abc import Iterator

import typer.main
from pyomo.opt import SolverFactory

import dgplace
from dgplace.commands.cli import app
from tests.release.snapshot import UNSTATED, Section, Snapshot

PACKAGES = ("cases", "checker", "heuristics", "models", "plots", "powerflow", "proof", "solvers")


def public_names() -> dict[str, object]:
    modules = [dgplace, *(importlib.import_module(f"dgplace.{name}") for name in PACKAGES)]
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in modules
        for name in module.__all__
    }


def commands() -> dict[str, object]:
    return typer.main.get_command(app).commands


def interface(brief: bool = False) -> Snapshot:
    """If `brief`, without repeats: what has two import paths is described under the first."""
    names, snapshot = public_names(), {}
    for name, value in names.items():
        others = [other for other in names if names[other] is value and other != name]
        earlier = [other for other in others if other in snapshot]
        if brief:
            snapshot[name] = {"is": earlier[:1]} if earlier else _brief(described(value))
        else:
            snapshot[name] = {"is": others, **described(value)}
    snapshot["registered"] = {
        "formulations": list(dgplace.models.formulation_names()),
        "pyomo solvers": sorted(name for name in SolverFactory if name.startswith("dgplace")),
    }
    snapshot["dgplace"] = flags(typer.main.get_command(app))
    return snapshot | {f"dgplace {name}": flags(command) for name, command in commands().items()}


def _brief(section: Section) -> Section:
    fields = [*section.get("fields", ()), *section.get("unpacks", ())]
    section["has"] = [name for name in section.get("has", ()) if name not in fields]
    return {topic: words for topic, words in section.items() if words or topic != "has"}


def described(value) -> Section:
    if not inspect.isclass(value):
        return {"takes": _signature(value)} if callable(value) else {}
    section = {}
    if inspect.isfunction(value.__init__) or inspect.isfunction(value.__new__):
        section["takes"] = _signature(value)
    if hasattr(value, "_fields"):
        section["unpacks"] = list(value._fields)
    section |= _fields(value, "fields")
    members = _members(value)
    # A field counts as an attribute too, so that a property may become one.
    section["has"] = [name for name, member in members.items() if not callable(member)]
    section |= {f"{name} takes": _signature(m) for name, m in members.items() if callable(m)}
    if issubclass(value, Exception):
        bases = value.__mro__[1 : value.__mro__.index(BaseException)]
        section["caught as"] = [base.__name__ for base in bases]
    return section


def _members(kind: type) -> dict[str, object]:
    builtin = {name for base in kind.__mro__ if base.__module__ == "builtins" for name in dir(base)}
    members = {name: getattr(kind, name) for name in dir(kind) if name not in builtin}
    if dataclasses.is_dataclass(kind):
        members |= dict.fromkeys(field.name for field in dataclasses.fields(kind))
    if issubclass(kind, Exception) and inspect.isfunction(kind.__init__):
        # What an error carries shows only on an instance.
        required = [p for p in inspect.signature(kind).parameters.values() if p.default is p.empty]
        members |= vars(kind(*[""] * len(required)))
    return {name: members[name] for name in sorted(members) if not name.startswith("_")}


def _fields(hint, path: str, within: tuple[type, ...] = ()) -> Section:
    """Through nested dataclasses, since most of those have no public name."""
    section = {}
    for part in typing.get_args(hint):
        section |= _fields(part, path, within)
    if dataclasses.is_dataclass(hint) and hint not in within:
        section[path] = [field.name for field in dataclasses.fields(hint)]
        hints = typing.get_type_hints(hint)
        for name in section[path]:
            section |= _fields(hints[name], f"{path}.{name}", (*within, hint))
    return section


def _signature(function) -> list[str]:
    parameters = list(inspect.signature(function).parameters.values())
    words = {p.kind: [] for p in parameters}
    for p in parameters:
        if p.kind is p.VAR_KEYWORD:
            words.setdefault(p.KEYWORD_ONLY, []).extend(_keywords_behind(p, function))
        elif p.kind is not p.VAR_POSITIONAL:
            words[p.kind].append(p.name if p.default is p.empty else _word(p.name, p.default))
    kinds = inspect.Parameter
    return [
        *words.get(kinds.POSITIONAL_ONLY, ()),
        *["/"] * (kinds.POSITIONAL_ONLY in words),
        *words.get(kinds.POSITIONAL_OR_KEYWORD, ()),
        *(["*args"] if kinds.VAR_POSITIONAL in words else ["*"] * (kinds.KEYWORD_ONLY in words)),
        *words.get(kinds.KEYWORD_ONLY, ()),
    ]


def _keywords_behind(parameter: inspect.Parameter, function) -> Iterator[str]:
    hint = parameter.annotation
    if isinstance(hint, str) and "Unpack[" in hint:
        hint = eval(hint, inspect.unwrap(function).__globals__)
    if typing.get_origin(hint) is not typing.Unpack:
        yield "**"
        return
    (keywords,) = typing.get_args(hint)
    for name in keywords.__annotations__:
        yield name if name in keywords.__required_keys__ else f"{name}={UNSTATED}"


def _word(name: str, default) -> str:
    text = "<function>" if inspect.isfunction(default) else repr(default)
    return f"{name}={text.replace(' ', '')}"


def flags(command) -> Section:
    """A switch is spelt `--json?` and what repeats `--place+`, so neither may change its kind."""
    takes = []
    for p in sorted(command.params, key=lambda p: p.param_type_name != "argument"):
        mark = "?" if getattr(p, "is_flag", False) else "+" * (p.multiple or p.nargs == -1)
        for name in (*p.opts, *p.secondary_opts):
            takes.append(name + mark if p.required else _word(name + mark, p.default))
    return {"takes": takes}
