"""The figures by which the papers judge a plan, from its load flow."""

import math

from dgplace.powerflow.judge import Verdict
from dgplace.powerflow.load_flow import flow_at_the_extremes
from dgplace.problem.instance import Instance
from dgplace.results.measures import Measures
from dgplace.results.solve import Result


def measures_of(instance: Instance, verdict: Verdict, idle: Verdict) -> Measures:
    flow, feeder = (
        flow_at_the_extremes(instance, verdict.plan, verdict.extreme_periods, with_buses=True),
        instance.network.feeder,
    )
    load_kva = instance.network.load_scale * float(instance.periods.load.max())
    load_kva *= math.hypot(feeder.load_kw, feeder.load_kvar)
    before, after = (v.loss_kw if v.energy_mwh is None else v.energy_mwh for v in (idle, verdict))
    assert verdict.cost is not None
    return Measures(
        loss_reduction=1 - after / before if before else None,
        penetration=sum(math.hypot(u.p_kw, u.q_kvar) for u in flow.units) / load_kva
        if load_kva
        else None,
        v_min_pu=flow.v_min_pu,
        v_max_pu=flow.v_max_pu,
        voltage_deviation_pu=sum(
            abs(1 - v) for bus in flow.buses for v in bus.phase_v_pu or [bus.v_pu]
        ),
        yearly_cost=verdict.cost.total,
        energy_loss_mwh=verdict.energy_mwh,
        energy_loss_mvarh=verdict.energy_mvarh,
        unbalance=max((b.unbalance for b in flow.buses if b.unbalance is not None), default=None),
        terms=verdict.terms,
    )


def gap_to(optimum: Result, instance: Instance, objective: float | None) -> float | None:
    """How far an objective lies above the optimum's, as a fraction of that."""
    if objective is None or optimum.objective is None:
        return None
    return 0.0 - instance.objective.gap(optimum.objective, objective)
