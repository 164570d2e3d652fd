"""`solve`: runs the pipeline, one method, or one model."""

import math
import os
import threading
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from dgplace._checks import whole
from dgplace._files import require_writable
from dgplace._host import warning_filters_kept
from dgplace._option_table import with_keywords
from dgplace.budget import Budget
from dgplace.cases.loading import Case
from dgplace.cases.readers.opendss.process import engine_kept
from dgplace.checker.values import RejectedError
from dgplace.checker.verification import OPTIMAL_GAP
from dgplace.errors import InputError, OptionError
from dgplace.powerflow.controls import problem_at
from dgplace.problem.problem import Problem, instance_of
from dgplace.proof.certifying.certificates import (
    certificate_of,
    require_certifiable,
    save_certificate,
)
from dgplace.proof.certifying.pace import NoTimeToBeginError
from dgplace.proof.proving import require_listable
from dgplace.results.solve import Result
from dgplace.results.stored import plain
from dgplace.runners.stages.conclusion import conclude
from dgplace.runners.stages.job import Job
from dgplace.runners.stages.methods import (
    Method,
    MethodFunction,
    method_of,
    pipeline_starts,
    with_options,
)
from dgplace.runners.stages.request import KEYWORDS, PIPELINE_ONLY, Request
from dgplace.runners.stages.settling import in_rounds, noted, settled_pipeline
from dgplace.runners.stages.solve_log import SolveLog

NO_CERTIFICATE = "no certificate was written"
_BEFORE_A_CERTIFICATE = 0.6  # of the time
_TO_GROW = 0.8  # of what is then left; the rest is for the nodes that are still open, and the file
_MORE_TIME = "Raise --time-limit"
_WELL_BELOW = 1e-4  # of the objective: a certificate's bound that far below the search's


