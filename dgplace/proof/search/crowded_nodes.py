"""Regions of nodes, where an upper limit binds in a few periods: the crowded ones."""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.crowded import Parted, crowded_dual, crowded_periods, parted
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.node_bound import NO_LEVELS, node_bound
from dgplace.proof.bounds.price_equations import LOAD, SHARE, WEIGHT, PriceEquations
from dgplace.proof.search.leaves import FINER, LIMITED, Leaves
from dgplace.proof.search.node_regions import NodeRegions
from dgplace.proof.search.region_cuts import OutputCut, Region, SiteCut, across_output, halfway
from dgplace.proof.sizing.on_a_tree import TreeSizer

_WORTH_A_CUT = 0.4  # of what a bound lacks: its ranges of size must cost it so much


def has_crowded_periods(leaves: Leaves) -> bool:
    """At the best plan."""
    return bool(leaves.incumbents.feasible) and is_crowded(
        leaves, leaves.context.trials.equations[LIMITED]
    )


def is_crowded(leaves: Leaves, coarse: PriceEquations) -> bool:
    """The bound takes no range of a Q that is a choice, nor of a dispatch."""
    sizer, arrays = leaves.sizers[0], leaves.arrays
    if not sizer.has_node_regions or arrays.dispatch or arrays.capability.has_choice:
        return False
    assert isinstance(sizer, TreeSizer)
    return len(crowded_periods(coarse, sizer.own_periods)) > 0


class Crowded(NamedTuple):
    """The other periods' prices are left in the workspace."""

    bound: float
    reach: Floats | None = None  # of the units; None where there are no ranges
    curvature: Floats | None = None  # by branch; None where the ranges are too wide for a bound


class CrowdedBound:
    """For the plans whose objective is at most `upper_bound`, which later cutoffs may lower."""

    def __init__(self, leaves: Leaves, arrays: ProblemArrays, upper_bound: float) -> None:
        self._leaves, self._arrays, tree = leaves, arrays, leaves.tree
        self._sizers = [sizer for sizer in leaves.sizers if isinstance(sizer, TreeSizer)]
        table = self._sizers[0].equations.periods
        self._vast = table[LOAD].max() * np.hypot(tree.p, tree.q).sum() / table[SHARE].max()
        total = min(arrays.capability.total, self._most_without_export(table, upper_bound))
        self._capped = arrays._replace(capability=arrays.capability._replace(total=total))

    def _most_without_export(self, table: Floats, upper_bound: float) -> float:
        """What the loads and shunts do not take is lost, and the best plan loses little."""
        tree, arrays = self._leaves.tree, self._arrays
        if not arrays.limits.no_export or arrays.capability.size_axis:
            return math.inf
        highest = np.where(tree.parent < 0, tree.v_open, arrays.limits.v_high)
        load, share, weight = table[[LOAD, SHARE, WEIGHT]][:, table[SHARE] * table[WEIGHT] > 0]
        taken = load * tree.p.sum() + np.maximum(tree.g, 0) @ highest
        order = np.argsort(taken / share)
        taken, given = np.cumsum([(weight * taken)[order], (weight * share)[order]], axis=1)
        return float(((upper_bound + taken) / given).min(initial=math.inf)) + 1e-9

    def own_periods(self, view: int) -> Ints:
        return self._sizers[view].own_periods

    def of(
        self, region: Region, equations: PriceEquations, parts: Parted | None, view: int,
        cutoff: Cutoff, thorough: bool = False,
    ) -> Crowded:  # fmt: skip
        """It narrows the region."""
        leaves, (node, box), dual, found = self._leaves, region, 0.0, Crowded(0.0)
        if parts:
            sizer, curvature = self._sizers[view], np.empty(len(leaves.tree.parent))
            ranges = sizer.new_enclosure(region.ends, parts.crowded)
            if not sizer.narrow(node, box.sizes, ranges, cutoff.upper_bound, self._capped):
                return Crowded(math.inf)
            found = Crowded(0.0, ranges.reach)
            if math.isfinite(
                own := crowded_dual(leaves.tree, self._arrays, parts, ranges, curvature)
            ):
                dual, equations, found = own, parts.others, found._replace(curvature=curvature)
        others = node_bound(
            leaves.tree, self._arrays, equations, leaves.workspace, node, box.sizes, NO_LEVELS,
            Cutoff(cutoff.upper_bound, cutoff.prune_at - dual), np.bool_(thorough),
        ).bound  # fmt: skip
        return found._replace(bound=dual + others - 1e-14 * (abs(dual) + abs(others)))

    def cut(self, region: Region, found: Crowded, lacking: float) -> OutputCut | SiteCut | None:
        """Unless the usual cut between sites promises more."""
        if found.reach is None:
            return None
        low, high = region.ends[:, 0, 0]
        # A vast unit loses little only at a few sites, so find those first.
        astray = np.flatnonzero((low > self._vast) & (region.node[::2] < region.node[1::2]))
        if len(astray):
            return halfway(region.node, int(astray[0]), self._leaves.distances)
        weight = np.ones(len(low))
        if found.curvature is not None:
            widths = (high - low) @ found.reach
            if not found.curvature @ widths**2 / 4 > _WORTH_A_CUT * lacking:
                return None
            weight = found.reach @ (found.curvature * widths) / np.maximum(high - low, 1e-300)
        elif not high.max() > self._vast:
            return None
        return across_output(self._capped.capability, region.ends, weight[None])


class CrowdedRegions(NodeRegions):
    def __init__(self, leaves: Leaves) -> None:
        super().__init__(leaves)
        self._crowded = CrowdedBound(leaves, leaves.arrays, leaves.incumbents.cutoff.upper_bound)
        self._parted: dict[int, tuple[PriceEquations, Parted | None]] = {}
        self._at_the_best = Crowded(0.0)

    def _bound(self, region: Region, equations: PriceEquations, place: int) -> float:
        view, cutoff = max(place - FINER + 1, 0), self._leaves.incumbents.cutoff
        if place not in self._parted or self._parted[place][0] is not equations:
            self._parted[place] = equations, parted(equations, self._crowded.own_periods(view))
        found = self._crowded.of(region, equations, self._parted[place][1], view, cutoff)
        self._at_the_best = found if place == LIMITED else self._at_the_best
        return found.bound

    def _by_size(self, region: Region, lacking: float) -> OutputCut | SiteCut | None:
        return self._crowded.cut(region, self._at_the_best, lacking)
