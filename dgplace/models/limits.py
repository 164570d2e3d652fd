"""The network's limits and the objective, written once for every formulation."""

import math
from typing import Any

import pyomo.core as pyo

from dgplace.models.formulation import Grid, Terms
from dgplace.models.units import size_and_other
from dgplace.problem.problem import Problem, capability, objective_of, problem_periods


def add_limits(block: Any, grid: Grid, terms: Terms, problem: Problem) -> None:
    """A voltage limit is a bound where the formulation has a free variable for it."""
    power = 1 if terms.magnitude else 2
    low, high = problem.vmin**power, problem.vmax**power
    others = {}
    for j in block.model().fed_buses:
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
    if problem.ratings:
        rated = [k for k, branch in grid.branches.items() if branch.l_max < math.inf]
        block.rating = pyo.Constraint(rated, rule=lambda _, k: terms.l(k) <= grid.branches[k].l_max)
    if problem.no_export:
        sources = [
            j for j, bus in grid.buses.items() if bus.is_source and (bus.leaving or bus.arriving)
        ]
        block.no_export = pyo.Constraint(sources, rule=lambda _, j: terms.supply(j) >= 0)


def add_objective(model: Any, problem: Problem) -> None:
    objective, blocks = objective_of(problem), list(model.network.values())
    weights = (objective.energy * problem_periods(problem).weight).tolist()
    value = sum(weight * block.loss for weight, block in zip(weights, blocks, strict=True))
    if objective.peak:
        model.peak_loss = pyo.Var(initialize=0.0)
        model.below_peak = pyo.Constraint(
            range(len(blocks)), rule=lambda m, t: blocks[t].loss - m.peak_loss <= 0
        )
        value += objective.peak * model.peak_loss
    if objective.size_cost:
        value += objective.size_cost * sum(size_and_other(model, capability(problem))[0].values())
    if objective.unit_cost:
        value += objective.unit_cost * sum(model.placed.values())
    model.objective = pyo.Objective(expr=objective.scale * value)
