"""From the account of a solve to its result. The status is decided here, and nowhere else."""

import math
import time
from typing import Any

from dgplace._records import plain
from dgplace._version import __version__
from dgplace.budget import Budget
from dgplace.powerflow.judge import Verdict
from dgplace.powerflow.load_flow import flow_of
from dgplace.problem import levels_of, problem_periods, tree_of
from dgplace.proof.search import Proof, relative_gap
from dgplace.runners.ledger import Ledger
from dgplace.runners.result import Result, Status

_ROUNDING = 1e-7  # how far the bound may lie above a feasible objective, as a gap
_OVERSIZED = 10  # times the feeder's load


def conclude(
    ledger: Ledger,
    proof: Proof | None,
    solver_used: str | None,
    options: dict[str, Any],
    budget: Budget,
    started: float,
) -> Result:
    problem, alone, ranked = ledger.problem, options["method"] != "pipeline", ledger.ranked()
    # A method answers for itself; the pipeline may also conclude that no unit helps.
    best = next(iter(ranked), None) if alone else min([ledger.idle, *ranked], key=lambda v: v.rank)
    bound, gap = _bound_and_gap(ledger, best, proof)
    status: Status = "not_found"
    if best and best.feasible:
        status = "optimal" if gap is not None and gap <= options["gap"] else "feasible"
    shown = best if best and (best.feasible or alone) else None
    flow = flow_of(tree_of(problem), shown.plan.units, levels_of(problem)) if shown else None
    _note_what_stands_out(ledger, shown)
    return Result(
        case=problem.feeder.name,
        status=status,
        units=flow.units if flow else (),
        loss_kw=flow.loss_kw if flow else None,
        base_loss_kw=ledger.idle.loss_kw,
        energy_loss_mwh=shown.energy_mwh if shown else None,
        base_energy_loss_mwh=ledger.idle.energy_mwh,
        objective=shown.objective if shown else None,
        objective_unit=problem.objective_unit,
        lower_bound=bound,
        gap=gap,
        v_min_pu=flow.v_min_pu if flow else None,
        v_min_bus=flow.v_min_bus if flow else None,
        v_max_pu=flow.v_max_pu if flow else None,
        v_max_bus=flow.v_max_bus if flow else None,
        violations=best.violations if best else (),
        nearest_units=best.plan.units if best and not shown else (),
        nodes=proof.nodes if proof else 0,
        seconds={"total": time.perf_counter() - started, **ledger.seconds},
        stopped=None if status == "optimal" or (proof and proof.finished) else budget.stop,
        solver=solver_used,
        steps=tuple(ledger.steps),
        details=plain(shown.plan.details) if shown and alone else {},
        notes=(*(shown.plan.notes if shown and alone else ()), *ledger.notes),
        options=options,
        version=__version__,
    )


def _bound_and_gap(
    ledger: Ledger, best: Verdict | None, proof: Proof | None
) -> tuple[float | None, float | None]:
    if proof is None or best is None or not best.feasible:
        return None, None
    gap = relative_gap(ledger.problem, best.objective, proof.lower_bound)
    if not gap >= -_ROUNDING:
        ledger.notes.append(
            "the bound lies above the loss of a feasible plan, so it is discarded. "
            "This is a bug in dgplace: please report it, with the feeder"
        )
        return None, None
    return min(proof.lower_bound, best.objective), max(gap, 0.0)


def _note_what_stands_out(ledger: Ledger, shown: Verdict | None) -> None:
    problem = ledger.problem
    peak = problem.load_scale * problem_periods(problem).load.max()
    load_kva = peak * sum(math.hypot(bus.p_kw, bus.q_kvar) for bus in problem.feeder.buses)
    for unit in shown.plan.units if shown else ():
        if math.hypot(unit.p_kw, unit.q_kvar) > _OVERSIZED * load_kva > 0:
            ledger.notes.append(
                f"the unit at bus {unit.bus} is over {_OVERSIZED} times the load: no size is "
                "capped, and it shifts the voltage through a branch with little or no resistance"
            )
    failed = [step for step in ledger.steps if step.error]
    for stage in dict.fromkeys(step.stage for step in failed):
        if stage == "warm_starts":
            ledger.notes += [
                f"{s.name} gave no plan: {s.error}" for s in failed if s.stage == stage
            ]
        elif not any(step.stage == stage and not step.error for step in ledger.steps):
            cause = next(step.error for step in failed if step.stage == stage)
            ledger.notes.append(f"the {stage} stage gave no plan: {cause}")
