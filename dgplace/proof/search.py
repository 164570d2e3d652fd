"""Drives the search over sites: improves the best plan, and collects the bound."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dgplace._checks import number, positive, whole
from dgplace.budget import Budget
from dgplace.errors import InputError
from dgplace.plan import Plan
from dgplace.powerflow.judge import judge_idle
from dgplace.powerflow.operating_point import solve_flow
from dgplace.problem import Problem, objective_scale, problem_periods, radial_tree, tree_of
from dgplace.proof.branching import explore, milestones
from dgplace.proof.frontier import least_bound, new_frontier, push, with_space
from dgplace.proof.leaves import Leaves, views_of
from dgplace.proof.standings import NO_LOSS_PU, Found

LEAST_GAP = 1e-9  # well above the rounding error of the bound
_BUS_VISITS_PER_TURN = 400_000  # some milliseconds between looks at the clock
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
    budget = Budget.of(positive("--time-limit", time_limit))
    if start and len(set(start.sites)) > problem.units:
        raise InputError(
            f"the start has {len(set(start.sites))} units, but the problem allows {problem.units}."
        )
    with budget.catching_ctrl_c():
        return search(
            problem, start or Plan(), checked_gap(gap), budget, whole("--best", best, least=1)
        )


def checked_gap(gap: float) -> float:
    return number("--gap (a fraction)", gap, least=LEAST_GAP, below=1)


def relative_gap(problem: Problem, objective: float, bound: float) -> float:
    return (objective - bound) / max(objective, NO_LOSS_PU * objective_scale(problem))


def search(problem: Problem, start: Plan, gap: float, budget: Budget, best: int = 1) -> Proof:
    radial_tree(problem, "the proof")
    if len(views := views_of(problem)) > 1:
        # Each better plan is sized on every period, so find a good one on a few first.
        coarse = problem.representative(len(views[0][0].load))
        start = Plan(
            search(coarse, Plan(start.units), max(gap, 1e-4), budget.share(0.3)).plan.units
        )
    state = _Search(problem, gap, best, budget)
    candidates, standings = len(state.leaves.rules.candidates), state.leaves.standings
    state.begin_with(start)
    state.runs = [
        _Run(state, [[(unit, candidates - units + unit) for unit in range(units)]])
        for units in state.counts
    ]
    for run in state.runs:
        run.take_turn()
    moved = False
    while (unfinished := [run for run in state.runs if not run.finished]) and not state.should_stop(
        budget
    ):
        # A short search needs no help. In a long one, a good plan is what lets nodes drop.
        if not moved and state.nodes >= state.nodes_per_turn:
            state.move_single_units(budget.share(0.5))
            moved = True
        min(unfinished, key=lambda run: run.bound).take_turn()
        state.report()
    scale, ranked = objective_scale(problem), standings.feasible
    return Proof(
        plan=standings.best.plan,
        feasible=bool(ranked),
        objective=scale * standings.best.objective,
        lower_bound=scale * state.bound,
        nodes=state.nodes,
        finished=not unfinished,
        periods=state.leaves.periods,
        others=tuple(found.plan for found in ranked[1:]),
        others_proved=not unfinished and not state.leaves.doubtful,
    )


_Intervals = Sequence[tuple[int, int]]


class _Search:
    def __init__(self, problem: Problem, gap: float, wanted: int, budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        idle = judge_idle(problem) if _counts_matter(problem) else None
        heaviest = solve_flow(tree_of(problem).at(float(problem_periods(problem).load.max())))
        self.leaves = leaves = Leaves(problem, gap, wanted)
        self.marks = milestones(leaves.net, heaviest.state, leaves.rules.candidates)
        self.runs: list[_Run] = []
        self.explored = 0
        self.nodes_per_turn = (
            _BUS_VISITS_PER_TURN // leaves.attempts.frozen[0].by_period[:, 0].size + 2
        )
        self.settled: dict[tuple[int, ...], float] = {}
        self._idle_objective = math.inf
        self.counts = [problem.units]
        if idle:
            able = leaves.rules.able
            fewest = problem.units if problem.sites and able.least else 1
            self.counts = [
                k
                for k in range(problem.units, fewest - 1, -1)
                if k * able.least <= able.total * (1 + 1e-9)
            ]
            if idle.feasible:
                self._idle_objective = idle.objective / objective_scale(problem)
                leaves.standings.take(Found(self._idle_objective, 0.0, Plan()))

    @property
    def nodes(self) -> int:
        return self.explored + self.leaves.bounds

    @property
    def bound(self) -> float:
        standings = self.leaves.standings
        least = min([self._idle_objective, *(run.bound for run in self.runs)])
        if standings.feasible:
            return min(least, standings.best.objective)
        return math.inf if least > standings.most_loss else least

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
        return self.settled[key]

    def move_single_units(self, budget: Budget) -> None:
        """Move one unit at a time to its best bus, until none gains by moving."""
        standings, unit, unmoved = self.leaves.standings, 0, 0
        while not self.should_stop(budget):
            sites, before = self._indices(standings.best.plan), standings.changes
            spare = len(sites) + 1 in self.counts or len(sites) < self.counts[-1]
            if unmoved >= len(sites) + spare or len(sites) + spare < 2:
                return
            unit = (unit + 1) % (len(sites) + spare)
            run = _Run(self, self._moves([site for at, site in enumerate(sites) if at != unit]))
            while not (run.finished or self.should_stop(budget)):
                run.take_turn()
                self.report()
            unmoved = unmoved + 1 if standings.changes == before else 0

    def report(self) -> None:
        if self.budget.progress:
            standings, scale = self.leaves.standings, objective_scale(self.problem)
            state = "no feasible plan yet"
            if standings.feasible:
                state = f"best {scale * standings.best.objective:.6g} {self.problem.objective_unit}"
                state += f", bound {scale * self.bound:.6g}"
            self.budget.report(f"proof: {state}, {self.nodes:,} nodes")

    def _indices(self, plan: Plan) -> list[int]:
        """Of the plan's sites among the candidates."""
        buses = [self.leaves.tree.locate(bus) for bus in plan.sites]
        return np.flatnonzero(np.isin(self.leaves.rules.candidates, buses)).tolist()

    def _moves(self, held: list[int]) -> Iterator[_Intervals]:
        """Nodes that hold these units still, and let one more range between two of them."""
        others, fences = (
            [(site, site) for site in held],
            [-1, *held, len(self.leaves.rules.candidates)],
        )
        for at in range(len(fences) - 1):
            if fences[at + 1] - fences[at] > 1:
                yield [*others[:at], (fences[at] + 1, fences[at + 1] - 1), *others[at:]]


