"""The figures by which the papers judge a plan, from its load flow."""

import math
from dataclasses import dataclass

from dgplace.powerflow.judge import Verdict
from dgplace.powerflow.load_flow import flow_of
from dgplace.problem import Problem, levels_of, problem_periods, tree_of

# Popova et al.'s prices, of a kWh lost and of a kW lost at the peak.
_ENERGY_PRICE, _PEAK_PRICE = 0.067, 16.0
_HOURS_A_YEAR = 8760


@dataclass(frozen=True, kw_only=True)
class Measures:
    loss_reduction: float | None  # a fraction of the loss, or energy loss, without units
    penetration: float | None  # the units' kVA over that of the heaviest load
    v_min_pu: float
    v_max_pu: float
    voltage_deviation_pu: float  # Σ |1 − V| over the buses, at the heaviest load
    yearly_cost: float


def measures_of(problem: Problem, verdict: Verdict, idle: Verdict) -> Measures:
    units, feeder = verdict.plan.units, problem.feeder
    flow = flow_of(tree_of(problem), units, levels_of(problem))
    periods = problem_periods(problem)
    load_kva = problem.load_scale * float(periods.load.max())
    load_kva *= math.hypot(feeder.load_kw, feeder.load_kvar)
    losses = [period.loss_kw for period in flow.periods] or [flow.loss_kw]
    return Measures(
        loss_reduction=1 - verdict.objective / idle.objective if idle.objective else None,
        penetration=sum(math.hypot(u.p_kw, u.q_kvar) for u in units) / load_kva
        if load_kva
        else None,
        v_min_pu=flow.v_min_pu,
        v_max_pu=flow.v_max_pu,
        voltage_deviation_pu=sum(abs(1 - bus.v_pu) for bus in flow.buses),
        yearly_cost=_ENERGY_PRICE * _HOURS_A_YEAR * float(periods.weight @ losses)
        + _PEAK_PRICE * flow.loss_kw,
    )
