"""`solve`: runs the pipeline or one method."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

from dgplace._host import warning_filters_kept
from dgplace._records import plain
from dgplace.budget import Budget
from dgplace.cases.loading import Case
from dgplace.errors import InputError, OptionError
from dgplace.plan import Plan
from dgplace.runners.conclusion import conclude
from dgplace.runners.ledger import Ledger
from dgplace.runners.methods import Method, MethodFunction, method_of, pipeline_starts, with_options
from dgplace.runners.request import PIPELINE_ONLY, Options, Request
from dgplace.runners.result import Result


@warning_filters_kept()
def solve(
    case: Case,
    *,
    method: str | MethodFunction = "pipeline",
    method_options: Mapping[str, Any] | None = None,
    warm_starts: Iterable[MethodFunction] = (),
    **options: Unpack[Options],
) -> Result:
    """Place at most `units` units on a feeder for the least loss.

    The other keywords mirror the command line's flags. `method` may be your own function from a
    `Problem` to a `Plan`, and `warm_starts` adds such functions to the pipeline's own. The time
    limit or a first Ctrl-C returns the best plan so far. `progress` is called with lines of status.
    """
    started = time.perf_counter()
    request = Request.of(case, options)
    budget = request.budget()
    if method == "pipeline":
        methods = with_options(pipeline_starts(warm_starts), method_options)
        with budget.catching_ctrl_c():
            return run_pipeline(request, budget, methods, (), method_options, started)
    (alone,) = with_options([method_of(method, ["pipeline"])], method_options)
    if warm_starts:
        raise InputError(f"warm_starts applies to the pipeline, not to --method {alone.name}.")
    for name in PIPELINE_ONLY:
        if options.get(name) is not None:
            raise InputError(f"--{name} applies to the pipeline, not to --method {alone.name}.")
    with budget.catching_ctrl_c():
        return run_alone(request, budget, alone, started)


def run_alone(request: Request, budget: Budget, method: Method, started: float) -> Result:
    ledger = Ledger(request.problem)
    stage = "pso" if method.name == "pso" else "warm_starts"
    budget.report(method.name)
    with ledger.step(stage, method.name, passing=OptionError):
        ledger.enter(method.run(request.problem, request.seed, budget))
    options = {k: v for k, v in request.recorded().items() if k not in PIPELINE_ONLY}
    options.update(method=method.name, method_options=plain(method.options))
    return conclude(ledger, None, None, options, budget, started)


def run_pipeline(
    request: Request,
    budget: Budget,
    methods: Sequence[Method],
    known: Sequence[tuple[str, Plan]] = (),
    method_options: Mapping[str, Any] | None = None,
    started: float | None = None,
) -> Result:
    """`known` are named plans that count as further warm starts."""
    started = time.perf_counter() if started is None else started
    # Imported here because a single method needs no Pyomo.
    from dgplace.runners.nlp import Resizer
    from dgplace.runners.pipeline import Pipeline

    resizer = Resizer(request.problem, request.formulation, request.solver)
    ledger = Ledger(request.problem)
    for name, plan in known:
        with ledger.step("warm_starts", name):
            ledger.enter(plan)
    proof = Pipeline(ledger, methods, resizer, request.seed, request.gap, budget).run()
    ran = any(step.stage == "nlp" for step in ledger.steps)
    options = request.recorded()
    options.update(method="pipeline", method_options=plain(method_options or {}))
    solver = resizer.solver.describe() if ran else None
    return conclude(ledger, proof, solver, options, budget, started)
