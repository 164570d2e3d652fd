"""One way to run any Pyomo solver, chosen by the name that a user gives."""

import contextlib
import importlib
import logging
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

from pyomo.opt import SolverFactory, TerminationCondition

from dgplace.errors import InputError, SolverError
from dgplace.solvers.ipopt import Ipopt

_OWN = {"auto": "dgplace_ipopt", "cyipopt": "dgplace_cyipopt", "casadi": "dgplace_casadi"}
# Limits are met exactly, and sizes are accurate enough to close a gap of 1e-6.
_PRECISE = {"tol": 1e-9, "bound_relax_factor": 0.0, "mu_init": 1e-4, "max_iter": 150}
# SCIP's log can fill the pipe that Pyomo reads it from while SCIP holds the interpreter's lock,
# which hangs for good. And at its default gap of 0 it never finishes a nonlinear model.
_FOR_SCIP = {"display/verblevel": 0, "limits/gap": 1e-6}
_SOLVED = {
    TerminationCondition.optimal,
    TerminationCondition.locallyOptimal,
    TerminationCondition.globallyOptimal,
    TerminationCondition.feasible,
}


class NamedSolver:
    """`auto`, `cyipopt` and `casadi` are dgplace's Ipopt; other names go to Pyomo."""

    def __init__(self, name: str) -> None:
        self._name = _OWN.get(name, name)
        if self._name in _OWN.values():
            self._solver = SolverFactory(self._name, options=_PRECISE)
            try:
                self._solver.available(exception_flag=True)
            except SolverError as error:
                raise InputError(str(error)) from None
            return
        importlib.import_module("pyomo.environ")  # registers Pyomo's own solver interfaces
        with _quiet_pyomo():
            self._solver = SolverFactory(name)
            if not self._solver.available(exception_flag=False):
                how = " (pip install pyscipopt)" if name.startswith("scip_") else ""
                raise InputError(
                    f"--solver {name} is not a solver that Pyomo finds on this machine. "
                    f"Install it{how}, or use one of: {', '.join(_OWN)}."
                )

    def describe(self) -> str:
        return self._solver.describe() if isinstance(self._solver, Ipopt) else self._name

    def solve(self, model: Any, seconds: float, stop: Callable[[], bool]) -> int | None:
        """Leave a solution in `model` and return the iterations, if known; or raise."""
        if isinstance(self._solver, Ipopt):
            report = self._solver.solve(model, stop=stop).solver
            if report.termination_condition not in _SOLVED:
                raise SolverError(f"Ipopt stopped with {report.message}")
            return int(report.iterations)
        limit = math.ceil(seconds) if math.isfinite(seconds) else None
        with _quiet_pyomo():
            options = dict(_FOR_SCIP) if self._name.startswith("scip") else {}
            results = self._solver.solve(
                model, load_solutions=False, timelimit=limit, options=options
            )
            if not len(results.solution):
                condition = results.solver.termination_condition
                raise SolverError(f"{self._name} stopped with {condition}")
            model.solutions.load_from(results)
        return None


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
