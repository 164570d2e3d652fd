"""The units and their own limits, as variables and constraints that serve every formulation."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from dgplace.problem.capability import Capability
from dgplace.problem.problem import Problem, capability, problem_periods, tree_of

_HEADROOM = 2.0  # the greatest unit that a choice of sites allows, over the feeder's load


def size_and_other(block: Any, able: Capability) -> tuple[Any, Any]:
    """The variables of size, and those of the other power."""
    return (block.unit_q, block.unit_p) if able.size_axis else (block.unit_p, block.unit_q)


def decisions_of(model: Any) -> Iterator[Any]:
    """Every variable that a plan sets."""
    for block in (model, *model.network.values()):
        for name in ("unit_p", "unit_q", "placed", "steps"):
            if (variables := block.component(name)) is not None and (
                block is model or name.startswith("unit_")
            ):
                yield from variables.values()


def add_units(model: Any, problem: Problem) -> None:
    """A unit at every candidate, so that changing the sites changes no equation."""
    able, buses = capability(problem), model.candidates
    _add_powers(model, able, with_power_factor=not problem.dispatch)
    model.placed = pyo.Var(buses, domain=pyo.Binary, initialize=0)
    size = size_and_other(model, able)[0]
    size.setub(able.most if able.most < math.inf else None)
    _spend_no_q_at_held_buses(model, problem, able.least)
    if able.step:
        model.steps = pyo.Var(buses, domain=pyo.NonNegativeIntegers, initialize=0)
        model.in_steps = pyo.Constraint(
            buses, rule=lambda m, j: size[j] - able.step * m.steps[j] == 0
        )
    if able.least:
        model.least_size = pyo.Constraint(
            buses, rule=lambda m, j: size[j] - able.least * m.placed[j] >= 0
        )
    if able.total < math.inf:
        model.total_size = pyo.Constraint(expr=sum(size.values()) <= able.total)


def _add_powers(block: Any, able: Capability, with_power_factor: bool) -> None:
    buses, low, high = block.model().candidates, able.low_ratio, able.high_ratio
    block.unit_p, block.unit_q = (pyo.Var(buses, initialize=0.0) for _ in range(2))
    size, other = size_and_other(block, able)
    size.setlb(0.0)
    if not with_power_factor or not high:
        other.fix(0.0)
    elif low == high:
        block.power_factor = pyo.Constraint(buses, rule=lambda _, j: other[j] - high * size[j] == 0)
    elif high < math.inf:
        block.most_injected = pyo.Constraint(
            buses, rule=lambda _, j: other[j] - high * size[j] <= 0
        )
        block.most_absorbed = pyo.Constraint(buses, rule=lambda _, j: other[j] - low * size[j] >= 0)


def _spend_no_q_at_held_buses(block: Any, problem: Problem, least_size: float) -> None:
    """A generator that holds the voltage cancels any Q, so a solver would return any value."""
    network, able = tree_of(problem), capability(problem)
    if able.size_axis or able.has_choice:
        for j in np.flatnonzero(np.isfinite(network.v_set)):
            if network.ids[j] in block.unit_q:
                block.unit_q[network.ids[j]].bounds = 0.0, least_size * able.size_axis


def add_output(block: Any, problem: Problem, share: float) -> dict[str, tuple[Any, Any]]:
    """What each unit puts out in one period, as P and Q by bus."""
    model, able = block.model(), capability(problem)
    if not problem.dispatch:
        return {j: (share * model.unit_p[j], share * model.unit_q[j]) for j in model.candidates}
    _add_powers(block, able, with_power_factor=True)
    _spend_no_q_at_held_buses(block, problem, 0.0)
    output, size = size_and_other(block, able)[0], size_and_other(model, able)[0]
    if share:
        block.within_size = pyo.Constraint(
            model.candidates, rule=lambda _, j: output[j] - share * size[j] <= 0
        )
    else:
        output.setub(0.0)
    return {j: (block.unit_p[j], block.unit_q[j]) for j in model.candidates}


def has_integers(problem: Problem, siting: str) -> bool:
    return siting == "binary" or (siting == "fixed" and bool(problem.step))


def add_siting(model: Any, problem: Problem, relaxed: bool) -> None:
    """Let the solver choose the sites. That takes a cap on each unit, which is `largest_size`."""
    able, tree, periods = capability(problem), tree_of(problem).tree, problem_periods(problem)
    load = periods.load.max() * np.hypot(tree.p, tree.q) + np.hypot(tree.g, tree.b)
    reach = _HEADROOM * float(load.sum()) / float(periods.output.max()) or 1.0
    largest = (
        min(able.most, able.total)
        if min(able.most, able.total) < math.inf
        else max(reach, able.least, able.step)
    )
    model.largest_size = pyo.Param(initialize=largest)
    buses, placed, size = model.candidates, model.placed, size_and_other(model, able)[0]
    model.unit_count = pyo.Constraint(expr=sum(placed.values()) <= problem.units)
    model.only_if_placed = pyo.Constraint(
        buses, rule=lambda _, j: size[j] - largest * placed[j] <= 0
    )
    for block in (
        (model.network.values() if problem.dispatch else [model])
        if able.high_ratio == math.inf
        else ()
    ):
        other = size_and_other(block, able)[1]
        block.other_only_if_placed = pyo.Constraint(
            buses,
            (-1, 1),
            rule=lambda _, j, sign, other=other: sign * other[j] - reach * placed[j] <= 0,
        )
    if problem.sites and able.least:
        placed.fix(1)
    if relaxed:
        placed.domain = pyo.UnitInterval
        if able.step:
            model.steps.domain = pyo.NonNegativeReals
