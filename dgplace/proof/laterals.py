"""A second bound, for a stiff trunk with many laterals, where intervals alone need too many nodes.

A lateral meets the trunk only through the prices and the voltage at one bus. So what it costs with
0, 1, 2, ... units is bounded once, at a few prices. That cost is concave in the price, so chords
between them bound it at any other. The trunk is then searched alone. docs/proof.md has the details.
"""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import kernel
from dgplace.budget import Budget
from dgplace.cases.tree import Network, path_sums, subtree_sums
from dgplace.proof.bound import dual_value
from dgplace.proof.branching import LEAF, Attempts, choose_cut, halves
from dgplace.proof.frozen import ETA, IDLE, RHO, RISE, Frozen, V
from dgplace.proof.pins import Scratch, new_scratch, solve_pinned
from dgplace.proof.pricing import NO_LEVELS, Goal, node_bound
from dgplace.proof.rules import Cut, Lossless, Rules, upward_order
from dgplace.proof.runs import Run, Setting, everywhere

_STIFF = 0.1  # the trunk's impedance to the source, over that of the typical branch that loses
_LEAST_LATERALS = 6
_MOST_SHARE = 0.25  # of the buses, in the trunk or in one lateral
# Prices, as offsets from the best plan's and in parts of the greatest price without units.
_GRID = np.r_[-1, -0.2, -0.06, -0.03, -0.015, np.arange(21) / 200, 0.13, 0.2, 0.4, 1]
_KINKS = (1.1, 1.5)  # times a unit's saving in a lateral at the best plan's prices
_NARROWINGS = 3
_MOST_COUNTED = 4  # units in a lateral; more are bounded as if it had one at every bus
_TOLLS = 3
_NO_UNITS = np.zeros(0, np.int64)
_NO_GOAL = Goal(math.inf, math.inf)


