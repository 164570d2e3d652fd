"""Closes the gap that upper limits leave open, by cutting the units' outputs into regions."""

import heapq
import math
from collections import Counter, defaultdict
from contextlib import nullcontext
from itertools import count

from dgplace._arrays import Floats, Ints
from dgplace.budget import Budget
from dgplace.proof.search.leaves import Leaves
from dgplace.proof.search.node_regions import NodeRegions
from dgplace.proof.search.region_cuts import Region, across_output, by_cost

Sites = tuple[int, ...]
MANY_SETS: Sites = ()  # in place of the sites of a node that is no leaf
_MOST_DISPATCHED = 24  # periods, each of which has regions of its own
_FEW_STEPS = 2
_SHARE_WITHOUT_A_BOUND = 0.15  # of the regions that a site set may have


def can_refine(leaves: Leaves) -> bool:
    dispatched = leaves.arrays.dispatch and leaves.periods > _MOST_DISPATCHED
    return leaves.sizers[0].most_regions(bool(leaves.incumbents.feasible)) > 0 and not dispatched


class Regions:
    """`of_nodes` is for the regions of nodes with many site sets, and goes before any sizing."""

    def __init__(self, leaves: Leaves, gap: float, of_nodes: NodeRegions | None = None) -> None:
        self._leaves, self._gap, self._of_nodes, self._order = leaves, gap, of_nodes, count(0, -1)
        self._closed: dict[Sites, float] = {}  # the least bound of its closed regions
        self._best: dict[Sites, float] = defaultdict(lambda: math.inf)
        self._cuts: Counter[Sites] = Counter()
        self._open: list[tuple[float, int, Sites, Region]] = []
        self._given_up: list[tuple[float, int, Sites, Region]] = []
        self._most_regions = leaves.sizers[0].most_regions(bool(leaves.incumbents.feasible))

    def add(self, node: Ints, bound: float) -> None:
        # While a list is being filled, a bound with costs would pass for one that shows no plan.
        is_filling = self._leaves.incumbents.feasible and not self._leaves.incumbents.full
        self._push(Region(node, self._leaves.whole_box(node, 0.0 if is_filling else bound)))

    def __len__(self) -> int:
        return len(self._open) + len(self._closed)

    @property
    def bounds(self) -> dict[Sites, float]:
        """Of the regions so far. A set that is yet to be cut out of a node has that node's too."""
        bounds = dict(self._closed)
        for bound, _, sites, _ in (*self._open, *self._given_up):
            bounds[sites] = min(bounds[sites], bound)
        return bounds

    @property
    def left_open(self) -> dict[Sites, float]:
        left = sorted((*self._open, *self._given_up), key=lambda entry: -entry[0])
        return {sites: bound for bound, _, sites, _ in left if bound < self._enough(sites)}

    def work(self, budget: Budget, most_regions: int) -> bool:
        """The region with the least bound goes first, or the newest. True if more work may help."""
        for _ in range(most_regions):
            if not self._open or budget.spent():
                return False
            _, _, sites, region = entry = heapq.heappop(self._open)
            # Once the bound can rise no more, a set is sized only in case it has a better plan.
            has_no_bound = region.box.bound <= 0 and self._leaves.incumbents.feasible
            most = self._most_regions * (_SHARE_WITHOUT_A_BOUND if has_no_bound else 1)
            if self._cuts[sites] > (0 if self._given_up else most):
                self._given_up.append(entry)
                if not self._of_nodes:
                    return False
                continue
            for part in self._parts(sites, region):
                self._push(part)
        return True

    def _push(self, region: Region) -> None:
        sites = tuple(region.node[::2].tolist()) if region.is_leaf else MANY_SETS
        self._closed.setdefault(sites, math.inf)
        heapq.heappush(self._open, (region.box.bound, next(self._order), sites, region))

    def _enough(self, sites: Sites) -> float:
        incumbents = self._leaves.incumbents
        of_all = incumbents.cutoff.prune_at if incumbents.full else 2 * incumbents.most_loss
        return min(of_all, (1 - 0.9 * self._gap) * self._best[sites])

    def _parts(self, sites: Sites, region: Region) -> list[Region]:
        """What is left open of a region."""
        if region.box.bound >= self._enough(sites):
            return self._close(sites, region.box.bound)
        region = region.copy()  # halves may share their ends
        if self._of_nodes and region.box.view == 0:
            bound, parts = self._of_nodes.parts(region)
            if bound >= self._enough(sites):
                return self._close(sites, bound)
            if parts:
                return parts
            region = region.with_bound(bound)
        self._cuts[sites] += 1
        return self._sized(sites, region)

    def _sized(self, sites: Sites, region: Region) -> list[Region]:
        leaves, (leaf, box) = self._leaves, region
        sizer, upper_bound = leaves.sizers[box.view], leaves.incumbents.cutoff.upper_bound
        within = sizer.within(leaf, box.sizes, region.ends, upper_bound)
        with within if can_refine(leaves) else nullcontext(True) as holds_a_plan:
            leaves.nodes += 1
            if not holds_a_plan:
                return []
            opened = leaves.open(leaf, box)
        self._best[sites] = min(self._best[sites], opened.objective)
        if opened.further and opened.further[0].view == box.view and self._is_wide(region):
            return self._cut(sites, region.with_bound(opened.bound), sizer.given_away)
        if opened.further:
            return [Region(leaf, further) for further in opened.further]
        if opened.left is None or opened.bound >= self._enough(sites):
            return self._close(sites, opened.bound)
        return self._cut(sites, Region(leaf, opened.left), sizer.given_away)

    def _is_wide(self, region: Region) -> bool:
        """Too wide to be cut one step at a time."""
        widths = region.ends[1] - region.ends[0]
        return bool(_FEW_STEPS * self._leaves.arrays.capability.step < widths.max() < math.inf)

    def _close(self, sites: Sites, bound: float) -> list[Region]:
        incumbents = self._leaves.incumbents
        has_no_plan = not incumbents.full and bound >= 2 * incumbents.most_loss
        self._closed[sites] = min(self._closed[sites], math.inf if has_no_plan else bound)
        return []

    def _cut(self, sites: Sites, region: Region, given_away: Floats) -> list[Region]:
        """Across the range that costs the bound most."""
        arrays, cut = self._leaves.arrays, None
        if can_refine(self._leaves):
            weight = by_cost(given_away, self._leaves.impedance_to(sites))
            cut = across_output(arrays.capability, region.ends, weight)
        self._cuts[sites] += 0 if cut else self._most_regions
        return cut.parts(region) if cut else [region]
