"""Drives the search over sites: keeps the best plan, improves it, and collects the bound."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dgplace._arrays import Ints
from dgplace._checks import number, positive
from dgplace.budget import Budget
from dgplace.errors import InputError
from dgplace.plan import Plan
from dgplace.powerflow.operating_point import solve_flow
from dgplace.problem import Problem, objective_scale, tree_of
from dgplace.proof.branching import explore, milestones
from dgplace.proof.frontier import least_bound, new_frontier, push, with_space
from dgplace.proof.pricing import freeze, new_frozen, new_scratch
from dgplace.proof.rules import rules_for
from dgplace.proof.sizing import Sized, size_sites

LEAST_GAP = 1e-9  # well above the rounding error of the bound
_NO_LOSS_PU = 1e-9  # gaps are relative to at least this, since the least loss can be 0
_PENALTY = 1e3  # times the loss without units, for each unit of squared voltage beyond a limit
_BUS_VISITS_PER_TURN = 400_000  # some milliseconds between looks at the clock
_MOST_FUTILE_SIZINGS = 20_000  # without a feasible plan nothing is dropped, so stop somewhere


@dataclass(frozen=True, kw_only=True)
class Proof:
    """The best plan that the search found, and a bound on the objective of every feasible plan."""

    plan: Plan
    feasible: bool
    objective: float  # the loss in kW or, with levels, the energy loss in MWh
    lower_bound: float
    nodes: int
    finished: bool  # every site set was ruled out or sized


def prove(
    problem: Problem, start: Plan | None = None, *, gap: float = 1e-6, time_limit: float = 60.0
) -> Proof:
    """Search all site sets, beginning with those of `start`, which may be poor or absent."""
    budget = Budget.of(positive("--time-limit", time_limit))
    with budget.catching_ctrl_c():
        return search(problem, start or Plan(), checked_gap(gap), budget)


def checked_gap(gap: float) -> float:
    return number("--gap (a fraction)", gap, least=LEAST_GAP, below=1)


def relative_gap(problem: Problem, objective: float, bound: float) -> float:
    return (objective - bound) / max(objective, _NO_LOSS_PU * objective_scale(problem))


def search(problem: Problem, start: Plan, gap: float, budget: Budget) -> Proof:
    state = _Search(problem, gap, start)
    count, units = len(state.rules.candidates), problem.units
    everything = [(unit, count - units + unit) for unit in range(units)]
    run, moved = _Run(state, [everything]), False
    run.take_turn()
    while not (run.finished or state.should_stop(budget)):
        # A short search needs no help. In a long one, a good plan is what lets nodes drop.
        if not moved and state.nodes >= state.nodes_per_turn:
            state.move_single_units(budget.share(0.5))
            moved = True
        run.take_turn()
        state.report(budget, run)
    tree = state.tree
    return Proof(
        plan=tree.plan(state.rules.candidates[state.sites].tolist(), *state.best.output.tolist()),
        feasible=state.best.excess == 0,
        objective=state.scale * state.best.loss,
        lower_bound=state.scale * min(run.bound, state.ceiling),
        nodes=state.nodes,
        finished=run.finished,
    )


_Intervals = Sequence[tuple[int, int]]


class _Search:
    """The best plan so far, and the prices and memory that bounding takes."""

    def __init__(self, problem: Problem, gap: float, start: Plan) -> None:
        self.tree, self.rules, self.gap = tree_of(problem), rules_for(problem), gap
        self.scale, self.unit = objective_scale(problem), problem.objective_unit
        self.net, size = self.tree.network, len(self.tree.ids)
        periods = self.rules.periods
        idle = [solve_flow(self.tree.at(load)) for load in periods.load]
        self.states = np.array([point.state for point in idle])  # [period, field, bus]
        self.idle_v, self.no_eta = self.states[:, 0].copy(), np.zeros((len(idle), size))
        self.penalty = _PENALTY * max(idle[periods.heaviest].loss, 1e-4)
        self.scratch, self.limits_bind = new_scratch(size, self.rules), False
        self.plain, self.limited, self.trial = (new_frozen(size, len(idle)) for _ in range(3))
        freeze(self.net, self.rules, self.states, self.no_eta, self.plain)
        self.marks = milestones(self.net, idle[periods.heaviest].state, self.rules.candidates)
        self.nodes = self.futile_sizings = 0
        self.nodes_per_turn = _BUS_VISITS_PER_TURN // self.idle_v.size + 2
        self.sites = self._starting_sites(start, problem.units)
        self.best = Sized(math.inf, math.inf, 0.0, np.zeros((2, problem.units)))
        self.size(np.repeat(self.sites, 2))

    @property
    def ceiling(self) -> float:
        return self.best.loss if self.best.excess == 0 else math.inf

    @property
    def enough(self) -> float:
        """A bound at which a node is dropped; a tenth of the gap is left for rounding."""
        if self.ceiling == math.inf:
            return math.inf
        return self.ceiling - 0.9 * self.gap * max(self.ceiling, _NO_LOSS_PU)

    def should_stop(self, budget: Budget) -> bool:
        hopeless = self.ceiling == math.inf and self.futile_sizings > _MOST_FUTILE_SIZINGS
        return hopeless or budget.spent()

    def move_single_units(self, budget: Budget) -> None:
        """Move one unit at a time to its best bus, until none gains by moving."""
        units, unit, unmoved = len(self.sites), 0, 0
        while units > 1 and unmoved < units and not self.should_stop(budget):
            before, run = self.best, _Run(self, self._moves_of(unit))
            while not (run.finished or self.should_stop(budget)):
                run.take_turn()
                self.report(budget, None)
            unmoved = unmoved + 1 if self.best is before else 0
            unit = (unit + 1) % units

    def report(self, budget: Budget, run: "_Run | None") -> None:
        if budget.progress:
            best = f"best {self.scale * self.ceiling:.6g} {self.unit}"
            best = "no feasible plan yet" if self.best.excess else best
            bound = f", bound {self.scale * min(run.bound, self.ceiling):.6g}" if run else ""
            budget.report(f"proof: {best}{bound}, {self.nodes:,} nodes")

    def size(self, leaf: Ints) -> float:
        """Size one site set, keep it if it is the best so far, and return its bound."""
        if self.best.bound >= self.enough and leaf[::2].tolist() == self.sites:
            return self.best.bound
        sized = size_sites(
            self.net, self.rules, leaf, self.idle_v, self.penalty, self.ceiling, self.enough,
            self.states, self.trial, self.scratch,
        )  # fmt: skip
        self.nodes += 1
        self.futile_sizings += sized.excess > 0
        # A set whose bound was enough stopped early, and is at best a tie.
        if sized.bound < self.enough and self._improves(sized):
            self.best, self.sites = sized, leaf[::2].tolist()
            if sized.excess == 0:
                freeze(self.net, self.rules, self.states, self.no_eta, self.plain)
                self.limited, self.trial = self.trial, self.limited
                self.limits_bind = bool(self.limited.eta.any())
        return sized.bound

    def _improves(self, sized: Sized) -> bool:
        if sized.excess == 0:
            return sized.loss < self.ceiling
        return sized.excess < self.best.excess * (1 - 1e-9)

    def _starting_sites(self, start: Plan, units: int) -> list[int]:
        """Indices into the candidates: those of `start`, and others up to the number of units."""
        buses = sorted({self.tree.locate(bus) for bus in start.sites})
        if len(buses) > units:
            raise InputError(f"the start has {len(buses)} units, but the problem allows {units}.")
        sites = set(np.searchsorted(self.rules.candidates, buses).tolist())
        spare = (index for index in range(len(self.rules.candidates)) if index not in sites)
        return sorted([*sites, *(next(spare) for _ in range(units - len(sites)))])

    def _moves_of(self, unit: int) -> Iterator[_Intervals]:
        """Nodes that hold the other units still, and let this one range between two of them."""
        others = [(site, site) for at, site in enumerate(self.sites) if at != unit]
        fences = [-1, *(site for site, _ in others), len(self.rules.candidates)]
        for at in range(len(fences) - 1):
            if fences[at + 1] - fences[at] > 1:
                yield [*others[:at], (fences[at] + 1, fences[at + 1] - 1), *others[at:]]


class _Run:
    """A search of the site sets of some nodes, taken in turns of a few milliseconds."""

    def __init__(self, search: _Search, roots: Iterable[_Intervals]) -> None:
        units = len(search.sites)
        self._search, self._node = search, np.empty(2 * units, np.int64)
        self._frontier = new_frontier(units, int(search.marks[-1]), room=units + 1)
        self._least_closed = math.inf
        for root in roots:
            push(self._frontier, 0.0, np.array(root, np.int64).ravel())  # no loss is negative

    @property
    def finished(self) -> bool:
        return not self._frontier.sizes.any()

    @property
    def bound(self) -> float:
        """On every feasible plan of the roots that loses at most the search's ceiling."""
        return min(self._least_closed, least_bound(self._frontier))

    def take_turn(self) -> None:
        s = self._search
        self._frontier = with_space(self._frontier, s.nodes_per_turn)
        turn = explore(
            s.net, s.rules, s.plain, s.limited, s.limits_bind, s.marks, s.scratch,
            self._frontier, self._node, s.ceiling, s.enough, s.nodes_per_turn,
        )  # fmt: skip
        s.nodes += turn.nodes
        self._least_closed = min(self._least_closed, turn.least_dropped)
        if turn.at_leaf:
            self._least_closed = min(self._least_closed, max(turn.leaf_bound, s.size(self._node)))
