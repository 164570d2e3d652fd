"""The running account of one solve: each plan found, each failure, and the time of each stage."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dgplace.errors import DgplaceError
from dgplace.plan import Plan
from dgplace.powerflow.judge import Verdict, judge
from dgplace.problem import Problem
from dgplace.runners.result import Step

STAGES = ("warm_starts", "pso", "nlp", "proof")


class Ledger:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.verdicts: list[Verdict] = []
        self.steps: list[Step] = []
        self.notes: list[str] = []
        self.seconds = dict.fromkeys(STAGES, 0.0)
        self._current = ("", "")

    @contextmanager
    def step(self, stage: str, name: str) -> Iterator[None]:
        """Time a piece of work. If it fails, that is recorded and the run goes on."""
        started, self._current = time.perf_counter(), (stage, name)
        try:
            yield
        except Exception as error:
            cause = str(error) if isinstance(error, DgplaceError) else repr(error)
            self.steps.append(Step(stage=stage, name=name, error=cause))
        finally:
            self.seconds[stage] += time.perf_counter() - started

    def enter(self, plan: Plan, iterations: int | None = None) -> Verdict:
        """Record the current step's plan, as a load flow finds it."""
        verdict = judge(self.problem, plan)
        solved = math.isfinite(verdict.loss_kw)
        if solved:
            self.verdicts.append(verdict)
        step = Step(
            stage=self._current[0],
            name=self._current[1],
            units=plan.units,
            loss_kw=verdict.loss_kw if solved else None,
            feasible=verdict.feasible,
            iterations=iterations,
            error=None if solved else "the plan's load flow has no solution",
        )
        self.steps.append(step)
        return verdict

    def ranked(self) -> list[Verdict]:
        return sorted(self.verdicts, key=lambda verdict: verdict.rank)
