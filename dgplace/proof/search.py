"""Drives the search over sites: improves the best plan, and collects the bound."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from dgplace._checks import positive, whole
from dgplace._host import thread_count
from dgplace.budget import Budget
from dgplace.errors import InputError
from dgplace.features import ON_A_TREE, Support
from dgplace.options import checked_gap
from dgplace.plan import Plan
from dgplace.powerflow.judge import judge, judge_idle
from dgplace.problem.instance import Instance
from dgplace.problem.problem import Problem, instance_of
from dgplace.proof.laterals.pieces import pieces_of
from dgplace.proof.laterals.search import LateralSearch
from dgplace.proof.leaves import Leaves, views_of
from dgplace.proof.runs import VISITS_PER_TURN, Intervals, Run, everywhere
from dgplace.proof.standings import Found

# A feature joins only once docs/proof.md derives its inequality and the audit draws it.
PROOF = Support("the proof", ON_A_TREE)
_TURNS_BEFORE_MOVES = 4  # a short search needs no help
_TURNS_BEFORE_LATERALS = 300
_MOST_RESTARTED = 12  # site sets
_MOST_FUTILE_SIZINGS = 5000  # where no feasible plan is known, and the bound drops nothing


@dataclass(frozen=True, kw_only=True)
class Proof:
    """The best plan that the search found, and a bound on the objective of every feasible plan.

    Without a feasible plan it is the nearest one. The bound is infinite if there can be none.
    """

    plan: Plan
    feasible: bool
    objective: float  # in the problem's `objective_unit`
    lower_bound: float
    nodes: int
    finished: bool  # every site set was ruled out or sized
    periods: int = 1  # that the finest bound used; it holds for all of the problem's
    others: tuple[Plan, ...] = ()  # of the next best site sets
    history: tuple[tuple[int, float, float], ...] = field(
        default=(), repr=False
    )  # nodes, best, bound
    others_proved: bool = False  # no site set that is left out beats them by more than the gap


def prove(
    problem: Problem,
    start: Plan | None = None,
    *,
    gap: float = 1e-6,
    time_limit: float = 60.0,
    best: int = 1,
) -> Proof:
    """Search all site sets for the `best` few, from `start`, which may be poor or absent."""
    budget, instance = Budget.of(positive("--time-limit", time_limit)), instance_of(problem)
    if start and len(set(start.sites)) > problem.units:
        raise InputError(
            f"the start has {len(set(start.sites))} units, but the problem allows {problem.units}."
        )
    with budget.catching_ctrl_c():
        return search(
            instance,
            start or Plan(),
            checked_gap("--gap", gap),
            budget,
            whole("--best", best, least=1),
        )


def search(instance: Instance, start: Plan, gap: float, budget: Budget, best: int = 1) -> Proof:
    PROOF.require(instance)
    if len(views := views_of(instance)) > 1:
        # Each better plan is sized on every period, so find a good one on a few first.
        coarse = instance.over(views[0][0])
        start = Plan(
            search(coarse, Plan(start.units), max(gap, 1e-4), budget.share(0.3)).plan.units
        )
    state = _Search(instance, gap, best, budget)
    state.begin_with(start)
    unfinished, standings = state.run(), state.leaves.standings
    state.restart_doubtful()
    scale, ranked = instance.objective.scale, standings.feasible
    feasible, objective = bool(ranked), scale * standings.best.objective
    every_period = state.leaves.periods == len(instance.periods.load)
    if not every_period:  # its plans were sized and ranked on representative ones
        verdict = judge(instance, standings.best.plan)
        feasible, objective = verdict.feasible, verdict.objective
    last = (state.nodes, scale * standings.best.objective, scale * state.bound)
    return Proof(
        plan=standings.best.plan,
        feasible=feasible,
        objective=objective,
        lower_bound=scale * state.bound,
        nodes=state.nodes,
        finished=not unfinished,
        periods=state.leaves.periods,
        others=tuple(found.plan for found in ranked[1:]),
        history=(*state.history, last) if ranked else (),
        others_proved=every_period and not unfinished and not state.leaves.doubtful,
    )


class _Search:
    def __init__(self, instance: Instance, gap: float, wanted: int, budget: Budget) -> None:
        self.instance, self.budget = instance, budget
        self.leaves = leaves = Leaves(instance, gap, wanted)
        capability = leaves.rules.capability
        # Otherwise a unit of size 0 is as good as none, and one search covers every count.
        self._counts_matter = bool(capability.least or instance.objective.weight("units"))
        self._lists_subsets = wanted > 1 and not self._counts_matter
        self.runs: list[Run] = []
        self.history: list[tuple[int, float, float]] = []
        self._other_nodes, self._second_bound, self._laterals_finished = 0, 0.0, False
        self.settled: dict[tuple[int, ...], float] = {}
        self._idle_objective = math.inf
        self.counts = [instance.group.count]
        if self._counts_matter:
            fewest = (
                instance.group.count
                if instance.group.fixed_sites and instance.group.capability.least
                else 1
            )
            self.counts = [
                k
                for k in range(instance.group.count, fewest - 1, -1)
                if k * capability.least <= capability.total * (1 + 1e-9)
            ]
        if (self._counts_matter or wanted > 1) and (idle := judge_idle(instance)).feasible:
            self._idle_objective = idle.objective / instance.objective.scale
            leaves.standings.take(Found(self._idle_objective, 0.0, Plan()))

    @property
    def nodes(self) -> int:
        return self._other_nodes + self.leaves.bounds + sum(run.nodes for run in self.runs)

    @property
    def bound(self) -> float:
        standings = self.leaves.standings
        least = min([self._idle_objective, *(run.bound for run in self.runs)])
        if standings.feasible:
            return min(max(least, self._second_bound), standings.best.objective)
        return math.inf if least > standings.most_loss else least

    def run(self) -> bool:
        """True if nodes are left."""
        leaves, candidates = self.leaves, len(self.leaves.rules.candidates)
        self.runs = [
            Run(leaves.setting, [everywhere(units, candidates)], self._survives)
            for units in self.counts
        ]
        self.report()
        for run in self.runs:
            run.take_turn(leaves.setting)
        helps = [
            (_TURNS_BEFORE_MOVES, self.move_single_units),
            (_TURNS_BEFORE_LATERALS, self.bound_by_laterals),
        ]
        nodes_per_turn = VISITS_PER_TURN / leaves.idle.by_period[:, 0].size
        with ThreadPoolExecutor(thread_count(), "dgplace") as pool:
            while (
                unfinished := [run for run in self.runs if not run.finished]
            ) and not self.should_stop(self.budget):
                if helps and self.nodes >= helps[0][0] * nodes_per_turn:
                    helps.pop(0)[1](self.budget.share(0.5))
                if self._laterals_finished or self._second_bound >= leaves.standings.goal.enough:
                    return False
                run = min(unfinished, key=lambda run: run.bound)
                run.take_turn(leaves.setting, pool if self.nodes >= nodes_per_turn else None)
                self.report()
        return bool(unfinished)

    def restart_doubtful(self) -> None:
        for leaf in self.leaves.doubtful[:_MOST_RESTARTED]:
            if any(np.array_equal(leaf, still) for still in self.leaves.doubtful):
                self.leaves.size_from_afar(leaf, self.budget)

    def _survives(self, sites: list[int], bound: float) -> float:
        if bound >= self.leaves.standings.goal.enough:
            return self.leaves.standings.goal.dropped(bound)
        if self.budget.spent() and self.leaves.bounds > 2:
            self.leaves.leave_open(np.repeat(sites, 2), bound)
            return bound
        return self.settle(sites)

    def bound_by_laterals(self, budget: Budget) -> None:
        leaves = self.leaves
        if leaves.standings.full and (pieces := pieces_of(leaves.setting, leaves.idle_l)):
            budget.report("proof: bounding each lateral")
            sites = self._indices(leaves.standings.best.plan)
            # Its site sets have every unit, and stand for smaller ones only if size 0 is free.
            settle = None if self._counts_matter else self._survives
            laterals = LateralSearch(
                pieces, self.instance.group.count, sites, leaves.standings, settle
            )
            self._second_bound = laterals.bound(budget)
            self._other_nodes += laterals.nodes
            self._laterals_finished = laterals.finished

    def should_stop(self, budget: Budget) -> bool:
        hopeless = not self.leaves.standings.feasible and self.leaves.futile > _MOST_FUTILE_SIZINGS
        return hopeless or budget.spent()

    def begin_with(self, start: Plan) -> None:
        sites = self._indices(start)
        units = min(k for k in self.counts if k >= min(len(sites), self.counts[0]))
        spare = (index for index in range(len(self.leaves.rules.candidates)) if index not in sites)
        chosen = sorted([*sites[:units], *(next(spare) for _ in range(units - len(sites)))])
        self.settle(chosen, start)

    def settle(self, sites: list[int], start: Plan | None = None) -> float:
        if (key := tuple(sites)) not in self.settled:
            self.settled[key] = self.leaves.settle(np.repeat(sites, 2), self.budget, start)
            if self._lists_subsets and len(sites) > 1:
                self._settle_subsets(sites, self.settled[key])
        return self.settled[key]

    def _settle_subsets(self, sites: list[int], bound: float) -> None:
        """No subset does better than its set, so only those of a survivor can be in the list."""
        if bound < math.inf:
            for subset in combinations(sites, len(sites) - 1):
                # Until the list is full, nodes are dropped by loss alone, and this bound has costs.
                self._survives(list(subset), bound if self.leaves.standings.full else 0.0)

    def move_single_units(self, budget: Budget) -> None:
        """Move one unit at a time to its best bus while that pays: a good plan lets nodes drop."""
        standings, unit, unmoved = self.leaves.standings, 0, 0
        while not self.should_stop(budget):
            sites, before = self._indices(standings.best.plan), standings.changes
            spare = len(sites) + 1 in self.counts or len(sites) < self.counts[-1]
            if unmoved >= len(sites) + spare or len(sites) + spare < 2:
                return
            unit = (unit + 1) % (len(sites) + spare)
            run = Run(
                self.leaves.setting,
                self._moves([site for at, site in enumerate(sites) if at != unit]),
                self._survives,
            )
            while not (run.finished or self.should_stop(budget)):
                run.take_turn(self.leaves.setting)
                self.report()
            self._other_nodes += run.nodes
            unmoved = unmoved + 1 if standings.changes == before else 0

    def report(self) -> None:
        standings, scale = self.leaves.standings, self.instance.objective.scale
        if standings.feasible and (not self.history or self.nodes > 1.1 * self.history[-1][0]):
            self.history.append((self.nodes, scale * standings.best.objective, scale * self.bound))
        if self.budget.progress:
            state = "no feasible plan yet"
            if standings.feasible:
                state = (
                    f"best {scale * standings.best.objective:.6g} {self.instance.objective.unit}"
                )
                state += f", bound {scale * self.bound:.6g}"
            self.budget.report(f"proof: {state}, {self.nodes:,} nodes")

    def _indices(self, plan: Plan) -> list[int]:
        """Of the plan's sites among the candidates."""
        buses = [self.leaves.network.locate(bus) for bus in plan.sites]
        return np.flatnonzero(np.isin(self.leaves.rules.candidates, buses)).tolist()

    def _moves(self, held: list[int]) -> Iterator[Intervals]:
        """Nodes that hold these units still, and let one more range between two of them."""
        others, fences = (
            [(site, site) for site in held],
            [-1, *held, len(self.leaves.rules.candidates)],
        )
        for at in range(len(fences) - 1):
            if fences[at + 1] - fences[at] > 1:
                yield [*others[:at], (fences[at] + 1, fences[at + 1] - 1), *others[at:]]
