"""`formulations`: one problem in each formulation, by each solver, from each start."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from dgplace._host import warning_filters_kept
from dgplace._option_table import with_keywords
from dgplace.budget import Budget
from dgplace.cases.loading import Case
from dgplace.errors import DgplaceError, InputError, cause_of, unknown
from dgplace.models.placement import SITINGS, build_by_period, flat_start, warm_start
from dgplace.models.registry import formulation_named, formulation_names, formulations_for
from dgplace.models.units import has_integers
from dgplace.plan import Plan
from dgplace.problem.problem import Problem, instance_of
from dgplace.results.formulations import Experiment, Experiments
from dgplace.runners.stages.building import LARGE_MODEL, built_in_time, phasors_of
from dgplace.runners.stages.job import Job
from dgplace.runners.stages.methods import pipeline_starts
from dgplace.runners.stages.model_run import run_model
from dgplace.runners.stages.pipeline import run_pipeline
from dgplace.runners.stages.reduction import Reduction
from dgplace.runners.stages.request import KEYWORDS, Request
from dgplace.runners.stages.settling import notes_on_holding
from dgplace.solvers.by_name import NamedSolver


@warning_filters_kept()
@with_keywords(KEYWORDS)
def formulations(
    case: Case | Problem,
    *,
    starts: str | Iterable[str] | None = None,
    siting: str = "fixed",
    **options: Any,
) -> Experiments:
    """Solve one problem in several Pyomo formulations, with several solvers and starts.

    `formulation`, `solver` and `starts` may each list several, with commas. With fixed siting, a
    warm start brings its own sites and the flat start takes the optimum's.

    Args:
        case: A built-in name, a path, several paths, a pandapower net or a `Feeder`; or a
            `Problem`, which no keyword may then contradict.
        starts: "flat", or the name of a method whose plan is the start.
        siting: "fixed", "relaxed" or "binary", as in `build_model`.
        **options: Listed from the table of options.

    Returns:
        A row for each formulation, solver and start, and the optimum.
    """
    if siting not in SITINGS:
        raise unknown("--siting", siting, SITINGS)
    names, solvers = _names(options.pop("formulation", None)), _names(options.pop("solver", None))
    request = Request.of(case, options)
    if request.constraints:
        raise InputError("the table of models takes no --constraints. Use solve --method model.")
    problem, budget, methods = request.problem, request.budget(), pipeline_starts()
    if Reduction(problem).problem is not problem:
        raise InputError("the profile is too long for a table of models. Give --levels, or a day.")
    instance, notes = request.instance, (*request.notes, *notes_on_holding(request, "formulations"))
    names = names or formulations_for(instance, formulation_names())
    solvers = solvers or (["bonmin"] if has_integers(instance, siting) else ["auto", "sqp"])
    known = ["flat", *(method.name for method in methods), "pso"]
    fit = [method.name for method in methods if method.support.covers(instance)]
    wanted = _names(starts) or ["flat", *(fit or ["pso"])]
    for start in wanted:
        if start not in known:
            raise unknown("--start", start, known)
    for name, solver in product(names, solvers):  # a wrong name shows before any work
        formulation_named(name), NamedSolver(solver)
    with budget.catching_ctrl_c():
        optimum = run_pipeline(Job(request, budget, methods))
        plans = {
            step.name: Plan(step.units, open=step.open)
            for step in optimum.steps
            if step.units or step.open
        }
        plans["flat"] = Plan(optimum.units or optimum.nearest_units)
        chosen = {start: plans.get(start) for start in wanted}
        rows = [
            row
            for name, solver in product(names, solvers)
            if not budget.interrupted.is_set()
            for row in _experiments(
                problem, name, solver, siting, chosen, budget, request.time_limit
            )
        ]
    return Experiments(replace(optimum, notes=(*notes, *optimum.notes)), tuple(rows))


def _names(given: Any) -> list[str]:
    items = [given] if isinstance(given, str) else given or ()
    return [name.strip() for item in items for name in str(item).split(",")]


def _experiments(
    problem: Problem,
    name: str,
    solver_name: str,
    siting: str,
    starts: dict[str, Plan | None],
    budget: Budget,
    seconds: float,
) -> Iterator[Experiment]:
    solver, started = NamedSolver(solver_name), time.perf_counter()
    label = "ipopt" if solver_name == "auto" else solver_name
    instance, own = instance_of(problem), budget.renewed(seconds)
    build = partial(build_by_period, instance, name, None, siting)
    is_large = phasors_of(instance) > LARGE_MODEL
    try:
        model = built_in_time(instance, own, build) if is_large else build()
        solver.prepare(model)
    except DgplaceError as error:
        yield Experiment(name, label, "any", error=cause_of(error))
        return
    build_seconds = time.perf_counter() - started
    for start, plan in starts.items():
        budget.report(f"{name}, by {label}, from {start}")
        try:
            if plan is None or budget.interrupted.is_set():
                raise DgplaceError("it was interrupted" if plan else "this start gave no plan")
            if start == "flat":
                flat_start(model, plan.labels if siting == "fixed" else ())
            else:
                warm_start(model, plan)
            yield Experiment(name, label, start, build_seconds, run_model(model, solver, own))
        except DgplaceError as error:
            yield Experiment(name, label, start, build_seconds, error=cause_of(error))
        own = budget.renewed(seconds)  # the first start's time has the building in it
