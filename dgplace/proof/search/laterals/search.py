"""Searches the trunk's sites, with each node's other units in the laterals that gain most."""

import heapq
import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.budget import Budget
from dgplace.proof.bounds.price_equations import IDLE, RISE
from dgplace.proof.bounds.workspace import new_workspace
from dgplace.proof.search.branching import LEAF, choose_cut, halves
from dgplace.proof.search.incumbents import Incumbents
from dgplace.proof.search.laterals.choices import Totals, least_totals, listing_of, take_turn
from dgplace.proof.search.laterals.options import GRID, Options
from dgplace.proof.search.laterals.pieces import Pieces
from dgplace.proof.search.laterals.trunk import Trunk, option_costs, set_prices
from dgplace.proof.search.shards import root_node

_KINKS = (1.1, 1.5)  # times what a unit in a lateral saves at a price of 0
_REPRICINGS = 4
_NEAR = 1e-5  # of the objective: the least step by which a listing widens
_WIDER = 1.4
_WIDEST = 0.1  # beyond this part of the objective, the prices are too poor to list by
_MOST_OPTIONS = 100_000  # about 100 MB
_MOST_SIZINGS = 500  # more survive where limits bind, which this bound leaves out

SolveLeaf = Callable[[list[int], float], float]


class _Priced(NamedTuple):
    bound: float
    costs: Floats
    outputs: Floats
    totals: Totals
    cut: tuple[int, int]


