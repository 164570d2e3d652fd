"""Offers for whole nodes where a few periods are crowded, as in the search's regions of nodes."""

import math
from typing import Any

from dgplace.checker.placements import Node
from dgplace.checker.tree import RegionLeaf
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.certifying.offers import Offer, Start, in_whole_steps, region_of, written
from dgplace.proof.certifying.proposals import (
    level_across_switches,
)
from dgplace.proof.certifying.trials import Trial, Trials
from dgplace.proof.search.crowded_nodes import Crowded, CrowdedBound
from dgplace.proof.search.node_regions import SHORTFALL


class CrowdedOffers:
    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._crowded: CrowdedBound | None = None

    def of(self, node: Node, start: Start, cutoff: Cutoff) -> Offer:
        trials = self._trials
        if not self._crowded:
            self._crowded = CrowdedBound(trials.leaves, trials.arrays, cutoff.upper_bound)
        region, (plain, limited) = region_of(node, start.region), trials.coarse
        leaves: list[RegionLeaf] = []
        best, first, by_site = -math.inf, None, None
        for trial in (limited, plain, *trials.recent, *trials.finer):
            if best < cutoff.prune_at and not best + SHORTFALL * trial.worth < cutoff.prune_at:
                view = trial.reference.grouping
                found = self._crowded.of(region, trial.equations, trial.parts, view, cutoff, True)
                if found.bound > best or not leaves:
                    best, leaves = found.bound, self._leaves_of(trial, found)
                if not first:
                    first, by_site = found, trials.between_sites(region.node)
        by_size, worths = None, (SHORTFALL * trial.worth for trial in trials.finer)
        if first and best < cutoff.prune_at:
            to_come = max((worth for worth in worths if best + worth < cutoff.prune_at), default=0)
            region.ends[:] = in_whole_steps(region.ends, trials.step)
            by_size = self._crowded.cut(region, first, cutoff.prune_at - best - max(to_come, 0))
        cut = written(by_size or by_site, trials.step)
        return Offer(best, leaves, cut, start._replace(region=region.ends, in_regions=False))

    def _leaves_of(self, trial: Trial, found: Crowded) -> list[RegionLeaf]:
        """With ranges in the periods that have narrowed its region."""
        trials = self._trials
        periods = [
            trials.ranged[own.reference.grouping][1][t]
            for own in (trial, trials.coarse[1])
            for t in (own.parts.crowded.tolist() if own.parts else ())
        ]
        leaf = RegionLeaf(None, None, list(dict.fromkeys(periods)))
        if found.bound < math.inf:
            sums: Any = level_across_switches(trials.tree, trials.leaves.workspace.relaxed.price)
            leaf = leaf._replace(reference=trial.reference, prices=sums)
        if trial.parts and found.curvature is not None:
            own: Any = [level_across_switches(trials.tree, part) for part in trial.parts.prices]
            leaf = leaf._replace(apart=list(zip(trial.parts.crowded.tolist(), own, strict=True)))
        return [leaf]
