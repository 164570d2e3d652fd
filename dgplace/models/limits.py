"""The network's limits and the objective, written once for every formulation."""

import operator
from typing import Any

import pyomo.core as pyo

from dgplace.models.formulation import Limited, Terms
from dgplace.models.units import size_and_other
from dgplace.problem.instance import Instance


def add_limits(block: Any, limited: Limited, terms: Terms, instance: Instance) -> None:
    """A voltage limit is a bound where the formulation has a free variable for it."""
    power = 1 if terms.magnitude else 2
    low, high = instance.limits.vmin**power, instance.limits.vmax**power
    others = {}
    for j in limited.voltages:
        voltage = (terms.magnitude or terms.v)(j)
        if pyo.is_variable_type(voltage) and not voltage.fixed:
            own_low, own_high = voltage.bounds  # the formulation's own hold too
            voltage.bounds = (
                max(low, own_low or low),
                high if own_high is None else min(high, own_high),
            )
        else:
            others[j] = voltage
    if others:
        block.voltage_limit = pyo.Constraint(list(others), rule=lambda _, j: (low, others[j], high))
    if instance.limits.ratings:
        rated = limited.ratings
        block.rating = pyo.Constraint(list(rated), rule=lambda _, k: terms.l(k) <= rated[k].l_max)
    if instance.limits.no_export:
        block.no_export = pyo.Constraint(limited.sources, rule=lambda _, j: terms.supply(j) >= 0)


def add_objective(model: Any, instance: Instance) -> None:
    losses = [block.loss for block in model.network.values()]

    def peak_loss() -> Any:
        if len(losses) == 1:
            return losses[0]
        model.peak_loss = pyo.Var(initialize=0.0)
        model.below_peak = pyo.Constraint(
            range(len(losses)), rule=lambda m, t: losses[t] - m.peak_loss <= 0
        )
        return model.peak_loss

    value = instance.objective.value(
        mean_loss=lambda: sum(map(operator.mul, instance.periods.weight.tolist(), losses)),
        peak_loss=peak_loss,
        units=lambda: sum(model.placed.values()),
        size=lambda: sum(size_and_other(model, instance.group.capability)[0].values()),
    )
    model.objective = pyo.Objective(expr=value)
