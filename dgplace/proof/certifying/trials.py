"""The prices that a certificate of a balanced tree tries on its nodes, each with its reference."""

import math
from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.checker.tree import LimitPrice, Reference, RegionLeaf
from dgplace.plan import Plan
from dgplace.powerflow.over_periods import scan_periods
from dgplace.problem.instance import Instance
from dgplace.problem.periods import Periods, outputs_of
from dgplace.problem.representative import merged
from dgplace.proof.bounds.crowded import Parted, parted
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.node_bound import node_bound
from dgplace.proof.bounds.price_equations import COST, ETA, RHO, SHARE, WEIGHT, PriceEquations
from dgplace.proof.certifying.offers import Offer
from dgplace.proof.certifying.proposals import (
    RECENT,
    level_across_switches,
    without_caps,
)
from dgplace.proof.search.branching import LEAF, choose_cut
from dgplace.proof.search.leaves import Leaves
from dgplace.proof.search.region_cuts import SiteCut
from dgplace.proof.sizing.on_a_tree import TreeSizer
from dgplace.proof.sizing.sqp import Sized

_FEW_RANGED, _MANY_RANGED = 4, 48  # periods of a leaf
_ORDINARY = 3.0  # per unit: a larger unit is no start for another site


class Trial(NamedTuple):
    equations: PriceEquations
    reference: Reference
    worth: float = math.inf  # the most that it may add to the bound of those before it
    parts: Parted | None = None  # where it has crowded periods


class OwnPrices(NamedTuple):
    """The plan's own, as they are. They close a node where no unit would repay its size."""

    leaf: RegionLeaf
    rate: Floats
    dual: float