@warning_filters_kept()
@engine_kept()
@with_keywords(KEYWORDS)
def solve(
    case: Case | Problem,
    *,
    method: str | MethodFunction = "pipeline",
    method_options: Mapping[str, Any] | None = None,
    warm_starts: Iterable[MethodFunction] = (),
    best: int = 1,
    siting: str | None = None,
    certificate: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Result:
    """Place and size units on a feeder for the least loss, energy loss or cost, with a proof.

    The time limit or a first Ctrl-C returns the best plan so far. Finding no plan is a status, not
    an error.

    Args:
        case: A built-in name, a path, several paths, a pandapower net or a `Feeder`; or a
            `Problem`, which no keyword may then contradict.
        method: "pipeline" runs every stage and the proof. "model" solves one Pyomo model. A
            method's name, or your own function from a `Problem` to a `Plan`, runs that alone.
        method_options: Keywords for the methods, as NAME or METHOD.NAME.
        warm_starts: Your own methods, to run beside those of the pipeline.
        best: List so many of the best site sets, as the result's `alternatives`.
        siting: With `method="model"`: "fixed", "relaxed" or "binary".
        certificate: Write the proof to this file, for `verify`.
        **options: Listed from the table of options.

    Returns:
        The plan with its figures by load flow, its status and its bound.

    Example:
        >>> solve("ieee33", units=2).plan.sites
        ('13', '30')
    """
    started = time.perf_counter()
    request = Request.of(case, options)
    alone = None if method in ("pipeline", "model") else method_of(method, ["pipeline", "model"])
    name = alone.name if alone else str(method)
    given = {
        **options,
        "best": None if whole("--best", best, least=1) == 1 else best,
        "warm_starts": warm_starts or None,
        "certificate": certificate,
    }
    refused = {"pipeline": (), "model": ("gap", "best", "warm_starts", "certificate")}.get(
        name, (*PIPELINE_ONLY, "best", "warm_starts", "certificate")
    )
    for option in refused:
        if given.get(option) is not None:
            raise InputError(f"--{option} applies to the pipeline, not to --method {name}.")
    if siting is not None and name != "model":
        raise InputError("--siting applies to --method model.")
    budget = request.budget()
    with budget.catching_ctrl_c():
        if alone:
            (one,) = with_options([alone], method_options)
            return in_rounds(
                request, budget, lambda at, *_: _run_alone(at, budget, one, started), started
            )
        if name == "model":
            if method_options:
                raise InputError("--method model takes no --option.")
            how = siting or ("fixed" if request.problem.sites else "binary"), options.get("solver")
            return in_rounds(
                request, budget, lambda at, *_: _run_model(at, budget, *how, started), started
            )
        require_listable(request.instance, best)
        methods = with_options(pipeline_starts(warm_starts), method_options)
        if certificate is not None:
            if request.constraints:
                raise InputError("a certificate cannot state --constraints. Drop one of the two.")
            require_certifiable(request.instance)
            require_writable(certificate)
        own = budget if certificate is None else budget.share(_BEFORE_A_CERTIFICATE)
        result = settled_pipeline(Job(request, own, methods, (), method_options, best, started))
        return result if certificate is None else _certified(request, result, certificate, budget)


def _certified(
    request: Request, result: Result, path: str | os.PathLike[str], budget: Budget
) -> Result:
    if result.status == "not_found":
        note = f"there is no plan to certify, so {NO_CERTIFICATE}"
        if result.stopped == "time_limit":
            note += f". With a certificate, the search has {100 * _BEFORE_A_CERTIFICATE:.0f} % of "
            note += "--time-limit"
        return noted(result, note)
    instance = instance_of(problem_at(request.problem, result.controls))
    plan = None if result.objective is None else result.plan
    growing, late = budget.reserving((1 - _TO_GROW) * budget.seconds_left), threading.Event()
    try:
        written = certificate_of(instance, plan, request.gap, growing, late.set)
    except NoTimeToBeginError as error:
        return noted(result, _no_time_to_begin(error.seconds))
    except RejectedError as error:
        if late.is_set():
            return noted(result, f"time ran out, so {NO_CERTIFICATE}. {_MORE_TIME}")
        return noted(result, f"the checker would refuse it ({error}), so {NO_CERTIFICATE}")
    advice = f". {_MORE_TIME}" * late.is_set()
    save_certificate(written, path)
    if result.objective is None:
        return result
    bound = f"the certificate proves a bound of {written['lower_bound']:.8g}"
    lost = (result.lower_bound or 0.0) - written["lower_bound"]
    if result.status != "optimal" and lost > max(request.gap, _WELL_BELOW) * result.objective:
        return noted(
            result, f"{bound} only, where the search reached {result.lower_bound:.8g}{advice}"
        )
    if written["status"] != result.status:
        return noted(result, f"{bound}, and says '{written['status']}'{advice}")
    if result.status == "optimal" and request.gap > OPTIMAL_GAP:
        return noted(
            result, f"{bound}. Only within a gap of {OPTIMAL_GAP:g} does verify say 'optimal'"
        )
    return result


def _no_time_to_begin(seconds: float) -> str:
    enough = 1.5 * seconds / (_TO_GROW * (1 - _BEFORE_A_CERTIFICATE))
    return (
        f"a certificate takes about {seconds:.0f} s to begin, and less was left, so "
        f"{NO_CERTIFICATE}. {_MORE_TIME}, to {10 * math.ceil(1 + enough / 10)} or more"
    )


def _run_alone(request: Request, budget: Budget, method: Method, started: float) -> Result:
    method.support.require(request.instance)
    log = SolveLog(request.instance)
    if request.constraints:
        from dgplace.runners.stages.admission import Admission  # loads Pyomo

        log.admission = Admission(request, budget)
    stage = "pso" if method.name == "pso" else "warm_starts"
    budget.report(method.name)
    with log.step(stage, method.name, passing=Exception if method.is_users else OptionError):
        log.enter(method.run(request.problem, request.seed, budget))
    options = {k: v for k, v in request.recorded().items() if k not in PIPELINE_ONLY}
    options.update(method=method.name, method_options=plain(method.options))
    return conclude(log, None, None, options, budget, started)


def _run_model(
    request: Request, budget: Budget, siting: str, solver: str | None, started: float
) -> Result:
    # Imported here because a single method needs no Pyomo.
    from dgplace.models.units import has_integers
    from dgplace.runners.stages.admission import Admission
    from dgplace.runners.stages.single_model import solve_single_model

    if solver is None and has_integers(request.instance, siting):
        request = replace(request, solver="bonmin")
    if siting == "fixed" and not request.problem.sites:
        raise InputError("--siting fixed needs --sites.")
    log = SolveLog(request.instance, Admission(request, budget))
    solver = solve_single_model(request, siting, log, budget)
    options = {**request.recorded(), "method": "model", "siting": siting}
    return conclude(log, None, solver, options, budget, started)
