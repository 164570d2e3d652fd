"""The NLP stage: one Pyomo model and one solver, reused for each site set."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from dgplace.budget import Budget
from dgplace.errors import SolverError
from dgplace.models.placement import build_model, flat_start, origin_of, read_plan, warm_start
from dgplace.models.registry import formulation_for
from dgplace.plan import Plan
from dgplace.problem import Problem, capability
from dgplace.runners.model_solving import model_error
from dgplace.runners.reduction import Reduction
from dgplace.solvers.by_name import NamedSolver


class Resized(NamedTuple):
    plan: Plan
    iterations: int | None
    model_objective: float
    model_error: float | None  # of a formulation that is not exact


class Resizer:
    def __init__(self, problem: Problem, formulation: str, solver: str) -> None:
        formulation_for(problem, formulation)
        self._reduction, self._formulation = Reduction(problem), formulation
        self.solver = NamedSolver(solver)

    @cached_property
    def _model(self) -> Any:
        return build_model(self._reduction.problem, self._formulation)

    def resize(self, plan: Plan, budget: Budget, *, flat: bool = False) -> Resized:
        """The best sizes at the plan's sites. Without integers, steps are rounded afterwards."""
        model, able = self._model, capability(self._reduction.problem)
        if flat:
            flat_start(model, plan.sites)
        else:
            warm_start(model, self._reduction.reduced(plan))
        rounding = bool(able.step) and not self.solver.takes_integers
        if rounding:
            model.steps.domain = pyo.NonNegativeReals
        iterations = self._solve(budget)
        if rounding:
            steps = [model.steps[bus] for bus in plan.sites]
            sizes = able.sizes_near(able.step * np.array([[count.value for count in steps]]))[0]
            for count, size in zip(steps, sizes.tolist(), strict=True):
                count.fix(round(size / able.step))
            iterations = (iterations or 0) + (self._solve(budget) or 0)
        error = None if origin_of(model).formulation.nature == "exact" else model_error(model)
        return Resized(
            self._reduction.expanded(read_plan(model)),
            iterations,
            pyo.value(model.objective),
            error,
        )

    def _solve(self, budget: Budget) -> int | None:
        report = self.solver.solve(self._model, budget.seconds_left, budget.spent)
        if not report.converged:
            raise SolverError(f"{self.solver.describe()} stopped with {report.termination}")
        return report.iterations
