"""Hands a model to a solver, and says what its answer is worth in AC."""

import time
from typing import Any

import pyomo.core as pyo

from dgplace.budget import Budget
from dgplace.errors import InputError
from dgplace.models.duals import ask_for_duals, read_duals
from dgplace.models.placement import origin_of, read_plan
from dgplace.models.residuals import worst_residual
from dgplace.powerflow.judge import judge
from dgplace.results.solve import Status
from dgplace.results.solve_model import ModelResult
from dgplace.runners.stages.building import LARGE_MODEL, phasors_of
from dgplace.solvers.by_name import NamedSolver, has_free_integers

_MET = 1e-5  # a point that breaks no constraint by more is one of the model's
_SECONDS_TO_READ = 1e-4  # for each phasor, to hold the solver's point against the constraints


def run_model(model: Any, solver: NamedSolver, budget: Budget, duals: bool = False) -> ModelResult:
    origin, started = origin_of(model), time.perf_counter()
    if duals:
        if not solver.gives_duals:
            raise InputError(
                f"{solver.describe()} gives no duals. Fix the sites, and solve with Ipopt."
            )
        if solver.takes_integers and has_free_integers(model):
            raise InputError(
                "a model with free integer variables has no duals. Fix them, and solve again."
            )
        ask_for_duals(model)
    if (phasors := phasors_of(origin.instance)) > LARGE_MODEL:
        budget = budget.reserving(min(_SECONDS_TO_READ * phasors, budget.seconds_left / 2))
    report = solver.solve(model, budget.seconds_left, budget.spent)
    seconds = time.perf_counter() - started
    free = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    found: dict[str, Any] = {}
    status: Status = "infeasible" if report.proved and not report.has_point else "not_found"
    if report.has_point and (residual := worst_residual(model).amount) <= _MET:
        status = "optimal" if report.proved and report.converged else "feasible"
        plan = read_plan(model)
        verdict = judge(origin.instance, plan)
        found = {
            "model_objective": pyo.value(
                next(model.component_data_objects(pyo.Objective, active=True))
            ),
            "model_error": model_error(model, residual),
            "units": plan.units,
            "schedules": plan.schedules,
            "open": plan.open,
            "objective": verdict.objective if verdict.solved else None,
            "loss_kw": verdict.loss_kw if verdict.solved else None,
            "violations": verdict.violations,
            "duals": read_duals(model) if duals and report.converged and model.dual else None,
        }
    return ModelResult(
        formulation=origin.name,
        nature=origin.formulation.nature,
        siting=origin.siting,
        solver=solver.describe(),
        termination=report.termination,
        converged=report.converged,
        status=status,
        variables=len(free),
        constraints=model.nconstraints(),
        iterations=report.iterations,
        seconds=seconds,
        model_bound=report.bound,
        **found,
    )


def model_error(model: Any, residual: float) -> float:
    """The largest of the constraints' `residual`, a cone gap and a neglected term, in per unit."""
    origin, errors = origin_of(model), [residual]
    if of_period := origin.formulation.error:
        errors += map(of_period, model.network.values(), origin.grids)
    return max(errors)
