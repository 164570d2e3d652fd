"""Where the user's model forbids the best plan, it sizes the site sets that could still win.

The model only takes plans away. So a site set's optimum without it bounds what the set can do with
it, and the search's list of the best sets says which to size, and when to stop.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from dgplace.budget import Budget
from dgplace.errors import SolverError, cause_of
from dgplace.plan import Plan, Unit, tidied
from dgplace.powerflow.judge import Verdict, judge
from dgplace.problem.units import UnitGroup
from dgplace.proof.proving import Proof, search
from dgplace.proof.search.overtime import may_begin
from dgplace.runners.stages.job import Job
from dgplace.runners.stages.resizing import NotSizedError, Resizer
from dgplace.runners.stages.solve_log import SolveLog

_FIRST_LIST, _GROWTH = 16, 8  # site sets
_MOVES_AFTER = 128  # listed sets. A short list needs no help
_SEED_PU = 1e-4  # the start of a unit that is added to a plan


def size_survivors(job: Job, log: SolveLog, resizer: Resizer, proof: Proof | None) -> Proof | None:
    """Enter the best plans that the user's model allows. The proof keeps its bound."""
    if not (log.admission and log.admission.applies) or (proof and proof.lower_bound == math.inf):
        return proof
    plans = (proof.plan, *proof.others) if proof and proof.feasible else ()
    known = [log.idle, *(judge(log.instance, plan) for plan in plans)]
    refused = any(not log.admitted(verdict).feasible for verdict in known[1:])
    if not (refused or (log.has_refused and not plans)):
        return proof
    survivors = _Survivors(job, log, resizer, known)
    finished = False
    if plans:
        finished = survivors.size_in_order(job.budget)
    else:
        survivors.move_single_units(job.budget)
    log.notes.append(survivors.account(finished))
    return proof and replace(proof, finished=proof.finished and finished)


