"""Particle swarm over sites and sizes, on the batched load flow."""

from collections.abc import Sequence

import numpy as np

from dgplace._arrays import Floats
from dgplace._checks import whole
from dgplace.budget import Budget
from dgplace.heuristics.encoding import Encoding
from dgplace.heuristics.swarm_adapter import fly
from dgplace.plan import Plan
from dgplace.problem import Problem

_PARTICLES = 64
# Clerc and Kennedy's constriction (2002), as an inertia weight and two accelerations.
_COEFFICIENTS = {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}


def pso(problem: Problem, *, starts: Sequence[Plan] = (), seed: int = 0) -> Plan:
    """The best plan that a swarm finds. The plans of `starts` are among its first particles."""
    return best_site_sets(problem, starts, whole("--seed", seed, least=0), Budget())[0]


def best_site_sets(
    problem: Problem, starts: Sequence[Plan], seed: int, budget: Budget
) -> list[Plan]:
    """The best plan that each particle saw, best first, one for each distinct site set."""
    encoding = Encoding(problem)
    first = encoding.random_points(max(_PARTICLES, len(starts)), np.random.default_rng(seed))
    for particle, plan in enumerate(starts):
        first[particle] = encoding.point_of(plan)
    best_points, best_costs = first.copy(), np.full(len(first), np.inf)

    def cost(points: Floats) -> Floats:
        costs = encoding.cost(points)
        better = costs < best_costs
        best_points[better], best_costs[better] = points[better], costs[better]
        return costs

    iterations = min(20 + 10 * problem.units, 150)
    fly(cost, first, lambda _: dict(_COEFFICIENTS), iterations, seed, budget.spent)
    distinct: dict[tuple[str, ...], Plan] = {}
    for plan in encoding.plans(best_points[np.argsort(best_costs, kind="stable")]):
        distinct.setdefault(plan.sites, plan)
    return list(distinct.values())
