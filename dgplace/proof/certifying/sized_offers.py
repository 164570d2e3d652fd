"""Offers for a single site set, from sizing it: first as it is, and then within its region."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.checker.placements import Node
from dgplace.checker.tree import RegionLeaf
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.node_bound import NO_LEVELS
from dgplace.proof.certifying.offers import Offer, Start, in_whole_steps, region_of, written
from dgplace.proof.certifying.proposals import (
    as_arrays,
    cut_at_a_step,
)
from dgplace.proof.certifying.trials import Trial, Trials
from dgplace.proof.search.region_cuts import across_output, by_cost
from dgplace.proof.sizing.sqp import Sized

_CLOSED = 1e-12


class SizedOffers:
    def __init__(self, trials: Trials) -> None:
        self._trials, self._sizers = trials, trials.sizers
        self._arrays, self._step = trials.arrays, trials.step
        self.count = 0  # of sizings

    def of(self, node: Node, start: Start, cutoff: Cutoff) -> Offer:
        if start.x is None:  # rivals' sizes are like the best plan's
            x = self._sizers[0].variables(np.zeros((len(self._trials.best_x), 2, len(node))))
            start = start._replace(
                x=self._trials.best_x if self._trials.best_x.shape == x.shape else x
            )
        while True:
            offer, again = self._sized_once(node, start, cutoff)
            if again is None:
                return offer
            start = again

    def _sized_once(self, node: Node, start: Start, cutoff: Cutoff) -> tuple[Offer, Start | None]:
        """Also how to size again, if that is better than a cut."""
        leaf, box = as_arrays(node)
        self.count += 1
        if not start.in_regions:
            offer, sized = self._sized(leaf, box, box, start, cutoff)
        else:
            region, sizer = region_of(node, start.region), self._sizers[start.view]
            narrowed = region.box.sizes
            with sizer.within(leaf, narrowed, region.ends, cutoff.upper_bound) as holds_a_plan:
                if not holds_a_plan:
                    leaves = self._trials.with_ranges(RegionLeaf(None, None, ()))
                    return Offer(math.inf, leaves, start=start), None
                offer, sized = self._sized(leaf, box, narrowed, start, cutoff)
            offer = offer._replace(cut=self.cut_across(node, region.ends, offer.weight))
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
        again = self._trials.has_regions and not start.in_regions
        return offer, start._replace(in_regions=True) if again else None

    def _sized(
        self, leaf: Ints, box: Floats, narrowed: Floats, start: Start, cutoff: Cutoff
    ) -> tuple[Offer, Sized]:
        sizer, best, tried = self._sizers[start.view], Offer(-math.inf, []), []
        for sized in self._sizings(leaf, narrowed, start, cutoff):
            tried.append(sized)
            trial = Trial(sizer.equations, self._trials.reference(start.view, leaf))
            for offer in self._at_the_last_flows(trial, leaf, box, narrowed, start, cutoff):
                best = offer if offer.estimate > best.estimate or not best.leaves else best
                if best.estimate >= cutoff.prune_at:
                    if sizer.limits_bind and not (start.view or start.in_regions):
                        self._trials.recent.append(self._trials.kept(0, leaf, sized))
                    return best, sized
        return best, tried[-1]

    def _sizings(self, leaf: Ints, box: Floats, start: Start, cutoff: Cutoff) -> Iterator[Sized]:
        """While limits stay broken: with their prices alone, and again at a higher penalty."""
        sizer, x, penalty = self._sizers[start.view], start.x, self._sizers[0].penalty
        assert x is not None
        sites, total = (
            self._arrays.candidates[leaf[::2]],
            self._trials.leaves.incumbents.farkas_price,
        )
        for factor in (1.0, 1e3):
            sized = sizer.size(leaf, box, x, self._arrays, cutoff, _CLOSED, factor * penalty)
            yield sized
            if not 0 < sized.excess < math.inf:
                return
            if sizer.amplify(sites, x := sized.x, total):
                yield sized

    def _at_the_last_flows(
        self, trial: Trial, leaf: Ints, box: Floats, narrowed: Floats, start: Start, cutoff: Cutoff
    ) -> Iterator[Offer]:
        """Pinned prices first, since they need no ranges."""
        sizer = self._sizers[start.view]
        for levels in (NO_LEVELS, sizer.true_levels(len(leaf) // 2)):
            bound, own = self._trials.pinned(trial, leaf, box, levels, cutoff)
            yield Offer(
                bound,
                [own, *(self._trials.with_ranges(own)[-1:] if self._trials.has_regions else ())],
            )
        if start.in_regions:
            # A pinned bound that is as good by now must owe that to the narrowed sizes.
            bound = sizer.bound(leaf, narrowed, self._arrays, cutoff)
            leaves = self._trials.with_ranges(RegionLeaf(trial.reference, None, ()))
            pinned = self._trials.pinned(trial, leaf, narrowed, NO_LEVELS, cutoff)
            if pinned[0] >= bound:
                leaves = [*self._trials.with_ranges(pinned[1]), leaves[-1]]
            yield Offer(bound, leaves, weight=sizer.given_away[0].copy())

    def cut_across(self, node: Node, ends: Floats, weight: Floats | None) -> dict[str, Any] | None:
        """The range that costs most."""
        impedance = self._trials.leaves.impedance_to([int(unit[0]) for unit in node])
        weight = by_cost(
            np.zeros(len(node)) if weight is None else np.nan_to_num(weight), impedance
        )
        cut = across_output(self._arrays.capability, in_whole_steps(ends, self._step), weight[None])
        return written(cut, self._step)