class _Piece(NamedTuple):
    """Some buses as a network of their own."""

    setting: Setting
    frozen: Frozen

    def priced(self, price: Floats, cut: Cut) -> "_Piece":
        """With these prices at its first bus. The frozen system is shared, and changes."""
        system = self.frozen.system
        system[RISE : RISE + 2, 0] = price
        system[IDLE : IDLE + 2] += price[:, None] - system[IDLE : IDLE + 2, :1]
        system[IDLE : IDLE + 2, 0] = price
        return self._replace(
            setting=self.setting._replace(rules=self.setting.rules._replace(cut=cut))
        )

    def bound(self, node: Ints) -> tuple[float, Floats, tuple[int, int], Floats]:
        """A node's bound, prices, cut and μ. Units may have any size."""
        net, rules, _, marks, _ = self.setting
        scratch = new_scratch(len(net.parent), len(node) // 2 or 1, rules)
        box = np.repeat([[0.0], [math.inf]], len(node) // 2, axis=1)
        value = node_bound(
            net, rules, self.frozen, scratch, node, box, NO_LEVELS, _NO_GOAL, np.True_
        )
        mu = scratch.work[3].copy()
        return value, scratch.price, choose_cut(rules.candidates, marks, scratch, node), mu


class Laterals:
    """For one period, and units of kind p or q. Their limits and costs are left out."""

    def __init__(self, setting: Setting, l: Floats) -> None:
        self._setting, net = setting, setting.net
        impedance, losses = path_sums(net.parent, np.hypot(net.r, net.x)), net.r * l
        self._trunk = impedance <= _STIFF * (impedance @ losses) / (losses.sum() or 1.0)
        self._roots = np.flatnonzero(~self._trunk & self._trunk[net.parent])
        self._sizes = subtree_sums(net.parent, np.ones(len(l))).astype(np.int64)
        self.nodes = 0

    @property
    def applies(self) -> bool:
        able, frozen = self._setting.rules.able, self._setting.attempts.frozen[0]
        if (
            len(self._roots) < _LEAST_LATERALS
            or able.low_ratio
            or able.high_ratio
            or self._setting.rules.dispatch
        ):
            return False
        largest = max(self._trunk.sum(), self._sizes[self._roots].max())
        return frozen.periods[:2].tolist() == [[1], [1]] and largest <= _MOST_SHARE * len(
            self._trunk
        )

    def bound(self, units: int, sites: Ints, idle: Frozen, budget: Budget) -> float:
        """From the best plan's `sites`; 0 if the time runs out before the laterals are done."""
        net, rules, attempts, _, goal = self._setting
        axis, attached = rules.able.size_axis, net.parent[self._roots]
        best = self._piece(np.arange(len(net.parent)), attempts.frozen[0])
        prices = best.bound(np.repeat(np.flatnonzero(np.isin(rules.candidates, sites)), 2))[1]
        span = float(np.abs(idle.system[IDLE + axis, attached]).max()) + 1e-9
        # What the laterals must lose, the trunk cannot. That narrows its voltages, and so on.
        ranges = self._voltage_ranges(goal.ceiling)
        for _ in range(_NARROWINGS):
            losses, _ = self._tables(
                0 * prices, np.zeros(1), ranges, units, budget, pay_for_voltage=False
            )
            ranges = self._voltage_ranges(
                goal.ceiling - max(0.0, _least_total(losses[:, :, 0], units))
            )
        tables, slopes = self._tables(
            prices, span * _GRID, ranges, units, budget, pay_for_voltage=True
        )
        if budget.spent():
            return 0.0
        buses = np.flatnonzero(self._trunk)
        trunk = _Trunk(
            self._piece(buses, attempts.frozen[0]),
            tables,
            slopes,
            np.searchsorted(buses, attached),
            prices[:, attached],
            span,
        )
        least = trunk.search(units, goal.enough, budget)
        self.nodes += trunk.nodes
        return least

    def _voltage_ranges(self, trunk_loss: float) -> Floats:
        """Squared, in the trunk: |V − V_open| <= Σ |z I| <= √(Σ |z|²/r) √loss."""
        net, limits = self._setting.net, self._setting.rules.limits
        z2 = net.r**2 + net.x**2
        with np.errstate(divide="ignore"):
            softness = np.divide(z2, net.r * net.v_open, out=np.zeros_like(z2), where=z2 > 0)
        reach = np.sqrt(path_sums(net.parent, softness) * max(trunk_loss, 1e-300))
        ranges = net.v_open[:, None] * np.maximum(1 + np.outer(reach, [-1, 1]), 0) ** 2
        return np.where(
            net.parent[:, None] < 0, ranges, np.clip(ranges, limits.v_low, limits.v_high)
        )

    def _piece(self, buses: Ints, frozen: Frozen) -> _Piece:
        net, rules, _, marks, _ = self._setting
        place = np.full(len(net.parent) + 1, -1)
        place[buses] = np.arange(len(buses))
        part = Network(place[net.parent[buses]], *(column[buses] for column in net[1:]))
        inside = (place[rules.candidates] >= 0) & (part.parent[place[rules.candidates]] >= 0)
        nothing = np.zeros(0, np.int64)
        rules = Rules(
            place[rules.candidates[inside]],
            rules.able._replace(least=0.0, most=math.inf, step=0.0, total=math.inf),
            rules.limits._replace(l_max=rules.limits.l_max[buses]),
            Lossless(np.full(len(buses), -1), nothing, nothing, np.zeros(0), np.zeros(0)),
            False, 0.0, 0.0, rules.cut, upward_order(part.parent),
        )  # fmt: skip
        own = Frozen(
            frozen.periods, frozen.by_period[:, :, buses].copy(), frozen.system[:, buses].copy()
        )
        attempts = Attempts(
            (own,) * 6, np.array([math.inf, *[-math.inf] * 5]), np.zeros(1), -math.inf, NO_LEVELS
        )
        return _Piece(Setting(part, rules, attempts, marks[inside], _NO_GOAL), own)

    def _tables(
        self,
        prices: Floats,
        offsets: Floats,
        ranges: Floats,
        units: int,
        budget: Budget,
        pay_for_voltage: bool,
    ) -> tuple[Floats, Floats]:
        """[lateral, units, offset]: the least of loss + λ P + ν Q − μ v at its root; and each μ."""
        tables = np.zeros((len(self._roots), min(units, _MOST_COUNTED + 1) + 1, len(offsets)))
        slopes = np.zeros(len(self._roots))
        for row, root in enumerate(self._roots.tolist()):
            if budget.spent():
                break
            attached = self._setting.net.parent[root]
            piece = self._piece(
                np.r_[attached, root : root + self._sizes[root]], self._setting.attempts.frozen[0]
            )
            net, along = piece.setting.net, np.eye(2)[piece.setting.rules.able.size_axis]
            net.p[0] = net.q[0] = net.g[0] = net.b[0] = 0.0
            net.v_open[0] = ranges[attached].mean()
            if pay_for_voltage:
                slopes[row] = piece.priced(prices[:, attached], Cut(True)).bound(_NO_UNITS)[3][0]
            cut = Cut(True, float(slopes[row]), float(np.ptp(ranges[attached])) / 2)
            for at, offset in enumerate(offsets.tolist()):
                self._fill(
                    tables[row, :, at],
                    piece.priced(prices[:, attached] + offset * along, cut),
                    budget,
                )
        return tables, slopes

    def _fill(self, by_count: Floats, piece: _Piece, budget: Budget) -> None:
        candidates = len(piece.setting.rules.candidates)
        by_count[:] = floor = piece.bound(
            np.array([0, candidates - 1]) if candidates else _NO_UNITS
        )[0]
        by_count[0] = piece.bound(_NO_UNITS)[0]
        for placed in range(1, min(len(by_count) - 1, _MOST_COUNTED, candidates) + 1):
            run = Run(
                piece.setting, [everywhere(placed, candidates)], lambda _, bound: bound, floor
            )
            while not (run.leaves or budget.spent()):  # the first leaf has the least bound
                run.take_turn(piece.setting)
            by_count[placed], self.nodes = run.bound, self.nodes + run.nodes


def _least_total(costs: Floats, units: int) -> float:
    """Of costs [lateral, count], with at most so many units in all.

    Any toll on a unit gives a bound. The best is near the saving of the last one placed.
    """
    savings = -np.sort(np.diff(costs), axis=None)
    tolls = np.r_[0.0, np.maximum(savings[max(units - 1, 0) : units + _TOLLS], 0)]
    tolled = (costs + tolls[:, None, None] * np.arange(costs.shape[1])).min(axis=2).sum(axis=1)
    return float((tolled - tolls * units).max())


class _Trunk:
    """Searches the trunk's sites, with each node's other units in the laterals that gain most."""

    def __init__(
        self,
        piece: _Piece,
        tables: Floats,
        slopes: Floats,
        attached: Ints,
        prices: Floats,
        span: float,
    ) -> None:
        self._piece, self._tables, self._attached, self._prices, self._span = (
            piece,
            tables,
            attached,
            prices,
            span,
        )
        net, limits = piece.setting.net, piece.setting.rules.limits
        # A lateral's μ v enters as the price of a voltage limit, whose own term is taken out again.
        eta, self.nodes = piece.frozen.by_period[0, ETA], 0
        eta[:] = -np.bincount(attached, slopes, len(eta))
        level = np.where(net.parent < 0, net.v_open, np.where(eta > 0, limits.v_low, limits.v_high))
        self._constant = -float(eta @ level)
        self._caps = [self._caps_at(kink) for kink in _KINKS]
        self._scratch = new_scratch(len(eta), len(eta), piece.setting.rules)

    def _caps_at(self, kink: float) -> Floats:
        """By bus: the price at which a unit in one of its laterals starts to earn much more."""
        net, axis = self._piece.setting.net, self._piece.setting.rules.able.size_axis
        saving = self._tables[:, 0] - self._tables[:, 1]
        modest = saving <= kink * saving[:, _GRID == 0].max()
        last = np.maximum(np.cumprod(modest, axis=1).sum(axis=1) - 1, 0)
        caps = np.full(len(net.parent), math.inf)
        np.minimum.at(caps, self._attached, self._prices[axis] + self._span * _GRID[last])
        return caps

    def search(self, units: int, enough: float, budget: Budget) -> float:
        candidates, ties = len(self._piece.setting.rules.candidates), count()
        roots = (
            np.array(everywhere(placed, candidates), np.int64).ravel()
            for placed in range(min(units, candidates) + 1)
        )
        heap = sorted((*self._bound(node, units, 0.0), next(ties), node) for node in roots)
        while heap[0][0] < enough and heap[0][1][0] != LEAF and not budget.spent():
            inherited, cut, _, node = heapq.heappop(heap)
            for child in halves(node, *cut):
                heapq.heappush(heap, (*self._bound(child, units, inherited), next(ties), child))
        return heap[0][0]

    def _bound(self, node: Ints, units: int, inherited: float) -> tuple[float, tuple[int, int]]:
        """With few units in the trunk its prices are high, and a lateral would earn too much.

        So they are capped, as if the laterals supplied the trunk at those prices.
        """
        net, rules, _, marks, _ = self._piece.setting
        scratch, best, cut, self.nodes = self._scratch, -math.inf, (LEAF, 0), self.nodes + 1
        for caps in self._caps:
            scratch.level[rules.able.size_axis] = caps
            for first, last in node.reshape(-1, 2).tolist():
                scratch.level[rules.able.size_axis, rules.candidates[first : last + 1]] = 0.0
            value = _capped_dual(net, rules, self._piece.frozen, scratch) + self._constant
            value += self._of_laterals(scratch.price, units - len(node) // 2)
            if value > best or caps is self._caps[0]:
                best, cut = max(best, value), choose_cut(rules.candidates, marks, scratch, node)
        return max(inherited, best), cut

    def _of_laterals(self, price: Floats, units: int) -> float:
        axis = self._piece.setting.rules.able.size_axis
        offsets = (price[:, self._attached] - self._prices) / self._span
        if not (np.abs(offsets[axis]).max() <= 1 and np.abs(offsets[1 - axis]).max() == 0):
            return -math.inf  # outside the tables
        place = np.interp(offsets[axis], _GRID, np.arange(len(_GRID)))
        below, lateral = np.minimum(place.astype(int), len(_GRID) - 2), np.arange(len(place))
        part = (place - below)[:, None]
        costs = (1 - part) * self._tables[lateral, :, below] + part * self._tables[
            lateral, :, below + 1
        ]
        return _least_total(costs, units)


@kernel
def _capped_dual(net: Network, rules: Rules, frozen: Frozen, scratch: Scratch) -> float:
    """D at prices that stay at or below each bus's own level."""
    axis, size, own = rules.able.size_axis, len(net.parent), frozen.by_period[0]
    for j in range(size):
        scratch.group[j], scratch.pinned[axis, j] = j, scratch.level[axis, j] < np.inf
        scratch.price[1 - axis, j] = frozen.system[IDLE + 1 - axis, j]
    for _ in range(size):
        if solve_pinned(net.parent, frozen.system, scratch, axis, 1.0, np.True_) == 0:
            break
    return dual_value(
        net,
        rules,
        1.0,
        1.0,
        scratch.price,
        own[ETA],
        own[RHO],
        scratch.l_cap,
        own[V],
        scratch.work[3],
    )
