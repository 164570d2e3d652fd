"""Cuts for a certificate that rules out every plan by ranges alone."""

import math

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.checker.placements import Node
from dgplace.checker.tree import RegionLeaf
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.within import Enclosure
from dgplace.proof.certifying.offers import Offer, Start, in_whole_steps, region_of, written
from dgplace.proof.search.leaves import Leaves
from dgplace.proof.search.region_cuts import Region
from dgplace.proof.search.ruling_out import most_telling_cut
from dgplace.proof.sizing.on_a_tree import TreeSizer


class RangeProposals:
    def __init__(self, leaves: Leaves) -> None:
        sizer = leaves.sizers[0]
        assert isinstance(sizer, TreeSizer)
        self._leaves, self._sizer = leaves, sizer
        labels: Ints = leaves.relaxation.views[0][1]
        periods = np.flatnonzero(np.isin(labels, sizer.extreme_periods)).tolist()
        self._leaf = RegionLeaf(None, None, periods)
        self.visits = len(leaves.tree.parent) * max(len(periods), 1)

    def of(self, node: Node, start: Start, cutoff: Cutoff) -> Offer:
        if not node:
            return Offer(math.inf, [self._leaf])
        if not (found := self._narrowed(region := region_of(node, start.region), cutoff))[0]:
            return Offer(math.inf, [self._leaf])
        return self._with_a_cut(region, found[1])._replace(leaves=[self._leaf])

    def without_ranges(self, node: Node, cutoff: Cutoff) -> RegionLeaf:
        return RegionLeaf(None, None, ())

    def after_a_miss(self, node: Node, offer: Offer, left: Floats, cutoff: Cutoff) -> Offer:
        if not node:
            return Offer(-math.inf, [])
        region = region_of(node, left[:, None])
        return self._with_a_cut(region, self._narrowed(region.copy(), cutoff)[1])

    def _narrowed(self, region: Region, cutoff: Cutoff) -> tuple[bool, Enclosure]:
        """From the widest ranges, like the checker's."""
        found = self._sizer.new_enclosure(region.ends)
        return self._sizer.narrow(region.node, region.box.sizes, found, cutoff.upper_bound), found

    def _with_a_cut(self, region: Region, found: Enclosure) -> Offer:
        step = self._leaves.with_costs.capability.step
        region.ends[:] = in_whole_steps(region.ends, step)
        cut = most_telling_cut(self._leaves, region, found)
        return Offer(-math.inf, [], written(cut, step), Start(region.ends))
