"""Drives the search over sites: improves the best plan, and collects the bound."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from dgplace._host import thread_count
from dgplace.budget import Budget
from dgplace.plan import Plan
from dgplace.powerflow.dark import broken_in_the_dark
from dgplace.powerflow.judge import judge_idle
from dgplace.problem.instance import Instance
from dgplace.problem.membership import in_groups
from dgplace.proof.roster import Intervals
from dgplace.proof.search.condensing import condensed_explorer
from dgplace.proof.search.incumbents import Incumbent
from dgplace.proof.search.laterals.pieces import pieces_of
from dgplace.proof.search.laterals.search import LateralSearch
from dgplace.proof.search.leaves import Leaves
from dgplace.proof.search.open_sets import OpenSets
from dgplace.proof.search.overtime import seconds_to_order
from dgplace.proof.search.shards import NodeSearch

_TURNS_BEFORE_MOVES = 4  # a short search needs no help
_TURNS_BEFORE_CONDENSING = 50
_TURNS_BEFORE_LATERALS = 300
_MOST_RESTARTED = 12  # site sets


class BranchAndBound:
    def __init__(
        self, instance: Instance, gap: float, wanted: int, budget: Budget, proving: bool = True
    ) -> None:
        self.instance, self.budget = instance, budget
        self.leaves = leaves = Leaves(instance, gap, wanted, budget, proving)
        self._roster = roster = leaves.roster
        self._lists_subsets = wanted > 1 and roster.has_spare_units
        self.searches: list[NodeSearch] = []
        self.history: list[tuple[int, float, float]] = []
        self._other_nodes, self._second_bound, self._laterals_finished = 0, 0.0, False
        self.solved: dict[tuple[int, ...], float] = {}
        self._idle_objective, self._is_listing = math.inf, wanted > 1
        self._open = OpenSets(leaves, gap, budget, self.report)
        if (roster.counts_matter or wanted > 1) and (idle := judge_idle(instance)).feasible:
            self._idle_objective = idle.objective / instance.objective.scale
            leaves.incumbents.take(Incumbent(self._idle_objective, 0.0, Plan()))

    @property
    def nodes(self) -> int:
        return self._other_nodes + self.leaves.nodes + sum(run.nodes for run in self.searches)

    @property
    def bound(self) -> float:
        incumbents = self.leaves.incumbents
        least = min(self._idle_objective, min((run.bound for run in self.searches), default=0.0))
        least = min(least, self._open.bound)
        if incumbents.feasible:
            return min(max(least, self._second_bound), incumbents.best.objective)
        return math.inf if self._open.has_no_plan or least > incumbents.most_loss else least

    def run(
        self,
        is_worth_a_proof: Callable[[Plan], bool] = lambda _: True,
        has_been_moved: bool = False,
    ) -> bool:
        """True if nodes are left. The function is asked of the best plan that estimates find."""
        leaves = self.leaves
        if not leaves.incumbents.feasible and broken_in_the_dark(self.instance):
            self._open.has_no_plan = True
            return False
        helps = [
            (_TURNS_BEFORE_MOVES, self.move_single_units),
            (_TURNS_BEFORE_CONDENSING, self.condense),
            (_TURNS_BEFORE_LATERALS, self.bound_by_laterals),
        ]
        if leaves.relaxation.estimate:
            budget = self.budget.share(1 if leaves.relaxation.no_bound else 0.4)
            self.search_by_estimates(budget, has_been_moved)
            helps = []
            if not is_worth_a_proof(leaves.incumbents.best.plan):
                return True
        if leaves.relaxation.no_bound:
            return True
        roots = self._roster.roots
        solve_leaf = partial(self._open.closes_or_waits, self._survives)
        self.searches = [NodeSearch(leaves.context, [root], solve_leaf) for root in roots]
        self.report()
        for run in self.searches:
            run.take_turn(leaves.context)
        nodes_per_turn = leaves.relaxation.nodes_per_turn
        with ThreadPoolExecutor(thread_count(), "dgplace") as pool:
            while (
                unfinished := [run for run in self.searches if not run.finished]
            ) and not self.should_stop(self.budget):
                while helps and self.nodes >= helps[0][0] * nodes_per_turn:
                    _, help_ = helps.pop(0)
                    if self.budget.allows(seconds_to_order(self.instance)):  # which each may do
                        help_(self.budget.share(0.5))
                if (
                    self._laterals_finished
                    or self._second_bound >= leaves.incumbents.cutoff.prune_at
                    or self._open.rules_out(roots)
                ):
                    return False
                if not self._is_listing and self._open.hold_up_the_search(len(self.solved)):
                    return self._open.take_over(self.searches)
                run = min(unfinished, key=lambda run: run.bound)
                shared = pool if self.nodes >= nodes_per_turn else None
                run.take_turn(leaves.context, shared, self.budget.spent)
                self.report()
        return bool(unfinished)

    def search_by_estimates(self, budget: Budget, has_been_moved: bool) -> None:
        """Where a bound costs far more than an estimate of it, find the best plans first."""
        if not (has_been_moved and self.leaves.incumbents.feasible):
            self.move_single_units(budget)
        for root in self._roster.roots:
            self._search_for_plans([root], budget)

    def _search_for_plans(self, roots: Iterable[Intervals], budget: Budget) -> None:
        """Its bounds are not kept, so estimates serve."""
        leaves = self.leaves
        explore = leaves.relaxation.estimate or leaves.relaxation.explore
        run = NodeSearch(leaves.context, roots, self._survives)
        while not (run.finished or self.should_stop(budget)):
            run.take_turn(leaves.context._replace(explore=explore))
            self.report()
        self._other_nodes += run.nodes

    def refine(self) -> None:
        self._open.refine(self._lists_subsets)

    def restart_unresolved(self) -> None:
        for leaf in [] if self._open.has_no_plan else self.leaves.unresolved[:_MOST_RESTARTED]:
            if any(np.array_equal(leaf, still) for still in self.leaves.unresolved):
                self.leaves.size_from_afar(leaf, self.budget)

    def _survives(self, sites: list[int], bound: float) -> float:
        if bound >= self.leaves.incumbents.cutoff.prune_at:
            return self.leaves.incumbents.cutoff.pruned(bound)
        if self.budget.spent() and self.leaves.nodes > 2:
            self.leaves.leave_open(np.repeat(sites, 2), bound)
            return bound
        return self.solve_leaf(sites)

    def condense(self, _: Budget) -> None:
        """From now on, bound each node on a network of only the buses that matter to it."""
        leaves, relaxation = self.leaves, self.leaves.relaxation
        if explore := condensed_explorer(self.instance, leaves.arrays, relaxation.idle_l):
            leaves.relaxation = relaxation._replace(explore=explore)

    def bound_by_laterals(self, budget: Budget) -> None:
        leaves, best = self.leaves, self.leaves.incumbents.best.plan
        is_for_it = leaves.incumbents.full and not self.instance.has_groups
        if is_for_it and (
            pieces := pieces_of(leaves.context, leaves.relaxation.idle_l, leaves.network, best)
        ):
            budget.report("proof: bounding each lateral")
            sites = self._roster.indices(best)
            # Its site sets have every unit, and stand for smaller ones only if size 0 is free.
            solve_leaf = None if self._roster.counts_matter else self._survives
            laterals = LateralSearch(
                pieces, self.instance.group.count, sites, leaves.incumbents, solve_leaf
            )
            self._second_bound = laterals.bound(budget)
            self._other_nodes += laterals.nodes
            self._laterals_finished = laterals.finished

    def should_stop(self, budget: Budget) -> bool:
        leaves = self.leaves
        hopeless = not leaves.incumbents.feasible and leaves.futile > leaves.relaxation.most_futile
        return hopeless or budget.spent()

    def begin_with(self, start: Plan) -> None:
        start = in_groups(self.instance, start)
        self.solve_leaf(self._roster.completed(self._roster.indices(start)), start)

    def solve_leaf(self, sites: list[int], start: Plan | None = None) -> float:
        if (key := tuple(sites)) not in self.solved:
            self.solved[key] = self.leaves.solve_leaf(np.repeat(sites, 2), self.budget, start)
            if self._lists_subsets and len(sites) > 1:
                self._solve_subsets(sites, self.solved[key])
        return self.solved[key]

    def _solve_subsets(self, sites: list[int], bound: float) -> None:
        """No subset does better than its set, so only those of a survivor can be in the list."""
        if bound < math.inf:
            for dropped in filter(self._roster.may_drop, reversed(sites)):
                subset = [site for site in sites if site != dropped]
                # Until the list is full, nodes are dropped by loss alone, and this bound has costs.
                self._survives(subset, bound if self.leaves.incumbents.full else 0.0)

    def move_single_units(self, budget: Budget) -> None:
        """Move one unit at a time to its best bus while that pays: a good plan lets nodes drop."""
        incumbents, unit, unmoved = self.leaves.incumbents, 0, 0
        while not self.should_stop(budget):
            sites, before = self._roster.indices(incumbents.best.plan), incumbents.changes
            movers = [*map(self._roster.group_of, sites), *self._roster.with_room(sites)]
            if unmoved >= len(movers) or len(movers) < 2:
                return
            unit = (unit + 1) % len(movers)
            held = [site for at, site in enumerate(sites) if at != unit]
            self._search_for_plans(self._roster.moves(held, movers[unit]), budget)
            unmoved = unmoved + 1 if incumbents.changes == before else 0

    def report(self) -> None:
        incumbents, scale = self.leaves.incumbents, self.instance.objective.scale
        if incumbents.feasible and (not self.history or self.nodes > 1.1 * self.history[-1][0]):
            self.history.append((self.nodes, scale * incumbents.best.objective, scale * self.bound))
        if self.budget.progress:
            state = "no feasible plan yet"
            if incumbents.feasible:
                offset, unit = self.instance.objective.offset, self.instance.objective.unit
                state = f"best {scale * incumbents.best.objective - offset:.6g} {unit}"
                state += f", bound {scale * self.bound - offset:.6g}"
            self.budget.report(f"proof: {state}, {self.nodes:,} nodes")
