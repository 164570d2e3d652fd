"""Leaves and cuts for the certificate of a balanced tree, over periods and in regions.

The search's bounds serve as estimates of what the checker will find.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.checker.placements import Node
from dgplace.checker.tree import LimitPrice, Reference, RegionLeaf
from dgplace.plan import Plan
from dgplace.powerflow.over_periods import scan_periods
from dgplace.problem.instance import Instance
from dgplace.problem.periods import Periods, outputs_of
from dgplace.problem.representative import merged
from dgplace.proof.bounds.crowded import Parted, parted
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.dual import earnings
from dgplace.proof.bounds.node_bound import NO_LEVELS, node_bound
from dgplace.proof.bounds.price_equations import COST, ETA, RHO, SHARE, WEIGHT, PriceEquations
from dgplace.proof.offers import Offer, Start, in_whole_steps, region_of, written
from dgplace.proof.proposals import (
    RECENT,
    as_arrays,
    cut_at_a_step,
    level_across_switches,
    without_caps,
)
from dgplace.proof.search.branching import LEAF, choose_cut
from dgplace.proof.search.crowded_nodes import Crowded, CrowdedBound, is_crowded
from dgplace.proof.search.leaves import Leaves
from dgplace.proof.search.node_regions import SHORTFALL
from dgplace.proof.search.region_cuts import SiteCut, across_output, by_cost
from dgplace.proof.sizing.on_a_tree import TreeSizer
from dgplace.proof.sizing.sqp import Sized

_FEW_RANGED, _MANY_RANGED = 4, 48  # periods of a leaf
_CLOSED = 1e-12
_ORDINARY = 3.0  # per unit: a larger unit is no start for another site


class _Trial(NamedTuple):
    equations: PriceEquations
    reference: Reference
    worth: float = math.inf  # the most that it may add to the bound of those before it
    parts: Parted | None = None  # where it has crowded periods


class _OwnPrices(NamedTuple):
    """The plan's own, as they are. They close a node where no unit would repay its size."""

    leaf: RegionLeaf
    rate: Floats
    dual: float


