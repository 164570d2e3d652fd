"""One way to run any Pyomo solver, chosen by the name that a user gives."""

import contextlib
import importlib
import logging
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.opt import SolverFactory, SolverStatus, TerminationCondition

from dgplace.errors import InputError, SolverError, missing_extra
from dgplace.solvers.bridge import Bridge, Ipopt
from dgplace.solvers.signals import pass_on_ctrl_c

_OWN = {
    "auto": "dgplace_ipopt",
    "cyipopt": "dgplace_cyipopt",
    "casadi": "dgplace_casadi",
    "sqp": "dgplace_sqp",
    "bonmin": "dgplace_bonmin",
}
_WITHOUT_EXECUTABLE = {"scip": "scip_direct", "ipopt": "dgplace_ipopt"}
# Limits are met exactly, and sizes are accurate enough to close a gap of 1e-6.
_PRECISE = {"tol": 1e-9, "bound_relax_factor": 0.0, "mu_init": 1e-4, "max_iter": 300}
_PRECISE["min_refinement_steps"] = 0  # a linear solve is still refined where its residual asks
# SCIP's log can fill the pipe that Pyomo reads it from while SCIP holds the interpreter's lock,
# which hangs for good. And at its default gap of 0 it never finishes a nonlinear model.
_FOR_SCIP = {"display/verblevel": 0, "limits/gap": 1e-6, "numerics/feastol": 1e-8}
# Pyomo hands it only the integers of a start, and by default it drops a start with so few values.
_FOR_SCIP["heuristics/completesol/maxunknownrate"] = 1.0
_GLOBAL = ("scip", "highs", "gurobi", "cplex", "baron", "couenne", "mosek", "xpress")
_CONVERGED = {
    TerminationCondition.optimal,
    TerminationCondition.locallyOptimal,
    TerminationCondition.globallyOptimal,
}


class Report(NamedTuple):
    termination: str  # why the solver stopped, in its own words
    converged: bool
    has_point: bool  # whether the model holds its last or best point
    proved: bool = False  # that the point is the model's global optimum, or that it has none
    bound: float | None = None
    iterations: int | None = None


class NamedSolver:
    """dgplace's own by their short names; other names go to Pyomo."""

    def __init__(self, name: str, options: Mapping[str, Any] | None = None) -> None:
        if not isinstance(name, str):
            raise InputError(f"--solver takes a solver's name, not {name!r}.")
        self._name, self._options = _OWN.get(name, name), dict(options or {})
        if self._name not in _OWN.values():
            importlib.import_module("pyomo.environ")  # registers Pyomo's own solver interfaces
        with _quiet_pyomo():
            self._solver = SolverFactory(self._name)
            if name in _WITHOUT_EXECUTABLE and not self._solver.available(exception_flag=False):
                self._name = _WITHOUT_EXECUTABLE[name]
                self._solver = SolverFactory(self._name)
            if not self._solver.available(exception_flag=False):
                raise _missing(name)
        presets = (
            _PRECISE
            if isinstance(self._solver, Ipopt)
            else _FOR_SCIP
            if "scip" in self._name
            else {}
        )
        self._options = {**presets, **self._options}

    @property
    def takes_integers(self) -> bool:
        return (
            self._solver.takes_integers
            if isinstance(self._solver, Bridge)
            else "ipopt" not in self._name
        )

    @property
    def gives_duals(self) -> bool:
        return not any(name in self._name for name in ("bonmin", "scip"))

    def describe(self) -> str:
        return self._solver.describe() if isinstance(self._solver, Bridge) else self._name

    def prepare(self, model: Any) -> None:
        """Do beforehand what does not depend on the start, where the solver allows."""
        if isinstance(self._solver, Bridge):
            self._solver.prepare(model, options=self._options)

    def solve(self, model: Any, seconds: float, stop: Callable[[], bool]) -> Report:
        if isinstance(self._solver, Bridge):
            # The others are asked to stop, on a clock that stands still while kernels compile.
            limit = seconds if self._solver.takes_integers else None
            report = self._solver.solve(
                model, options=self._options, timelimit=limit, stop=stop
            ).solver
            condition = report.termination_condition
            converged = condition in (*_CONVERGED, TerminationCondition.feasible)
            return Report(report.message, converged, report.has_point, iterations=report.iterations)
        keywords: dict[str, Any] = {
            "timelimit": math.ceil(seconds) if math.isfinite(seconds) else None
        }
        if "highs" in self._name:
            _require_fit_for_highs(model)
        if self._name.startswith("scip_"):
            self._solver.config.warmstart_discrete_vars = _has_integers(model)
        elif _has_integers(model) and getattr(self._solver, "warm_start_capable", bool)():
            keywords["warmstart"] = True
        with _quiet_pyomo():
            try:
                results = self._solver.solve(
                    model, load_solutions=False, options=dict(self._options), **keywords
                )
                if has_point := bool(len(results.solution)):
                    # Pyomo would refuse the point of a solver that stopped at a limit it has no
                    # name for. The termination condition still tells how it ended.
                    results.solver.status = SolverStatus.ok
                    model.solutions.load_from(results)
            except Exception as error:  # each interface has its own
                raise SolverError(f"{self._name} cannot take this model: {error}") from error
        condition = results.solver.termination_condition
        if condition == TerminationCondition.resourceInterrupt and "scip" in self._name:
            pass_on_ctrl_c()
        is_global = any(name in self._name for name in _GLOBAL)
        minimising = next(model.component_data_objects(pyo.Objective, active=True)).is_minimizing()
        bound = results.problem.lower_bound if minimising else results.problem.upper_bound
        return Report(
            str(condition),
            condition in _CONVERGED and has_point,
            has_point,
            proved=is_global
            and condition in (TerminationCondition.optimal, TerminationCondition.infeasible),
            bound=float(bound) if is_global and bound is not None and abs(bound) < 1e19 else None,
        )


def _missing(name: str) -> InputError:
    if name.startswith("scip") or "highs" in name:
        return missing_extra(f"--solver {name}", "mip")
    if "cyipopt" in name:
        return InputError(f"{missing_extra('--solver cyipopt', 'cyipopt')} Or use --solver casadi.")
    return InputError(
        f"--solver {name} is not a solver that Pyomo finds on this machine. "
        f"Install it, or use one of: {', '.join(_OWN)}, scip, highs."
    )


def _has_integers(model: Any) -> bool:
    return any(not (v.fixed or v.is_continuous()) for v in model.component_data_objects(pyo.Var))


def _require_fit_for_highs(model: Any) -> None:
    rows = model.component_data_objects(pyo.Constraint, active=True)
    if curved := next((row for row in rows if row.body.polynomial_degree() not in (0, 1)), None):
        raise SolverError(
            f"HiGHS takes only linear constraints, and {curved.name} is not. Use the linear "
            "formulation."
        )
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    if _has_integers(model) and objective.expr.polynomial_degree() not in (0, 1):
        raise SolverError("HiGHS takes no quadratic objective with integers. Use scip or bonmin.")


@contextlib.contextmanager
def _quiet_pyomo() -> Iterator[None]:
    """Pyomo logs to standard output, which belongs to the result."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        logger.setLevel(level)
