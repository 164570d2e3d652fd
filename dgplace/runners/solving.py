"""`solve`: checks the options, runs the pipeline or one method, and words the outcome."""

import math
import time
from collections.abc import Callable
from typing import Any

from dgplace._checks import positive, whole
from dgplace._host import warning_filters_kept
from dgplace._version import __version__
from dgplace.budget import Budget, Progress
from dgplace.cases.loading import Case, as_feeder
from dgplace.errors import InputError, unknown
from dgplace.heuristics.current_injection import current_injection
from dgplace.heuristics.pso import best_site_sets
from dgplace.plan import Plan
from dgplace.powerflow.judge import Verdict, judge
from dgplace.powerflow.load_flow import flow_of
from dgplace.powerflow.operating_point import solve_flow
from dgplace.problem import Problem, tree_of
from dgplace.proof.search import Proof, checked_gap, relative_gap
from dgplace.runners.ledger import Ledger
from dgplace.runners.result import Result, Status

# Methods that run alone: the stage whose time they count as, and how to call them.
_ALONE: dict[str, tuple[str, Callable[[Problem, int, Budget], Plan]]] = {
    "current-injection": ("warm_starts", lambda problem, *_: current_injection(problem)),
    "pso": ("pso", lambda problem, seed, budget: best_site_sets(problem, (), seed, budget)[0]),
}
_PIPELINE_DEFAULTS = {"formulation": "branch-flow", "solver": "auto", "gap": 1e-6}
_ROUNDING = 1e-7  # how far the bound may lie above a feasible loss, as a gap
_OVERSIZED = 10  # times the feeder's load


@warning_filters_kept()
def solve(
    case: Case,
    *,
    units: int = 1,
    kind: str = "p",
    vmin: float = 0.90,
    vmax: float = 1.10,
    load_scale: float = 1.0,
    method: str = "pipeline",
    formulation: str | None = None,
    solver: str | None = None,
    seed: int = 0,
    gap: float | None = None,
    time_limit: float = 60.0,
    kv: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Place at most `units` units on a feeder for the least loss.

    `formulation` ("branch-flow"), `solver` ("auto") and `gap` (1e-6) are the pipeline's. The time
    limit or a first Ctrl-C returns the best plan so far. `progress` is called with lines of status.
    """
    started = time.perf_counter()
    feeder = as_feeder(case, kv)
    asked: dict[str, Any] = {
        "units": units,
        "kind": kind,
        "vmin": vmin,
        "vmax": vmax,
        "load_scale": load_scale,
    }
    problem = Problem(feeder, **asked)
    options = {
        **{name: getattr(problem, name) for name in asked},
        **_method_options(method, {"formulation": formulation, "solver": solver, "gap": gap}),
        "seed": whole("--seed", seed, least=0),
        "time_limit": positive("--time-limit", time_limit),
    }
    ledger, budget = Ledger(problem), Budget.of(time_limit, progress)
    with budget.catching_ctrl_c():
        proof, solver_used = (_run_alone if method in _ALONE else _run_pipeline)(
            ledger, options, budget
        )
        return _conclude(ledger, proof, solver_used, options, budget, started)


def _method_options(method: str, given: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in given.items() if value is not None}
    if method == "pipeline":
        options = {"method": method, **_PIPELINE_DEFAULTS, **given}
        return {**options, "gap": checked_gap(options["gap"])}
    if method not in _ALONE:
        raise unknown("--method", method, ["pipeline", *_ALONE])
    if given:
        raise InputError(
            f"--{next(iter(given))} applies to the pipeline, not to --method {method}."
        )
    return {"method": method}


def _run_alone(ledger: Ledger, options: dict[str, Any], budget: Budget) -> tuple[None, None]:
    solve_flow(tree_of(ledger.problem))
    stage, method = _ALONE[options["method"]]
    with ledger.step(stage, options["method"]):
        ledger.enter(method(ledger.problem, options["seed"], budget))
    return None, None


def _run_pipeline(
    ledger: Ledger, options: dict[str, Any], budget: Budget
) -> tuple[Proof | None, str | None]:
    # Imported here because a single method needs no Pyomo.
    from dgplace.runners.nlp import Resizer
    from dgplace.runners.pipeline import Pipeline

    resizer = Resizer(ledger.problem, options["formulation"], options["solver"])
    solve_flow(tree_of(ledger.problem))
    proof = Pipeline(ledger, resizer, options["seed"], options["gap"], budget).run()
    ran = any(step.stage == "nlp" for step in ledger.steps)
    return proof, resizer.solver.describe() if ran else None


def _conclude(
    ledger: Ledger,
    proof: Proof | None,
    solver_used: str | None,
    options: dict[str, Any],
    budget: Budget,
    started: float,
) -> Result:
    problem, alone = ledger.problem, options["method"] in _ALONE
    idle = judge(problem, Plan())
    ranked = ledger.ranked()
    # A method answers for itself; the pipeline may also conclude that no unit helps.
    best = next(iter(ranked), None) if alone else min([idle, *ranked], key=lambda v: v.rank)
    bound, gap = _bound_and_gap(ledger, best, proof)
    status: Status = "not_found"
    if best and best.feasible:
        status = "optimal" if gap is not None and gap <= options["gap"] else "feasible"
    shown = best if best and (best.feasible or alone) else None
    flow = flow_of(tree_of(problem), shown.plan.units) if shown else None
    _note_what_stands_out(ledger, shown, options["method"])
    return Result(
        case=problem.feeder.name,
        status=status,
        units=flow.units if flow else (),
        loss_kw=flow.loss_kw if flow else None,
        base_loss_kw=idle.loss_kw,
        objective=flow.loss_kw if flow else None,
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
        notes=tuple(ledger.notes),
        options=options,
        version=__version__,
    )


def _bound_and_gap(
    ledger: Ledger, best: Verdict | None, proof: Proof | None
) -> tuple[float | None, float | None]:
    if proof is None or best is None or not best.feasible:
        return None, None
    gap = relative_gap(ledger.problem, best.loss_kw, proof.lower_bound_kw)
    if not gap >= -_ROUNDING:
        ledger.notes.append(
            "the bound lies above the loss of a feasible plan, so it is discarded. "
            "This is a bug in dgplace: please report it, with the feeder"
        )
        return None, None
    return min(proof.lower_bound_kw, best.loss_kw), max(gap, 0.0)


def _note_what_stands_out(ledger: Ledger, shown: Verdict | None, method: str) -> None:
    feeder = ledger.problem.feeder
    load_kva = ledger.problem.load_scale * sum(math.hypot(b.p_kw, b.q_kvar) for b in feeder.buses)
    for unit in shown.plan.units if shown else ():
        if math.hypot(unit.p_kw, unit.q_kvar) > _OVERSIZED * load_kva > 0:
            ledger.notes.append(
                f"the unit at bus {unit.bus} is over {_OVERSIZED} times the load: no size is "
                "capped, and it shifts the voltage through a branch with little or no resistance"
            )
    if method == "current-injection" and ledger.problem.units > 1:
        ledger.notes.append("current-injection is published for one unit; repeating it extends it")
    failed = [step for step in ledger.steps if step.error]
    for stage in dict.fromkeys(step.stage for step in failed):
        if not any(step.stage == stage and not step.error for step in ledger.steps):
            cause = next(step.error for step in failed if step.stage == stage)
            ledger.notes.append(f"the {stage} stage gave no plan: {cause}")
