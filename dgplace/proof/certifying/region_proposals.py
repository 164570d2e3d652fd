"""Leaves and cuts for the certificate of a balanced tree, over periods and in regions.

The search's bounds serve as estimates of what the checker will find.
"""

import math

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.checker.placements import Node
from dgplace.checker.tree import RegionLeaf
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.dual import earnings
from dgplace.proof.bounds.node_bound import NO_LEVELS
from dgplace.proof.certifying.crowded_offers import CrowdedOffers
from dgplace.proof.certifying.offers import Offer, Start, written
from dgplace.proof.certifying.proposals import (
    as_arrays,
)
from dgplace.proof.certifying.sized_offers import SizedOffers
from dgplace.proof.certifying.trials import Trials
from dgplace.proof.search.crowded_nodes import is_crowded


class RegionProposals:
    def __init__(self, trials: Trials) -> None:
        self._trials, self.visits, self.sized = trials, trials.visits, SizedOffers(trials)
        binds = len(trials.coarse) > 1 and is_crowded(trials.leaves, trials.coarse[1].equations)
        self._crowded = CrowdedOffers(trials) if binds else None

    def of(self, node: Node, start: Start, cutoff: Cutoff) -> Offer:
        if not node:
            return self._trials.without_units()
        offer = None
        if self._crowded and start.view == 0:
            offer = self._crowded.of(node, start, cutoff)
            start = offer.start._replace(in_regions=True)
        elif start.x is None:
            offer = self._by_trials(*as_arrays(node), cutoff)
        if offer and (offer.estimate >= cutoff.prune_at or offer.cut):
            return offer
        return self.sized.of(node, start, cutoff)

    def without_ranges(self, node: Node, cutoff: Cutoff) -> RegionLeaf:
        if not node:
            return self._trials.without_units().leaves[0]
        # The estimates are poor at vast sizes, and prices for all sizes serve any of them.
        intervals, box = as_arrays(node)[0], self._trials.leaves.box(len(node))
        return self._trials.pinned(self._trials.coarse[0], intervals, box, NO_LEVELS, cutoff)[1]

    def after_a_miss(self, node: Node, offer: Offer, left: Floats, cutoff: Cutoff) -> Offer:
        # The search has narrowed away what the checker has not, so it starts afresh.
        start = offer.start._replace(region=None)
        if not node or (offer.cut and "site" in offer.cut):
            return Offer(-math.inf, [], offer.cut, start)
        if start.in_regions:
            return Offer(
                -math.inf, [], self.sized.cut_across(node, left[:, None], offer.weight), start
            )
        if not self._trials.has_regions:
            return Offer(-math.inf, [])
        return self.sized.of(node, start._replace(in_regions=True), cutoff)

    def _by_trials(self, intervals: Ints, box: Floats, cutoff: Cutoff) -> Offer:
        trials, best, leaf = self._trials, -math.inf, RegionLeaf(None, None, ())
        for trial in (*trials.coarse, *trials.recent, *trials.finer):
            if best < cutoff.prune_at and not best + trial.worth < cutoff.prune_at:
                bound, own = trials.pinned(trial, intervals, box, NO_LEVELS, cutoff)
                best, leaf = (bound, own) if bound > best else (best, leaf)
        leaves = [leaf, *(trials.with_ranges(leaf)[-1:] if trials.has_caps else ())]
        cut = written(trials.between_sites(intervals), trials.step)
        if cut and (plan := trials.own):
            buffer, most = np.empty(len(intervals)), cutoff.upper_bound
            bound = plan.dual - earnings(trials.arrays, plan.rate, intervals, box, most, buffer)
            if bound >= cutoff.prune_at:
                return Offer(bound, [plan.leaf, *leaves], cut)
        return Offer(best, leaves, cut)