class _Survivors:
    def __init__(self, job: Job, log: SolveLog, resizer: Resizer, known: list[Verdict]) -> None:
        self._request, self._log, self._resizer = job.request, log, resizer
        self._instance, self._known, self._wanted = log.instance, known, job.best
        self._tried: set[frozenset[str]] = {frozenset()}
        self._without_a_plan = 0
        self._obstacle: str | None = None  # why no site set can be sized
        self._to_beat = self._last_of_the_best()

    def size_in_order(self, budget: Budget) -> bool:
        """True if no site set is left that could beat the best plans."""
        count = _FIRST_LIST
        while not self._should_stop(budget):
            listed = None
            if not may_begin(self._instance, budget):
                return False
            with self._log.step("proof", "next best sites"):
                listed = search(self._instance, Plan(), self._request.gap, budget.share(0.5), count)
            if not (listed and listed.feasible):
                return False
            for plan in (plans := (listed.plan, *listed.others)):
                if self._is_beaten(judge(self._instance, plan).objective):
                    if listed.finished:
                        return True
                    break
                self._size_with_idle_units(plan, budget)
                if self._should_stop(budget):
                    return False
            if len(plans) < count and listed.finished:
                return True
            if count == _MOVES_AFTER or not listed.finished:
                self.move_single_units(budget.share(0.5) if listed.finished else budget)
            if not listed.finished:
                return False
            count *= _GROWTH
        return False

    def move_single_units(self, budget: Budget) -> None:
        """A good plan early, since the time may not last for every survivor."""
        start = None
        while not self._should_stop(budget):
            before, start = start, self._best_with_units()
            if start is None or start is before:
                return
            for plan in self._moves(start, budget):
                self._size(plan, budget)

    def account(self, finished: bool) -> str:
        if self._obstacle:
            return f"your model could not size the site sets: {self._obstacle}"
        count = len(self._tried) - 1
        text = f"your model sized {count:,} site set{'s' * (count != 1)}"
        if self._without_a_plan:
            text += f", {self._without_a_plan:,} of them without finding a plan"
        if not finished:
            return f"{text}. Others may hold a better plan"
        others = "can meet the limits" if self._without_a_plan == count > 0 else "can do better"
        return f"{text}. No other {others}, but the sizing of each is local and proves nothing"

    def _should_stop(self, budget: Budget) -> bool:
        return budget.spent() or self._obstacle is not None

    def _last_of_the_best(self) -> float:
        listed = self._log.best_few(self._wanted, self._known)
        return listed[-1].objective if len(listed) == self._wanted else math.inf

    def _is_beaten(self, bound: float) -> bool:
        gap = self._instance.objective.gap
        return self._to_beat < math.inf and gap(self._to_beat, bound) <= self._request.gap

    def _best_with_units(self) -> Plan | None:
        """That the model allows; or else the best that it forbids."""
        self._log.best()
        ranked = sorted(self._log.verdicts, key=lambda v: (not v.feasible, v.objective))
        return next((v.plan for v in ranked if v.plan.units and self._fits(v.plan)), None)

    def _fits(self, plan: Plan) -> bool:
        unfit = ("units", "candidates", "sites")
        return not any(broken.limit in unfit for broken in judge(self._instance, plan).violations)

    def _size_with_idle_units(self, plan: Plan, budget: Budget) -> None:
        """The list leaves out a set whose best plan leaves a bus empty. The model may fill it."""
        self._size(plan, budget)
        # Where a unit has a least size or a cost, none is idle, so every set is listed.
        may_idle = [g for g in self._instance.groups if not self._instance.counts_units_of(g)]
        for larger in self._with_one_more(plan, may_idle):
            if frozenset(larger.labels) not in self._tried and not self._should_stop(budget):
                self._size_with_idle_units(larger, budget)

    def _with_one_more(
        self, plan: Plan, groups: Iterable[UnitGroup], like: Unit | None = None
    ) -> Iterator[Plan]:
        network = self._instance.network
        seed = _SEED_PU * network.base_kva
        for group in groups:
            powers = (0.0, seed) if group.capability.size_axis else (seed, 0.0)
            powers = (like.p_kw, like.q_kvar) if like else powers
            has_room = sum(unit.group == group.name for unit in plan.units) < group.count
            for site in group.candidates.tolist() if has_room else ():
                if (unit := network.unit_at(site, *powers, group.name)).label not in plan.labels:
                    yield Plan((*plan.units, unit))

    def _moves(self, plan: Plan, budget: Budget) -> Iterator[Plan]:
        """One unit added, dropped or moved; first those that do best before they are sized."""

        def every() -> Iterator[Plan]:
            yield from self._with_one_more(plan, self._instance.groups)
            for unit in plan.units:
                yield (held := Plan(tuple(other for other in plan.units if other is not unit)))
                yield from self._with_one_more(held, [self._instance.group_named(unit.group)], unit)

        ranked, ranking = [], budget.share(0.2)
        for move in every():
            if frozenset(move.labels) not in self._tried:
                value = math.inf if ranking.spent() else judge(self._instance, move).objective
                ranked.append((value, move))
        before = self._to_beat
        for _, move in sorted(ranked, key=lambda pair: pair[0]):
            if self._should_stop(budget) or self._to_beat < before:
                return
            yield move

    def _size(self, plan: Plan, budget: Budget) -> None:
        """Only a plan that counts becomes a step, since there may be thousands."""
        if (sites := frozenset(plan.labels)) in self._tried or self._should_stop(budget):
            return
        log, name = self._log, f"sizes at {', '.join(plan.labels)}"
        budget.report(f"NLP: {name}, site set {len(self._tried):,}")
        with log.step("nlp", name):
            try:
                self._tried.add(sites)
                resized = self._resizer.resize(plan, budget)
            except SolverError as error:
                if budget.spent():
                    self._tried.remove(sites)
                elif isinstance(error, NotSizedError):
                    self._without_a_plan += 1
                else:
                    self._tried.remove(sites)
                    self._obstacle = cause_of(error)
                return
            verdict = judge(self._instance, tidied(resized.plan))
            if verdict.feasible and verdict.objective >= self._to_beat:
                return
            if not log.admitted(verdict).feasible:
                self._without_a_plan += 1
                return
            log.enter(*resized)
            self._to_beat = self._last_of_the_best()
