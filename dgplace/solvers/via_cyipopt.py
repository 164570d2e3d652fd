"""Ipopt through cyipopt, with CasADi supplying the derivatives."""

from collections.abc import Callable, Mapping
from typing import Any

import cyipopt
import numpy as np

from dgplace._arrays import Floats
from dgplace.errors import SolverError
from dgplace.solvers.derivatives import Derivatives
from dgplace.solvers.route import Instance, Outcome

_STATUS = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    4: "Diverging_Iterates",
    5: "User_Requested_Stop",
    -1: "Maximum_Iterations_Exceeded",
}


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
        self._options = dict(options)

    @staticmethod
    def describe() -> str:
        version = ".".join(map(str, cyipopt.IPOPT_VERSION))
        return f"Ipopt {version} through cyipopt {cyipopt.__version__}"

    def run(self, instance: Instance, stop: Callable[[], bool]) -> Outcome:
        self._p, self._stop, self._iterations = instance.parameters, stop, 0
        problem = cyipopt.Problem(len(instance.start), len(instance.g_low), self, *instance[2:6])
        for name, value in self._options.items():
            try:
                problem.add_option(name, value)
            except TypeError as error:
                raise SolverError(f"Ipopt does not take the option {name}={value!r}.") from error
        x, info = problem.solve(instance.start)
        status = _STATUS.get(info["status"]) or info["status_msg"].decode()
        of_bounds = info["mult_x_U"] - info["mult_x_L"]
        return Outcome(status, self._iterations, x, info["mult_g"], of_bounds)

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
        return not self._stop()
