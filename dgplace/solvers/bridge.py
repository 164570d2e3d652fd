"""Ipopt, SQP and Bonmin as Pyomo solvers that need no executable and no system library."""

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

_ROUTES = {
    "cyipopt": ("via_cyipopt", "CyipoptRoute"),
    "casadi": ("via_casadi", "CasadiRoute"),
    "sqp": ("via_casadi", "SqpRoute"),
    "bonmin": ("via_casadi", "BonminRoute"),
}
_ON_THE_LIMIT = 1e-9
_TERMINATIONS = {
    "Solve_Succeeded": (SolverStatus.ok, TerminationCondition.optimal),
    "Solved_To_Acceptable_Level": (SolverStatus.warning, TerminationCondition.feasible),
    "Infeasible_Problem_Detected": (SolverStatus.warning, TerminationCondition.infeasible),
    "Diverging_Iterates": (SolverStatus.warning, TerminationCondition.unbounded),
    "Maximum_Iterations_Exceeded": (SolverStatus.warning, TerminationCondition.maxIterations),
    "User_Requested_Stop": (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    "Search_Direction_Becomes_Too_Small": (
        SolverStatus.warning,
        TerminationCondition.minStepLength,
    ),
    "SUCCESS": (SolverStatus.ok, TerminationCondition.locallyOptimal),
    "USER_INTERRUPT": (SolverStatus.warning, TerminationCondition.userInterrupt),
    "INFEASIBLE": (SolverStatus.warning, TerminationCondition.infeasible),
    "LIMIT_EXCEEDED": (SolverStatus.warning, TerminationCondition.maxTimeLimit),
}


class Bridge:
    """Solves a smooth Pyomo model to a local optimum.

    Solving one model again reuses its translation, unless its expressions have changed.
    """

    _routes: ClassVar[tuple[str, ...]]
    takes_integers: ClassVar[bool] = False

    def _defaults(self, tee: bool) -> dict[str, Any]:
        # The empty file name keeps a stray ipopt.opt in the working directory from steering it.
        return {"sb": "yes", "option_file_name": "", "print_level": 5 * tee}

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
        """Which solver this is."""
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
        nlp, route = self.prepare(model, tee, options)
        instance = _instance(nlp, self.takes_integers, deadline - time.perf_counter())
        if _free_settled_rows(nlp, instance):
            outcome = route.run(
                instance, lambda: time.perf_counter() > deadline or bool(stop and stop())
            )
        else:
            outcome = Outcome(
                "Infeasible_Problem_Detected",
                0,
                instance.start,
                np.zeros(len(nlp.constraints)),
                0 * instance.start,
            )

        results = SolverResults()
        report = results.solver
        report.name, report.message = self.describe(), outcome.status
        report.status, report.termination_condition = _TERMINATIONS.get(
            outcome.status, (SolverStatus.error, TerminationCondition.error)
        )
        report.iterations, report.wallclock_time = outcome.iterations, time.perf_counter() - started
        # Without a solution Bonmin leaves huge numbers, or zeros.
        report.has_point = (
            report.status != SolverStatus.error
            and outcome.status != "INFEASIBLE"
            and bool((np.abs(outcome.x) < 1e30).all())
        )
        if load_solutions and report.has_point:
            _load(model, nlp, outcome)
        return results

    def prepare(
        self, model: Any, tee: bool = False, options: Mapping[str, Any] | None = None
    ) -> tuple[Translation, Route]:
        """Translate the model and set the solver up, unless that is done."""
        if self._translation is None or not self._translation.fits(model):
            self._translation, self._prepared = translate(model), None
        nlp = self._translation
        settings = {**self._defaults(tee), **self.options, **(options or {})}
        if self._prepared is None or self._prepared[0] != settings:
            self._prepared = settings, self._route()(nlp.derivatives, settings)
        return nlp, self._prepared[1]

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


@SolverFactory.register("dgplace_ipopt", "Ipopt through cyipopt if installed, else CasADi's copy")
class Ipopt(Bridge):
    _routes: ClassVar[tuple[str, ...]] = ("cyipopt", "casadi")


@SolverFactory.register("dgplace_sqp", "CasADi's active-set SQP")
class Sqp(Bridge):
    _routes = ("sqp",)

    def _defaults(self, tee: bool) -> dict[str, Any]:
        shown = dict.fromkeys(("print_header", "print_iteration", "print_status"), tee)
        return {**shown, "tol_pr": 1e-10, "tol_du": 1e-7, "min_step_size": 1e-14}


@SolverFactory.register("dgplace_bonmin", "The Bonmin inside CasADi")
class Bonmin(Bridge):
    _routes, takes_integers = ("bonmin",), True

    def _defaults(self, tee: bool) -> dict[str, Any]:
        return {**super()._defaults(False), "bb_log_level": int(tee), "nlp_log_level": 0}


@SolverFactory.register("dgplace_cyipopt", "Ipopt through cyipopt")
class _CyipoptOnly(Ipopt):
    _routes = ("cyipopt",)


@SolverFactory.register("dgplace_casadi", "The Ipopt inside CasADi")
class _CasadiOnly(Ipopt):
    _routes = ("casadi",)


def _instance(nlp: Translation, takes_integers: bool, seconds: float) -> Instance:
    columns = []
    for variable in nlp.variables:
        if variable.fixed:
            if variable.value is None:
                raise SolverError(f"{variable.name} is fixed but has no value.")
            columns.append((variable.value,) * 3)
        elif takes_integers or variable.is_continuous():
            columns.append((variable.value or 0.0, *_range(variable)))
        else:
            raise SolverError(
                f"{variable.name} is discrete, which this solver cannot take. Fix it, or use "
                "bonmin or scip."
            )
    start, x_low, x_high = np.array(columns, float).T.copy()
    g_low, g_high = (
        np.array([_range(row) for row in nlp.constraints], float).reshape(-1, 2).T.copy()
    )
    parameters = np.array([pyo.value(parameter) for parameter in nlp.parameters], float)
    discrete = [not (v.fixed or v.is_continuous()) for v in nlp.variables] if takes_integers else []
    return Instance(start, parameters, x_low, x_high, g_low, g_high, discrete, seconds)


def _free_settled_rows(nlp: Translation, instance: Instance) -> bool:
    """Lift the bounds of rows without a free variable, which would leave a solver no interior.

    False if one of them is broken.
    """
    rows, columns = nlp.derivatives.jacobian_at
    settled = np.ones(len(instance.g_low), bool)
    settled[rows[(instance.x_low < instance.x_high)[columns]]] = False
    if not settled.any():
        return True
    at = np.clip(instance.start, instance.x_low, instance.x_high)
    values = nlp.derivatives.function(nlp.derivatives.g)(at, instance.parameters).full().ravel()
    holds = (instance.g_low - _ON_THE_LIMIT <= values) & (values <= instance.g_high + _ON_THE_LIMIT)
    instance.g_low[settled], instance.g_high[settled] = -np.inf, np.inf
    return bool(holds[settled].all())


def _range(component: Any) -> tuple[float, float]:
    low, high = component.lb, component.ub
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if low > high:
        raise SolverError(f"{component.name} has a lower bound above its upper bound.")
    return low, high


def _load(model: Any, nlp: Translation, outcome: Outcome) -> None:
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
            suffix.update(zip(components, (-nlp.sign * values).tolist(), strict=True))
