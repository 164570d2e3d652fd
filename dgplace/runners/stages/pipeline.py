"""The main job: warm starts, then the swarm, then Ipopt, then the proof."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dgplace.budget import Budget
from dgplace.errors import OptionError
from dgplace.heuristics.encoding import Encoding
from dgplace.heuristics.moves import best_moves
from dgplace.heuristics.pso import Swarm, run_swarm
from dgplace.plan import Plan
from dgplace.powerflow.judge import judge
from dgplace.problem.problem import Problem
from dgplace.proof.proving import Proof, best_by_estimates, search
from dgplace.proof.search.relaxations import NODAL_PROOF, out_of_reach, proof_for
from dgplace.results.solve import Result
from dgplace.results.stored import plain
from dgplace.runners.stages.admission import Admission
from dgplace.runners.stages.conclusion import NO_BOUND, conclude
from dgplace.runners.stages.methods import (
    Method,
    method_of,
)
from dgplace.runners.stages.reduction import Reduction
from dgplace.runners.stages.request import Request
from dgplace.runners.stages.resizing import Resizer
from dgplace.runners.stages.solve_log import SolveLog

_SWARM = method_of("pso").support
_SITE_SETS_RESIZED = 3
_BEFORE_ESTIMATES = 20  # iterations: the search by estimates improves a plan faster than more would
_SHORT_FLIGHT = 10  # iterations of the swarm
ROUND_BEFORE = "the round before"  # the name of its plan among those that are known
_RUNNERS_UP = (16, 128, 1024)  # site sets that are listed for a model that forbids the optimum


def warm_starts(
    problem: Problem, log: SolveLog, methods: Sequence[Method], seed: int, budget: Budget
) -> None:
    for method in methods:
        budget.report(f"warm start: {method.name}")
        with log.step("warm_starts", method.name, OptionError, method.is_users):
            # With options of the user's it is run all the same, to refuse them in its own words.
            if not (method.support.covers(log.instance) or method.options):
                log.skip(f"not run: it {method.support.shortfall(log.instance)}")
            elif budget.spent() and log.verdicts:
                log.skip("not run: the time for warm starts was up")
            else:
                log.enter(method.run(problem, seed, budget))


@dataclass(frozen=True)
class Pipeline:
    request: Request
    log: SolveLog
    resizer: Resizer
    budget: Budget
    is_worth_a_proof: Callable[[Plan], bool] | None = None  # asked of the best plan before it
    follows_a_round: bool = False

    def run(self, methods: Sequence[Method], best: int) -> Proof | None:
        """Fill the log. The early stages get a share of the time, and the proof the rest."""
        provable = proof_for(self.log.instance).covers(self.log.instance)
        if provable and (reason := out_of_reach(self.log.instance)):
            provable = False
            self.log.notes.append(f"{NO_BOUND}: {reason}")
        warm_starts(
            self.request.problem, self.log, methods, self.request.seed, self.budget.share(0.15)
        )
        starts = self._starts()
        # On these networks the search sizes a plan far sooner than Ipopt, which so comes after it.
        search_first = provable and proof_for(self.log.instance) is NODAL_PROOF
        has_plan = any(verdict.feasible for verdict in self.log.ranked())
        # The round before has had its swarm, and a search follows that will find any better plan.
        is_short = search_first and self.follows_a_round and has_plan
        flight = _SHORT_FLIGHT if is_short else _BEFORE_ESTIMATES if search_first else 150
        swarmed = self._swarm(
            starts, self.budget.share(0.1 if search_first else 0.2 if provable else 0.5), flight
        )
        resized: set[tuple[str, ...]] = set()
        worth = self.is_worth_a_proof
        if not search_first:
            self._resize(
                swarmed or starts, resized, self.budget.share(0.3) if provable else self.budget
            )
        elif worth:
            self._estimate(self.budget.share(0.25))
        if worth and (found := self.log.best(or_no_units=True)) and not worth(found.plan):
            return None
        if not provable:
            if _SWARM.covers(self.log.instance):  # moves are ranked as its particles are
                self._move_units(resized)
            return None
        proof = self._prove(best)
        if proof and proof.feasible:
            self._resize([proof.plan], resized, self.budget)
            self._resize_runners_up(proof, best, resized)
        if search_first and not any(verdict.feasible for verdict in self.log.ranked()):
            self._resize(swarmed or starts, resized, self.budget)
        return proof

    def _resize_runners_up(self, proof: Proof, best: int, resized: set[tuple[str, ...]]) -> None:
        """If the user's model forbids a best plan, it sizes the next sets while one may count."""
        log, budget = self.log, self.budget
        if not (log.admission and log.admission.applies):
            return
        known = [log.idle, *(judge(log.instance, plan) for plan in (proof.plan, *proof.others))]

        def to_beat() -> tuple[float, float]:
            listed = log.best_few(best, known)
            return listed[-1].rank if len(listed) == best else (math.inf, math.inf)

        refused = any(not log.admitted(verdict).feasible for verdict in known[1:])
        for wanted in _RUNNERS_UP if refused else ():
            plans: list[Plan] = []
            with log.step("proof", "next best sites"):
                listed = search(log.instance, Plan(), self.request.gap, budget.share(0.5), wanted)
                plans = [listed.plan, *listed.others]
            for plan in plans:
                if budget.spent() or judge(log.instance, plan).rank >= to_beat():
                    return
                self._resize([plan], resized, budget)
            if len(plans) < wanted:
                return

    def _starts(self) -> list[Plan]:
        """The plans so far that the later stages can hold, best first."""
        unfit = ("units", "candidates", "sites")
        return [
            v.plan for v in self.log.ranked() if not any(b.limit in unfit for b in v.violations)
        ]

    def _swarm(self, starts: list[Plan], budget: Budget, most_iterations: int) -> list[Plan]:
        plans: list[Plan] = []
        if not _SWARM.covers(self.log.instance):
            with self.log.step("pso", "pso"):
                self.log.skip(f"not run: it {_SWARM.shortfall(self.log.instance)}")
        elif not budget.spent() or not starts:
            budget.report("particle swarm")
            with self.log.step("pso", "pso"):
                reduction = Reduction(self.request.problem)
                swarm = Swarm(64, min(20 + 10 * reduction.problem.units, most_iterations))
                flight = run_swarm(
                    Encoding(reduction.instance),
                    swarm,
                    starts,
                    self.request.seed,
                    budget.spent,
                    _SITE_SETS_RESIZED,
                )
                self.log.swarm_history = flight.history
                plans = [reduction.expanded(plan) for plan in flight.plans]
                self.log.enter(plans[0])
        return plans

    def _resize(self, plans: Sequence[Plan], resized: set[tuple[str, ...]], budget: Budget) -> None:
        for plan in plans[:_SITE_SETS_RESIZED]:
            if plan.units and plan.sites not in resized and not budget.spent():
                resized.add(plan.sites)
                name = f"sizes at {', '.join(plan.sites)}"
                budget.report(f"NLP: {name}")
                with self.log.step("nlp", name):
                    self.log.enter(*self.resizer.resize(plan, budget))

    def _move_units(self, resized: set[tuple[str, ...]]) -> None:
        """Where no proof will improve the sites, move one unit at a time while that pays."""
        reduction, before = Reduction(self.request.problem), None
        while self.log.best() and not self.budget.spent():
            start = next((plan for plan in self._starts() if plan.units), before)
            if start is None or start is before:
                return
            before = start
            moves = best_moves(Encoding(reduction.instance), before, self.budget.spent)
            if moves and self.budget.spent():  # with no time left to size it
                with self.log.step("pso", "one unit moved"):
                    self.log.enter(moves[0])
            self._resize(
                [plan for plan in moves if plan.sites not in resized], resized, self.budget
            )

    def _estimate(self, budget: Budget) -> None:
        start = next(iter(self._starts()), Plan())
        with self.log.step("proof", "search by estimates"):
            self.log.enter(best_by_estimates(self.log.instance, start, budget))

    def _prove(self, best: int) -> Proof | None:
        """Runs even when the time is up: its first turn is short, and gives the gap."""
        proof, start = None, next(iter(self._starts()), Plan())
        self.budget.report("proof")
        with self.log.step("proof", "search over sites"):
            proof = search(self.log.instance, start, self.request.gap, self.budget, best)
            self.log.enter(proof.plan)
        return proof


def run_pipeline(
    request: Request,
    budget: Budget,
    methods: Sequence[Method],
    known: Sequence[tuple[str, Plan]] = (),
    method_options: Mapping[str, Any] | None = None,
    started: float | None = None,
    best: int = 1,
    admission: Admission | None = None,
    is_worth_a_proof: Callable[[Plan], bool] | None = None,
) -> Result:
    """`known` are named plans that count as further warm starts."""
    started = time.perf_counter() if started is None else started
    resizer = Resizer(request.problem, request.formulation, request.solver)
    log = SolveLog(request.instance, admission or Admission(request, budget))
    for name, plan in known:
        with log.step("warm_starts", name):
            log.enter(plan)
    follows = any(name == ROUND_BEFORE for name, _ in known)
    proof = Pipeline(request, log, resizer, budget, is_worth_a_proof, follows).run(methods, best)
    options = {
        **request.recorded(),
        "method": "pipeline",
        "method_options": plain(method_options or {}),
        "best": best,
    }
    return conclude(
        log,
        proof,
        resizer.solver.describe() if resizer.has_model else None,
        options,
        budget,
        started,
    )
