"""Drives the search over switches, and hands each tree that survives to the search over sites."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Ints
from dgplace.budget import Budget
from dgplace.errors import NoSolutionError
from dgplace.plan import Plan, Unit, tidied
from dgplace.powerflow.judge import judge
from dgplace.powerflow.pace import seconds_to_check
from dgplace.problem.instance import Instance, with_switches_set
from dgplace.problem.sample import sample_for
from dgplace.proof.search.incumbents import Incumbent, Incumbents
from dgplace.proof.search.overtime import may_begin
from dgplace.proof.switching.branching import Stack, explore, new_stack, new_workspace, with_room
from dgplace.proof.switching.forest import CLOSED, OPEN, UNDECIDED
from dgplace.proof.switching.mesh import mesh_of, periods_table

_VISITS_PER_TURN = 200_000  # to a bus in a period, between two looks at the time
_TURNS_BEFORE_EXCHANGES = 30  # a short search needs no help
_LOOPS_EXCHANGED = 7
_TURNS_PER_EXCHANGE = 3
_FUTILE_EXCHANGES = 4  # in a row, for each loop of the feeder
_FINER_PERIODS = 96  # that a leaf is bounded on, before the search over sites takes all
_NOT_IN_FULL = "there was no time to bound each tree in every period. Raise --time-limit"
_GROWTH = 3.0  # of the nodes, from one target to the next


class TreeSearched(NamedTuple):
    plan: Plan
    lower_bound: float  # of that tree's plans, in the objective's unit
    nodes: int
    finished: bool


# The search over sites: from an instance, a start, its time, and another tree's plan to beat.
TreeSearch = Callable[[Instance, Plan, Budget, Incumbent | None], TreeSearched]


class _Descent:
    """One depth-first search. It drops a node whose bound reaches its target, or the best plan."""

    def __init__(self, stacks: list[Stack], target: float = math.inf) -> None:
        self.stacks, self.target, self.least_closed, self.nodes = stacks, target, math.inf, 0

    @property
    def unfinished(self) -> list[Stack]:
        return [stack for stack in self.stacks if stack.size[0]]

    @property
    def bound(self) -> float:
        least = (float(stack.bounds[: stack.size[0]].min()) for stack in self.unfinished)
        return min([self.least_closed, *least])


class SwitchSearch:
    def __init__(
        self, instance: Instance, gap: float, budget: Budget, on_a_tree: TreeSearch
    ) -> None:
        assert instance.switches is not None
        self.instance, self.switches, self.budget = instance, instance.switches, budget
        self.mesh, self.units, self.numbering = mesh_of(instance)
        self.incumbents = Incumbents(1, gap, math.inf)
        self.nodes = 0
        self.history: list[tuple[int, float, float]] = []
        self.why_open: str | None = None
        self._on_a_tree, self._count = on_a_tree, instance.group.count
        self._space = new_workspace(self.mesh, self._count)
        self._nodes_per_turn = max(_VISITS_PER_TURN // self._space.trial[:, 0].size, 2)
        self._root = np.where(
            np.isin(self.numbering.branches, self.switches.free), UNDECIDED, CLOSED
        )
        self._finer = None
        if len(instance.periods.load) > len(self.mesh.periods):
            finer = self.mesh._replace(periods=periods_table(instance, _FINER_PERIODS))
            self._finer = finer, new_workspace(finer, self._count)
        self._trees: dict[tuple[str, ...], float] = {}  # the bound of each that has been searched
        self._whole, self._reached = self._from_the_root(), 0.0

    @property
    def bound(self) -> float:
        least = max(self._whole.bound, self._reached)
        return min(least, self.incumbents.best.objective) if self.incumbents.feasible else least

    def begin_with(self, start: Plan) -> None:
        self._keep(start := replace(start, open=self.switches.radial_like(start.open)))
        if self._count or not sample_for(self.instance):  # its bound would take every period
            self._search_tree(self.switches.closed_by(start.open), start, self.budget.share(0.1))

    def run(self) -> bool:
        """True if nodes are left."""
        whole, budget = self._whole, self.budget
        self._turn(whole, budget)  # also when the time is up, for a first bound
        first = whole.bound
        self._work(whole, budget.share(0.1), _TURNS_BEFORE_EXCHANGES)
        if whole.unfinished and self.incumbents.feasible:
            self._exchange_branches(budget.share(0.3))
            self._work(whole, budget.share(0.4))
        if whole.unfinished and self.incumbents.feasible:
            self._raise_targets(first)
        self._work(whole, budget)
        return bool(whole.unfinished)

    def _from_the_root(self, target: float = math.inf) -> _Descent:
        """A unit of size 0 is as good as none, unless each unit has a cost."""
        counts = range(self._count, -1, -1) if self.units.unit_cost else [self._count]
        spare = len(self.units.candidates)
        roots = ([end for k in range(n) for end in (k, spare - n + k)] for n in counts)
        return _Descent([new_stack(self._root, sites) for sites in roots], target)

    def _work(self, descent: _Descent, budget: Budget, turns: float = math.inf) -> None:
        enough = descent.nodes + turns * self._nodes_per_turn
        while descent.unfinished and descent.nodes < enough and not budget.spent():
            self._turn(descent, budget)

    def _turn(self, descent: _Descent, budget: Budget) -> None:
        descent.stacks = list(map(with_room, descent.unfinished))
        for stack in descent.stacks:
            prune_at = min(self.incumbents.cutoff.prune_at, descent.target)
            found = explore(
                self.mesh, self.units, stack, self._space, prune_at, self._nodes_per_turn
            )
            descent.nodes, self.nodes = descent.nodes + found.nodes, self.nodes + found.nodes
            descent.least_closed = min(descent.least_closed, found.least_pruned)
            if found.at_leaf and not budget.spent():
                descent.least_closed = min(descent.least_closed, self._hand_over(stack, budget))
        self._report()

    def _hand_over(self, stack: Stack, budget: Budget) -> float:
        """Takes the top leaf off the stack, mostly with its whole tree, and returns their bound."""
        branches, size = len(self._root), int(stack.size[0])
        state, sites = stack.rows[size - 1, :branches], stack.rows[size - 1, branches:-2]
        if self._finer:
            leaf, (mesh, space) = new_stack(state, sites.tolist()), self._finer
            found = explore(mesh, self.units, leaf, space, self.incumbents.cutoff.prune_at, 1)
            if not leaf.size[0]:
                stack.size[0] -= 1
                return found.least_pruned
        start = Plan(
            tuple(Unit(self.numbering.buses[j]) for j in self.units.candidates[sites[::2]])
        )
        closed = self.numbering.branches[state == CLOSED].tolist()
        if (bound := self._search_tree(closed, start, budget)) is None:
            return math.inf  # they stay, for a turn with more time
        while stack.size[0] and np.array_equal(stack.rows[stack.size[0] - 1, :branches], state):
            stack.size[0] -= 1
        return max(bound, float(stack.bounds[stack.size[0] : size].min()))

    def _search_tree(self, closed: Iterable[int], start: Plan, budget: Budget) -> float | None:
        """Its bound, or None if the time ran out."""
        if (opened := self.switches.open_of(closed)) not in self._trees:
            try:
                bound = self._bound_of_tree(opened, start, budget)
            except NoSolutionError:
                bound = 0.0
                self.why_open = (
                    f"with {', '.join(opened)} open there is no load flow without units, so that "
                    "tree was bounded but not searched"
                )
            if bound is None:
                return None
            self._trees[opened] = bound
        return self._trees[opened]

    def _bound_of_tree(self, opened: tuple[str, ...], start: Plan, budget: Budget) -> float | None:
        if not self._count:
            if self.budget.allows(seconds_to_check(self.instance)):
                return self._keep(Plan(open=opened), as_a_bound=True)
            self._keep(Plan(open=opened))
            self.why_open = _NOT_IN_FULL
            return 0.0
        if not may_begin(self.instance, self.budget):
            return None
        rival = self.incumbents.best if self.incumbents.feasible else None
        fixed = with_switches_set(self.instance, opened)
        found = self._on_a_tree(fixed, replace(start, open=None), budget, rival)
        self.nodes += found.nodes
        if not (rival and found.plan is rival.plan):
            self._keep(replace(found.plan, open=opened))
        is_cut_short = not found.finished and budget.spent()
        return None if is_cut_short else found.lower_bound / self.instance.objective.scale

    def _keep(self, plan: Plan, as_a_bound: bool = False) -> float:
        """If it is the best so far. Returns its objective, which is infinite beyond the limits."""
        verdict = judge(self.instance, tidied(plan), explain=as_a_bound, in_full=as_a_bound)
        objective = verdict.objective / self.instance.objective.scale
        if verdict.solved and self.incumbents.would_take(objective, verdict.excess):
            self.incumbents.take(Incumbent(objective, verdict.excess, verdict.plan))
        return objective if verdict.feasible else math.inf

    def _exchange_branches(self, budget: Budget) -> None:
        """Search a few neighbouring loops of the best plan at a time, with its sites held."""
        generator, futile = np.random.default_rng(0), 0
        if self.switches.loops <= _LOOPS_EXCHANGED:
            return
        while futile < _FUTILE_EXCHANGES * self.switches.loops and not budget.spent():
            plan, before = self.incumbents.best.plan, self.incumbents.changes
            closed = self.switches.closed_by(plan.open)
            held = set(self.switches.usable) - closed - self._neighbouring(closed, generator)
            state = np.where(np.isin(self.numbering.branches, list(held)), OPEN, self._root)
            stack = new_stack(state, np.repeat(self._indices(plan), 2).tolist())
            self._work(_Descent([stack]), budget, _TURNS_PER_EXCHANGE)
            futile = futile + 1 if self.incumbents.changes == before else 0

    def _neighbouring(self, closed: set[int], generator: np.random.Generator) -> set[int]:
        """Some open branches, whose loops are likely to overlap."""
        opened = sorted(set(self.switches.usable) - closed)
        loops = [set(loop) for loop in self.switches.loops_of(closed, opened)]
        weight, chosen = np.full(len(opened), 0.1), list[int]()
        for _ in range(_LOOPS_EXCHANGED):
            chosen.append(int(generator.choice(len(opened), p=weight / weight.sum())))
            weight += [len(loop & loops[chosen[-1]]) for loop in loops]
            weight[chosen] = 0.0
        return {opened[at] for at in chosen}

    def _indices(self, plan: Plan) -> Ints:
        """Of the plan's sites among the candidates."""
        buses = [self.numbering.buses.index(site) for site in plan.sites]
        return np.flatnonzero(np.isin(self.units.candidates, buses))

    def _raise_targets(self, first: float) -> None:
        """Depth first, a bound rises only at the end. So prove lower targets, each in full."""
        self._reached, nodes = max(self._reached, first), 1
        step = (self.incumbents.cutoff.prune_at - first) / 8
        while step > 0 and self._reached + 1.5 * step < self.incumbents.cutoff.prune_at:
            target = self._reached + step
            self._work(descent := self._from_the_root(target), self.budget)
            if descent.unfinished or descent.bound < target:
                self._reached = max(self._reached, descent.bound)
                return
            grown = math.log(max(descent.nodes / nodes, 1.01))
            step *= min(max(math.log(_GROWTH) / grown, 0.5), 1.5)
            self._reached, nodes = descent.bound, descent.nodes

    def _report(self) -> None:
        best, scale = self.incumbents.best, self.instance.objective.scale
        state = "no feasible plan yet"
        if self.incumbents.feasible:
            if not self.history or self.nodes > 1.1 * self.history[-1][0]:
                self.history.append((self.nodes, scale * best.objective, scale * self.bound))
            state = f"best {scale * best.objective:.6g} {self.instance.objective.unit}"
            state += f", bound {scale * self.bound:.6g}" if self.budget.progress else ""
        self.budget.report(f"proof: {state}, {self.nodes:,} nodes")
