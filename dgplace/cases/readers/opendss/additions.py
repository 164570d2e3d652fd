"""The commands that follow a user's script: for another load, for units, and to hold controls."""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

from dgplace.cases.readers.opendss.recording import Controlled, enabled
from dgplace.cases.readers.opendss.syntax import Parameter, joined
from dgplace.feeder.circuit import Terminal
from dgplace.plan import ALL_PHASES, Unit

AT_ANY_VOLTAGE = "vminpu=0 vmaxpu=100"
_FIXED_KVAR = {"load": (6, 7), "generator": (4, 5)}  # models whose kvar takes no multiplier
_RATINGS = {"pvsystem": ("pmpp", "kva"), "storage": ("kwrated", "kva")}
_IF_GIVEN = ("kvarmax", "kvarmaxabs", "kvar")  # an inverter's; without them it follows its ratings


class Loading(NamedTuple):
    """The load scale, which existing generation follows too, and the exponents of every load."""

    scale: float = 1.0
    model: tuple[float, float] | None = None


def _edit(element: str, settings: str) -> str:
    return f"Edit {joined([Parameter('', element)])} {settings}"


def scaled(dss: Any, loading: Loading) -> Iterator[str]:
    """By the multipliers, and one by one for what does not follow those."""
    scale, loads, generators = loading.scale, dss.Solution.LoadMult(), dss.Solution.GenMult()
    if scale != 1:
        yield f"Set LoadMult={scale * loads:.15g} GenMult={scale * generators:.15g}"
    for kind, each in (("load", dss.Loads), ("generator", dss.Generators)):
        for name in enabled(each) if loading != Loading() else ():
            of_p = of_q = 1.0
            if dss.Properties.Value("status").lower() != "variable":
                of_p = of_q = scale
            elif each.Model() in _FIXED_KVAR[kind]:  # under a load model it is fixed no more
                of_q = 1 / (loads or 1) if loading.model and kind == "load" else scale
            if (of_p, of_q) != (1, 1):
                p_kw, q_kvar = (float(dss.Properties.Value(key)) for key in ("kw", "kvar"))
                yield _edit(f"{kind}.{name}", f"kw={of_p * p_kw:.15g} kvar={of_q * q_kvar:.15g}")
    for kind, each in (("pvsystem", dss.PVsystems), ("storage", dss.Storages)):
        for name in enabled(each) if scale != 1 else ():
            given = {key.lower(): value for key, value in json.loads(dss.Element.ToJSON()).items()}
            sizes = {key: float(dss.Properties.Value(key)) for key in _RATINGS[kind]}
            sizes |= {key: given[key] for key in _IF_GIVEN if key in given}
            settings = " ".join(f"{key}={scale * size:.15g}" for key, size in sizes.items())
            yield _edit(f"{kind}.{name}", settings if scale else "enabled=no")


def modelled(dss: Any, model: tuple[float, float], generation: frozenset[str]) -> Iterator[str]:
    """`generation` names the elements that keep their law, though they may be written as loads."""
    law = f"model=4 cvrwatts={model[0]:.15g} cvrvars={model[1]:.15g} {AT_ANY_VOLTAGE} vlowpu=0"
    loads = [f"load.{name}" for name in enabled(dss.Loads)]
    if generation.isdisjoint(loads):
        yield f"BatchEdit Load..* {law}"
    else:
        yield from (_edit(load, law) for load in loads if load not in generation)


def placed(dss: Any, units: Sequence[tuple[Unit, Terminal]]) -> Iterator[str]:
    taken = {name.lower() for name in dss.Generators.AllNames()}
    names = (name for at in count(1) if (name := f"dgplace_{at}") not in taken)
    for (unit, terminal), name in zip(units, names, strict=False):
        nodes: tuple[int, ...]
        is_delta, kv = terminal.neutral is None, terminal.kv
        if unit.phases == ALL_PHASES:
            nodes = ALL_PHASES if terminal.neutral is None else (*ALL_PHASES, terminal.neutral)
        else:
            nodes, kv = terminal.pairs[unit.phases[0]], kv if is_delta else kv / math.sqrt(3)
        bus = Parameter("bus1", ".".join([unit.bus, *map(str, nodes)]))
        yield (
            f"New Generator.{name} phases={len(unit.phases)} {joined([bus])} "
            f"conn={'delta' if is_delta else 'wye'} kv={kv:.6g} kw={unit.p_kw!r} "
            f"kvar={unit.q_kvar!r} model=1 status=fixed {AT_ANY_VOLTAGE}"
        )


def held(controlled: Sequence[Controlled]) -> Iterator[str]:
    """Each at its position."""
    yield "Set ControlMode=Off"
    for own in controlled:
        if own.winding:
            yield _edit(own.element, f"wdg={own.winding} tap={1 + own.position * own.step:.15g}")
        else:
            states = " ".join(str(int(at < own.position)) for at in range(int(own.span[1])))
            yield _edit(own.element, f"states=[{states}]")
            if own.position:  # its control opens it with the last step
                yield f"Close {joined([Parameter('', own.element)])} term=1"


def solving(dss: Any, tolerance: float) -> Iterator[str]:
    """After these, each Solve is of the moment that the script ends in, and controls act in it."""
    solution = dss.Solution
    rounds = max(solution.MaxControlIterations(), 100)
    yield f"Set Tolerance={tolerance:g} MaxIterations=500 MaxControlIter={rounds}"
    if solution.Mode() and solution.ModeID().lower() != "peakday":  # which starts its day anew
        yield "Set Number=1 StepSize=0"
    if solution.ControlMode() > 0:  # they would wait for their delays
        yield "Set ControlMode=Static"
