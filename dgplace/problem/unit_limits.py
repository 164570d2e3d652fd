"""The limits that a plan breaks by its units alone, in the user's own terms."""

import math
from collections.abc import Iterator

import numpy as np

from dgplace._arrays import Floats
from dgplace.plan import Plan, Violation, tidied
from dgplace.problem.periods import outputs_of
from dgplace.problem.problem import Problem, capability, problem_periods, tree_of

_ON_THE_LIMIT = 1e-9  # of the feeder's per-unit base


def unit_violations(problem: Problem, plan: Plan) -> Iterator[Violation]:
    plan, slack = tidied(plan), _ON_THE_LIMIT * tree_of(problem).base_kva
    if len(plan.units) > problem.units:
        yield Violation("units", None, len(plan.units), problem.units)
    for limit, allowed in (("sites", problem.sites), ("candidates", problem.candidates)):
        yield from (
            Violation(limit, bus, 1, 0) for bus in plan.sites if allowed and bus not in allowed
        )
    sizes = {unit.bus: unit.q_kvar if problem.kind == "q" else unit.p_kw for unit in plan.units}
    for bus, size in {**dict.fromkeys(problem.sites or (), 0.0), **sizes}.items():
        if problem.min_size and size < problem.min_size - slack:
            yield Violation("min-size", bus, size, problem.min_size)
        if problem.max_size and size > problem.max_size + slack:
            yield Violation("max-size", bus, size, problem.max_size)
        if problem.step and abs(math.remainder(size, problem.step)) > slack:
            yield Violation("step", bus, size, problem.step)
    if problem.max_total and sum(sizes.values()) > float(problem.max_total) + slack:
        yield Violation("max-total", None, sum(sizes.values()), float(problem.max_total))
    output = outputs_of(plan, problem_periods(problem))
    scheduled = {schedule.bus for schedule in plan.schedules}
    for at, unit in enumerate(plan.units):
        own = np.array([[unit.p_kw], [unit.q_kvar]])
        yield from _of_output(
            problem, unit.bus, output[:, :, at] if unit.bus in scheduled else own, slack
        )
        if unit.bus in scheduled:
            yield from _of_schedule(problem, unit.bus, own, output[:, :, at], slack)


def _of_output(problem: Problem, bus: str, output: Floats, slack: float) -> Iterator[Violation]:
    """`output` is [P or Q, period]."""
    able = capability(problem)
    size, other = able.split(*output)
    if size.min() < -slack:
        yield Violation("kind", bus, float(size.min()), 0.0)
    off = np.abs(other - able.other_near(np.maximum(size, 0), other))
    if off[worst := int(np.argmax(off))] > slack:
        p, q = output[:, worst].tolist()
        if problem.pf:
            yield Violation("pf", bus, math.copysign(p / math.hypot(p, q), q or 1), problem.pf)
        elif problem.min_pf:
            yield Violation("min-pf", bus, p / math.hypot(p, q), problem.min_pf)
        else:
            yield Violation("kind", bus, float(other[worst]), 0.0)


def _of_schedule(
    problem: Problem, bus: str, own: Floats, output: Floats, slack: float
) -> Iterator[Violation]:
    available = own * problem_periods(problem).output
    if problem.dispatch:
        axis = capability(problem).size_axis
        beyond, available, output = (output - available)[[axis]], available[[axis]], output[[axis]]
    else:
        beyond = np.abs(output - available)
    worst = np.unravel_index(np.argmax(beyond), beyond.shape)
    if beyond[worst] > slack:
        yield Violation(
            "dispatch", bus, float(output[worst]), float(available[worst]), int(worst[1]) + 1
        )
