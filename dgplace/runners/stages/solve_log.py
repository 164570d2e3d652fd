"""The running account of one solve: each plan found, each failure, and the time of each stage."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dgplace.errors import DgplaceError, SolverError
from dgplace.plan import Plan, tidied
from dgplace.powerflow.judge import Verdict, judge, judge_idle
from dgplace.powerflow.pace import advice
from dgplace.problem.instance import Instance
from dgplace.problem.membership import in_groups
from dgplace.results.solve import Step
from dgplace.runners.stages.failures import failure_of

if TYPE_CHECKING:
    from dgplace.runners.stages.admission import Admission

STAGES = ("warm_starts", "pso", "nlp", "proof")


class SolveLog:
    def __init__(self, instance: Instance, admission: "Admission | None" = None) -> None:
        self.instance, self.idle = instance, judge_idle(instance)
        self.verdicts: list[Verdict] = []
        self.steps: list[Step] = []
        self.notes = list(instance.notes)
        self.swarm_history: list[float | None] = []
        self.seconds = dict.fromkeys(STAGES, 0.0)
        self._current = ("", "")
        self.admission = admission
        self.was_hurried = False  # a stage was left out, though perhaps before the time was up

    @contextmanager
    def step(
        self, stage: str, name: str, passing: type[Exception] | tuple[()] = (), users: bool = False
    ) -> Iterator[None]:
        """Time a piece of work. A failure, unless `passing`, is recorded and the run goes on.

        `users` says that the work is the user's own code.
        """
        started, self._current = time.perf_counter(), (stage, name)
        try:
            yield
        except passing:
            raise
        except Exception as error:
            # A method may decline a problem, and a solver may give up. Nothing else should fail.
            deliberate = DgplaceError if stage == "warm_starts" else SolverError
            cause, traceback = failure_of(error, name, users=users, deliberate=deliberate)
            self.steps.append(Step(stage=stage, name=name, error=cause, traceback=traceback))
        finally:
            self.seconds[stage] += time.perf_counter() - started

    def enter(
        self,
        plan: Plan,
        iterations: int | None = None,
        model_objective: float | None = None,
        model_error: float | None = None,
    ) -> Verdict:
        """Record the current step's plan, as a load flow finds it."""
        plan = tidied(in_groups(self.instance, plan))
        verdict = judge(self.instance, plan)
        solved = verdict.solved
        if solved:
            self.verdicts.append(verdict)
        step = Step(
            stage=self._current[0],
            name=self._current[1],
            units=plan.units,
            open=verdict.plan.open,
            loss_kw=verdict.loss_kw if solved else None,
            objective=verdict.objective if solved else None,
            feasible=verdict.feasible,
            notes=plan.notes,
            iterations=iterations,
            model_objective=model_objective,
            model_error=model_error,
            error=None if solved else "the plan's load flow has no solution",
        )
        self.steps.append(step)
        return verdict

    def skip(self, reason: str) -> None:
        self.steps.append(Step(stage=self._current[0], name=self._current[1], notes=(reason,)))

    def leave_out(self, what: str, seconds: float) -> None:
        """Says that there was no time for a step of so many seconds, which the answer lacks."""
        if not self.was_hurried:
            self.notes.append(f"there was no time {what}. {advice(self.instance, seconds)}")
        self.was_hurried = True

    def ranked(self) -> list[Verdict]:
        return sorted(self.verdicts, key=lambda verdict: verdict.rank)

    def admitted(self, verdict: Verdict) -> Verdict:
        return self.admission.judged(verdict) if self.admission else verdict

    @property
    def has_refused(self) -> bool:
        """Whether the user's model forbids a plan that would have been the answer."""
        if self.admission and self.admission.applies and not self.admission.note:
            self.best()
        return bool(self.admission and self.admission.note)

    def best(self, or_no_units: bool = False) -> Verdict | None:
        """The best plan so far or, if none is feasible, the nearest. Every answer is from here."""
        while verdicts := [self.idle] * or_no_units + self.verdicts:
            best = min(verdicts, key=lambda verdict: verdict.rank)
            if (checked := self.admitted(best)).feasible == best.feasible:
                return best
            self.revise(best, checked)
        return None

    def revise(self, old: Verdict, new: Verdict) -> None:
        self.verdicts = [new if verdict.plan == old.plan else verdict for verdict in self.verdicts]
        self.idle = new if self.idle is old else self.idle

    def best_few(self, wanted: int, known: Iterable[Verdict]) -> list[Verdict]:
        """The best plan of each of the best site sets among `known`.

        Once the user's model has refused a plan, those that it has sized count too.
        """
        by_sites: dict[frozenset[str], Verdict] = {}
        candidates = [*known, *(self.verdicts if self.has_refused else ())]
        for verdict in sorted(candidates, key=lambda verdict: verdict.rank):
            if len(by_sites) < wanted and self.admitted(verdict).feasible:
                by_sites.setdefault(frozenset(verdict.plan.labels), verdict)
        return list(by_sites.values())
