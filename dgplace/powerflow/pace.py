"""How long it takes to judge a plan, and the time that is kept back to judge the answer."""

import math

from dgplace.budget import Budget
from dgplace.powerflow.judge import seconds_to_judge
from dgplace.problem.instance import Instance
from dgplace.problem.sample import flow_cost, sample_for

MOST_RESERVED = 0.6  # of the time that is left
_CHECKS, _CHECKS_OF_A_DISPATCH = 1.2, 3.0  # a schedule may well fail between the sample's periods
# For each bus, as `flow_cost` counts them.
_SECONDS_TO_READ, _SECONDS_TO_PROPOSE, _SECONDS_OF_A_TREE = 1e-4, 2e-6, 1e-5


def seconds_to_check(instance: Instance) -> float:
    """One plan in every period, at the pace of the sample. 0 where there is none."""
    if not (sample := sample_for(instance)):
        return 0.0
    return seconds_to_judge(instance) * len(instance.periods.load) / len(sample.chosen)


def seconds_to_switch(instance: Instance) -> float:
    """To build the network of another tree. 0 where the switches stay."""
    return _SECONDS_OF_A_TREE * len(instance.network.ids) * bool(instance.switches)


def seconds_for_a_plan(instance: Instance) -> float:
    """The least that a method takes to find one, and a load flow to judge it."""
    own = _SECONDS_TO_PROPOSE * flow_cost(instance) + 3 * seconds_to_switch(instance)
    return own + 2 * seconds_to_judge(instance)


def reserved(budget: Budget, instance: Instance) -> Budget:
    """With the time of the last check kept back, unless that would leave little for the rest."""
    seconds, most = seconds_to_check(instance), MOST_RESERVED * budget.seconds_left
    checks = _CHECKS_OF_A_DISPATCH if "dispatch" in instance.features else _CHECKS
    return budget.reserving(min(checks * seconds, most) if seconds <= most else 0.0)


def advice(instance: Instance, seconds: float) -> str:
    """Names a limit with room for the reading, and for a step of so many seconds."""
    enough = 1.5 * seconds / MOST_RESERVED + _SECONDS_TO_READ * flow_cost(instance)
    return f"Raise --time-limit, to {10 * math.ceil(1 + enough / 10)} or more"


def no_time_to_check(instance: Instance) -> str:
    seconds = seconds_to_check(instance)
    return (
        f"there was no time for a load flow of every period, which takes about {seconds:.0f} s. "
        + advice(instance, seconds)
    )
