"""Every released name, signature, field, command and flag is still offered."""

import inspect
from dataclasses import dataclass, make_dataclass
from typing import NamedTuple, TypedDict, Unpack

import pytest
import typer.main

import dgplace
from dgplace.commands.cli import app
from tests.release import HERE, RELEASES
from tests.release.interface import described, interface, public_names
from tests.release.snapshot import breaks, read


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_released_interface_is_still_offered(release):
    broken = breaks(read(release / "interface.ini"), interface())
    assert not broken, "\n".join(broken)


def commands_without(name, flag=None):
    root = typer.main.get_command(app)
    if flag:
        root.commands[name].params = [p for p in root.commands[name].params if flag not in p.opts]
    else:
        del root.commands[name]
    return lambda app: root


@dataclass
class ActiveUnit:
    bus: str
    p_kw: float = 0.0


@pytest.mark.parametrize(
    ("target", "value", "message"),
    [
        ("dgplace.proof.__all__", ["Proof"], "dgplace.proof.prove is gone"),
        ("dgplace.cases.Source", ActiveUnit, "dgplace.cases.Source: is: dgplace.Source is gone"),
        ("dgplace.flow", lambda case, *, place=(): 0, "dgplace.flow: takes: levels is gone"),
        ("dgplace.Unit", ActiveUnit, "dgplace.Unit: fields: q_kvar is gone"),
        ("dgplace.Result.to_frame", None, "dgplace.Result: to_frame takes is gone"),
        ("dgplace.Plan.sites", lambda self: (), "dgplace.Plan: has: sites is gone"),
        (
            "dgplace.InputError",
            dgplace.SolverError,
            "dgplace.InputError: caught as: ValueError is gone",
        ),
        ("typer.main.get_command", commands_without("curve"), "dgplace curve is gone"),
        (
            "typer.main.get_command",
            commands_without("solve", "--vmin"),
            "dgplace solve: takes: --vmin is gone",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_break_of_the_first_release_is_named(monkeypatch, target, value, message):
    public_names()  # a module that is imported later would keep what is patched
    monkeypatch.setattr(target, value)
    assert message in breaks(read(HERE / "0.1.0" / "interface.ini"), interface())


def changes(old, new):
    return [text.split(": ")[-1] for text in breaks({"": described(old)}, {"": described(new)})]


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda a=0, b=1, c=2, **more: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, b=5, *, c=2: 0, ["b defaults to 5, not 1"]),
        (lambda a, b, *, c=2: 0, ["b is now required"]),
        (lambda a, c=2, b=1: 0, ["b is no longer argument 2"]),
        (lambda a, *, b=1, c=2: 0, ["b is no longer argument 2"]),
        (lambda a, /, b=1, *, c=2: 0, ["a is no longer a keyword"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is new and required"]),
    ],
)
def test_a_signature_may_only_accept_more(new, faults):
    assert changes(lambda a, b=1, *, c=2: 0, new) == faults


class Options(TypedDict, total=False):
    vmin: float
    vmax: float


def test_keywords_may_move_from_a_typed_dict_to_a_signature():
    def typed(case, **options: "Unpack[Options]"): ...
    def signed(case, **options): ...

    signed.__signature__ = inspect.signature(lambda case, *, vmin=0.9, vmax=None: 0)
    assert changes(typed, signed) == []
    signed.__signature__ = inspect.signature(lambda case, *, vmin=0.9, **options: 0)
    assert changes(typed, signed) == ["vmax is gone"]


def test_a_dataclass_may_grow_but_a_named_tuple_may_not():
    class Pair(NamedTuple):
        a: int

    class Longer(NamedTuple):
        a: int
        b: int = 0

    @dataclass
    class Wider:
        a: int
        b: int = 0

    assert changes(make_dataclass("Narrow", [("a", int)]), Wider) == []
    assert changes(Pair, Longer) == ["a is now a b"]
