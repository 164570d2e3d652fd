"""What a plan really loses, and which limits it breaks, by load flow."""

import math
from dataclasses import dataclass

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.plan import Plan, Violation
from dgplace.powerflow.operating_point import try_flow
from dgplace.powerflow.sweep import sweep_plans
from dgplace.problem import VOLTAGE_TOLERANCE_PU, Problem, tree_of

_BATCH_TOLERANCE = 1e-10
_BATCH_SWEEPS = 40


@dataclass(frozen=True)
class Verdict:
    plan: Plan
    loss_kw: float  # infinite if the plan's load flow has no solution
    violations: tuple[Violation, ...]

    @property
    def feasible(self) -> bool:
        return math.isfinite(self.loss_kw) and not self.violations

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: feasible plans by loss, then the others by how near they come."""
        excess = max((abs(v.value - v.allowed) for v in self.violations), default=0.0)
        return excess if math.isfinite(self.loss_kw) else math.inf, self.loss_kw


def judge(problem: Problem, plan: Plan) -> Verdict:
    tree = tree_of(problem)
    point = try_flow(tree, plan.units)
    if point is None:
        return Verdict(plan, math.inf, ())
    fed = tree.fed
    magnitude = point.magnitude[fed]
    violations = []
    for limit, allowed, sign in (("vmin", problem.vmin, -1), ("vmax", problem.vmax, 1)):
        worst = int(np.argmax(sign * magnitude))
        if sign * (magnitude[worst] - allowed) > VOLTAGE_TOLERANCE_PU:
            violations.append(
                Violation(limit, tree.ids[fed[worst]], float(magnitude[worst]), allowed)
            )
    return Verdict(plan, tree.base_kva * point.loss, tuple(violations))


def judge_batch(problem: Problem, sites: Ints, p: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Per-unit loss and worst voltage excess of many plans, given as arrays [plan, unit].

    Both are infinite for a plan whose sweep does not converge.
    """
    loss, lowest, highest = sweep_plans(
        tree_of(problem).network,
        np.ascontiguousarray(sites, np.int64),
        np.ascontiguousarray(p, np.float64),
        np.ascontiguousarray(q, np.float64),
        _BATCH_TOLERANCE,
        _BATCH_SWEEPS,
    )
    excess = np.maximum(problem.vmin - np.sqrt(lowest), np.sqrt(highest) - problem.vmax)
    return loss, np.where(np.isfinite(loss), np.maximum(excess, 0.0), np.inf)
