"""The solvers inside the CasADi wheel: Ipopt, an active-set SQP, and Bonmin."""

import contextlib
import functools
import io
import math
import re
import time
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca

from dgplace.errors import SolverError
from dgplace.solvers.derivatives import Derivatives
from dgplace.solvers.route import Instance, Multipliers, Outcome
from dgplace.solvers.signals import ctrl_c_handler_kept, pass_on_ctrl_c

_QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
_NO_OBJECTIVE = 1e49  # Bonmin's objective is above this while it has no point
_COUNT_LIMITS = {"node_limit", "iteration_limit", "solution_limit"}
_CLOSED_GAP = 1e-6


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
        cause = _cause(error)
        if "Invalid options" in cause:
            cause += f" They are: {settings[plugin]}."
        raise SolverError(f"{plugin} could not start: {cause}") from error


def _cause(error: RuntimeError) -> str:
    """CasADi's message, without its place in CasADi's source."""
    return re.split(r"\.[ch]pp:\d+: ", str(error))[-1].strip()


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))


def _supplied(nlp: Derivatives) -> dict[str, Any]:
    return {
        "grad_f": nlp.function(nlp.f, nlp.gradient),
        "jac_g": nlp.function(nlp.g, nlp.jacobian),
        "hess_lag": nlp.function(nlp.hessian, second_order=True),
    }


def _run(solver: Any, instance: Instance) -> tuple[Outcome, float]:
    """With the objective."""
    if instance.scaling is not None:
        raise SolverError(
            "CasADi's solvers cannot be given the suffix scaling_factor. Use dgplace_cyipopt, or "
            "Pyomo's transformation core.scale_model."
        )
    given = dict(zip(("x0", "p", "lbx", "ubx", "lbg", "ubg"), instance, strict=False))
    if instance.multipliers:
        given["lam_g0"], given["lam_x0"] = instance.multipliers
    found = solver(**given)
    stats = solver.stats()
    x, *multipliers = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
    outcome = Outcome(stats["return_status"], stats.get("iter_count"), x, Multipliers(*multipliers))
    return outcome, float(found["f"])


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

    @staticmethod
    @functools.cache
    def version() -> tuple[int, ...]:
        """CasADi tells it nowhere but in Ipopt's log."""
        x, log = ca.SX.sym("x"), io.StringIO()
        with contextlib.redirect_stdout(log):
            options = {"ipopt": {"option_file_name": "", "sb": "yes"}}
            ca.nlpsol("version", "ipopt", {"x": x, "f": x * x}, options)()
        return _numbers(log.getvalue().partition("Ipopt version")[2])

    def run(self, instance: Instance, stop: Callable[[], bool]) -> Outcome:
        self._check.stop = stop
        return _run(self._solver, instance)[0]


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

    @staticmethod
    def version() -> tuple[int, ...]:
        return _numbers(ca.__version__)

    def run(self, instance: Instance, stop: Callable[[], bool]) -> Outcome:
        self._check.stop = stop
        return _run(self._solver, instance)[0]


class BonminRoute:
    """Bonmin cannot be asked to stop, so it is given the time that is left."""

    _aborted = False  # after Ctrl-C, Bonmin gives up at once for as long as the process lives

    def __init__(self, nlp: Derivatives, options: Mapping[str, Any]) -> None:
        self._nlp, self._options = nlp, dict(options)

    @staticmethod
    def describe() -> str:
        return f"Bonmin inside CasADi {ca.__version__}"

    @staticmethod
    def version() -> tuple[int, ...]:
        return _numbers(ca.__version__)

    def run(self, instance: Instance, stop: Callable[[], bool]) -> Outcome:
        if BonminRoute._aborted:
            raise SolverError("Bonmin cannot run again after Ctrl-C. Restart Python, or use scip.")
        options = dict(self._options)
        if math.isfinite(instance.seconds):
            given = options.get("time_limit", math.inf)
            options["time_limit"] = min(max(instance.seconds, 1e-3), given)
        settings = {
            "discrete": instance.discrete,
            "bonmin": options,
            "calc_multipliers": False,
        }
        solver = _solver("bonmin", self._nlp, {**settings, **_supplied(self._nlp)})
        started = time.process_time()  # Bonmin's clock
        # CasADi sends Bonmin's log through Python, whatever its level.
        with (
            ctrl_c_handler_kept(),
            contextlib.nullcontext()
            if self._options["bb_log_level"]
            else contextlib.redirect_stdout(io.StringIO()),
        ):
            try:
                outcome, objective = _run(solver, instance)
            except RuntimeError as error:
                raise SolverError(f"Bonmin failed: {_cause(error)}") from error
        if outcome.status == "USER_INTERRUPT":
            BonminRoute._aborted = True
            pass_on_ctrl_c()
        # Without a point, CasADi gives zeros. And Bonmin's multipliers are never filled in.
        return Outcome(
            _bonmin_status(outcome.status, options, time.process_time() - started),
            x=outcome.x if abs(objective) < _NO_OBJECTIVE else None,
        )


def _bonmin_status(status: str, options: Mapping[str, Any], seconds: float) -> str:
    """Bonmin has one word for all of its limits, and calls it success to stop at a wide gap."""
    gap = max(options.get(name, 0) for name in ("allowable_gap", "allowable_fraction_gap"))
    if status == "SUCCESS" and gap > _CLOSED_GAP:
        return "GAP_LIMIT"
    had_time = seconds < options.get("time_limit", math.inf)
    if status == "LIMIT_EXCEEDED" and had_time and _COUNT_LIMITS & set(options):
        return "COUNT_LIMIT"
    return status
