"""What a leaf proves over periods, and within a region of the units' outputs."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dgplace._arrays import Complexes, Flags, Floats, Ints
from dgplace.checker.common import ROUNDING
from dgplace.checker.dual import Cases, Flows, duals
from dgplace.checker.periods import MOST_BUS_PERIODS, PeriodNetwork, Periods, Prices, batches
from dgplace.checker.placements import Node, Placements
from dgplace.checker.ranges import OTHER, SIZE, Encloser, Ranges, Units
from dgplace.checker.schema import Statement
from dgplace.checker.spans import is_empty, narrow, up
from dgplace.checker.tree import Reference, RegionLeaf
from dgplace.checker.values import require
from dgplace.feeder.model import Feeder

_OF_RANGES = 4  # they take the memory of so many periods' prices


class RegionClaim(Placements):
    """Like leaves are bounded together, as arrays with the leaves on their last axis."""

    def __init__(self, statement: Statement, feeder: Feeder) -> None:
        self._network = network = PeriodNetwork(statement, feeder)
        super().__init__(statement, feeder, network)
        total = min(self._in_steps(self._total), network.most_without_export(self.ceiling))
        self._units = Units(self._axis, self._ratios, self._step, total)
        self._encloser = Encloser(network, self._units, self.ceiling)
        self._candidates = np.array([network.place[bus] for bus in self._order])
        self._in_vectors = np.argsort([network.place[bus] for bus in statement.places])
        self._last_solved: tuple[list[Reference], Prices] | None = None

    def _without_a_plan(self) -> float:
        return self._network.beyond_any_loss()

    def bounds(self, leaves: Iterable[tuple[Node, RegionLeaf]]) -> list[float]:
        return [bound for bound, _ in self.assessed(leaves)]

    @np.errstate(all="ignore")
    def assessed(
        self, leaves: Iterable[tuple[Node, RegionLeaf]], pause: Callable[[], None] = lambda: None
    ) -> list[tuple[float, Floats]]:
        """Each bound, with what is left of its region: [low or high, size or other power, unit].

        `pause` is called before each pass over the ranges, and may raise to end the work.
        """
        listed, network, alike = list(leaves), self._network, defaultdict(list)
        found = [(math.inf, np.empty((2, 2, 0)))] * len(listed)
        for at, (node, leaf) in enumerate(listed):
            if not self.is_empty(node):
                has_ranges = self._problem.dispatch and node and leaf.ranges
                require(not has_ranges, "a leaf has ranges, but its units are dispatched")
                grouping = leaf.reference.grouping if leaf.reference else None
                alike[len(node), grouping, len(leaf.ranges)].append(at)
        for (_, _, ranged), members in alike.items():
            each = len(network.parent) * max(_OF_RANGES * ranged, 1)
            require(each <= MOST_BUS_PERIODS, "a leaf has ranges in too many periods")
            members.sort(key=lambda at: id(listed[at][1].reference))
            for some in batches(len(members), each):
                batch = [listed[at] for at in members[some]]
                bounds, regions = self._bounds([n for n, _ in batch], [f for _, f in batch], pause)
                regions[0] *= -1
                for k, at in enumerate(members[some]):
                    found[at] = float(bounds[k]), regions[..., k]
        return found

    def _bounds(
        self, nodes: Sequence[Node], leaves: Sequence[RegionLeaf], pause: Callable[[], None]
    ) -> tuple[Floats, Floats]:
        region, sites = self._regions(nodes)
        ranges, bounds = None, np.full(len(nodes), math.inf)
        going = ~is_empty(region)
        if leaves[0].ranges:
            periods = np.array([leaf.ranges for leaf in leaves]).T
            ranges = self._encloser.ranges(region, sites, periods, pause)
            going &= ~ranges.empty
            region, ranges = ranges.region, ranges.of(going)
        if going.any():
            left = [leaf for leaf, goes in zip(leaves, going, strict=True) if goes]
            dual, paid = self._duals(left, ranges)
            earned = self._earnings(paid, region[..., going], sites[..., going])
            terms = np.array([dual, -earned, np.full(len(left), self._unit_cost * len(sites))])
            size = np.abs(terms).sum(axis=0)
            bounds[going] = np.where(size < 1e300, terms.sum(axis=0) - ROUNDING * size, -np.inf)
        return bounds, region

    def _regions(self, nodes: Sequence[Node]) -> tuple[Floats, Flags]:
        """As [end, size or other power, unit, leaf]; and the sites, as [unit, bus, leaf]."""
        first, last, *ends = np.array(nodes, float).reshape(len(nodes), len(nodes[0]), 6).T
        least, most, low, high = ends
        # What `is_empty` lets pass is a range, though rounding has crossed its ends.
        region = np.array([[-np.minimum(least, most), -low], [np.maximum(least, most), high]])
        region = np.fmax(region, up(region))
        narrow(region[1, SIZE], up(self._affordable))
        self._units.keep(region)
        index = np.full(len(self._network.parent), -1)
        index[self._candidates] = np.arange(len(self._candidates))
        return region, (first[:, None] <= index[:, None]) & (index[:, None] <= last[:, None])

    def _duals(
        self, leaves: Sequence[RegionLeaf], ranges: Ranges | None
    ) -> tuple[Floats, Complexes]:
        """The sum of each leaf's D, and the Σ share × price that it assumes, as [bus, leaf]."""
        network, count = self._network, len(leaves)
        references = [leaf.reference for leaf in leaves if leaf.reference]
        if not references:
            return np.zeros(count), np.zeros((len(network.parent), count), complex)
        periods = network.grouped(references[0].grouping)
        alone = [
            (leaf, periods.alone[period], row)
            for leaf, own in enumerate(leaves)
            for row, period in enumerate(own.ranges)
            if period in periods.alone  # a range says nothing of a mean
        ]
        leaf, period, row = np.array(alone, np.int64).reshape(-1, 3).T
        paid, ranged = np.empty((len(network.parent), count), complex), []
        total, size, plain = np.empty(count), np.empty(count), np.empty(len(leaf))
        for some in batches(count, len(network.parent) * len(periods.load)):
            at = self._prices_at(references[some])
            cases, paid[:, some] = self._cases(leaves[some], at, periods)
            own = (some.start <= leaf) & (leaf < some.stop)
            case = (leaf[own] - some.start) * len(periods.load) + period[own]
            by_case = duals(network, cases, None, False)
            plain[own], by_case[case] = by_case[case], 0.0
            by_leaf = by_case.reshape(-1, len(periods.load))
            total[some], size[some] = by_leaf.sum(axis=1), np.abs(by_leaf).sum(axis=1)
            ranged.append(cases.of(case))
        if ranges and alone:  # together, since a few cases take as long as thousands
            cases = Cases._make(np.concatenate(part, axis=-1) for part in zip(*ranged, strict=True))
            spans = ranges.sent, ranges.voltage, ranges.current
            flows, best = Flows(*(own[..., row, leaf] for own in spans)), plain
            for in_discs in (True, False) if network.has_lossless else (True,):
                best = np.maximum(best, duals(network, cases, flows, in_discs))
            total += np.bincount(leaf, best, count)
            size += np.bincount(leaf, np.abs(best), count)
        return total - (len(periods.load) / 8 + 1) * ROUNDING * size, paid

    def _prices_at(self, references: Sequence[Reference]) -> Prices:
        distinct = {reference: at for at, reference in enumerate(dict.fromkeys(references))}
        if not self._last_solved or self._last_solved[0] != list(distinct):
            self._last_solved = list(distinct), self._network.prices_at(list(distinct))
        each = [distinct[reference] for reference in references]
        return Prices._make(part.take(each, axis=-2) for part in self._last_solved[1])

    def _cases(
        self, leaves: Sequence[RegionLeaf], at: Prices, periods: Periods
    ) -> tuple[Cases, Complexes]:
        doubt, rise_doubt = np.zeros((2, *at.own.shape))
        given = np.flatnonzero([leaf.prices is not None for leaf in leaves])
        share, price, stated = periods.share, at.own, [leaves[k].prices for k in given.tolist()]
        if stated:
            rows = np.array(stated).T[self._in_vectors]  # [bus, row, leaf]
            by_period = (rows[:, ::2] + 1j * rows[:, 1::2]).swapaxes(1, 2)
        if self._problem.dispatch:
            if stated:
                price[:, given] = by_period
            paid = self._paid_by_choice(price := self._made_safe(price), share)
        else:
            self._set_apart(leaves, at)
            paid = (price * share).sum(axis=2)
            if stated:
                paid[:, given] = by_period[..., 0]
                price[:, given] = self._shared_out(paid[:, given], at, given, share)
            paid, t = self._made_safe(paid), int(np.argmax(share))
            if share[t]:
                doubt[..., t], rise_doubt[..., t] = self._balance(price, paid, share, t)
            else:
                paid[:] = 0.0
        load = np.broadcast_to(periods.load, at.cost.shape)
        by_bus = price, doubt, rise_doubt, at.eta, at.rho, at.sending
        flat = (part.reshape(len(price), -1) for part in by_bus)
        return Cases._make([load.ravel(), at.cost.ravel(), *flat]), paid

    def _set_apart(self, leaves: Sequence[RegionLeaf], at: Prices) -> None:
        """Periods with prices of their own take no part of what the leaf's sums still need."""
        for k, leaf in enumerate(leaves):
            for t, (lam, nu) in leaf.apart:
                own = at.own[:, k, t] = (np.array(lam) + 1j * np.array(nu))[self._in_vectors]
                at.rise[:, k, t], at.stiffness[:, k, t] = own - own[self._network.parent], 0.0

    def _made_safe(self, price: Complexes) -> Complexes:
        """A rate of 0 may be a rounded product, and a size without a cap would multiply that error.

        Any prices give a bound, so take some for which the rates are safe.
        """
        ratio = abs(self._ratios[1])
        return price - 8 * ROUNDING * np.abs(price.imag * ratio) if ratio < math.inf else price

    def _paid_by_choice(self, price: Complexes, share: Floats) -> Complexes:
        """The most that a unit of size earns, if it runs only in the periods that pay."""
        own, other = self._parts(price)
        gain = self._gain(other)
        rate = np.maximum(own + gain + 2 * ROUNDING * (np.abs(own) + np.abs(gain)), 0.0)
        # A Q that is free earns without end even in the dark, which 0 × ∞ makes NaN here.
        most = (rate * share).sum(axis=2) * (1 + (len(share) / 8 + 2) * ROUNDING)
        paid: Complexes = most * (1j if self._axis else 1 + 0j)
        return paid

    def _parts(self, price: Complexes) -> tuple[Floats, Floats]:
        """The prices of a unit's size and of its other power."""
        return (price.imag, price.real) if self._axis else (price.real, price.imag)

    def _shared_out(self, paid: Complexes, at: Prices, leaves: Ints, share: Floats) -> Complexes:
        """Each period's prices, whose rises part from the reference's by its stiffness."""
        price, rise, parts = at.own[:, leaves], at.rise[:, leaves], at.stiffness[:, leaves] * share
        whole = (parts * share).sum(axis=2, keepdims=True)
        parts = np.where(whole > 0, parts / whole, 0.0)
        missing = paid - paid[self._network.parent] - (rise * share).sum(axis=2)
        rise += parts * missing[..., None]
        for j, i in self._network.branches:
            price[j] = price[i] + rise[j]
        return price

    def _balance(
        self, price: Complexes, paid: Complexes, share: Floats, t: int
    ) -> tuple[Floats, Floats]:
        """Set period t's prices so that Σ share × price is `paid`. Returns how far they may be off.

        The exact ones are what the bound is for. Buses with the same figures have the same.
        """
        network, sources = self._network, self._network.sources
        of_sources = price[sources, :, t]
        price[..., t] = 0.0
        size = ((np.abs(price.real) + np.abs(price.imag)) * share).sum(axis=2) + np.abs(paid)
        doubt = (len(share) / 4 + 2) * ROUNDING * size / share[t]
        doubt[sources] = 0.0
        same = (price == price[network.parent]).all(axis=2) & (paid == paid[network.parent])
        same &= ~np.isin(network.parent, sources)[:, None]
        price[..., t] = (paid - (price * share).sum(axis=2)) / share[t]
        price[sources, :, t] = of_sources  # no unit stands there
        return doubt, np.where(same, 0.0, doubt + doubt[network.parent])

    def _earnings(self, paid: Complexes, region: Floats, sites: Flags) -> Floats:
        """The most that the units can earn, less their sizes' cost. A total is a toll on size."""
        own, other = self._parts(paid)
        total, tolls = self._units.total, [np.zeros(paid.shape[1])]
        if total < math.inf:  # the best toll is 0, or leaves some unit no rate
            rates = [own, own + self._gain(other)] if 0 < abs(self._ratios[1]) < math.inf else [own]
            tolls += [
                np.where(at, rate - self._size_cost, 0.0).max(axis=0, initial=0.0)
                for rate in rates
                for at in sites
            ]
        least = np.full(paid.shape[1], math.inf)
        for toll in tolls:
            terms = [np.where(toll > 0, toll * total, 0.0)]
            for unit, at in enumerate(sites):
                by_site = self._of_a_unit(own, other, self._size_cost + toll, region[:, :, unit])
                terms.append(np.where(at, by_site, -math.inf).max(axis=0))
            rounding = (len(terms) / 8 + 1) * ROUNDING * np.abs(terms).sum(axis=0)
            least = np.fmin(least, np.sum(terms, axis=0) + rounding)
        return least

    def _gain(self, other: Floats) -> Floats:
        """The most that the other power earns for each unit of size, at its price."""
        low, high = self._ratios
        return np.where(other == 0, 0.0, np.maximum(low * other, high * other))

    def _of_a_unit(self, own: Floats, other: Floats, cost: Floats, region: Floats) -> Floats:
        """Any part of the other power's price may be paid by that power's range, and the rest by
        its ratio to the size. The best part is none, all, or that which leaves size no rate.
        """
        low, high = self._ratios
        parts = [other] if high == math.inf else [np.zeros_like(other)]
        if 0 < abs(high) < math.inf:
            parts += [other, other + (own - cost) / np.where(other > 0, high, low)]
        least = np.full(own.shape, math.inf)
        for part in parts:
            gain = self._gain(other - part)
            rate = own + gain - cost + 2 * ROUNDING * (np.abs(own) + np.abs(gain) + cost)
            earned = _most(rate, region[:, SIZE]), _most(part, region[:, OTHER])
            least = np.fmin(least, sum(earned) + ROUNDING * sum(map(np.abs, earned)))
        return least


def _most(rate: Floats, span: Floats) -> Floats:
    return np.where(rate == 0, 0.0, np.abs(rate) * np.where(rate > 0, span[1], span[0]))