class RegionProposals:
    """Without a plan, bounds leave out the units' costs."""

    def __init__(self, instance: Instance, leaves: Leaves, plan: Plan | None) -> None:
        self._leaves = leaves
        self._sizers = [sizer for sizer in leaves.sizers if isinstance(sizer, TreeSizer)]
        self._tree, self._arrays, views = leaves.tree, leaves.with_costs, leaves.relaxation.views
        self._ids, self._step = leaves.network.ids, self._arrays.capability.step
        self.names = [self._ids[site] for site in self._arrays.candidates.tolist()]
        self.groupings = [labels.tolist() for _, labels in views]
        self.visits = len(self._ids) * len(views[0][0].load)  # of one bound, to a bus in a period
        self._ranged = [_ranged_periods(instance, labels) for _, labels in views]
        self._periods, self.has_regions = instance.periods, not instance.group.dispatched
        if len(instance.periods.load) > _MANY_RANGED or not self.has_regions:
            # The checker's caps come from ranges.
            self._arrays = without_caps(self._arrays)
        self._has_caps = bool(len(self._arrays.lossless.room))
        if plan is None:
            self._arrays = self._arrays._replace(unit_cost=0.0, size_cost=0.0)
        self._recent: deque[_Trial] = deque(maxlen=RECENT)
        self._own: _OwnPrices | None = None
        self._trials, self._finer = self._trials_at(plan or Plan())
        self._is_crowded = len(self._trials) > 1 and is_crowded(leaves, self._trials[1].equations)
        self._crowded: CrowdedBound | None = None
        self.sized = 0  # how often

    def _trials_at(self, plan: Plan) -> tuple[list[_Trial], list[_Trial]]:
        """On the coarsest periods, without and with the prices of limits; and on finer ones."""
        coarse, network = self._sizers[0], self._leaves.network
        at = [self.names.index(site) for site in plan.sites]
        leaf, periods = np.repeat(sorted(at) or [0], 2), self._periods
        kva = outputs_of(plan, periods if self._arrays.dispatch else Periods(*np.ones((3, 1))))
        kva = kva[..., np.argsort(at)] if at else np.zeros((*kva.shape[:2], 1))
        output = kva.swapaxes(0, 1) / network.base_kva
        x, sites, trials = coarse.variables(output), self._arrays.candidates[leaf[::2]], []
        self._best_x, box = np.clip(x, -_ORDINARY, _ORDINARY), self._leaves.box(len(sites))
        objectives, everything = [], Cutoff(math.inf, math.inf)
        for view, sizer in enumerate(self._sizers if at else ()):
            sized = sizer.size(leaf, box, x, self._arrays, everything, 1e-9, coarse.penalty)
            objectives.append(sized.objective)
            worth = 2 * (objectives[-1] - objectives[-2]) if view else math.inf
            if view or sizer.limits_bind:
                trials.append(self._kept(view, leaf, sized)._replace(worth=worth))
        if self._arrays.size_cost:
            self._own = self._own_prices(leaf, box, objectives[-1] if at else None)
        plain = _Trial(coarse.without_limits(sites, x), self._reference(0, leaf))
        finer = [trial for trial in trials if trial.reference.grouping]
        return [plain, *trials[: len(trials) - len(finer)]], finer

    def _own_prices(self, leaf: Ints, box: Floats, objective: float | None) -> _OwnPrices:
        """From the last load flows on the finest periods, which without a plan are run first."""
        view = len(self._sizers) - 1
        if objective is None:
            own, objective = self._without_units().leaves[0], math.inf
        else:
            own = RegionLeaf(self._reference(view, leaf), None, ())
        found = self._sizers[view].dual_for_every_node(leaf, box, self._arrays, objective)
        return _OwnPrices(own, *found)

    def _kept(self, view: int, leaf: Ints, sized: Sized) -> _Trial:
        sizer = self._sizers[view]
        equations, may_part = sizer.snapshot(sized.sizes), not self._arrays.dispatch
        parts = parted(equations, sizer.own_periods) if may_part else None
        return _Trial(equations, self._reference(view, leaf), parts=parts)

    def _reference(self, view: int, leaf: Ints) -> Reference:
        """The last load flows of that view's sizer."""
        sizer, parent = self._sizers[view], self._tree.parent
        table, by_period = sizer.equations.periods, sizer.equations.by_period
        t = int(np.argmax(table[SHARE]))
        p, q = np.nan_to_num(sizer.last_output[t] / (table[SHARE, t] or 1.0)).tolist()
        limits = []
        for t, row, j in np.argwhere(by_period[:, ETA : RHO + 1]).tolist():
            price = float(by_period[t, ETA + row, j])
            of_flow = "rating" if parent[j] >= 0 else "export"
            name = of_flow if row else "vmin" if price > 0 else "vmax"
            limits += [LimitPrice(t, name, self._ids[j], abs(price))] * math.isfinite(price)
        parts = table[COST] - table[WEIGHT] if table.shape[1] > 1 else np.ones(1)
        return Reference(
            view,
            {self.names[at]: complex(*own) for at, *own in zip(leaf[::2], p, q, strict=True)},
            limits,
            [(t, min(float(parts[t]), 1.0)) for t in np.flatnonzero(parts > 1e-14).tolist()],
        )

    def of(self, node: Node, start: Start, cutoff: Cutoff) -> Offer:
        if not node:
            return self._without_units()
        offer = None
        if self._is_crowded and start.view == 0:
            offer = self._by_crowded_periods(node, start, cutoff)
            start = offer.start._replace(in_regions=True)
        elif start.x is None:
            offer = self._by_trials(*as_arrays(node), cutoff)
        if offer and (offer.estimate >= cutoff.prune_at or offer.cut):
            return offer
        return self._by_sizing(node, start, cutoff)

    def without_ranges(self, node: Node, cutoff: Cutoff) -> RegionLeaf:
        if not node:
            return self._without_units().leaves[0]
        # The estimates are poor at vast sizes, and prices for all sizes serve any of them.
        intervals, box = as_arrays(node)[0], self._leaves.box(len(node))
        return self._pinned(self._trials[0], intervals, box, NO_LEVELS, cutoff)[1]

    def after_a_miss(self, node: Node, offer: Offer, left: Floats, cutoff: Cutoff) -> Offer:
        # The search has narrowed away what the checker has not, so it starts afresh.
        start = offer.start._replace(region=None)
        if not node or (offer.cut and "site" in offer.cut):
            return Offer(-math.inf, [], offer.cut, start)
        if start.in_regions:
            return Offer(-math.inf, [], self._cut_across(node, left[:, None], offer.weight), start)
        if not self.has_regions:
            return Offer(-math.inf, [])
        return self._by_sizing(node, start._replace(in_regions=True), cutoff)

    def _without_units(self) -> Offer:
        view, leaf = len(self._sizers) - 1, np.zeros(2, np.int64)
        sizer = self._sizers[view]
        sizer.without_limits(self._arrays.candidates[:1], sizer.variables(np.zeros((1, 2, 1))))
        flows = scan_periods(self._leaves.network, Plan(), self._periods)
        peak = self.groupings[view][int(np.argmax(flows.loss)) if flows else 0]
        idle = RegionLeaf(replace(self._reference(view, leaf), peak=[(peak, 1.0)]), None, ())
        return Offer(math.inf, [idle, *self._with_ranges(idle)])

    def _by_trials(self, intervals: Ints, box: Floats, cutoff: Cutoff) -> Offer:
        best, leaf = -math.inf, RegionLeaf(None, None, ())
        for trial in (*self._trials, *self._recent, *self._finer):
            if best < cutoff.prune_at and not best + trial.worth < cutoff.prune_at:
                bound, own = self._pinned(trial, intervals, box, NO_LEVELS, cutoff)
                best, leaf = (bound, own) if bound > best else (best, leaf)
        leaves = [leaf, *(self._with_ranges(leaf)[-1:] if self._has_caps else ())]
        cut = written(self._between_sites(intervals), self._step)
        if cut and (plan := self._own):
            buffer, most = np.empty(len(intervals)), cutoff.upper_bound
            bound = plan.dual - earnings(self._arrays, plan.rate, intervals, box, most, buffer)
            if bound >= cutoff.prune_at:
                return Offer(bound, [plan.leaf, *leaves], cut)
        return Offer(best, leaves, cut)

    def _between_sites(self, intervals: Ints) -> SiteCut | None:
        """By the relaxation that was solved last."""
        leaves = self._leaves
        cut = choose_cut(self._arrays.candidates, leaves.distances, leaves.workspace, intervals)
        return None if cut[0] == LEAF else SiteCut(*cut)

    def _by_crowded_periods(self, node: Node, start: Start, cutoff: Cutoff) -> Offer:
        """As in the search's regions of nodes."""
        if not self._crowded:
            self._crowded = CrowdedBound(self._leaves, self._arrays, cutoff.upper_bound)
        region, (plain, limited) = region_of(node, start.region), self._trials
        leaves: list[RegionLeaf] = []
        best, first, by_site = -math.inf, None, None
        for trial in (limited, plain, *self._recent, *self._finer):
            if best < cutoff.prune_at and not best + SHORTFALL * trial.worth < cutoff.prune_at:
                view = trial.reference.grouping
                found = self._crowded.of(region, trial.equations, trial.parts, view, cutoff, True)
                if found.bound > best or not leaves:
                    best, leaves = found.bound, self._crowded_leaves(trial, found)
                if not first:
                    first, by_site = found, self._between_sites(region.node)
        by_size, worths = None, (SHORTFALL * trial.worth for trial in self._finer)
        if first and best < cutoff.prune_at:
            to_come = max((worth for worth in worths if best + worth < cutoff.prune_at), default=0)
            region.ends[:] = in_whole_steps(region.ends, self._step)
            by_size = self._crowded.cut(region, first, cutoff.prune_at - best - max(to_come, 0))
        cut = written(by_size or by_site, self._step)
        return Offer(best, leaves, cut, start._replace(region=region.ends, in_regions=False))

    def _crowded_leaves(self, trial: _Trial, found: Crowded) -> list[RegionLeaf]:
        """With ranges in the periods that have narrowed its region."""
        periods = [
            self._ranged[own.reference.grouping][1][t]
            for own in (trial, self._trials[1])
            for t in (own.parts.crowded.tolist() if own.parts else ())
        ]
        leaf = RegionLeaf(None, None, list(dict.fromkeys(periods)))
        if found.bound < math.inf:
            sums: Any = level_across_switches(self._tree, self._leaves.workspace.relaxed.price)
            leaf = leaf._replace(reference=trial.reference, prices=sums)
        if trial.parts and found.curvature is not None:
            own: Any = [level_across_switches(self._tree, part) for part in trial.parts.prices]
            leaf = leaf._replace(apart=list(zip(trial.parts.crowded.tolist(), own, strict=True)))
        return [leaf]

    def _pinned(
        self, trial: _Trial, intervals: Ints, box: Floats, levels: Floats, cutoff: Cutoff
    ) -> tuple[float, RegionLeaf]:
        tree, workspace, equations = self._tree, self._leaves.workspace, trial.equations

        def solved(own: PriceEquations, at: Floats) -> tuple[float, Floats]:
            found = node_bound(
                tree, self._arrays, own, workspace, intervals, box, at, cutoff, np.True_
            )
            return found.bound, level_across_switches(tree, workspace.relaxed.price)

        # With dispatch each period has prices of its own, and the workspace keeps only the last.
        by_period = [
            solved(_in_period(equations, t), levels[t : t + 1] if len(levels) else levels)[1]
            for t in range(len(equations.by_period) if self._arrays.dispatch else 0)
        ]
        bound, summed = solved(equations, levels)
        prices: Any = np.vstack(by_period) if by_period else summed
        return bound, RegionLeaf(trial.reference, prices, ())

    def _with_ranges(self, leaf: RegionLeaf) -> list[RegionLeaf]:
        """In a few periods, which are first those with a price on a limit; then in many."""
        view = leaf.reference.grouping if leaf.reference else 0
        limits = sorted(leaf.reference.limits if leaf.reference else (), key=lambda at: -at.price)
        usual, alone = self._ranged[view]
        priced = [alone[limit.period] for limit in limits if limit.period in alone]
        periods = list(dict.fromkeys([*priced, *usual]))[: len(usual)]
        counts = [_FEW_RANGED] * (len(periods) > 2 * _FEW_RANGED) + [len(periods)]
        return [leaf._replace(ranges=periods[:count]) for count in counts]

    def _by_sizing(self, node: Node, start: Start, cutoff: Cutoff) -> Offer:
        if start.x is None:  # rivals' sizes are like the best plan's
            x = self._sizers[0].variables(np.zeros((len(self._best_x), 2, len(node))))
            start = start._replace(x=self._best_x if self._best_x.shape == x.shape else x)
        while True:
            offer, again = self._sized_once(node, start, cutoff)
            if again is None:
                return offer
            start = again

    def _sized_once(self, node: Node, start: Start, cutoff: Cutoff) -> tuple[Offer, Start | None]:
        """Also how to size again, if that is better than a cut."""
        leaf, box = as_arrays(node)
        self.sized += 1
        if not start.in_regions:
            offer, sized = self._sized(leaf, box, box, start, cutoff)
        else:
            region, sizer = region_of(node, start.region), self._sizers[start.view]
            narrowed = region.box.sizes
            with sizer.within(leaf, narrowed, region.ends, cutoff.upper_bound) as holds_a_plan:
                if not holds_a_plan:
                    leaves = self._with_ranges(RegionLeaf(None, None, ()))
                    return Offer(math.inf, leaves, start=start), None
                offer, sized = self._sized(leaf, box, narrowed, start, cutoff)
            offer = offer._replace(cut=self._cut_across(node, region.ends, offer.weight))
            start = start._replace(region=region.ends)
        start = start._replace(x=sized.x)
        offer = offer._replace(start=start)
        if offer.estimate >= cutoff.prune_at:
            return offer, None
        # No region can be closed that holds a plan below the target, if only a relaxed one.
        if not sized.excess and sized.objective < cutoff.prune_at:
            if cut := cut_at_a_step(sized.sizes, self._step):
                return offer._replace(cut=cut), None
            if start.view + 1 == len(self._sizers):
                offer = offer._replace(objective=sized.objective)
            elif sized.objective - offer.estimate < cutoff.prune_at - sized.objective:
                return offer, start._replace(view=start.view + 1)
        again = self.has_regions and not start.in_regions
        return offer, start._replace(in_regions=True) if again else None

    def _sized(
        self, leaf: Ints, box: Floats, narrowed: Floats, start: Start, cutoff: Cutoff
    ) -> tuple[Offer, Sized]:
        sizer, best, tried = self._sizers[start.view], Offer(-math.inf, []), []
        for sized in self._sizings(leaf, narrowed, start, cutoff):
            tried.append(sized)
            trial = _Trial(sizer.equations, self._reference(start.view, leaf))
            for offer in self._at_the_last_flows(trial, leaf, box, narrowed, start, cutoff):
                best = offer if offer.estimate > best.estimate or not best.leaves else best
                if best.estimate >= cutoff.prune_at:
                    if sizer.limits_bind and not (start.view or start.in_regions):
                        self._recent.append(self._kept(0, leaf, sized))
                    return best, sized
        return best, tried[-1]

    def _sizings(self, leaf: Ints, box: Floats, start: Start, cutoff: Cutoff) -> Iterator[Sized]:
        """While limits stay broken: with their prices alone, and again at a higher penalty."""
        sizer, x, penalty = self._sizers[start.view], start.x, self._sizers[0].penalty
        assert x is not None
        sites, total = self._arrays.candidates[leaf[::2]], self._leaves.incumbents.farkas_price
        for factor in (1.0, 1e3):
            sized = sizer.size(leaf, box, x, self._arrays, cutoff, _CLOSED, factor * penalty)
            yield sized
            if not 0 < sized.excess < math.inf:
                return
            if sizer.amplify(sites, x := sized.x, total):
                yield sized

    def _at_the_last_flows(
        self, trial: _Trial, leaf: Ints, box: Floats, narrowed: Floats, start: Start, cutoff: Cutoff
    ) -> Iterator[Offer]:
        """Pinned prices first, since they need no ranges."""
        sizer = self._sizers[start.view]
        for levels in (NO_LEVELS, sizer.true_levels(len(leaf) // 2)):
            bound, own = self._pinned(trial, leaf, box, levels, cutoff)
            yield Offer(bound, [own, *(self._with_ranges(own)[-1:] if self.has_regions else ())])
        if start.in_regions:
            # A pinned bound that is as good by now must owe that to the narrowed sizes.
            bound = sizer.bound(leaf, narrowed, self._arrays, cutoff)
            leaves = self._with_ranges(RegionLeaf(trial.reference, None, ()))
            pinned = self._pinned(trial, leaf, narrowed, NO_LEVELS, cutoff)
            if pinned[0] >= bound:
                leaves = [*self._with_ranges(pinned[1]), leaves[-1]]
            yield Offer(bound, leaves, weight=sizer.given_away[0].copy())

    def _cut_across(self, node: Node, ends: Floats, weight: Floats | None) -> dict[str, Any] | None:
        """The range that costs most."""
        impedance = self._leaves.impedance_to([int(unit[0]) for unit in node])
        weight = by_cost(
            np.zeros(len(node)) if weight is None else np.nan_to_num(weight), impedance
        )
        cut = across_output(self._arrays.capability, in_whole_steps(ends, self._step), weight[None])
        return written(cut, self._step)


def _in_period(equations: PriceEquations, t: int) -> PriceEquations:
    own = slice(t, t + 1)
    return equations._replace(
        periods=equations.periods[:, own].copy(), by_period=equations.by_period[own]
    )


def _ranged_periods(instance: Instance, labels: Ints) -> tuple[list[int], dict[int, int]]:
    """The problem's periods that are worth ranges, the most extreme first. Also the one that each
    of a view's periods is, if it stands for no other.
    """

    def alone(groups: Ints) -> list[int]:
        own: list[int] = np.flatnonzero(np.bincount(groups)[groups] == 1).tolist()
        return own

    own = {int(labels[period]): period for period in alone(labels)}
    counts = (count for count in (2 * _FEW_RANGED, 2 * _MANY_RANGED) if count < len(labels))
    extremes = [period for count in counts for period in alone(merged(instance.periods, count)[1])]
    usual = [p for p in dict.fromkeys([*extremes, *own.values()]) if labels[p] in own]
    return usual[:_MANY_RANGED], own