class LateralSearch:
    """`solve_leaf(sites, bound)` sizes a survivor. Without it, a survivor ends the search."""

    def __init__(
        self,
        pieces: Pieces,
        units: int,
        sites: list[int],
        incumbents: Incumbents,
        solve_leaf: SolveLeaf | None,
    ) -> None:
        """`sites` are the best plan's, among the feeder's candidates."""
        self._piece, self._units = pieces.trunk, units
        self._incumbents, self._solve_leaf = incumbents, solve_leaf
        self._least_closed, self._bounds = math.inf, 0
        self._sized: set[tuple[int, ...]] = set()
        self.finished = False  # every site set was ruled out or sized
        (net, arrays, equations, _, indices), attached = pieces.trunk, pieces.attached
        self._axis = axis = arrays.capability.size_axis
        prices = equations.system[IDLE : IDLE + 2, attached].copy()
        size, span = len(net.parent), np.abs(prices[axis]).max() + 1e-9
        workspace = new_workspace(size, size, arrays)
        self._trunk = Trunk(
            net, arrays, equations, workspace, equations.system[RISE + axis].copy(), attached,
            np.zeros(len(attached)), np.zeros(len(attached)), float(span),
        )  # fmt: skip
        self._cap(np.repeat(np.flatnonzero(np.isin(indices, sites)), 2), math.inf)
        set_prices(self._trunk, np.zeros(len(attached)))
        self._trunk.centre[:] = prices[axis] = workspace.relaxed.price[axis, attached]
        grid = np.repeat(prices.T[:, None], len(GRID), axis=1)
        grid[..., axis] += span * GRID
        self._options, self._caps = Options(pieces.laterals, grid, units), list[Floats | float]()

    @property
    def nodes(self) -> int:
        return self._bounds + len(GRID) * len(self._options)

    def bound(self, budget: Budget) -> float:
        """On every feasible plan that is at most the upper bound."""
        savings = []
        for lateral in range(len(self._trunk.attached)):
            if budget.spent():
                return 0.0
            savings.append(self._options.begin(lateral))
        self._caps = [*(self._caps_at(kink, np.array(savings)) for kink in _KINKS), math.inf]
        candidates, ties = len(self._piece.indices), count()
        heap = [
            (0.0, next(ties), np.array(root_node(placed, candidates), np.int64).ravel())
            for placed in range(min(self._units, candidates) + 1)
        ]
        while heap[0][0] < self._prune_at and not (
            budget.spent() or len(self._options) > _MOST_OPTIONS
        ):
            bound, _, node = heapq.heappop(heap)
            if not (parts := self._open(node, bound, budget)):
                return min(bound, self._least_closed)
            for bound, part in parts:
                heapq.heappush(heap, (bound, next(ties), part))
            budget.report(f"proof, by laterals: {self.nodes:,} nodes")
        self.finished = heap[0][0] >= self._prune_at
        return min(heap[0][0], self._least_closed)

    @property
    def _prune_at(self) -> float:
        return self._incumbents.cutoff.prune_at

    def _open(self, node: Ints, known: float, budget: Budget) -> list[tuple[float, Ints]]:
        """What takes a node's place: its halves, or itself with more known. Nothing to give up."""
        if (priced := self._priced(node)) is None:
            wide = np.flatnonzero(node[::2] < node[1::2])[:1]
            middles = (node[2 * wide] + node[2 * wide + 1]) // 2
            return [
                (known, half)
                for cut in zip(wide, middles, strict=True)
                for half in halves(node, *cut)
            ]
        bound, through = max(known, priced.bound), priced.totals.through
        if bound >= self._prune_at:
            return [(bound, node)]
        limit = priced.bound + _NEAR * self._prune_at
        if priced.cut[0] == LEAF:
            limit = min(limit + _WIDER * (bound - priced.bound), self._prune_at)
            if limit - priced.bound > _WIDEST * self._prune_at:
                return []
        if self._options.cut(np.flatnonzero(through <= limit)):
            return [(bound, node)]
        if priced.cut[0] != LEAF:
            return [(bound, half) for half in halves(node, *priced.cut)]
        if bound > known:
            return [(bound, node)]
        return [(limit, node)] if self._solve_below(limit, node, priced, budget) else []

    def _priced(self, node: Ints) -> _Priced | None:
        """At the best of a few prices, each for the mean of the outputs at those before it."""
        laterals, best = len(self._trunk.attached), None
        table, units = self._options.table, self._units - len(node) // 2
        for caps in self._caps:
            self._cap(node, caps)
            given = np.zeros(laterals)
            for turn in range(1, _REPRICINGS + 1 if (node[::2] == node[1::2]).all() else 2):
                if (best and best.bound >= self._prune_at) or not set_prices(self._trunk, given):
                    break
                costs, outputs = option_costs(self._trunk, table, units)
                totals, self._bounds = least_totals(table, costs, laterals, units), self._bounds + 1
                bound = float(totals.rest[0, units])
                if bound > (best.bound if best else -self._incumbents.most_loss):
                    cut = choose_cut(
                        self._piece.arrays.candidates,
                        self._piece.distances,
                        self._trunk.workspace,
                        node,
                    )
                    best = _Priced(bound, costs, outputs, totals, cut)
                chosen = np.flatnonzero(totals.through <= bound + 1e-14)
                wanted = np.zeros(laterals)
                wanted[table.lateral[chosen]] = outputs[chosen]
                given += (wanted - given) / (turn + 1)
        return best

    def _solve_below(self, limit: float, node: Ints, priced: _Priced, budget: Budget) -> bool:
        """Drop or size each choice with a total below `limit`. False if that was not finished."""
        table, own = self._options.table, self._piece.indices[node[::2]].tolist()
        walk = listing_of(table, priced.costs, priced.outputs, priced.totals, limit)
        self._cap(node, math.inf)
        while self._solve_leaf and walk.depth[0] >= 0 and not budget.spent():
            turn = take_turn(self._trunk, table, walk, self._prune_at)
            self._bounds += turn.nodes
            self._least_closed = min(self._least_closed, turn.least_pruned)
            if turn.survivor < math.inf:
                sites = sorted([*own, *(s for o in walk.choice for s in self._options.sites(o))])
                self._sized.add(tuple(sites))
                if len(self._sized) > _MOST_SIZINGS:
                    return False
                bound = max(turn.survivor, self._solve_leaf(sites, turn.survivor))
                self._least_closed = min(self._least_closed, bound)
        return bool(walk.depth[0] < 0)

    def _cap(self, node: Ints, caps: Floats | float) -> None:
        level = self._trunk.workspace.level[self._axis]
        level[:] = caps
        for first, last in node.reshape(-1, 2).tolist():
            level[self._piece.arrays.candidates[first : last + 1]] = 0.0

    def _caps_at(self, kink: float, savings: Floats) -> Floats:
        """By bus: the price at which a unit in one of its laterals starts to earn much more.

        With few units in the trunk its prices are high. They are capped there, as if the laterals
        supplied the trunk.
        """
        zeros = -self._trunk.centre / self._trunk.span
        usual = max(np.interp(zero, GRID, row) for zero, row in zip(zeros, savings, strict=True))
        modest = savings <= kink * usual
        last = np.maximum(np.cumprod(modest, axis=1).sum(axis=1) - 1, 0)
        caps = np.full(len(self._trunk.rise), math.inf)
        np.minimum.at(
            caps, self._trunk.attached, self._trunk.centre + self._trunk.span * GRID[last]
        )
        return caps
