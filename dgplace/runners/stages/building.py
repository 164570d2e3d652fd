"""Builds a Pyomo model if there is time to solve it. Nothing can stop its translation later."""

from collections.abc import Callable
from typing import Any

from pyomo.common.gc_manager import PauseGC

from dgplace.budget import Budget
from dgplace.errors import SolverError
from dgplace.problem.instance import Instance

LARGE_MODEL = 5000  # phasors, for which Ipopt takes seconds
_SOLVE_PER_BUILD = 5  # building, translating and a few iterations, over building alone
_SOLVE_PER_BUILD_OF_A_CIRCUIT = 8  # whose iterations are slower
_SECONDS_A_PHASOR = 2e-4  # for the same, on a fast machine
_TELLING_SECONDS = 0.2  # in less, one pause of the machine would decide
_MOST_PHASORS = 90_000  # of a circuit, over all periods. Each takes 16 kB

Pace = Callable[[float], None]


class NoTimeError(SolverError):
    def __init__(self, budget: Budget) -> None:
        was_interrupted = budget.interrupted.is_set()
        super().__init__("it was interrupted" if was_interrupted else "there was not time enough")


def phasors_of(instance: Instance) -> int:
    """The size of its model."""
    network = instance.network
    return len(network.nodal.emf if network.nodal else network.ids) * len(instance.periods.load)


def built_in_time(instance: Instance, budget: Budget, build: Callable[[Pace], Any]) -> Any:
    """`build` gets a function, which it tells from time to time what share is built."""
    nodal, periods, left_at_first = instance.network.nodal, len(instance.periods.load), 0.0
    if nodal and phasors_of(instance) > _MOST_PHASORS:
        raise SolverError(
            f"a model of {len(nodal.nodes):,} nodes and {periods} period{'s' * (periods > 1)} "
            "would take too much memory"
        )
    if not budget.allows(_SECONDS_A_PHASOR * phasors_of(instance)):
        raise NoTimeError(budget)
    per_build = _SOLVE_PER_BUILD_OF_A_CIRCUIT if nodal else _SOLVE_PER_BUILD

    def keep_pace(done: float) -> None:
        nonlocal left_at_first
        if not done:
            left_at_first = budget.seconds_left
            return
        used = left_at_first - budget.seconds_left
        too_slow = used > _TELLING_SECONDS and per_build * used > done * left_at_first
        if too_slow or budget.spent():
            raise NoTimeError(budget)

    with PauseGC():  # whose passes over a growing model take longer than building it
        model = build(keep_pace)
    if phasors_of(instance) > LARGE_MODEL:  # of one period, it has told nothing so far
        keep_pace(1.0)
    return model
