"""The method `model`: the whole placement as one Pyomo model, handed to one solver."""

from dataclasses import replace

from dgplace.budget import Budget
from dgplace.errors import SolverError
from dgplace.models.placement import build_model, warm_start
from dgplace.plan import Plan
from dgplace.powerflow.judge import judge
from dgplace.runners.ledger import Ledger
from dgplace.runners.methods import pipeline_starts
from dgplace.runners.model_solving import run_model
from dgplace.runners.nlp import Resizer
from dgplace.runners.pipeline import warm_starts
from dgplace.runners.reduction import Reduction
from dgplace.runners.request import Request
from dgplace.solvers.by_name import NamedSolver

_SOLVER_TOLERANCE = 1e-5


def solve_formally(request: Request, siting: str, ledger: Ledger, budget: Budget) -> str:
    """Enter the solver's plan, from the best warm start. Returns which solver it was."""
    reduction, solver = Reduction(request.problem), NamedSolver(request.solver)
    model = build_model(reduction.problem, request.formulation, siting=siting)
    starts = Ledger(reduction.problem)
    warm_starts(starts, pipeline_starts(), request.seed, budget.share(0.15))
    ledger.seconds["warm_starts"] = starts.seconds["warm_starts"]
    ledger.steps += [step for step in starts.steps if step.traceback]
    start = next((v.plan for v in starts.ranked() if v.feasible and siting != "fixed"), None)
    if start:
        warm_start(model, start)
    budget.report(f"{request.formulation} model, by {solver.describe()}")
    with ledger.step("nlp", "model", passing=SolverError):
        found = run_model(model, solver, budget)
        notes = [*reduction.note, f"{found.solver} ended with '{found.termination}'"]
        if found.model_objective is None:
            ledger.notes += notes
        else:
            bound = "" if found.model_bound is None else f", and its bound {found.model_bound:.8g}"
            notes[-1] += (
                f". For the {found.formulation} model alone, its objective is "
                f"{found.model_objective:.8g}{bound}"
            )
            plan = replace(found.plan, notes=tuple(notes), details={"model": found.to_dict()})
            ledger.enter(
                reduction.expanded(plan), found.iterations, found.model_objective, found.model_error
            )
    for verdict in ledger.ranked():
        if not verdict.feasible and verdict.excess <= _SOLVER_TOLERANCE:
            _bring_within_limits(request, verdict.plan, ledger, budget)
    if start and siting == "binary" and budget.spent():
        _keep_if_better(reduction.expanded(start), ledger)
    return solver.describe()


def _keep_if_better(start: Plan, ledger: Ledger) -> None:
    """Bonmin does not hold its start as a plan to beat."""
    own = ledger.admitted(judge(ledger.problem, start))
    if own.feasible and all(own.rank < verdict.rank for verdict in ledger.verdicts):
        note = "the solver was cut short before it beat its warm start, so that is what is shown"
        with ledger.step("warm_starts", "the solver's start"):
            ledger.enter(replace(start, notes=(note,), details={}))


def _bring_within_limits(request: Request, plan: Plan, ledger: Ledger, budget: Budget) -> None:
    """A mixed-integer solver meets a limit that binds less exactly than a plan must."""
    with ledger.step("nlp", f"sizes at {', '.join(plan.sites)}"):
        resizer = Resizer(request.problem, request.formulation, "auto")
        sized, iterations, objective, error = resizer.resize(
            plan, budget.renewed(request.time_limit)
        )
        note = "its plan passed a limit by the solver's tolerance, so Ipopt resized it"
        sized = replace(sized, notes=(*plan.notes, note), details=plan.details)
        ledger.enter(sized, iterations, objective, error)