def _counts_matter(problem: Problem) -> bool:
    """Otherwise a unit of size 0 is as good as none, and one search covers every count."""
    return bool(problem.min_size or problem.unit_cost)


class _Run:
    """A search of the site sets of some nodes, taken in turns of a few milliseconds."""

    def __init__(self, search: _Search, roots: Iterable[_Intervals]) -> None:
        nodes = [np.array(root, np.int64).ravel() for root in roots]
        units = len(nodes[0]) // 2
        self._search, self._node, self._box = (
            search,
            np.empty(2 * units, np.int64),
            search.leaves.box(units),
        )
        self._frontier = new_frontier(units, int(search.marks[-1]), room=units + 1)
        self._least_dropped = self._least_settled = math.inf
        for node in nodes:
            push(self._frontier, 0.0, node)  # no objective is negative

    @property
    def finished(self) -> bool:
        return not self._frontier.sizes.any()

    @property
    def bound(self) -> float:
        """On every feasible plan of the roots that is at most the ceiling."""
        return min(self._least_dropped, self._least_settled, least_bound(self._frontier))

    def take_turn(self) -> None:
        s, leaves = self._search, self._search.leaves
        self._frontier = with_space(self._frontier, s.nodes_per_turn)
        turn = explore(
            leaves.net,
            leaves.rules,
            leaves.attempts.frozen,
            leaves.attempts.worth,
            leaves.attempts.best_rate,
            leaves.attempts.best_dual,
            s.marks,
            leaves.scratch,
            self._frontier,
            self._node,
            self._box,
            leaves.standings.goal,
            _BUS_VISITS_PER_TURN,
        )
        s.explored += turn.nodes
        self._least_dropped = min(self._least_dropped, turn.least_dropped)
        if turn.at_leaf:
            bound = max(turn.leaf_bound, s.settle(self._node[::2].tolist()))
            self._least_settled = min(self._least_settled, bound)
