"""`solve`: runs the pipeline, one method, or one model."""

import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from dgplace._checks import whole
from dgplace._host import warning_filters_kept
from dgplace._option_table import with_keywords
from dgplace.budget import Budget
from dgplace.cases.loading import Case
from dgplace.cases.readers.opendss.process import engine_kept
from dgplace.errors import InputError, OptionError
from dgplace.problem.problem import Problem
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
from dgplace.runners.stages.settling import in_rounds, settled_pipeline
from dgplace.runners.stages.solve_log import SolveLog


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
        job = Job(request, budget, methods, (), method_options, best, started)
        if certificate is None:
            return settled_pipeline(job)
        from dgplace.runners.stages.certified import with_a_certificate  # loads the checker

        return with_a_certificate(job, certificate)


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
