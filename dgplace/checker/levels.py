"""The bound for any network over periods: each one's D, times the weight of its loss."""

import math
from collections.abc import Mapping

import numpy as np

from dgplace.checker.common import Allowed, least_sum
from dgplace.checker.lagrangian import PortNetwork
from dgplace.checker.periods import blended, costs_of
from dgplace.checker.schema import A_MOMENT, Statement
from dgplace.checker.tree import LevelsLeaf
from dgplace.feeder.model import Feeder


class LevelsNetwork:
    """A `PricedNetwork`. Each level's prices are for a loss that counts once."""

    def __init__(self, statement: Statement, feeder: Feeder) -> None:
        self._problem, self._whole = statement.problem, PortNetwork(statement, feeder)
        self.fed, self.sites, self.rated = self._whole.fed, self._whole.sites, self._whole.rated
        self._loads, self._shares, hours = self._problem.periods or A_MOMENT
        self._weight = np.array(hours) / math.fsum(hours)
        self._of_the_mean = self._problem.mean_share * self._weight
        self._least_cost = self._of_the_mean + self._problem.peak_share
        self._levels: list[PortNetwork] = []

    def checked_loss(self, output: Mapping[str, complex]) -> float:
        losses = [
            self._whole.at_load(load).checked_loss({j: share * s for j, s in output.items()})
            for load, share in zip(self._loads, self._shares, strict=True)
        ]
        return blended(self._problem, self._weight, losses)

    def confine(self, most_loss: float, allowed: Allowed) -> None:
        self._levels = list(map(self._whole.at_load, self._loads))
        for level, share, cost in zip(self._levels, self._shares, self._least_cost, strict=True):
            level.confine(most_loss / float(cost), allowed.at_share(share))

    def breaks_a_limit_in_the_dark(self) -> bool:
        dark = (load for load, share in zip(self._loads, self._shares, strict=True) if not share)
        return any(self._whole.at_load(load).breaks_a_limit_without_units() for load in dark)

    def _costs(self, leaf: LevelsLeaf) -> list[float]:
        costs: list[float] = costs_of(self._problem, self._weight, leaf.peak).tolist()
        return costs

    def paid(self, leaf: LevelsLeaf, allowed: Allowed) -> list[dict[str, float]]:
        each = zip(self._costs(leaf), self._shares, leaf.prices, strict=True)
        lit = [(cost * share, own) for cost, share, own in each if share]
        return self._whole.paid_in_all(lit, allowed)

    def dual(self, leaf: LevelsLeaf, allowed: Allowed) -> float:
        """A D without units bounds that period's own loss, which leaves the later ones less."""
        costs, terms, spent = self._costs(leaf), [], 0.0
        for t in sorted(np.flatnonzero(costs).tolist(), key=lambda t: self._shares[t] > 0):
            own, spared = allowed.at_share(self._shares[t]), spent / float(self._least_cost[t])
            terms.append(costs[t] * (dual := self._levels[t].dual(leaf.prices[t], own, spared)))
            if not self._shares[t]:
                spent += (1 - 1e-9) * float(self._of_the_mean[t]) * max(dual, 0.0)
        return least_sum(terms)
