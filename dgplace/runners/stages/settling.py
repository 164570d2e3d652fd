"""Solves again while a plan moves the regulators and capacitors, and has OpenDSS check the plan."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dgplace.budget import Budget
from dgplace.cases.readers.opendss.reruns import Rerun
from dgplace.errors import InputError
from dgplace.plan import Plan
from dgplace.powerflow.controls import (
    can_move,
    controls_of,
    differences,
    engine_check,
    on,
    settled,
)
from dgplace.powerflow.judge import Verdict, judge
from dgplace.powerflow.load_flow import heaviest_flow
from dgplace.results.flow import EngineCheck
from dgplace.results.solve import Result
from dgplace.runners.stages.conclusion import conclude
from dgplace.runners.stages.methods import Method
from dgplace.runners.stages.request import Request
from dgplace.runners.stages.solve_log import SolveLog

if TYPE_CHECKING:
    from dgplace.runners.stages.admission import Admission

MOST_ROUNDS = 8
_KEPT_FOR_THE_PROOF = 1 / 3  # of the time limit

# From a round's request, and the result of the round before, to its own. The function tells
# whether a plan's positions are the last to be tried, and so worth a proof.
_Worth = Callable[[Plan], bool] | None
Round = Callable[[Request, Result | None, _Worth], Result]


class Controls:
    """Of one request, whose feeder has them where they are without units."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.settle = can_move(request.problem.feeder) and request.problem.controls != "hold"
        self._runs: dict[Plan, Rerun] = {}
        self._requests = {controls_of(request.problem.feeder): request}

    def run(self, plan: Plan) -> Rerun:
        if plan not in self._runs:
            instance = self.request.instance
            self._runs[plan] = settled(instance.network, instance.periods, plan)
        return self._runs[plan]

    def request_for(self, plan: Plan) -> Request:
        """With the controls where this plan is judged: settled for it, unless they are held."""
        if not self.settle:
            return self.request
        feeder = self.run(plan).feeder
        if (positions := controls_of(feeder)) not in self._requests:
            problem = on(self.request.problem, feeder)
            self._requests[positions] = replace(self.request, problem=problem)
        return self._requests[positions]

    def judged(self, plan: Plan, admission: "Admission", explain: bool = False) -> Verdict:
        """`admission` is that of the request without units."""
        at = self.request_for(plan)
        return admission.at(at).judged(judge(at.instance, plan, explain))

    def checked(self, at: Request, plan: Plan) -> tuple[EngineCheck | None, tuple[str, ...]]:
        """The engine's figures for a plan, and why any differ from those with the controls `at`."""
        run, instance = self.run(plan), at.instance
        if not (run.figures or run.failure):
            return None, ()
        flow = heaviest_flow(instance.network, plan, instance.periods)
        return engine_check(run), differences(run, flow)


def in_rounds(request: Request, budget: Budget, solve: Round, started: float) -> Result:
    """Any way to solve, with the controls settled or held as the request says."""
    if not request.problem.feeder.circuit:
        return solve(request, None, None)
    controls = Controls(request)
    rounds = _Rounds(request, budget, controls)
    rounds.run(solve)
    at, result = rounds.answer(started)
    first, engine, notes = rounds.results[0], None, ()
    if result.objective is not None:
        engine, notes = controls.checked(at, result.plan)
    seconds = {stage: sum(r.seconds[stage] for r in rounds.results) for stage in first.seconds}
    return replace(
        result,
        base_loss_kw=first.base_loss_kw,
        base_energy_loss_mwh=first.base_energy_loss_mwh,
        base_energy_loss_mvarh=first.base_energy_loss_mvarh,
        base_objective=first.base_objective,
        engine=engine,
        notes=(*request.notes, *result.notes, *notes),
        seconds={**seconds, "total": time.perf_counter() - started},
    )


