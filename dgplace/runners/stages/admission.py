"""Holds plans against a formulation of the user's own, which may forbid what the limits allow."""

import math
from typing import Any

import numpy as np

from dgplace._arrays import Ints
from dgplace.budget import Budget
from dgplace.models.placement import build_by_period, origin_of, warm_start
from dgplace.models.registry import is_built_in
from dgplace.models.residuals import Residual, worst_residual
from dgplace.models.units import decisions_of
from dgplace.plan import Plan, Schedule
from dgplace.problem.periods import Periods
from dgplace.problem.representative import merged
from dgplace.runners.stages.request import Request
from dgplace.solvers.by_name import NamedSolver

_MET = 1e-6  # per unit
_PERIODS_AT_ONCE = 24
_SECONDS_A_SOLVE = 60.0


class Admission:
    """No time limit cuts it short, since a plan that it has not passed cannot be the answer."""

    def __init__(self, request: Request, budget: Budget) -> None:
        self.formulation, self._instance = request.formulation, request.instance
        self._solver, self._budget = NamedSolver(request.solver), budget
        self._batches = _batches(self._instance.periods)
        self._first = self._model(self._batches[0])  # so a bug in it raises before any work

    @classmethod
    def if_needed(cls, request: Request, budget: Budget) -> "Admission | None":
        return None if is_built_in(request.formulation) else cls(request, budget)

    def breach(self, plan: Plan) -> Residual | None:
        """What the plan breaks, in the first batch of periods in which it breaks anything."""
        for done, batch in enumerate(self._batches):
            self._budget.report(f"checking a plan in the {self.formulation} model")
            schedules = [
                Schedule(s.bus, tuple(np.array(s.p_kw)[batch]), tuple(np.array(s.q_kvar)[batch]))
                for s in plan.schedules
            ]
            model = self._model(batch) if done else self._first
            if found := self._breach_in(model, Plan(plan.units, schedules=tuple(schedules))):
                return found
        return None

    def _model(self, batch: Ints) -> Any:
        periods = Periods._make(part[batch] for part in self._instance.periods)
        return build_by_period(self._instance.over(periods), self.formulation, sites=())

    def _breach_in(self, model: Any, plan: Plan) -> Residual | None:
        warm_start(model, plan)
        decisions = list(decisions_of(model))
        if (at_load_flow := worst_residual(model, decisions)).amount <= _MET:
            return None
        # The model's own variables need not be those of the load flow, so let the solver seek some.
        free = [variable for variable in decisions if not variable.fixed]
        for variable in free:
            variable.fixed = True
        try:
            self._solver.solve(model, _SECONDS_A_SOLVE, lambda: False)
        finally:
            for variable in free:
                variable.fixed = False
        if (solved := worst_residual(model, decisions)).amount <= _MET:
            return None
        exact = origin_of(model).formulation.nature == "exact"
        return at_load_flow if exact and at_load_flow.amount < np.inf else solved


def _batches(periods: Periods) -> list[Ints]:
    """A day's worth at a time, with the extreme ones first."""
    labels = merged(periods, _PERIODS_AT_ONCE)[1]
    order = np.argsort(np.bincount(labels)[labels], kind="stable")
    return np.array_split(order, math.ceil(len(order) / _PERIODS_AT_ONCE))
