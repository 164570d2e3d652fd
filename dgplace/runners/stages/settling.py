"""Solves again while a plan moves the regulators and capacitors, and has OpenDSS check the plan."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from dgplace.budget import Budget
from dgplace.cases.readers.opendss.reruns import Rerun, expect_a_run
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
from dgplace.powerflow.judge import Verdict, judge, solves_without_units
from dgplace.powerflow.load_flow import heaviest_flow
from dgplace.powerflow.pace import seconds_for_a_plan
from dgplace.results.flow import EngineCheck
from dgplace.results.solve import Result
from dgplace.runners.stages.conclusion import conclude
from dgplace.runners.stages.job import Job
from dgplace.runners.stages.request import Request
from dgplace.runners.stages.solve_log import SolveLog

if TYPE_CHECKING:
    from dgplace.runners.stages.admission import Admission

MOST_ROUNDS = 8
_WIDE = (0.7, 1.3)  # the voltage limits of the rough solve that comes before the rounds
_KEPT_FOR_THE_PROOF = 1 / 3  # of the time limit
_ROUGH = 8  # the time of a rough solve and the round after it, in first plans
_WITH_A_PLAN = ("optimal", "feasible")

# From a round's request, and the result of the round before, to its own. The function tells
# whether a plan's positions are the last to be tried, and so worth a proof.
_Worth = Callable[[Plan], bool] | None
Round = Callable[[Request, Result | None, _Worth], Result]


class Controls:
    """Of one request, whose feeder has them where they are without units."""

    def __init__(self, request: Request) -> None:
        self.request = self._latest = request
        self.settle = can_move(request.problem.feeder) and request.problem.controls != "hold"
        self._runs: dict[Plan, Rerun] = {}
        self._requests = {controls_of(request.problem.feeder): request}

    def run(self, plan: Plan) -> Rerun:
        if plan not in self._runs:
            instance = self.request.instance
            # Any feeder gives the same run, and one at the positions that it finds is kept.
            run = settled(self._latest.instance.network, instance.periods, plan)
            self._runs[plan] = run if run.figures else run._replace(feeder=instance.network.feeder)
        return self._runs[plan]

    def request_for(self, plan: Plan) -> Request:
        """With the controls where this plan is judged: settled for it, unless they are held."""
        if not self.settle:
            return self.request
        feeder = self.run(plan).feeder
        if (positions := controls_of(feeder)) not in self._requests:
            problem = on(self.request.problem, feeder)
            self._requests[positions] = replace(self.request, problem=problem)
        self._latest = self._requests[positions]
        return self._latest

    def judged(
        self, plan: Plan, admission: "Admission", explain: bool = False, in_full: bool = False
    ) -> Verdict:
        """`admission` is that of the request without units."""
        at = self.request_for(plan)
        return admission.at(at).judged(judge(at.instance, plan, explain, in_full))

    def checked(self, at: Request, plan: Plan) -> tuple[EngineCheck | None, tuple[str, ...]]:
        """The engine's figures for a plan, and why any differ from those with the controls `at`."""
        run, instance = self.run(plan), at.instance
        if not (run.figures or run.failure):
            return None, ()
        flow = heaviest_flow(instance.network, plan, instance.periods)
        return engine_check(run), differences(run, flow)


