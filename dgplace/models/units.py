"""The units and their own limits, as variables and constraints that serve every formulation."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from dgplace.problem.capability import Capability
from dgplace.problem.instance import Instance

_HEADROOM = 2.0  # the greatest unit that a choice of sites allows, over the feeder's load


def size_and_other(block: Any, capability: Capability) -> tuple[Any, Any]:
    """The variables of size, and those of the other power."""
    return (block.unit_q, block.unit_p) if capability.size_axis else (block.unit_p, block.unit_q)


def decisions_of(model: Any) -> Iterator[Any]:
    """Every variable that a plan sets."""
    for block in (model, *model.network.values()):
        for name in ("unit_p", "unit_q", "placed", "steps"):
            if (variables := block.component(name)) is not None and (
                block is model or name.startswith("unit_")
            ):
                yield from variables.values()


def add_units(model: Any, instance: Instance) -> None:
    """A unit at every candidate, so that changing the sites changes no equation."""
    capability, buses = instance.group.capability, model.candidates
    _add_powers(model, capability, with_power_factor=not instance.group.dispatched)
    model.placed = pyo.Var(buses, domain=pyo.Binary, initialize=0)
    size = size_and_other(model, capability)[0]
    size.setub(capability.most if capability.most < math.inf else None)
    _spend_no_q_at_held_buses(model, instance, capability.least)
    if capability.step:
        model.steps = pyo.Var(buses, domain=pyo.NonNegativeIntegers, initialize=0)
        model.in_steps = pyo.Constraint(
            buses, rule=lambda m, j: size[j] - capability.step * m.steps[j] == 0
        )
    if capability.least:
        model.least_size = pyo.Constraint(
            buses, rule=lambda m, j: size[j] - capability.least * m.placed[j] >= 0
        )
    if capability.total < math.inf:
        model.total_size = pyo.Constraint(expr=sum(size.values()) <= capability.total)


def _add_powers(block: Any, capability: Capability, with_power_factor: bool) -> None:
    buses, low, high = block.model().candidates, capability.low_ratio, capability.high_ratio
    block.unit_p, block.unit_q = (pyo.Var(buses, initialize=0.0) for _ in range(2))
    size, other = size_and_other(block, capability)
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


def _spend_no_q_at_held_buses(block: Any, instance: Instance, least_size: float) -> None:
    """A generator that holds the voltage cancels any Q, so a solver would return any value."""
    network, capability = instance.network, instance.group.capability
    if capability.size_axis or capability.has_choice:
        for j in np.flatnonzero(np.isfinite(network.v_set)):
            if network.ids[j] in block.unit_q:
                block.unit_q[network.ids[j]].bounds = 0.0, least_size * capability.size_axis


def add_output(block: Any, instance: Instance, share: float) -> dict[str, tuple[Any, Any]]:
    """What each unit puts out in one period, as P and Q by bus."""
    model, capability = block.model(), instance.group.capability
    if not instance.group.dispatched:
        return {j: (share * model.unit_p[j], share * model.unit_q[j]) for j in model.candidates}
    _add_powers(block, capability, with_power_factor=True)
    _spend_no_q_at_held_buses(block, instance, 0.0)
    output, size = size_and_other(block, capability)[0], size_and_other(model, capability)[0]
    if share:
        block.within_size = pyo.Constraint(
            model.candidates, rule=lambda _, j: output[j] - share * size[j] <= 0
        )
    else:
        output.setub(0.0)
    return {j: (block.unit_p[j], block.unit_q[j]) for j in model.candidates}


def has_integers(instance: Instance, siting: str) -> bool:
    return siting == "binary" or (siting == "fixed" and bool(instance.group.capability.step))


def add_siting(model: Any, instance: Instance, relaxed: bool) -> None:
    """Let the solver choose the sites. That takes a cap on each unit, which is `largest_size`."""
    capability, tree, periods = instance.group.capability, instance.network.tree, instance.periods
    load = periods.load.max() * np.hypot(tree.p, tree.q) + np.hypot(tree.g, tree.b)
    reach = _HEADROOM * float(load.sum()) / float(periods.output.max()) or 1.0
    largest = (
        min(capability.most, capability.total)
        if min(capability.most, capability.total) < math.inf
        else max(reach, capability.least, capability.step)
    )
    model.largest_size = pyo.Param(initialize=largest)
    buses, placed, size = model.candidates, model.placed, size_and_other(model, capability)[0]
    model.unit_count = pyo.Constraint(expr=sum(placed.values()) <= instance.group.count)
    model.only_if_placed = pyo.Constraint(
        buses, rule=lambda _, j: size[j] - largest * placed[j] <= 0
    )
    for block in (
        (model.network.values() if instance.group.dispatched else [model])
        if capability.high_ratio == math.inf
        else ()
    ):
        other = size_and_other(block, capability)[1]
        block.other_only_if_placed = pyo.Constraint(
            buses,
            (-1, 1),
            rule=lambda _, j, sign, other=other: sign * other[j] - reach * placed[j] <= 0,
        )
    if instance.group.fixed_sites and capability.least:
        placed.fix(1)
    if relaxed:
        placed.domain = pyo.UnitInterval
        if capability.step:
            model.steps.domain = pyo.NonNegativeReals
