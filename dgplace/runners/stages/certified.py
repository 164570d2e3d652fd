"""The pipeline, and then its proof as a file, with a note on what that falls short by."""

import math
import os
import threading
from dataclasses import replace

from dgplace._files import require_writable
from dgplace.budget import Budget
from dgplace.checker.values import RejectedError
from dgplace.checker.verification import OPTIMAL_GAP
from dgplace.errors import InputError
from dgplace.powerflow.controls import problem_at
from dgplace.problem.problem import instance_of
from dgplace.proof.certifying.certificates import (
    certificate_of,
    require_certifiable,
    save_certificate,
)
from dgplace.proof.certifying.pace import NoTimeToBeginError
from dgplace.results.solve import Result
from dgplace.runners.stages.job import Job
from dgplace.runners.stages.request import Request
from dgplace.runners.stages.settling import noted, settled_pipeline

NO_CERTIFICATE = "no certificate was written"
_BEFORE_A_CERTIFICATE = 0.6  # of the time
_TO_GROW = 0.8  # of what is then left; the rest is for the nodes that are still open, and the file
_MORE_TIME = "Raise --time-limit"
_WELL_BELOW = 1e-4  # of the objective: a certificate's bound that far below the search's


def with_a_certificate(job: Job, path: str | os.PathLike[str]) -> Result:
    if job.request.constraints:
        raise InputError("a certificate cannot state --constraints. Drop one of the two.")
    require_certifiable(job.request.instance)
    require_writable(path)
    result = settled_pipeline(replace(job, budget=job.budget.share(_BEFORE_A_CERTIFICATE)))
    return _certified(job.request, result, path, job.budget)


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
