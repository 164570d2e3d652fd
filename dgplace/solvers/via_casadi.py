"""The solvers inside the CasADi wheel: Ipopt, an active-set SQP, and Bonmin."""

import contextlib
import io
import math
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca

from dgplace.errors import SolverError
from dgplace.solvers.derivatives import Derivatives
from dgplace.solvers.route import Instance, Outcome
from dgplace.solvers.signals import ctrl_c_handler_kept, pass_on_ctrl_c

_QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}


class _StopCheck(ca.Callback):  # type: ignore[misc]
    """Called at each iteration. It asks for none of the iterate, to stay cheap."""

    def __init__(self) -> None:
        super().__init__()
        self.stop: Callable[[], bool] = bool
        self.construct("stop_check", {})

    def get_n_in(self) -> Any:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, _index: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, _iterate: Any) -> list[int]:
        return [int(self.stop())]


def _solver(plugin: str, nlp: Derivatives, settings: Mapping[str, Any]) -> Any:
    try:
        return ca.nlpsol(
            plugin, plugin, {"x": nlp.x, "p": nlp.p, "f": nlp.f, "g": nlp.g}, {**_QUIET, **settings}
        )
    except RuntimeError as error:
        raise SolverError(f"{plugin} could not start: {str(error).splitlines()[-1]}") from error


def _supplied(nlp: Derivatives) -> dict[str, Any]:
    return {
        "grad_f": nlp.function(nlp.f, nlp.gradient),
        "jac_g": nlp.function(nlp.g, nlp.jacobian),
        "hess_lag": nlp.function(nlp.hessian, second_order=True),
    }


def _run(solver: Any, instance: Instance) -> Outcome:
    found = solver(**dict(zip(("x0", "p", "lbx", "ubx", "lbg", "ubg"), instance, strict=False)))
    stats = solver.stats()
    vectors = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
    return Outcome(stats["return_status"], stats.get("iter_count"), *vectors)


class CasadiRoute:
    def __init__(self, nlp: Derivatives, options: Mapping[str, Any]) -> None:
        self._check = _StopCheck()
        self._solver = _solver(
            "ipopt",
            nlp,
            {"ipopt": dict(options), "iteration_callback": self._check, **_supplied(nlp)},
        )

    @staticmethod
    def describe() -> str:
        return f"Ipopt inside CasADi {ca.__version__}"

    def run(self, instance: Instance, stop: Callable[[], bool]) -> Outcome:
        self._check.stop = stop
        return _run(self._solver, instance)


class SqpRoute:
    def __init__(self, nlp: Derivatives, options: Mapping[str, Any]) -> None:
        self._check = _StopCheck()
        settings = {
            "jac_fg": nlp.function(nlp.f, nlp.gradient, nlp.g, nlp.jacobian),
            "hess_lag": nlp.function(ca.triu2symm(nlp.hessian), second_order=True),
            "iteration_callback": self._check,
            "qpsol": "qrqp",
            "qpsol_options": dict.fromkeys(
                ("print_header", "print_iter", "print_info", "error_on_fail"), False
            ),
        }
        self._solver = _solver("sqpmethod", nlp, {**settings, **options})

    @staticmethod
    def describe() -> str:
        return f"active-set SQP inside CasADi {ca.__version__}"

    def run(self, instance: Instance, stop: Callable[[], bool]) -> Outcome:
        self._check.stop = stop
        return _run(self._solver, instance)


class BonminRoute:
    """Bonmin cannot be asked to stop, so it is given the time that is left."""

    _aborted = False  # after Ctrl-C, Bonmin gives up at once for as long as the process lives

    def __init__(self, nlp: Derivatives, options: Mapping[str, Any]) -> None:
        self._nlp, self._options = nlp, dict(options)

    @staticmethod
    def describe() -> str:
        return f"Bonmin inside CasADi {ca.__version__}"

    def run(self, instance: Instance, stop: Callable[[], bool]) -> Outcome:
        if BonminRoute._aborted:
            raise SolverError("Bonmin cannot run again after Ctrl-C. Restart Python, or use scip.")
        limit = (
            {"time_limit": max(instance.seconds, 1e-3)} if math.isfinite(instance.seconds) else {}
        )
        settings = {
            "discrete": instance.discrete,
            "bonmin": {**limit, **self._options},
            "calc_multipliers": False,
        }
        solver = _solver("bonmin", self._nlp, {**settings, **_supplied(self._nlp)})
        # CasADi sends Bonmin's log through Python, whatever its level.
        with (
            ctrl_c_handler_kept(),
            contextlib.nullcontext()
            if self._options["bb_log_level"]
            else contextlib.redirect_stdout(io.StringIO()),
        ):
            try:
                outcome = _run(solver, instance)._replace(iterations=None)
            except RuntimeError as error:
                raise SolverError(f"Bonmin failed: {str(error).splitlines()[-1]}") from error
        if outcome.status == "USER_INTERRUPT":
            BonminRoute._aborted = True
            pass_on_ctrl_c()
        return outcome
