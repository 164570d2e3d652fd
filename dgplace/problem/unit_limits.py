"""The limits that a plan breaks by its units alone, in the user's own terms."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dgplace._arrays import Floats
from dgplace.plan import Plan, Unit, Violation, tidied
from dgplace.problem.instance import Instance
from dgplace.problem.periods import outputs_of
from dgplace.problem.units import UnitGroup

_ON_THE_LIMIT = 1e-9  # of the feeder's per-unit base


def unit_violations(instance: Instance, plan: Plan) -> Iterator[Violation]:
    """Each unit must be in a group of the problem."""
    plan = tidied(plan)
    output = outputs_of(plan, instance.periods) if plan.schedules else np.zeros((2, 0, 0))
    scheduled = {schedule.label for schedule in plan.schedules}
    for group in instance.groups:
        own = [at for at, unit in enumerate(plan.units) if unit.group == group.name]
        units = [plan.units[at] for at in own]
        broken = [*_of_sites(instance, group, units), *_of_sizes(instance, group, units)]
        for at, unit in zip(own, units, strict=True):
            is_scheduled = unit.label in scheduled
            given = output[:, :, at] if is_scheduled else _as_output(unit)
            broken += _of_output(group, unit.site, given, _slack(instance))
            if is_scheduled:
                broken += _of_schedule(instance, group, unit, given)
        yield from (replace(violation, group=group.name) for violation in broken)


def violations_alone(instance: Instance, group: UnitGroup, unit: Unit) -> list[Violation]:
    """What a unit would break as a member of the group, whatever the others are."""
    of_size = (broken for broken in _of_sizes(instance, group, [unit]) if broken.bus == unit.site)
    of_output = _of_output(group, unit.site, _as_output(unit), _slack(instance))
    return [*_of_sites(instance, group, [unit]), *of_size, *of_output]


def _slack(instance: Instance) -> float:
    return _ON_THE_LIMIT * instance.network.base_kva


def _as_output(unit: Unit) -> Floats:
    return np.array([[unit.p_kw], [unit.q_kvar]])


def _of_sites(instance: Instance, group: UnitGroup, units: list[Unit]) -> Iterator[Violation]:
    asked, sites = group.asked, [unit.site for unit in units]
    if len(units) > asked.units:
        yield Violation("units", None, len(units), asked.units)
    for limit, allowed in (("sites", asked.sites), ("candidates", asked.candidates)):
        yield from (Violation(limit, bus, 1, 0) for bus in sites if allowed and bus not in allowed)
    count = asked.phases or 3
    for site in sites if instance.network.nodal else ():
        if (its := len(instance.network.phases_at(instance.network.locate(site)))) != count:
            yield Violation("phases", site, its, count)


def _of_sizes(instance: Instance, group: UnitGroup, units: list[Unit]) -> Iterator[Violation]:
    asked, slack = group.asked, _slack(instance)
    sizes = {unit.site: group.size_of(unit) for unit in units}
    for bus, size in {**dict.fromkeys(asked.sites or (), 0.0), **sizes}.items():
        if asked.min_size and size < asked.min_size - slack:
            yield Violation("min-size", bus, size, asked.min_size)
        if asked.max_size and size > asked.max_size + slack:
            yield Violation("max-size", bus, size, asked.max_size)
        if asked.step and abs(math.remainder(size, asked.step)) > slack:
            yield Violation("step", bus, size, asked.step)
    if asked.max_total and sum(sizes.values()) > float(asked.max_total) + slack:
        yield Violation("max-total", None, sum(sizes.values()), float(asked.max_total))


def _of_output(group: UnitGroup, bus: str, output: Floats, slack: float) -> Iterator[Violation]:
    """`output` is [P or Q, period]."""
    asked, capability = group.asked, group.capability
    size, other = capability.split(*output)
    if len(size) == 1 and capability.allows(float(size[0]), float(other[0])):
        return  # the usual case, which arrays would slow down
    if size.min() < -slack:
        yield Violation("kind", bus, float(size.min()), 0.0)
    off = np.abs(other - capability.other_near(np.maximum(size, 0), other))
    if off[worst := int(np.argmax(off))] > slack:
        p, q = output[:, worst].tolist()
        if asked.pf:
            yield Violation("pf", bus, math.copysign(p / math.hypot(p, q), q or 1), asked.pf)
        elif asked.min_pf:
            yield Violation("min-pf", bus, p / math.hypot(p, q), asked.min_pf)
        else:
            yield Violation("kind", bus, float(other[worst]), 0.0)


def _of_schedule(
    instance: Instance, group: UnitGroup, unit: Unit, output: Floats
) -> Iterator[Violation]:
    bus, available = unit.site, _as_output(unit) * instance.periods.output_of(group.name)
    if group.dispatched:
        axis = group.capability.size_axis
        beyond, available, output = (output - available)[[axis]], available[[axis]], output[[axis]]
    else:
        beyond = np.abs(output - available)
    worst = np.unravel_index(np.argmax(beyond), beyond.shape)
    if beyond[worst] > _slack(instance):
        yield Violation(
            "dispatch", bus, float(output[worst]), float(available[worst]), int(worst[1]) + 1
        )
