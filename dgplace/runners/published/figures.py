"""How each figure that a paper prints is computed, and how near it must come."""

import cmath
import math

from dgplace.plan import Plan
from dgplace.powerflow.judge import judge, judge_idle
from dgplace.powerflow.load_flow import plan_flow
from dgplace.problem.problem import Problem, instance_of
from dgplace.runners.stages.measures import measures_of

_SIZE_TOLERANCE = 5e-3
_VOLTAGE_TOLERANCE = 5e-4
_OF_LOSS = (
    "loss_kw",
    "loss_kvar",
    "energy_loss_mwh",
    "energy_loss_mvarh",
    "yearly_cost",
    "estimated_saving",
    "reduction_percent",
)


def tolerance_of(name: str, of_loss: float) -> float:
    """A fraction, on top of the rounding of the last printed digit. Losses get `of_loss`."""
    if name in _OF_LOSS:
        return of_loss
    return _VOLTAGE_TOLERANCE if name.startswith("v_") else _SIZE_TOLERANCE


def figures_of(problem: Problem, plan: Plan) -> dict[str, list[float]]:
    flow = plan_flow(instance_of(problem), plan)
    measures = measures_of(
        instance_of(problem), judge(instance_of(problem), plan), judge_idle(instance_of(problem))
    )
    outputs = [complex(unit.p_kw, unit.q_kvar) for unit in plan.units]
    load_kva = math.hypot(problem.feeder.load_kw, problem.feeder.load_kvar)
    steps = plan.details.get("steps", [])
    single = {
        "loss_kw": flow.loss_kw,
        "loss_kvar": flow.loss_kvar,
        "energy_loss_mwh": flow.energy_loss_mwh or 0.0,
        "energy_loss_mvarh": flow.energy_loss_mvarh or 0.0,
        "reduction_percent": 100 * (measures.loss_reduction or 0.0),
        "yearly_cost": measures.yearly_cost,
        "v_min_pu": flow.v_min_pu,
        "v_max_pu": flow.v_max_pu,
        "voltage_deviation_pu": measures.voltage_deviation_pu,
        "total_kva": abs(sum(outputs)),
        "total_angle_deg": math.degrees(cmath.phase(sum(outputs))),
        **{f"v_{bus.bus}_pu": bus.v_pu for bus in flow.buses},
    }
    return {
        **{name: [value] for name, value in single.items()},
        "p_kw": [s.real for s in outputs],
        "q_kvar": [s.imag for s in outputs],
        "size_kva": [abs(s) for s in outputs],
        "angle_deg": [math.degrees(cmath.phase(s)) for s in outputs],
        "power_factor": [s.real / abs(s) for s in outputs],
        "penetration_percent": [100 * abs(s) / load_kva for s in outputs],
        "estimated_saving": [s["estimated_saving"] for s in steps[-1:] if "estimated_saving" in s],
    }
