"""The limits that a plan breaks by its units alone, in the user's own terms."""

import math
from collections.abc import Iterator

import numpy as np

from dgplace._arrays import Floats
from dgplace.plan import Plan, Violation, tidied
from dgplace.problem.instance import Instance
from dgplace.problem.periods import outputs_of

_ON_THE_LIMIT = 1e-9  # of the feeder's per-unit base


def unit_violations(instance: Instance, plan: Plan) -> Iterator[Violation]:
    group, asked = instance.group, instance.group.asked
    plan, slack = tidied(plan), _ON_THE_LIMIT * instance.network.base_kva
    if len(plan.units) > asked.units:
        yield Violation("units", None, len(plan.units), asked.units)
    for limit, allowed in (("sites", asked.sites), ("candidates", asked.candidates)):
        yield from (
            Violation(limit, bus, 1, 0) for bus in plan.sites if allowed and bus not in allowed
        )
    count = asked.phases or 3
    for site in plan.sites if instance.network.nodal else ():
        if (its := len(instance.network.phases_at(instance.network.locate(site)))) != count:
            yield Violation("phases", site, its, count)
    sizes = {unit.site: group.size_of(unit) for unit in plan.units}
    for bus, size in {**dict.fromkeys(asked.sites or (), 0.0), **sizes}.items():
        if asked.min_size and size < asked.min_size - slack:
            yield Violation("min-size", bus, size, asked.min_size)
        if asked.max_size and size > asked.max_size + slack:
            yield Violation("max-size", bus, size, asked.max_size)
        if asked.step and abs(math.remainder(size, asked.step)) > slack:
            yield Violation("step", bus, size, asked.step)
    if asked.max_total and sum(sizes.values()) > float(asked.max_total) + slack:
        yield Violation("max-total", None, sum(sizes.values()), float(asked.max_total))
    output = outputs_of(plan, instance.periods)
    scheduled = {schedule.bus for schedule in plan.schedules}
    for at, unit in enumerate(plan.units):
        own = np.array([[unit.p_kw], [unit.q_kvar]])
        yield from _of_output(
            instance, unit.site, output[:, :, at] if unit.site in scheduled else own, slack
        )
        if unit.site in scheduled:
            yield from _of_schedule(instance, unit.site, own, output[:, :, at], slack)


def _of_output(instance: Instance, bus: str, output: Floats, slack: float) -> Iterator[Violation]:
    """`output` is [P or Q, period]."""
    asked = instance.group.asked
    capability = instance.group.capability
    size, other = capability.split(*output)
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
    instance: Instance, bus: str, own: Floats, output: Floats, slack: float
) -> Iterator[Violation]:
    available = own * instance.periods.output
    if instance.group.dispatched:
        axis = instance.group.capability.size_axis
        beyond, available, output = (output - available)[[axis]], available[[axis]], output[[axis]]
    else:
        beyond = np.abs(output - available)
    worst = np.unravel_index(np.argmax(beyond), beyond.shape)
    if beyond[worst] > slack:
        yield Violation(
            "dispatch", bus, float(output[worst]), float(available[worst]), int(worst[1]) + 1
        )