def in_rounds(
    request: Request, budget: Budget, solve: Round, started: float, roughly: Round | None = None
) -> Result:
    """Any way to solve, with the controls settled or held as the request says.

    `roughly` finds the plan that sets the controls for the first round.
    """
    if not request.problem.feeder.circuit:
        return solve(request, None, None)
    controls = Controls(request)
    rounds = _Rounds(controls, budget)
    expect_a_run(request.problem.feeder)
    if roughly and controls.settle and budget.allows(_ROUGH * seconds_for_a_plan(request.instance)):
        rounds.start(roughly)
    rounds.run(solve)
    at, result = rounds.answer(started)
    first, has_figures = rounds.results[0], result.objective is not None
    engine, notes = controls.checked(at, result.plan) if has_figures else (None, ())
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
    def __init__(self, controls: Controls, budget: Budget) -> None:
        self._controls, self._budget = controls, budget
        self._tried = [controls.request]
        self._reserve = _KEPT_FOR_THE_PROOF * budget.seconds_left
        self._is_unproved = False
        self._verdicts: dict[Plan, Verdict] = {}
        self.results: list[Result] = []

    def start(self, solve: Round) -> None:
        """Taps that are set for no units would allow only small ones, and give way step by step."""
        request = self._controls.request
        low, high = min(request.problem.vmin, _WIDE[0]), max(request.problem.vmax, _WIDE[1])
        wide = replace(request, problem=replace(request.problem, vmin=low, vmax=high))
        self.results.append(solve(wide, None, lambda _: False))
        following = self._controls.request_for(_plan_of(self.results[0]))
        if solves_without_units(following.instance):
            self._tried = [following]

    def run(self, solve: Round) -> None:
        worth = self._is_worth_a_proof if self._controls.settle else None
        while True:
            self._is_unproved = False
            before = self.results[-1] if self.results else None
            expect_a_run(self._tried[-1].problem.feeder)
            self.results.append(solve(self._tried[-1], before, worth))
            plan = _plan_of(self.results[-1])
            if not self._is_unproved and (self._stay(plan) or self._hindrance(plan)):
                return
            self._tried.append(self._controls.request_for(plan))
            self._budget.report(f"the controls move: round {len(self._tried)}")

    def _is_worth_a_proof(self, plan: Plan) -> bool:
        is_late = self._budget.seconds_left <= self._reserve
        self._is_unproved = not (is_late or self._stay(plan) or self._hindrance(plan))
        expect_a_run(self._tried[-1].problem.feeder)
        return not self._is_unproved

    def _stay(self, plan: Plan) -> bool:
        """Also where OpenDSS cannot tell, which its check then says."""
        controls = self._controls
        return controls.request_for(plan) is self._tried[-1] or not controls.run(plan).figures

    def _hindrance(self, plan: Plan) -> str | None:
        """Why no round can follow the one that gives this plan."""
        following = self._controls.request_for(plan)
        if any(following is tried for tried in self._tried):
            return "they come back to earlier positions"
        if len(self._tried) == MOST_ROUNDS:
            return f"they still move after round {MOST_ROUNDS}"
        if stop := self._budget.stop:
            return "the time was up" if stop == "time_limit" else "the run was interrupted"
        if not solves_without_units(following.instance):
            return "at their next positions the feeder has no load flow without units"
        return None

    def _real(self, plan: Plan) -> Verdict:
        """With the controls where the plan itself leaves them."""
        if not self._controls.run(plan).figures:
            return Verdict(plan)
        if plan not in self._verdicts:
            self._verdicts[plan] = judge(self._controls.request_for(plan).instance, plan)
        return self._verdicts[plan]

    def answer(self, started: float) -> tuple[Request, Result]:
        """The last round, unless it has no bound to lose or its plan fails once they act."""
        at, last = self._tried[-1], self.results[-1]
        plan, has_plan = _plan_of(last), last.status in _WITH_A_PLAN
        if not self._controls.settle or (has_plan and self._stay(plan)):
            return at, last
        unsettled = f"the controls do not stay put: {self._hindrance(plan)}"
        real = self._real(plan)
        if real.feasible and last.lower_bound is not None:
            return at, noted(last, f"{unsettled}. The plan keeps the limits once they act")
        verdicts = [(self._real(_plan_of(result)), result) for result in self.results]
        for verdict, result in sorted(verdicts, key=lambda pair: pair[0].rank):
            there = self._controls.request_for(verdict.plan)
            if verdict.feasible and (found := self._judged_again(there, result, started)):
                cause = unsettled if has_plan else "the last round found no plan"
                note = f"{cause}. This is the best of any round, with the controls settled for it"
                return there, noted(found, note)
        # A unit that lifts a voltage makes a regulator lower it, so each round can be worse.
        rounds = zip(self._tried, self.results[-len(self._tried) :], strict=True)
        held = [(there, result) for there, result in rounds if result.status in _WITH_A_PLAN]
        if held:
            there, best = min(reversed(held), key=lambda pair: pair[1].objective or 0.0)
            violations = self._real(best.plan).violations
            broken = "; ".join(map(str, violations)) or "there is no load flow"
            cause = unsettled if has_plan else "the controls move to where no plan was found"
            note = f"{cause}. The plan needs them held here, for once they act, {broken}"
            return there, noted(replace(best, stopped=last.stopped), note)
        note = "no plan was found at these positions of the controls, and others may allow one"
        return at, noted(last, note)

    def _judged_again(self, at: Request, result: Result, started: float) -> Result | None:
        """A round's plan at other positions, where no bound holds. None if it is no answer."""
        admission, plan, last = None, _plan_of(result), self.results[-1]
        if last.options["method"] in ("pipeline", "model") or at.constraints:
            from dgplace.runners.stages.admission import Admission  # a method needs no Pyomo

            admission = Admission(at, self._budget)
        log = SolveLog(at.instance, admission)
        with log.step("warm_starts", "the plan, with the controls settled"):
            log.enter(replace(plan, details=result.details))
        found = conclude(log, None, result.solver, dict(last.options), self._budget, started)
        if found.status != "feasible" or found.plan.labels != plan.labels:
            return None
        notes = tuple(dict.fromkeys((*result.notes, *found.notes)))
        steps = (*result.steps, *found.steps)
        return replace(found, steps=steps, history=result.history, notes=notes)


def _plan_of(result: Result) -> Plan:
    """Without a plan within the limits, the nearest."""
    return Plan(result.units or result.nearest_units, schedules=result.schedules)


def noted(result: Result, note: str) -> Result:
    return replace(result, notes=(*result.notes, note))


def settled_pipeline(job: Job) -> Result:
    """`run_pipeline`, in rounds. A method that gave a plan is not run again."""
    from dgplace.runners.stages.pipeline import run_pipeline  # a single method needs no Pyomo

    def solve(
        at: Request, before: Result | None, is_worth_a_proof: _Worth, is_rough: bool = False
    ) -> Result:
        # A method of the user's own sees no other limits than those that were asked for.
        chosen = [method for method in job.methods if not (is_rough and method.is_users)]
        names, steps = {method.name for method in chosen}, before.steps if before else ()
        done = {
            step.name: Plan(step.units, notes=step.notes)
            for step in steps
            if step.stage == "warm_starts" and step.name in names and step.objective is not None
        }
        last = [("the round before", _plan_of(before))] if before else []
        this_round = replace(
            job,
            request=at,
            methods=[method for method in chosen if method.name not in done],
            known=[*job.known, *done.items(), *last],
            admission=job.admission and job.admission.at(at),
            is_worth_a_proof=is_worth_a_proof,
            has_been_moved=any(step.stage == "proof" for step in steps),
            is_rough=is_rough,
        )
        return run_pipeline(this_round)

    return in_rounds(job.request, job.budget, solve, job.started, partial(solve, is_rough=True))


def notes_on_holding(request: Request, command: str) -> tuple[str, ...]:
    """For a command that sets many plans side by side, at one set of positions."""
    if not Controls(request).settle:
        return ()
    if request.problem.controls:
        raise InputError(f"{command} holds the controls. Drop --controls settle.")
    return ("the controls are held where they settle without units",)
