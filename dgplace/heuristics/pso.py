"""Particle swarm over sites and sizes, on the batched load flow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats
from dgplace._checks import whole
from dgplace.errors import InputError
from dgplace.features import (
    GROUPS,
    LOAD_LAWS,
    MESH,
    NO_PYOMO_FORM,
    OBJECTIVES,
    ON_A_TREE,
    SWITCHES,
    THREE_PHASE,
)
from dgplace.heuristics.common import STOPPED_EARLY, Stop, never
from dgplace.heuristics.declaration import method
from dgplace.heuristics.encoding import BROKEN_LIMIT, Encoding
from dgplace.heuristics.swarm_adapter import fly
from dgplace.heuristics.switching import encoding_of
from dgplace.plan import Plan
from dgplace.problem.problem import Problem, instance_of

_UNTRIED = 1e300  # above any cost, and finite for pyswarms
_MOST_PARTICLES = 5000  # pyswarms keeps a table of particles by particles


def _constriction(_done: float) -> dict[str, float]:
    """Clerc and Kennedy's (2002), as an inertia weight and two accelerations."""
    return {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}


@dataclass(frozen=True)
class Swarm:
    particles: int
    iterations: int
    coefficients: Callable[[float], dict[str, float]] = _constriction

    def __post_init__(self) -> None:
        whole("iterations", self.iterations, least=1)
        if whole("particles", self.particles, least=2) > _MOST_PARTICLES:
            raise InputError(f"particles must be at most {_MOST_PARTICLES}.")


class Flight(NamedTuple):
    plans: list[Plan]  # of the best few distinct site sets, best first
    history: list[float | None]  # the best feasible objective after each iteration


@method(
    "pso",
    supports=ON_A_TREE
    | MESH
    | SWITCHES
    | OBJECTIVES
    | {NO_PYOMO_FORM, LOAD_LAWS, THREE_PHASE, "phases", GROUPS},
)
def pso(
    problem: Problem,
    *,
    particles: int = 64,
    iterations: int = 150,
    starts: Sequence[Plan] = (),
    seed: int = 0,
    stop: Stop = never,
) -> Plan:
    """Search sites and sizes with a particle swarm.

    Args:
        problem: What to solve.
        particles: The size of the swarm.
        iterations: How often it moves.
        starts: Plans that are among its first particles.
        seed: Of its random numbers.
        stop: Asked from time to time. Once it returns True, the method returns what it has.

    Returns:
        The best plan that it finds.
    """
    flight = run_swarm(
        encoding_of(instance_of(problem)), Swarm(particles, iterations), starts, seed, stop
    )
    notes = (STOPPED_EARLY,) * (len(flight.history) < iterations)
    return replace(flight.plans[0], notes=notes, details={"swarm_history": flight.history})


def run_swarm(
    encoding: Encoding, swarm: Swarm, starts: Sequence[Plan], seed: int, stop: Stop, keep: int = 1
) -> Flight:
    generator = np.random.default_rng(whole("--seed", seed, least=0))
    first = encoding.random_points(max(swarm.particles, len(starts)), generator)
    for particle, plan in enumerate(starts):
        first[particle] = encoding.point_of(plan)
    best_points, best_costs = first.copy(), np.full(len(first), np.inf)
    history: list[float | None] = []
    scale = encoding.instance.objective.scale

    def cost(points: Floats) -> Floats:
        costs = encoding.costs_in_time(points, stop, _UNTRIED)
        better = costs < best_costs
        best_points[better], best_costs[better] = points[better], costs[better]
        least = float(best_costs.min())
        history.append(scale * least if least < BROKEN_LIMIT else None)
        return costs

    fly(cost, first, swarm.coefficients, swarm.iterations, seed, stop)
    distinct: dict[tuple[str, ...], Plan] = {}
    tried = np.argsort(best_costs, kind="stable")[: np.count_nonzero(best_costs < _UNTRIED)]
    for plan in encoding.plans(best_points[tried]):
        distinct.setdefault(plan.labels, plan)
        if len(distinct) == keep or not encoding.instance.most_units:
            break
    return Flight(list(distinct.values()), history)
