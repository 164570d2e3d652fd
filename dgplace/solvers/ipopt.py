"""Ipopt as a Pyomo solver that needs no executable and no system library."""

import importlib
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pyomo.core as pyo
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from dgplace.errors import SolverError
from dgplace.solvers.route import Instance, Outcome, Route
from dgplace.solvers.translate import Translation, translate

_ROUTES = {"cyipopt": ("via_cyipopt", "CyipoptRoute"), "casadi": ("via_casadi", "CasadiRoute")}
# An empty option file name keeps a stray ipopt.opt in the working directory from steering it.
_DEFAULTS = {"sb": "yes", "option_file_name": ""}
_TERMINATIONS = {
    "Solve_Succeeded": (SolverStatus.ok, TerminationCondition.optimal),
    "Solved_To_Acceptable_Level": (SolverStatus.warning, TerminationCondition.feasible),
    "Infeasible_Problem_Detected": (SolverStatus.warning, TerminationCondition.infeasible),
    "Diverging_Iterates": (SolverStatus.warning, TerminationCondition.unbounded),
    "Maximum_Iterations_Exceeded": (SolverStatus.warning, TerminationCondition.maxIterations),
    "User_Requested_Stop": (SolverStatus.warning, TerminationCondition.maxTimeLimit),
}


@SolverFactory.register("dgplace_ipopt", "Ipopt through cyipopt if installed, else CasADi's copy")
class Ipopt:
    """Solves a smooth, continuous Pyomo model to a local optimum.

    Solving one model again reuses its translation, unless its expressions have changed.
    """

    _routes: ClassVar[tuple[str, ...]] = ("cyipopt", "casadi")

    def __init__(self, options: Mapping[str, Any] | None = None, **_pyomo_keywords: Any) -> None:
        self.options: dict[str, Any] = dict(options or {})
        self._translation: Translation | None = None
        self._prepared: tuple[object, Route] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self._translation = self._prepared = None

    def available(self, exception_flag: bool = False) -> bool:
        try:
            self._route()
        except SolverError:
            if exception_flag:
                raise
            return False
        return True

    def license_is_valid(self) -> bool:
        return True

    def describe(self) -> str:
        """Which Ipopt this is."""
        return self._route().describe()

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        stop: Callable[[], bool] | None = None,
    ) -> Any:
        """Start from the model's values, and leave the last iterate in it.

        Multipliers go to the import suffixes `dual`, `ipopt_zL_out` and `ipopt_zU_out`, where
        the model has them. `stop` is asked at each iteration.
        """
        started = time.perf_counter()
        deadline = math.inf if timelimit is None else started + timelimit
        if self._translation is None or not self._translation.fits(model):
            self._translation, self._prepared = translate(model), None
        nlp = self._translation
        sign = 1 if nlp.objective.is_minimizing() else -1
        settings = {**_DEFAULTS, "print_level": 5 * tee, **self.options, **(options or {})}
        if self._prepared is None or self._prepared[0] != (sign, settings):
            parts = {"x": nlp.x, "p": nlp.p, "f": sign * nlp.f, "g": nlp.g}
            self._prepared = (sign, settings), self._route()(parts, settings)
        outcome = self._prepared[1].run(
            _instance(nlp), lambda: time.perf_counter() > deadline or bool(stop and stop())
        )

        results = SolverResults()
        report = results.solver
        report.name, report.message = self.describe(), outcome.status
        report.status, report.termination_condition = _TERMINATIONS.get(
            outcome.status, (SolverStatus.error, TerminationCondition.error)
        )
        report.iterations, report.wallclock_time = outcome.iterations, time.perf_counter() - started
        if load_solutions and report.status != SolverStatus.error:
            _load(model, nlp, outcome, sign)
        return results

    def _route(self) -> type[Route]:
        for name in self._routes:
            module, route = _ROUTES[name]
            try:
                found: type[Route] = getattr(
                    importlib.import_module(f"{__package__}.{module}"), route
                )
            except ImportError:
                continue
            return found
        raise SolverError(
            "cyipopt is not installed. Install it with: pip install cyipopt "
            "(it needs the Ipopt library), or use the solver 'casadi'."
        )


@SolverFactory.register("dgplace_cyipopt", "Ipopt through cyipopt")
class _CyipoptOnly(Ipopt):
    _routes = ("cyipopt",)


@SolverFactory.register("dgplace_casadi", "The Ipopt inside CasADi")
class _CasadiOnly(Ipopt):
    _routes = ("casadi",)


def _instance(nlp: Translation) -> Instance:
    columns = []
    for variable in nlp.variables:
        if variable.fixed:
            if variable.value is None:
                raise SolverError(f"{variable.name} is fixed but has no value.")
            columns.append((variable.value,) * 3)
        elif variable.is_continuous():
            columns.append((variable.value or 0.0, *_range(variable)))
        else:
            raise SolverError(f"{variable.name} is discrete, which Ipopt cannot take. Fix it.")
    start, x_low, x_high = np.array(columns, float).T.copy()
    g_low, g_high = (
        np.array([_range(row) for row in nlp.constraints], float).reshape(-1, 2).T.copy()
    )
    parameters = np.array([pyo.value(parameter) for parameter in nlp.parameters], float)
    return Instance(start, parameters, x_low, x_high, g_low, g_high)


def _range(component: Any) -> tuple[float, float]:
    low, high = component.lb, component.ub
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if low > high:
        raise SolverError(f"{component.name} has a lower bound above its upper bound.")
    return low, high


def _load(model: Any, nlp: Translation, outcome: Outcome, sign: int) -> None:
    for variable, value in zip(nlp.variables, outcome.x.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
    # Pyomo's sign: the rise of the objective for a unit rise of the bound.
    for name, components, values in (
        ("dual", nlp.constraints, outcome.of_constraints),
        ("ipopt_zL_out", nlp.variables, np.minimum(outcome.of_bounds, 0)),
        ("ipopt_zU_out", nlp.variables, np.maximum(outcome.of_bounds, 0)),
    ):
        suffix = model.component(name)
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            suffix.clear()
            suffix.update(zip(components, (-sign * values).tolist(), strict=True))
