"""Bounds and cuts the regions of nodes, where the plain bound leaves too many site sets to size."""

from abc import ABC, abstractmethod

from dgplace.proof.bounds.price_equations import PriceEquations
from dgplace.proof.search.branching import choose_cut
from dgplace.proof.search.leaves import BROKEN, FINER, LIMITED, PLAIN, Leaves
from dgplace.proof.search.region_cuts import Cut, Region, SiteCut

SHORTFALL = 0.52  # of a finer view's worth: what it is expected to add


class NodeRegions(ABC):
    """Each cause of a weak bound adds its own bound, and its cut across the sizes."""

    def __init__(self, leaves: Leaves) -> None:
        self._leaves = leaves

    def parts(self, region: Region) -> tuple[float, list[Region]]:
        """Its bound, and if that is not enough its parts. A single site set may need sizing."""
        leaves, context = self._leaves, self._leaves.context
        prune_at, worth, own = context.cutoff.prune_at, context.trials.worth, 0.0
        by_site = SiteCut(-1, 0)
        for place in (LIMITED, PLAIN, BROKEN, BROKEN + 1, FINER, FINER + 1):
            equations = context.trials.equations[place]
            is_new = equations is not context.trials.equations[LIMITED]
            if place == LIMITED or (is_new and own + SHORTFALL * worth[place] >= prune_at):
                leaves.nodes += 1
                if (own := max(own, self._bound(region, equations, place))) >= prune_at:
                    return own, []
                if place == LIMITED:
                    by_site = SiteCut(
                        *choose_cut(
                            context.arrays.candidates,
                            context.distances,
                            leaves.workspace,
                            region.node,
                        )
                    )
        region = region.with_bound(max(region.box.bound, own))
        to_come = [SHORTFALL * w for w in worth[FINER:] if own + SHORTFALL * w < prune_at]
        cut = self._by_size(region, prune_at - own - max([0.0, *to_come]))
        cut = cut or (None if region.is_leaf else by_site)
        return region.box.bound, cut.parts(region) if cut else []

    @abstractmethod
    def _bound(self, region: Region, equations: PriceEquations, place: int) -> float:
        """By the trial in this place."""

    @abstractmethod
    def _by_size(self, region: Region, lacking: float) -> Cut | None:
        """Unless a cut between sites promises more of what the bound lacks."""
