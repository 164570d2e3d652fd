"""The NLP stage: one Pyomo model and one solver, reused for each site set."""

from functools import cached_property
from typing import Any

from dgplace.budget import Budget
from dgplace.models import build_model, flat_start, read_plan, warm_start
from dgplace.models.placement import formulation_named
from dgplace.plan import Plan
from dgplace.problem import Problem
from dgplace.solvers.by_name import NamedSolver


class Resizer:
    def __init__(self, problem: Problem, formulation: str, solver: str) -> None:
        formulation_named(formulation)
        self._problem, self._formulation = problem, formulation
        self.solver = NamedSolver(solver)

    @cached_property
    def _model(self) -> Any:
        return build_model(self._problem, self._formulation)

    def resize(self, plan: Plan, budget: Budget, *, flat: bool = False) -> tuple[Plan, int | None]:
        """The best sizes at the plan's sites, and the iterations that they took."""
        if flat:
            flat_start(self._model, plan.sites)
        else:
            warm_start(self._model, plan)
        iterations = self.solver.solve(self._model, budget.seconds_left, budget.spent)
        return read_plan(self._model), iterations
