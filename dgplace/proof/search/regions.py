"""Closes the gap of the site sets that stay open, by cutting their outputs into regions."""

import heapq
import math
from collections.abc import Mapping
from itertools import count

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.budget import Budget
from dgplace.network.tree import path_sums
from dgplace.problem.capability import Capability
from dgplace.proof.search.leaves import Box, Leaves
from dgplace.proof.sizing.on_a_tree import TreeSizer

Sites = tuple[int, ...]
_MOST_DISPATCHED = 24  # periods, each of which has regions of its own
_MOST_REGIONS = 1000  # of one site set
_MOST_QUICK_REGIONS = 200
_FEW_STEPS = 2
_NARROWEST = 1e-9  # per unit
_NEAR = 0.05  # per unit: a wide range is cut near so much output, where the plans are


def can_refine(leaves: Leaves) -> bool:
    dispatched = leaves.arrays.dispatch and leaves.periods > _MOST_DISPATCHED
    return isinstance(leaves.sizers[0], TreeSizer) and not dispatched


class Regions:
    """`bounds` has a bound for each site set, and they rise as the work goes on."""

    def __init__(self, leaves: Leaves, bounds: Mapping[Sites, float], gap: float) -> None:
        self._leaves, self._gap, self._order = leaves, gap, count()
        self._closed = dict.fromkeys(bounds, math.inf)  # the least bound of its closed regions
        self._best, self._cuts = dict.fromkeys(bounds, math.inf), dict.fromkeys(bounds, 0)
        self._open: list[tuple[float, int, Sites, Box]] = []
        self._impedance = path_sums(leaves.tree.parent, np.hypot(leaves.tree.r, leaves.tree.x))
        # While a list is being filled, a bound with costs would pass for one that shows no plan.
        is_filling = leaves.incumbents.feasible and not leaves.incumbents.full
        for sites, bound in bounds.items():
            self._push(sites, leaves.whole_box(np.repeat(sites, 2), 0.0 if is_filling else bound))

    @property
    def bounds(self) -> dict[Sites, float]:
        bounds = dict(self._closed)
        for bound, _, sites, _ in self._open:
            bounds[sites] = min(bounds[sites], bound)
        return bounds

    @property
    def left_open(self) -> set[Sites]:
        return {sites for bound, _, sites, _ in self._open if bound < self._enough(sites)}

    def work(self, budget: Budget, most_regions: int) -> bool:
        """The region with the least bound goes first. True if more work may help."""
        for _ in range(most_regions):
            if not self._open or budget.spent() or self._cuts[self._open[0][2]] > _MOST_REGIONS:
                return False
            _, _, sites, box = heapq.heappop(self._open)
            self._cuts[sites] += 1
            for part in self._parts(sites, box):
                self._push(sites, part)
        return True

    def _push(self, sites: Sites, box: Box) -> None:
        heapq.heappush(self._open, (box.bound, next(self._order), sites, box))

    def _enough(self, sites: Sites) -> float:
        incumbents = self._leaves.incumbents
        of_all = incumbents.cutoff.prune_at if incumbents.full else 2 * incumbents.most_loss
        return min(of_all, (1 - 0.9 * self._gap) * self._best[sites])

    def _parts(self, sites: Sites, box: Box) -> list[Box]:
        """What is left open of a region."""
        leaves, leaf = self._leaves, np.repeat(sites, 2)
        sizer = leaves.sizers[box.view]
        assert isinstance(sizer, TreeSizer)
        if box.bound >= self._enough(sites):
            return self._close(sites, box.bound)
        assert box.region is not None
        box = box._replace(sizes=box.sizes.copy(), region=box.region.copy())  # halves share them
        assert box.region is not None
        upper_bound = leaves.incumbents.cutoff.upper_bound
        with sizer.within(leaf, box.sizes, box.region, upper_bound) as holds_a_plan:
            leaves.nodes += 1
            if not holds_a_plan:
                return []
            opened = leaves.open(leaf, box)
        self._best[sites] = min(self._best[sites], opened.objective)
        if opened.further and opened.further[0].view == box.view and self._is_wide(box):
            return self._cut(sites, box._replace(bound=opened.bound), sizer.given_away)
        if opened.further:
            return opened.further
        if opened.left is None or opened.bound >= self._enough(sites):
            return self._close(sites, opened.bound)
        return self._cut(sites, opened.left, sizer.given_away)

    def _is_wide(self, box: Box) -> bool:
        """Too wide to be cut one step at a time."""
        assert box.region is not None
        widths = box.region[1] - box.region[0]
        return bool(_FEW_STEPS * self._leaves.arrays.capability.step < widths.max() < math.inf)

    def _close(self, sites: Sites, bound: float) -> list[Box]:
        incumbents = self._leaves.incumbents
        has_no_plan = not incumbents.full and bound >= 2 * incumbents.most_loss
        self._closed[sites] = min(self._closed[sites], math.inf if has_no_plan else bound)
        return []

    def _cut(self, sites: Sites, box: Box, given_away: Floats) -> list[Box]:
        """Across the range that costs the bound most."""
        arrays = self._leaves.arrays
        impedance = self._impedance[arrays.candidates[list(sites)]]
        weight = given_away + 1e-3 * impedance * (given_away.max() or 1.0) + 1e-30
        if not (halves := _halves(arrays.capability, box, weight)):
            self._cuts[sites] += _MOST_REGIONS
        return halves or [box]


def holds_no_plan(leaves: Leaves, leaf: Ints) -> bool:
    """By the ranges alone, which is quicker than sizing where the limits are far off."""
    sizer, boxes = leaves.sizers[0], [leaves.whole_box(leaf, 0.0)]
    assert isinstance(sizer, TreeSizer)
    for _ in range(_MOST_QUICK_REGIONS):
        box = boxes.pop()
        assert box.region is not None
        if sizer.may_hold_a_plan(leaf, box.sizes, box.region, leaves.incumbents.most_loss):
            if not (halves := _halves(leaves.arrays.capability, box, np.ones((1, 1)))):
                return False
            boxes += halves
        if not boxes:
            return True
    return False


def _halves(capability: Capability, box: Box, weight: Floats) -> list[Box]:
    """Across the greatest squared width times `weight` [row, unit]; none if that cannot help."""
    assert box.region is not None
    low, high = box.region
    if not np.isfinite(box.region).all():
        return []
    width = (high - low)[:, : 1 + capability.has_choice]
    at = np.unravel_index(np.argmax(width**2 * weight[:, None]), width.shape)
    if width[at] < _NARROWEST:
        return []
    middle = _NEAR * math.sinh((math.asinh(low[at] / _NEAR) + math.asinh(high[at] / _NEAR)) / 2)
    regions = [box.region.copy(), box.region.copy()]
    regions[0][0][at] = regions[1][1][at] = middle
    return [box._replace(sizes=box.sizes.copy(), region=region) for region in regions]
