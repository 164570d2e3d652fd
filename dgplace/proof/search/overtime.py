"""Keeps sizing to the time. A small problem gets its plan and its gap even when that is up."""

from dgplace.budget import Budget
from dgplace.features import OBJECTIVES
from dgplace.powerflow.judge import seconds_to_judge
from dgplace.powerflow.pace import seconds_to_switch
from dgplace.problem.instance import Instance
from dgplace.problem.periods import Periods
from dgplace.problem.sample import flow_cost
from dgplace.proof.search.relaxations import periods_of_views

_MOST_SECONDS = 0.4  # of foreseen work after the deadline, so that no clock decides what is done
_SECONDS_A_BUS, _SECONDS_A_VARIABLE = 2e-7, 4e-8  # of one step, for each bus and period
_SECONDS_A_PAIR = 3e-7  # of variables in each period, in the step of a dispatch
_SECONDS_TO_ORDER, _SECONDS_TO_BEGIN = 3e-6, 1e-6  # for each bus; the second in each period
_WITH_ITS_BOUNDS = 2  # steps: after the last, its plan is bounded and its prices are learnt
_WITH_MATRICES, _WITH_TERMS = 4, 2  # sizing is so much slower than on a tree, for the loss


def _cost_of(instance: Instance) -> int:
    """Of sizing in one period, in buses of a tree."""
    slower = _WITH_TERMS if instance.features & OBJECTIVES else 1
    return flow_cost(instance) * (_WITH_MATRICES if instance.network.features else slower)


def seconds_to_order(instance: Instance) -> float:
    """To number the buses for a search."""
    return _SECONDS_TO_ORDER * len(instance.network.ids)


def seconds_to_begin(instance: Instance, budget: Budget) -> float:
    """What a search does however late it is: it sizes its start, and bounds its first nodes."""
    periods = periods_of_views(instance, budget.seconds_left)[0]
    own = seconds_to_order(instance) + 4 * seconds_to_switch(instance)
    return own + _SECONDS_TO_BEGIN * _cost_of(instance) * periods + 2 * seconds_to_judge(instance)


def may_begin(instance: Instance, budget: Budget) -> bool:
    return budget.allows_late(seconds_to_begin(instance, budget))


class Overtime:
    def __init__(self, instance: Instance, budget: Budget) -> None:
        groups, self._budget = instance.groups, budget
        variables = sum(group.count * (1 + group.capability.has_choice) for group in groups)
        self._of_a_period = _cost_of(instance) * (_SECONDS_A_BUS + _SECONDS_A_VARIABLE * variables)
        self._of_a_period += _SECONDS_A_PAIR * variables**2 * any(g.dispatched for g in groups)
        self._used, self.has_refused = 0.0, False

    def allows_a_step(self, periods: Periods) -> bool:
        seconds = self._of_a_period * len(periods.load)
        if not self._budget.spent() and self._budget.allows(_WITH_ITS_BOUNDS * seconds):
            return True
        if self._used + seconds > _MOST_SECONDS:
            self.has_refused = True
            return False
        self._used += seconds
        return True
