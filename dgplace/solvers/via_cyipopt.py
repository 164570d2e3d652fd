"""Ipopt through cyipopt, with CasADi supplying the derivatives."""

import functools
import re
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TextIO

import cyipopt
import numpy as np

from dgplace._arrays import Floats
from dgplace.errors import SolverError
from dgplace.solvers.derivatives import Derivatives
from dgplace.solvers.route import Instance, Multipliers, Outcome

_STATUS = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    4: "Diverging_Iterates",
    5: "User_Requested_Stop",
    6: "Feasible_Point_Found",
    -1: "Maximum_Iterations_Exceeded",
    -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation",
    -4: "Maximum_CpuTime_Exceeded",
    -5: "Maximum_WallTime_Exceeded",
    -10: "Not_Enough_Degrees_Of_Freedom",
    -11: "Invalid_Problem_Definition",
    -12: "Invalid_Option",
    -13: "Invalid_Number_Detected",
}
_KNOWN_INTEGERS = ("max_iter", "print_level", "file_print_level", "min_refinement_steps")


def _typed(name: str, value: Any) -> Any:
    """cyipopt takes neither 10 for a real option nor 1e3 for an integer one."""
    if name in _KNOWN_INTEGERS:
        return int(value) if isinstance(value, float) and value.is_integer() else value
    return float(value) if type(value) is int and name in _real_options() else value


@functools.cache
def _real_options() -> frozenset[str]:
    """From Ipopt's own list. Trying a type instead would print a complaint."""
    nothing = SimpleNamespace(objective=lambda x: 0.0, gradient=np.zeros_like)
    with tempfile.TemporaryDirectory(prefix="dgplace-") as folder:
        path = Path(folder) / "options"
        with closing(cyipopt.Problem(1, 0, nothing)) as problem:
            for option in {
                "print_level": 0,
                "sb": "yes",
                "option_file_name": "",
                "output_file": str(path),
                "file_print_level": 5,
                "print_options_documentation": "yes",
                "print_options_mode": "latex",
                **({"print_advanced_options": "yes"} if cyipopt.IPOPT_VERSION >= (3, 14) else {}),
            }.items():
                problem.add_option(*option)
            problem.solve(np.zeros(1))
        entries = re.findall(
            r"label\{opt:(\w+)\}(.*?)(?=\\paragraph|\Z)", path.read_text("latin-1"), re.S
        )
    return frozenset(name for name, text in entries if "this real option" in " ".join(text.split()))


class _Evaluator:
    """Calls a CasADi function on NumPy memory; converting arguments would cost more than it."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._buffer, self._evaluate = self._function.buffer()
        self._inputs = [np.zeros(function.nnz_in(at)) for at in range(function.n_in())]
        self._output = np.zeros(function.nnz_out(0))
        for index, array in enumerate(self._inputs):
            self._buffer.set_arg(index, array.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *values: Floats | float) -> Floats:
        for array, value in zip(self._inputs, values, strict=True):
            array[:] = value
        self._evaluate()
        return self._output.copy()


class CyipoptRoute:
    """Also the problem object that cyipopt calls back, hence the method names."""

    def __init__(self, nlp: Derivatives, options: Mapping[str, Any]) -> None:
        self._f, self._g, self._gradient, self._jacobian = (
            _Evaluator(nlp.function(output))
            for output in (nlp.f, nlp.g, nlp.gradient, nlp.jacobian)
        )
        self._hessian = _Evaluator(nlp.function(nlp.hessian, second_order=True))
        self._jacobian_at = nlp.jacobian_at
        self._hessian_at = np.array(nlp.hessian.sparsity().get_triplet(), int)[
            ::-1
        ]  # lower triangle
        self._options = {name: _typed(name, value) for name, value in options.items()}
        self._log: TextIO | None = None

    @staticmethod
    def describe() -> str:
        version = ".".join(map(str, cyipopt.IPOPT_VERSION))
        return f"Ipopt {version} through cyipopt {cyipopt.__version__}"

    @staticmethod
    def version() -> tuple[int, ...]:
        return tuple(cyipopt.IPOPT_VERSION)

    def run(self, instance: Instance, stop: Callable[[], bool]) -> Outcome:
        self._p, self._stop, self._iterations = instance.parameters, stop, 0
        start = {}
        if instance.multipliers:
            of_constraints, of_bounds = instance.multipliers
            start = {"zl": np.maximum(-of_bounds, 0), "zu": np.maximum(of_bounds, 0)}
            start["lagrange"] = of_constraints
        with ExitStack() as cleanup:
            options = self._options | self._open_log(cleanup)
            problem = cyipopt.Problem(
                len(instance.start), len(instance.g_low), self, *instance[2:6]
            )
            cleanup.callback(problem.close)  # which closes Ipopt's log
            for name, value in options.items():
                try:
                    problem.add_option(name, value)
                except TypeError as error:
                    raise SolverError(
                        f"Ipopt does not take the option {name}={value!r}."
                    ) from error
            if instance.scaling:
                problem.set_problem_scaling(*instance.scaling)
            x, info = problem.solve(instance.start, **start)
        status = _STATUS.get(info["status"]) or info["status_msg"].decode()
        multipliers = Multipliers(info["mult_g"], info["mult_x_U"] - info["mult_x_L"])
        return Outcome(status, self._iterations, x, multipliers)

    def _open_log(self, cleanup: ExitStack) -> dict[str, Any]:
        """Ipopt prints past Python's standard output, so its log is copied there from a file.

        Returns the options for that. Ipopt has one such file, which the user may have taken.
        """
        self._log, level = None, self._options["print_level"]
        if not level or "output_file" in self._options:
            return {}
        path = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="dgplace-"))) / "log"
        self._log = cleanup.enter_context(path.open("w+", errors="replace"))
        cleanup.callback(self._relay_log)
        return {"output_file": str(path), "file_print_level": level, "print_level": 0}

    def _relay_log(self) -> None:
        if self._log:
            sys.stdout.write(self._log.read())

    def objective(self, x: Floats) -> float:
        return float(self._f(x, self._p)[0])

    def gradient(self, x: Floats) -> Floats:
        return self._gradient(x, self._p)

    def constraints(self, x: Floats) -> Floats:
        return self._g(x, self._p)

    def jacobian(self, x: Floats) -> Floats:
        return self._jacobian(x, self._p)

    def jacobianstructure(self) -> tuple[Any, ...]:
        return tuple(self._jacobian_at)

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        return self._hessian(x, self._p, weight, multipliers)

    def hessianstructure(self) -> tuple[Any, ...]:
        return tuple(self._hessian_at)

    def intermediate(self, _mode: int, iteration: int, *_progress: float) -> bool:
        self._iterations = iteration
        self._relay_log()
        return not self._stop()