class _Rounds:
    def __init__(self, request: Request, budget: Budget, controls: Controls) -> None:
        self._budget, self._controls, self._tried = budget, controls, [request]
        self._reserve = _KEPT_FOR_THE_PROOF * budget.seconds_left
        self._is_unproved = False
        self.results: list[Result] = []

    def run(self, solve: Round) -> None:
        while True:
            self._is_unproved = False
            before = self.results[-1] if self.results else None
            worth = self._is_worth_a_proof if self._controls.settle else None
            self.results.append(result := solve(self._tried[-1], before, worth))
            plan = _plan_of(result)
            if not self._is_unproved and self._end(plan):
                return
            self._budget.report(f"the controls move: round {len(self.results) + 1}")
            self._tried.append(self._controls.request_for(plan))

    def _is_worth_a_proof(self, plan: Plan) -> bool:
        self._is_unproved = not self._end(plan) and self._budget.seconds_left > self._reserve
        return not self._is_unproved

    def _end(self, plan: Plan) -> str | None:
        """Why no round follows the one that gives this plan."""
        following = self._controls.request_for(plan)
        if following is self._tried[-1] or (self._controls.settle and self._fails(plan)):
            return "they stay"
        if any(following is tried for tried in self._tried):
            return "they come back to earlier positions"
        if len(self._tried) == MOST_ROUNDS:
            return f"they still move after {MOST_ROUNDS} rounds"
        if stop := self._budget.stop:
            return "the time was up" if stop == "time_limit" else "the run was interrupted"
        if not judge(following.instance, Plan()).solved:
            return "at their next positions the feeder has no load flow without units"
        return None

    def _fails(self, plan: Plan) -> bool:
        return not self._controls.run(plan).figures

    def _real(self, plan: Plan) -> Verdict:
        """With the controls where the plan itself leaves them."""
        if self._fails(plan):
            return Verdict(plan)
        return judge(self._controls.request_for(plan).instance, plan)

    def answer(self, started: float) -> tuple[Request, Result]:
        """The last round, unless only another plan keeps the limits once the controls act."""
        at, last = self._tried[-1], self.results[-1]
        plan, has_plan = _plan_of(last), last.status in ("optimal", "feasible")
        stays = self._end(plan) == "they stay"
        if not self._controls.settle or (stays and has_plan):
            return at, last
        unsettled = f"the controls do not stay put: {self._end(plan)}"
        real = self._real(plan)
        if has_plan and real.feasible and last.lower_bound is not None:
            return at, noted(last, f"{unsettled}. The plan keeps the limits once they act")
        if other := self._best_in_reality(started, last):
            note = f"{unsettled}. This is the best plan found, judged where it leaves them"
            return other[0], other[1] if stays or not has_plan else noted(other[1], note)
        if has_plan:
            broken = "; ".join(map(str, real.violations)) or "there is no load flow"
            note = f"{unsettled}. The plan needs them held at these positions: else {broken}"
            return at, noted(last, note)
        note = "no plan was found at these positions of the controls, and others may allow one"
        return at, noted(last, note)

    def _best_in_reality(self, started: float, last: Result) -> tuple[Request, Result] | None:
        verdicts = [(self._real(_plan_of(result)), result) for result in self.results]
        for verdict, result in sorted(verdicts, key=lambda pair: pair[0].rank):
            at = self._controls.request_for(verdict.plan)
            if verdict.feasible and (found := _judged_again(at, result, self._budget, started)):
                return at, replace(found, stopped=last.stopped)
        return None


def _judged_again(at: Request, result: Result, budget: Budget, started: float) -> Result | None:
    """A round's plan at other positions, where no bound holds. None if it is no answer there."""
    admission, plan = None, _plan_of(result)
    if result.options["method"] in ("pipeline", "model"):
        from dgplace.runners.stages.admission import Admission  # a single method needs no Pyomo

        admission = Admission(at, budget)
    log = SolveLog(at.instance, admission)
    with log.step("warm_starts", "the plan, with the controls settled"):
        log.enter(replace(plan, details=result.details))
    found = conclude(log, None, result.solver, dict(result.options), budget, started)
    if found.status != "feasible" or found.plan.sites != plan.sites:
        return None
    notes = tuple(dict.fromkeys((*result.notes, *found.notes)))
    return replace(found, steps=(*result.steps, *found.steps), history=result.history, notes=notes)


def _plan_of(result: Result) -> Plan:
    """Without a plan within the limits, the nearest."""
    return Plan(result.units or result.nearest_units, schedules=result.schedules)


def noted(result: Result, note: str) -> Result:
    return replace(result, notes=(*result.notes, note))


def settled_pipeline(
    request: Request,
    budget: Budget,
    methods: Sequence[Method],
    known: Sequence[tuple[str, Plan]] = (),
    method_options: Mapping[str, Any] | None = None,
    started: float | None = None,
    best: int = 1,
    admission: "Admission | None" = None,
) -> Result:
    """`run_pipeline`, in rounds. A method that gave a plan is not run again."""
    from dgplace.runners.stages.pipeline import run_pipeline  # a single method needs no Pyomo

    begun = time.perf_counter() if started is None else started

    def solve(at: Request, before: Result | None, is_last: _Worth) -> Result:
        names, steps = {method.name for method in methods}, before.steps if before else ()
        done = {
            step.name: Plan(step.units, notes=step.notes)
            for step in steps
            if step.stage == "warm_starts" and step.name in names and step.objective is not None
        }
        last = [("the round before", _plan_of(before))] if before else []
        return run_pipeline(
            at, budget, [method for method in methods if method.name not in done],
            [*known, *done.items(), *last], method_options, begun, best,
            admission and admission.at(at), is_last,
        )  # fmt: skip

    return in_rounds(request, budget, solve, begun)


def notes_on_holding(request: Request, command: str) -> tuple[str, ...]:
    """For a command that sets many plans side by side, at one set of positions."""
    if not Controls(request).settle:
        return ()
    if request.problem.controls:
        raise InputError(f"{command} holds the controls. Drop --controls settle.")
    return ("the controls are held where they settle without units",)
