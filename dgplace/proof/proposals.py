"""Prices and cuts for single nodes of a one-period problem, for a certificate to record."""

import math
from collections.abc import Iterator

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.budget import Budget
from dgplace.plan import Plan
from dgplace.problem.instance import Instance
from dgplace.proof.branching import LEAF, choose_cut
from dgplace.proof.frozen import ETA, RHO, Frozen
from dgplace.proof.leaves import Leaves
from dgplace.proof.pricing import NO_LEVELS, Goal, node_bound
from dgplace.proof.rules import Lossless

_Cut = dict[str, int] | None


class Proposals:
    def __init__(self, instance: Instance, plan: Plan, gap: float, budget: Budget) -> None:
        self._leaves = leaves = Leaves(instance, gap, 1)
        self.candidates = leaves.rules.candidates
        sites = np.flatnonzero(
            np.isin(self.candidates, [leaves.network.locate(bus) for bus in plan.sites])
        )
        leaves.settle(np.repeat(sites if len(sites) else [0], 2), budget, plan)
        self._setting, nothing = leaves.setting, np.zeros(0, np.int64)
        no_caps = Lossless(
            np.full(len(leaves.tree.parent), -1), nothing, nothing, np.zeros(0), np.zeros(0)
        )
        self._rules = leaves.costed_rules._replace(lossless=no_caps)  # the checker knows none
        tree = leaves.tree
        self._switches = np.flatnonzero((tree.parent >= 0) & (tree.r == 0) & (tree.x == 0))

    def of(self, node: Ints, box: Floats, enough: float) -> Iterator[tuple[Floats, _Cut]]:
        """λ, ν, η and ρ by bus, cheapest first; each with the cut to make if none is enough."""
        leaves, rules, attempts = self._leaves, self._rules, self._setting.attempts
        yield np.zeros((4, len(leaves.tree.parent))), None  # all that an empty node needs
        goal, cut = Goal(self._setting.goal.ceiling, enough), None
        for frozen, worth in zip(attempts.frozen, attempts.worth, strict=True):
            if worth > 0:
                prices = self._prices(frozen, node, box, NO_LEVELS, goal)
                unit, site = choose_cut(rules.candidates, self._setting.marks, leaves.scratch, node)
                yield prices, (cut := None if unit == LEAF else {"unit": unit, "site": site})
        if cut:
            return
        # Without units, one of no size stands in, for the load flow and the limits' prices.
        leaf, sizes = (node, box) if len(node) else (np.zeros(2, np.int64), np.zeros((2, 1)))
        sizer, sites = leaves.sizers[0], rules.candidates[leaf[::2]]
        x = sizer.variables(np.zeros((1, 2, len(sites))))
        sized = sizer.size(
            leaf, sizes, x, rules, Goal(goal.ceiling, math.inf), 1e-12, sizer.penalty
        )
        steps = sized.sizes / (rules.capability.step or 1.0)
        unit = int(np.argmax(off := np.abs(steps - np.round(steps))))
        cut = (
            {"unit": unit, "steps": math.floor(steps[unit])}
            if rules.capability.step and off[unit] > 1e-9
            else None
        )
        for _ in range(2):
            yield self._prices(sizer.frozen, node, box, NO_LEVELS, goal), cut
            yield self._prices(sizer.frozen, node, box, sizer.true_levels(len(sites)), goal), cut
            if not sized.excess or not sizer.amplify(sites, sized.x, 1e3 * sizer.penalty):
                return

    def _prices(
        self, frozen: Frozen, node: Ints, box: Floats, levels: Floats, goal: Goal
    ) -> Floats:
        tree, scratch = self._leaves.tree, self._leaves.scratch
        node_bound(tree, self._rules, frozen, scratch, node, box, levels, goal, np.True_)
        prices = np.nan_to_num(np.vstack([scratch.price, frozen.by_period[0, ETA : RHO + 1]]))
        prices[np.abs(prices) < 1e-50] = 0.0
        for j in self._switches:  # equal but for rounding, which the checker does not forgive
            prices[:2, j] = prices[:2, tree.parent[j]]
        return prices