class Trials:
    """Without a plan, bounds leave out the units' costs."""

    def __init__(self, instance: Instance, leaves: Leaves, plan: Plan | None) -> None:
        self.leaves = leaves
        self.sizers = [sizer for sizer in leaves.sizers if isinstance(sizer, TreeSizer)]
        self.tree, self.arrays, views = leaves.tree, leaves.with_costs, leaves.relaxation.views
        self._ids, self.step = leaves.network.ids, self.arrays.capability.step
        self.names = [self._ids[site] for site in self.arrays.candidates.tolist()]
        self.groupings = [labels.tolist() for _, labels in views]
        self.visits = len(self._ids) * len(views[0][0].load)  # of one bound, to a bus in a period
        self.ranged = [_ranged_periods(instance, labels) for _, labels in views]
        self._periods, self.has_regions = instance.periods, not instance.group.dispatched
        if len(instance.periods.load) > _MANY_RANGED or not self.has_regions:
            # The checker's caps come from ranges.
            self.arrays = without_caps(self.arrays)
        self.has_caps = bool(len(self.arrays.lossless.room))
        if plan is None:
            self.arrays = self.arrays._replace(unit_cost=0.0, size_cost=0.0)
        self.recent: deque[Trial] = deque(maxlen=RECENT)
        self.own: OwnPrices | None = None
        self.coarse, self.finer = self._trials_at(plan or Plan())

    def _trials_at(self, plan: Plan) -> tuple[list[Trial], list[Trial]]:
        """On the coarsest periods, without and with the prices of limits; and on finer ones."""
        coarse, network = self.sizers[0], self.leaves.network
        at = [self.names.index(site) for site in plan.sites]
        leaf, periods = np.repeat(sorted(at) or [0], 2), self._periods
        kva = outputs_of(plan, periods if self.arrays.dispatch else Periods(*np.ones((3, 1))))
        kva = kva[..., np.argsort(at)] if at else np.zeros((*kva.shape[:2], 1))
        output = kva.swapaxes(0, 1) / network.base_kva
        x, sites, trials = coarse.variables(output), self.arrays.candidates[leaf[::2]], []
        self.best_x, box = np.clip(x, -_ORDINARY, _ORDINARY), self.leaves.box(len(sites))
        objectives, everything = [], Cutoff(math.inf, math.inf)
        for view, sizer in enumerate(self.sizers if at else ()):
            sized = sizer.size(leaf, box, x, self.arrays, everything, 1e-9, coarse.penalty)
            objectives.append(sized.objective)
            worth = 2 * (objectives[-1] - objectives[-2]) if view else math.inf
            if view or sizer.limits_bind:
                trials.append(self.kept(view, leaf, sized)._replace(worth=worth))
        if self.arrays.size_cost:
            self.own = self._own_prices(leaf, box, objectives[-1] if at else None)
        plain = Trial(coarse.without_limits(sites, x), self.reference(0, leaf))
        finer = [trial for trial in trials if trial.reference.grouping]
        return [plain, *trials[: len(trials) - len(finer)]], finer

    def _own_prices(self, leaf: Ints, box: Floats, objective: float | None) -> OwnPrices:
        """From the last load flows on the finest periods, which without a plan are run first."""
        view = len(self.sizers) - 1
        if objective is None:
            own, objective = self.without_units().leaves[0], math.inf
        else:
            own = RegionLeaf(self.reference(view, leaf), None, ())
        found = self.sizers[view].dual_for_every_node(leaf, box, self.arrays, objective)
        return OwnPrices(own, *found)

    def kept(self, view: int, leaf: Ints, sized: Sized) -> Trial:
        sizer = self.sizers[view]
        equations, may_part = sizer.snapshot(sized.sizes), not self.arrays.dispatch
        parts = parted(equations, sizer.own_periods) if may_part else None
        return Trial(equations, self.reference(view, leaf), parts=parts)

    def reference(self, view: int, leaf: Ints) -> Reference:
        """The last load flows of that view's sizer."""
        sizer, parent = self.sizers[view], self.tree.parent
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

    def without_units(self) -> Offer:
        view, leaf = len(self.sizers) - 1, np.zeros(2, np.int64)
        sizer = self.sizers[view]
        sizer.without_limits(self.arrays.candidates[:1], sizer.variables(np.zeros((1, 2, 1))))
        flows = scan_periods(self.leaves.network, Plan(), self._periods)
        peak = self.groupings[view][int(np.argmax(flows.loss)) if flows else 0]
        idle = RegionLeaf(replace(self.reference(view, leaf), peak=[(peak, 1.0)]), None, ())
        return Offer(math.inf, [idle, *self.with_ranges(idle)])

    def between_sites(self, intervals: Ints) -> SiteCut | None:
        """By the relaxation that was solved last."""
        leaves = self.leaves
        cut = choose_cut(self.arrays.candidates, leaves.distances, leaves.workspace, intervals)
        return None if cut[0] == LEAF else SiteCut(*cut)

    def pinned(
        self, trial: Trial, intervals: Ints, box: Floats, levels: Floats, cutoff: Cutoff
    ) -> tuple[float, RegionLeaf]:
        tree, workspace, equations = self.tree, self.leaves.workspace, trial.equations

        def solved(own: PriceEquations, at: Floats) -> tuple[float, Floats]:
            found = node_bound(
                tree, self.arrays, own, workspace, intervals, box, at, cutoff, np.True_
            )
            return found.bound, level_across_switches(tree, workspace.relaxed.price)

        # With dispatch each period has prices of its own, and the workspace keeps only the last.
        by_period = [
            solved(_in_period(equations, t), levels[t : t + 1] if len(levels) else levels)[1]
            for t in range(len(equations.by_period) if self.arrays.dispatch else 0)
        ]
        bound, summed = solved(equations, levels)
        prices: Any = np.vstack(by_period) if by_period else summed
        return bound, RegionLeaf(trial.reference, prices, ())

    def with_ranges(self, leaf: RegionLeaf) -> list[RegionLeaf]:
        """In a few periods, which are first those with a price on a limit; then in many."""
        view = leaf.reference.grouping if leaf.reference else 0
        limits = sorted(leaf.reference.limits if leaf.reference else (), key=lambda at: -at.price)
        usual, alone = self.ranged[view]
        priced = [alone[limit.period] for limit in limits if limit.period in alone]
        periods = list(dict.fromkeys([*priced, *usual]))[: len(usual)]
        counts = [_FEW_RANGED] * (len(periods) > 2 * _FEW_RANGED) + [len(periods)]
        return [leaf._replace(ranges=periods[:count]) for count in counts]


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
