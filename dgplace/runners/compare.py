"""`compare`: runs each method, has Ipopt resize its plan, and sets both beside the optimum."""

import contextlib
import statistics
import time
from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import replace
from typing import Any

from dgplace._checks import whole
from dgplace._host import warning_filters_kept
from dgplace._option_table import with_keywords
from dgplace.budget import Budget
from dgplace.cases.loading import Case, load_case
from dgplace.cases.readers.opendss.process import engine_kept
from dgplace.errors import InputError, NoSolutionError, OptionError, SolverError, cause_of
from dgplace.plan import Plan, tidied
from dgplace.powerflow.controls import controls_of, moves_between, problem_at
from dgplace.powerflow.judge import Verdict, judge, judge_idle
from dgplace.powerflow.pace import seconds_for_a_plan
from dgplace.problem.problem import Problem, instance_of
from dgplace.results.compare import Comparison, Row, Spread
from dgplace.results.solve import Result
from dgplace.results.stored import plain
from dgplace.runners.stages.admission import Admission
from dgplace.runners.stages.failures import failure_of
from dgplace.runners.stages.job import Job
from dgplace.runners.stages.last_check import notes_on_the_sample
from dgplace.runners.stages.measures import gap_to, measures_of
from dgplace.runners.stages.methods import METHODS, Method, MethodFunction, methods_of, with_options
from dgplace.runners.stages.request import KEYWORDS, Request
from dgplace.runners.stages.resizing import Resizer
from dgplace.runners.stages.settling import Controls, noted, settled_pipeline

_REACHED = 1e-4  # a run this near the optimum has reached it
_OF_THE_METHODS, _OF_IPOPT = 0.6, 0.4  # shares of the time that is left; the optimum has the rest


@warning_filters_kept()
@engine_kept()
@with_keywords(KEYWORDS)
def compare(
    case: Case | Problem,
    *,
    methods: Iterable[str | MethodFunction] | None = None,
    method_options: Mapping[str, Any] | None = None,
    seeds: int = 1,
    **options: Any,
) -> Comparison:
    """Run several methods on one problem, and hold each against the proved optimum.

    The time limit is for all of it.

    Args:
        case: A built-in name, a path, several paths, a pandapower net or a `Feeder`; or a
            `Problem`, which no keyword may then contradict.
        methods: Names, or your own functions from a `Problem` to a `Plan`. By default, all.
        method_options: Keywords for the methods, as NAME or METHOD.NAME.
        seeds: A method that takes a seed runs so many times.
        **options: Listed from the table of options.

    Returns:
        A row for each method, and the optimum.
    """
    request = Request.of(case, options)
    chosen = methods_of(METHODS if methods is None else methods)
    if not chosen:
        raise InputError("give at least one method to compare.")
    chosen = with_options(chosen, method_options)
    if whole("--seeds", seeds, least=1) > 1 and not any("seed" in m.keywords for m in chosen):
        raise InputError("--seeds needs a method that takes a seed, such as pso or pso-sqp.")
    problem, budget = request.problem, request.budget()
    resizer = Resizer(problem, request.formulation, request.solver, request.add_constraints)
    idle, admission = judge_idle(request.instance), Admission(request, budget)
    controls = Controls(request)
    with budget.catching_ctrl_c():
        # Each plan is judged once more beside the optimum, so the earlier ones count too.
        each = seconds_for_a_plan(request.instance)
        turns = _in_turn(budget, _OF_THE_METHODS, chosen)
        trials = [
            _Trial(method, controls, seeds, own, admission, idle, budget.allows_late(count * each))
            for count, (method, own) in enumerate(zip(chosen, turns, strict=True), 1)
        ]
        for trial, own in zip(trials, _in_turn(budget, _OF_IPOPT, trials), strict=True):
            trial.polish(resizer, own)
        known = [pair for trial in trials for pair in trial.plans()]
        optimum = settled_pipeline(
            Job(request, budget, (), known, method_options, admission=admission)
        )
    rows, measures = tuple(trial.finished_row(optimum) for trial in trials), None
    for note in notes_on_the_sample(request.instance, of_a_table=True):
        optimum = noted(optimum, note)
    if optimum.objective is not None:
        final = instance_of(problem_at(problem, optimum.controls))
        measures = measures_of(final, judge(final, optimum.plan), idle)
    if controls.settle:
        optimum = noted(
            optimum,
            "each plan is judged with the controls settled for it. The bound does not cover other "
            "positions than the best plan's; --controls hold judges all at the same",
        )
    return Comparison(optimum=optimum, optimum_measures=measures, rows=rows)


def _in_turn(budget: Budget, share: float, takers: Sized) -> Iterator[Budget]:
    """Most need next to no time, so each may take half of what the others have left."""
    of_all = budget.share(share)
    for count in range(len(takers), 0, -1):
        yield of_all.share(0.5 if count > 1 else 1.0)


