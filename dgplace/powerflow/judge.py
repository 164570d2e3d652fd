"""What a plan really loses, and which limits it breaks, by load flow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.plan import Plan, Violation
from dgplace.powerflow.operating_point import solve_flow, try_flow
from dgplace.powerflow.sweep import sweep_plans
from dgplace.problem import (
    FREE,
    KINDS,
    OFF,
    VOLTAGE_TOLERANCE_PU,
    Problem,
    objective_scale,
    problem_periods,
    tree_of,
)

_BATCH_TOLERANCE = 1e-10
_BATCH_SWEEPS = 40


@dataclass(frozen=True)
class Verdict:
    """Both figures are infinite if the plan's load flow has no solution in some period."""

    plan: Plan
    objective: float
    loss_kw: float  # at the heaviest load
    violations: tuple[Violation, ...]
    energy_mwh: float | None = None  # None without periods

    @property
    def solved(self) -> bool:
        return math.isfinite(self.objective)

    @property
    def feasible(self) -> bool:
        return self.solved and not self.violations

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: feasible plans by objective, then the others by how near they come."""
        excess = max((abs(v.value - v.allowed) for v in self.violations), default=0.0)
        return excess if self.solved else math.inf, self.objective


def judge(problem: Problem, plan: Plan) -> Verdict:
    tree, periods = tree_of(problem), problem_periods(problem)
    tried = [try_flow(tree.at(load), plan.units) for load in periods.load.tolist()]
    points = [point for point in tried if point]
    if len(points) < len(tried):
        return Verdict(plan, math.inf, math.inf, ())
    losses = [point.loss for point in points]
    objective = objective_scale(problem) * float(periods.weight @ losses)
    return Verdict(
        plan,
        objective,
        tree.base_kva * losses[periods.heaviest],
        (
            *_unit_violations(problem, plan),
            *_voltage_violations(problem, np.array([point.magnitude for point in points])),
        ),
        objective if problem.levels else None,
    )


def judge_idle(problem: Problem) -> Verdict:
    """The feeder without units. If that has no load flow, the error says why."""
    verdict = judge(problem, Plan())
    if not verdict.solved:
        for load in sorted(problem_periods(problem).load.tolist(), reverse=True):
            solve_flow(tree_of(problem).at(load))
    return verdict


def _unit_violations(problem: Problem, plan: Plan) -> Iterator[Violation]:
    working = [unit for unit in plan.units if unit.p_kw or unit.q_kvar]
    if (count := len({unit.bus for unit in working})) > problem.units:
        yield Violation("units", None, count, problem.units)
    for unit in working:
        for mode, output in zip(KINDS[problem.kind], (unit.p_kw, unit.q_kvar), strict=True):
            if output and mode != FREE and (mode == OFF or output < 0):
                yield Violation("kind", unit.bus, output, 0.0)


def _voltage_violations(problem: Problem, magnitude: Floats) -> Iterator[Violation]:
    tree = tree_of(problem)
    fed = tree.fed
    for limit, allowed, sign in (("vmin", problem.vmin, -1), ("vmax", problem.vmax, 1)):
        by_bus = (sign * magnitude[:, fed]).max(axis=0)
        worst = int(np.argmax(by_bus))
        if by_bus[worst] - sign * allowed > VOLTAGE_TOLERANCE_PU:
            yield Violation(limit, tree.ids[fed[worst]], sign * float(by_bus[worst]), allowed)


def judge_batch(problem: Problem, sites: Ints, p: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Mean per-unit loss and worst voltage excess of many plans, given as arrays [plan, unit].

    Both are infinite for a plan whose sweep does not converge.
    """
    sites, p, q = np.ascontiguousarray(sites), np.ascontiguousarray(p), np.ascontiguousarray(q)
    mean_loss, excess = np.zeros((2, len(sites)))
    for load, weight in zip(*problem_periods(problem), strict=True):
        net = tree_of(problem).at(load).network
        loss, lowest, highest = sweep_plans(net, sites, p, q, _BATCH_TOLERANCE, _BATCH_SWEEPS)
        mean_loss += weight * loss
        beyond = np.maximum(problem.vmin - np.sqrt(lowest), np.sqrt(highest) - problem.vmax)
        excess = np.maximum(excess, beyond)
    return mean_loss, np.where(np.isfinite(mean_loss), excess, np.inf)
