"""The copy of Ipopt inside the CasADi wheel."""

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca

from dgplace.errors import SolverError
from dgplace.solvers.route import Instance, Outcome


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


class CasadiRoute:
    def __init__(self, nlp: Mapping[str, Any], options: Mapping[str, Any]) -> None:
        self._check = _StopCheck()
        settings = {
            "ipopt": dict(options),
            "iteration_callback": self._check,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }
        try:
            self._solver = ca.nlpsol("ipopt", "ipopt", dict(nlp), settings)
        except RuntimeError as error:
            raise SolverError(f"Ipopt could not start: {str(error).splitlines()[-1]}") from error

    @staticmethod
    def describe() -> str:
        return f"Ipopt inside CasADi {ca.__version__}"

    def run(self, instance: Instance, stop: Callable[[], bool]) -> Outcome:
        self._check.stop = stop
        names = ("x0", "p", "lbx", "ubx", "lbg", "ubg")
        found = self._solver(**dict(zip(names, instance, strict=True)))
        stats = self._solver.stats()
        vectors = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
        return Outcome(stats["return_status"], stats["iter_count"], *vectors)
