"""Prices and cuts for single nodes of a one-period problem, for a certificate to record."""

import math
from collections.abc import Iterator

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.budget import Budget
from dgplace.plan import Plan
from dgplace.problem.instance import Instance
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.node_bound import NO_LEVELS, node_bound
from dgplace.proof.bounds.price_equations import ETA, RHO, PriceEquations
from dgplace.proof.current_caps import Lossless
from dgplace.proof.search.branching import LEAF, choose_cut
from dgplace.proof.search.leaves import Leaves
from dgplace.proof.sizing.on_a_tree import TreeSizer

_Cut = dict[str, int] | None


class Proposals:
    def __init__(self, instance: Instance, plan: Plan, gap: float, budget: Budget) -> None:
        self._leaves = leaves = Leaves(instance, gap, 1)
        self.candidates = leaves.arrays.candidates
        sites = np.flatnonzero(
            np.isin(self.candidates, [leaves.network.locate(bus) for bus in plan.sites])
        )
        leaves.solve_leaf(np.repeat(sites if len(sites) else [0], 2), budget, plan)
        self._context, nothing = leaves.context, np.zeros(0, np.int64)
        no_caps = Lossless(
            np.full(len(leaves.tree.parent), -1), nothing, nothing, np.zeros(0), np.zeros(0)
        )
        self._arrays = leaves.with_costs._replace(lossless=no_caps)  # the checker knows none
        tree = leaves.tree
        self._switches = np.flatnonzero((tree.parent >= 0) & (tree.r == 0) & (tree.x == 0))

    def of(self, node: Ints, box: Floats, prune_at: float) -> Iterator[tuple[Floats, _Cut]]:
        """λ, ν, η and ρ by bus, cheapest first; each with the cut to make if none is enough."""
        leaves, arrays, trials = self._leaves, self._arrays, self._context.trials
        yield np.zeros((4, len(leaves.tree.parent))), None  # all that an empty node needs
        cutoff, cut = Cutoff(self._context.cutoff.upper_bound, prune_at), None
        for equations, worth in zip(trials.equations, trials.worth, strict=True):
            if worth > 0:
                prices = self._prices(equations, node, box, NO_LEVELS, cutoff)
                unit, site = choose_cut(
                    arrays.candidates, self._context.distances, leaves.workspace, node
                )
                yield prices, (cut := None if unit == LEAF else {"unit": unit, "site": site})
        if cut:
            return
        # Without units, one of no size stands in, for the load flow and the limits' prices.
        leaf, sizes = (node, box) if len(node) else (np.zeros(2, np.int64), np.zeros((2, 1)))
        sizer, sites = leaves.sizers[0], arrays.candidates[leaf[::2]]
        assert isinstance(sizer, TreeSizer)
        x = sizer.variables(np.zeros((1, 2, len(sites))))
        sized = sizer.size(
            leaf, sizes, x, arrays, Cutoff(cutoff.upper_bound, math.inf), 1e-12, sizer.penalty
        )
        steps = sized.sizes / (arrays.capability.step or 1.0)
        unit = int(np.argmax(off := np.abs(steps - np.round(steps))))
        cut = (
            {"unit": unit, "steps": math.floor(steps[unit])}
            if arrays.capability.step and off[unit] > 1e-9
            else None
        )
        for _ in range(2):
            yield self._prices(sizer.equations, node, box, NO_LEVELS, cutoff), cut
            yield (
                self._prices(sizer.equations, node, box, sizer.true_levels(len(sites)), cutoff),
                cut,
            )
            if not sized.excess or not sizer.amplify(sites, sized.x, 1e3 * sizer.penalty):
                return

    def _prices(
        self, equations: PriceEquations, node: Ints, box: Floats, levels: Floats, cutoff: Cutoff
    ) -> Floats:
        tree, workspace = self._leaves.tree, self._leaves.workspace
        node_bound(tree, self._arrays, equations, workspace, node, box, levels, cutoff, np.True_)
        prices = np.nan_to_num(
            np.vstack([workspace.relaxed.price, equations.by_period[0, ETA : RHO + 1]])
        )
        prices[np.abs(prices) < 1e-50] = 0.0
        for j in self._switches:  # equal but for rounding, which the checker does not forgive
            prices[:2, j] = prices[:2, tree.parent[j]]
        return prices
