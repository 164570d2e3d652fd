"""What the search over sites leaves open, and when and how regions take it over."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dgplace.budget import Budget
from dgplace.proof.roster import Intervals
from dgplace.proof.search.costly_steps import StepRegions, has_costly_steps
from dgplace.proof.search.crowded_nodes import CrowdedRegions, has_crowded_periods
from dgplace.proof.search.leaves import Leaves
from dgplace.proof.search.regions import MANY_SETS, Regions, Sites, can_refine
from dgplace.proof.search.ruling_out import holds_no_plan
from dgplace.proof.search.shards import NodeSearch
from dgplace.proof.sizing.on_a_tree import TreeSizer

_REGIONS_PER_TURN = 100
_SIZINGS_FOR_THE_NEAREST = 500
_MOST_REGIONS_OF_A_LEAF, _MOST_REGIONS_OF_A_ROOT = 200, 500_000  # for ranges alone to rule out
_MOST_SIZED = 20  # site sets that regions of nodes might have dropped


class OpenSets:
    def __init__(
        self, leaves: Leaves, gap: float, budget: Budget, report: Callable[[], None]
    ) -> None:
        self._leaves, self._gap, self._budget, self._report = leaves, gap, budget, report
        self._waiting: dict[Sites, float] = {}  # the bounds of the site sets that stay open
        self._refined = False
        self.has_no_plan: bool | None = None  # None until ranges have been tried on every node

    @property
    def bound(self) -> float:
        return min(self._waiting.values(), default=math.inf)

    def closes_or_waits(
        self, size: Callable[[list[int], float], float], sites: list[int], bound: float
    ) -> float:
        """The bound of a set that stays open is kept apart, so that it can yet rise."""
        leaves, leaf = self._leaves, np.repeat(sites, 2)
        if self._is_in_vain and holds_no_plan(leaves, leaf, _MOST_REGIONS_OF_A_LEAF, self._budget):
            return math.inf
        own = size(sites, bound)
        if not leaves.is_open(leaf):
            return own
        self._waiting[tuple(sites)] = max(own, bound)
        return math.inf

    def rules_out(self, roots: Iterable[Intervals]) -> bool:
        """Tried once, when so many sizings were in vain that there is likely no plan."""
        if self.has_no_plan is None and self._is_in_vain:
            budget = self._budget.share(0.75)
            budget.report("proof: no feasible plan yet, ruling them out by ranges")
            self.has_no_plan = all(
                holds_no_plan(self._leaves, np.ravel(root), _MOST_REGIONS_OF_A_ROOT, budget)
                for root in roots
            )
        return bool(self.has_no_plan)

    @property
    def _is_in_vain(self) -> bool:
        """The plan that comes nearest to the limits is worth only so many sizings."""
        leaves = self._leaves
        is_futile = leaves.futile > _SIZINGS_FOR_THE_NEAREST
        has_ranges = isinstance(leaves.sizers[0], TreeSizer) and can_refine(leaves)
        return is_futile and not leaves.incumbents.feasible and has_ranges

    def hold_up_the_search(self, sized: int) -> bool:
        """With site sets that the nodes' bounds would drop if their sizes had ranges."""
        return (len(self._waiting) > _MOST_SIZED and has_crowded_periods(self._leaves)) or (
            sized > _MOST_SIZED and has_costly_steps(self._leaves)
        )

    def take_over(self, searches: Sequence[NodeSearch]) -> bool:
        """The rest of a search for the best plan goes on in regions. True if nodes are left."""
        of_nodes = (StepRegions if self._leaves.arrays.dispatch else CrowdedRegions)(self._leaves)
        regions = Regions(self._leaves, self._gap, of_nodes)
        for run in searches:
            for bound, node in run.emptied():
                regions.add(node, bound)
        if MANY_SETS in (left_open := self._search(regions, [])):
            return True
        for leaf in self._leaves.unresolved:  # some were sized early, and dropped with their nodes
            if tuple(leaf[::2].tolist()) not in left_open:
                self._leaves.close(leaf)
        return False

    def refine(self, lists_subsets: bool) -> None:
        """Once the search over sites is done, cut the outputs of the open sets into regions."""
        leaves = self._leaves
        if leaves.unresolved and can_refine(leaves) and not (self._refined or self.has_no_plan):
            sets = [tuple(leaf[::2].tolist()) for leaf in leaves.unresolved if lists_subsets]
            subsets = [sites for sites in sets if sites not in self._waiting]
            self._search(Regions(leaves, self._gap), subsets)

    def _search(self, regions: Regions, subsets: list[Sites]) -> dict[Sites, float]:
        """Returns what is left open. `subsets` matter to a list of site sets, not to the bound."""
        leaves, first, self._refined = self._leaves, dict(self._waiting), True
        for sites in (*first, *subsets):
            regions.add(np.repeat(sites, 2), first.get(sites, 0.0))
        budget, going, apart = self._budget.share(0.9), True, set(subsets)
        while going:
            going = regions.work(budget, _REGIONS_PER_TURN + len(regions) // 20)
            self._waiting = {
                sites: max(bound, first.get(sites, 0.0))
                for sites, bound in regions.bounds.items()
                if sites not in apart
            }
            self._report()
        left_open = regions.left_open
        for sites in regions.bounds.keys() - {MANY_SETS}:
            if sites not in left_open:
                leaves.close(np.repeat(sites, 2))
            elif sites not in first:
                leaves.leave_open(np.repeat(sites, 2), left_open[sites])
        return left_open