class _Trial:
    """The runs of one method, and what Ipopt makes of the best."""

    def __init__(
        self,
        method: Method,
        controls: Controls,
        seeds: int,
        budget: Budget,
        admission: Admission,
        idle: Verdict,
        has_time: bool,
    ) -> None:
        request, self._controls = controls.request, controls
        self._problem, self._row = request.problem, Row(method=method.name)
        self._instance = request.instance
        self._runs: list[Verdict] = []
        self._polished: Verdict | None = None
        self._with_spread = seeds > 1 and "seed" in method.keywords
        _load_libraries(method)
        seconds: list[float] = []
        for seed in range(request.seed, request.seed + (seeds if self._with_spread else 1)):
            is_late = budget.seconds_left < max(seconds) if self._runs else not has_time
            if budget.interrupted.is_set() or is_late:
                cause = "interrupted" if budget.interrupted.is_set() else "out of time"
                self._note(f"{cause} after {len(self._runs)} runs")
                break
            budget.report(f"{method.name}, seed {seed}" if self._with_spread else method.name)
            started = time.perf_counter()
            try:
                method.support.require(self._instance)
                plan = method.run(self._problem, seed, budget)
                seconds.append(time.perf_counter() - started)
                self._runs.append(controls.judged(tidied(plan), admission))
            except OptionError:
                raise
            except Exception as error:
                cause, traceback = failure_of(error, method.name, users=method.is_users)
                self._row = replace(self._row, error=cause, traceback=traceback)
                break
        self._row = replace(self._row, seconds=statistics.fmean(seconds or [0.0]))
        self._best = min(self._runs, key=lambda verdict: verdict.rank, default=None)
        if (best := self._best) and best.solved:
            measures = measures_of(controls.request_for(best.plan).instance, best, idle)
            self._row = replace(self._row, measures=measures)

    def polish(self, resizer: Resizer, budget: Budget) -> None:
        if not self._best or not self._best.plan.units:
            self._polished = self._best
            return
        budget.report(f"NLP: sizes of {self._row.method}")
        plan = self._best.plan
        if (at := self._controls.request_for(plan)).problem is not self._problem:
            resizer = Resizer(at.problem, at.formulation, at.solver, at.add_constraints)
        try:
            resized, warm, *_ = resizer.resize(plan, budget)
            self._polished = judge(self._controls.request_for(resized).instance, resized)
            self._row = replace(self._row, warm_iterations=warm)
            self._row = replace(
                self._row, flat_iterations=resizer.resize(plan, budget, flat=True).iterations
            )
        except (InputError, NoSolutionError, SolverError) as error:
            start = "a flat start" if self._polished else "its plan"
            self._note(f"not resized from {start}: {cause_of(error)}")

    def plans(self) -> list[tuple[str, Plan]]:
        """For the pipeline to start from, so that no row can beat an unproved optimum."""
        named = ((self._row.method, self._best), (f"{self._row.method}, resized", self._polished))
        return [(name, verdict.plan) for name, verdict in named if verdict and verdict.solved]

    def finished_row(self, optimum: Result) -> Row:
        instance, row, best, polished = self._instance, self._row, self._best, self._polished
        if best is None:
            return replace(row, error=row.error or "it was not run")
        plan = best.plan
        row = replace(
            row,
            units=plan.units,
            open=plan.open,
            details=plain(plan.details),
            notes=(*plan.notes, *row.notes),
        )
        if not best.solved:
            return replace(row, error="the plan's load flow has no solution")
        at = self._controls.request_for(plan)
        if moves := moves_between(optimum.controls, controls_of(at.problem.feeder)):
            note = f"no bound covers it, as its controls differ from the best plan's ({moves})"
            row = replace(row, notes=(*row.notes, note))
        if polished and polished.feasible:
            row = replace(
                row,
                polished_units=polished.plan.units,
                polished_loss_kw=polished.loss_kw,
                polished_objective=polished.objective,
                polished_gap_to_optimum=gap_to(optimum, instance, polished.objective),
            )
        return replace(
            row,
            loss_kw=best.loss_kw,
            objective=best.objective,
            gap_to_optimum=gap_to(optimum, instance, best.objective),
            violations=best.violations,
            controls=controls_of(at.problem.feeder),
            seeds=self._spread(optimum) if self._with_spread else None,
        )

    def _spread(self, optimum: Result) -> Spread:
        values = [verdict.objective for verdict in self._runs if verdict.feasible]
        reached = sum(
            (gap_to(optimum, self._instance, value) or 0.0) <= _REACHED for value in values
        )
        return Spread(
            runs=len(self._runs),
            feasible_runs=len(values),
            best=min(values, default=None),
            mean=statistics.fmean(values) if values else None,
            worst=max(values, default=None),
            standard_deviation=statistics.stdev(values) if len(values) > 1 else None,
            share_optimal=reached / len(self._runs) if optimum.status == "optimal" else None,
        )

    def _note(self, note: str) -> None:
        self._row = replace(self._row, notes=(*self._row.notes, note))


def _load_libraries(method: Method) -> None:
    """A first call imports libraries and loads kernels, which is not the method's time."""
    if method.function in METHODS.values():
        brief = {"iterations": 1} if "iterations" in method.keywords else {}
        with contextlib.suppress(InputError):
            method.function(Problem(load_case("das12")), **brief)
