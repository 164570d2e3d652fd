"""The running account of one solve: each plan found, each failure, and the time of each stage."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from dgplace.errors import cause_of
from dgplace.plan import Plan, tidied
from dgplace.powerflow.judge import Verdict, judge, judge_idle
from dgplace.problem import Problem
from dgplace.runners.result import Step

STAGES = ("warm_starts", "pso", "nlp", "proof")


class Ledger:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.idle = problem, judge_idle(problem)
        self.verdicts: list[Verdict] = []
        self.steps: list[Step] = []
        self.notes = list(problem.profile.notes if problem.profile else ())
        self.swarm_history: list[float | None] = []
        self.seconds = dict.fromkeys(STAGES, 0.0)
        self._current = ("", "")

    @contextmanager
    def step(
        self, stage: str, name: str, passing: type[Exception] | tuple[()] = ()
    ) -> Iterator[None]:
        """Time a piece of work. A failure, unless `passing`, is recorded and the run goes on."""
        started, self._current = time.perf_counter(), (stage, name)
        try:
            yield
        except passing:
            raise
        except Exception as error:
            self.steps.append(Step(stage=stage, name=name, error=cause_of(error)))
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
        plan = tidied(plan)
        verdict = judge(self.problem, plan)
        solved = verdict.solved
        if solved:
            self.verdicts.append(verdict)
        step = Step(
            stage=self._current[0],
            name=self._current[1],
            units=plan.units,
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

    def ranked(self) -> list[Verdict]:
        return sorted(self.verdicts, key=lambda verdict: verdict.rank)
