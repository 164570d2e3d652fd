"""Sizing with the load flow and the bound of a balanced tree."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.network.tree import Tree
from dgplace.problem.objective import Objective
from dgplace.problem.periods import Periods
from dgplace.problem.representative import merged
from dgplace.proof.arrays import ProblemArrays, for_every_node
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.node_bound import NO_LEVELS, NodeBound, node_bound
from dgplace.proof.bounds.price_equations import (
    ETA,
    FLOOR,
    LOAD,
    RHO,
    SHARE,
    WEIGHT,
    PriceEquations,
    copied,
    new_equations,
)
from dgplace.proof.bounds.within import Enclosure, bound_within, narrow, new_enclosure
from dgplace.proof.bounds.workspace import Workspace
from dgplace.proof.sizing.local_model import FLOW, LocalModel, model_periods
from dgplace.proof.sizing.sqp import Sizer

_UNLIMITED = [(-ratio, ratio, 0.0, math.inf, 0.0, math.inf) for ratio in (0.0, math.inf)]
_MOST_REGIONS = 1000
_MOST_ENCLOSED, _FEW_ENCLOSED = 32, 6  # periods
View = tuple[Periods, Ints]  # periods, and the one that stands for each of the problem's


class TreeSizer(Sizer):
    """`equations` is left at the last step."""

    has_node_regions = True

    def __init__(
        self,
        tree: Tree,
        arrays: ProblemArrays,
        objective: Objective,
        view: View,
        workspace: Workspace,
    ) -> None:
        periods, labels = view
        kinds = 2 + (arrays.limits.rated or arrays.limits.no_export)
        super().__init__(arrays, objective, periods, kinds * len(tree.parent))
        self._tree, self._workspace = tree, workspace
        self.equations = new_equations(tree, self._table, workspace.level.shape[1])
        self._table = self.equations.periods
        self._labels = labels
        self._loss_weights = self._table[WEIGHT] + self._peak  # the least that each counts
        self._enclosure: Enclosure | None = None
        self._output = np.zeros((0, 2, 0))

    def most_regions(self, has_a_plan: bool) -> int:
        return _MOST_REGIONS

    @contextmanager
    def within(self, leaf: Ints, box: Floats, region: Floats, upper_bound: float) -> Iterator[bool]:
        enclosure = self.new_enclosure(region, self._telling_periods)
        holds_a_plan = self.narrow(leaf, box, enclosure, upper_bound)
        self._enclosure, self.given_away = enclosure, np.zeros((region.shape[1], box.shape[1]))
        self._region = region[:, :, : len(self._directions)].reshape(2, len(region[0]), -1)
        try:
            yield holds_a_plan
        finally:
            self._enclosure = self._region = None

    def new_enclosure(self, region: Floats, periods: Ints | None = None) -> Enclosure:
        """By default in only a few periods, which is quick."""
        periods = self.extreme_periods if periods is None else periods
        return new_enclosure(region, periods, len(self._tree.parent))

    def narrow(
        self, node: Ints, box: Floats, enclosure: Enclosure, upper_bound: float,
        arrays: ProblemArrays | None = None,
    ) -> bool:  # fmt: skip
        """In place. False if no plan in it has an objective of at most `upper_bound`."""
        arrays, most_loss = arrays or self._arrays, upper_bound / self._loss_weights
        return narrow(self._tree, arrays, self._table, most_loss, node, box, enclosure)

    @cached_property
    def own_periods(self) -> Ints:
        """A range of flows holds only for a period that stands for no other."""
        return np.flatnonzero(np.bincount(self._labels) == 1)

    @cached_property
    def _telling_periods(self) -> Ints:
        return self._at_the_extremes(_MOST_ENCLOSED)

    @cached_property
    def extreme_periods(self) -> Ints:
        own = self._at_the_extremes(_FEW_ENCLOSED)
        load, output = self._table[[LOAD, SHARE]][:, own]
        return own if np.ptp(output) else own[np.unique([load.argmin(), load.argmax()])]

    def _at_the_extremes(self, most: int) -> Ints:
        """Of load and output, where the limits bind."""
        own = self.own_periods
        load, output = self._table[[LOAD, SHARE]][:, own]
        labels = merged(Periods(load, output, np.ones(len(own))), most)[1]
        return own[np.bincount(labels)[labels] == 1]

    def bound(self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff) -> float:
        bound = -math.inf
        if self._enclosure:
            self.given_away[:] = 0.0
            bound = bound_within(
                self._tree, arrays, self.equations, arrays.candidates[leaf[::2]], self._output, box,
                self._enclosure, self.given_away,
            )  # fmt: skip
        if bound >= cutoff.prune_at:
            return bound
        return max(bound, self.bound_and_dual(leaf, box, arrays, cutoff).bound)

    def quick_bound(self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff) -> float:
        return node_bound(
            self._tree,
            arrays,
            self.equations,
            self._workspace,
            leaf,
            box,
            NO_LEVELS,
            cutoff,
            np.True_,
        ).bound

    def dual_for_every_node(
        self, leaf: Ints, box: Floats, arrays: ProblemArrays, upper_bound: float
    ) -> tuple[Floats, float]:
        anywhere = for_every_node(arrays, self._workspace.level.shape[1])
        dual = self.bound_and_dual(leaf, box, anywhere, Cutoff(upper_bound, math.inf)).dual.value
        return self._workspace.relaxed.rate.copy(), dual

    def bound_and_dual(
        self, leaf: Ints, box: Floats, arrays: ProblemArrays, cutoff: Cutoff
    ) -> NodeBound:
        """From the last load flows: first at levels like a node's, then at their true prices."""
        tree, equations = self._tree, self.equations
        first = node_bound(
            tree, arrays, equations, self._workspace, leaf, box, NO_LEVELS, cutoff, np.True_
        )
        plain = (
            not (arrays.dispatch or self._priced or arrays.size_cost)
            and arrays.capability[1:] in _UNLIMITED
        )
        if first.bound >= cutoff.prune_at or plain:
            return first
        levels = self.true_levels(len(leaf) // 2)
        second = node_bound(
            tree, arrays, equations, self._workspace, leaf, box, levels, cutoff, np.True_
        )
        return second._replace(bound=max(first.bound, second.bound))

    def true_levels(self, units: int) -> Floats:
        """The prices at the sites in the last load flows, as `node_bound` takes them."""
        price = self._models[units].price
        return (
            price
            if self._arrays.dispatch
            else np.tensordot(self.equations.periods[SHARE], price, 1)[None]
        )

    def amplify(self, sites: Ints, x: Floats, total: float) -> bool:
        prices = self.equations.by_period[:, ETA : RHO + 1]
        l_max = self._arrays.limits.l_max
        paid = float(
            np.abs(prices[:, 0]).sum() + (prices[:, 1] * np.where(l_max < np.inf, l_max, 1)).sum()
        )
        prices *= total / (paid or 1.0)
        return bool(paid and self._evaluate(sites, x))

    def snapshot(self, sizes: Floats) -> PriceEquations:
        equations, capability = copied(self.equations), self._arrays.capability
        if (
            self._arrays.dispatch
            and (self._arrays.size_cost or capability.total < np.inf)
            and sizes.any()
        ):
            size_price, other_price = capability.split(
                *self._models[len(sizes)].price.transpose(1, 0, 2)
            )
            if capability.high_ratio < np.inf:
                size_price = size_price + np.maximum(
                    capability.low_ratio * other_price, capability.high_ratio * other_price
                )
            paid = np.maximum(size_price, 0)
            paid[:, sizes == 0] = paid[:, [np.argmax(sizes)]]
            rates = equations.periods[SHARE] @ paid
            wanted = max(rates.min() if capability.total < np.inf else 0.0, self._arrays.size_cost)
            floors = equations.periods[FLOOR:]
            like = np.minimum(np.arange(len(floors)), len(sizes) - 1)
            floors[:] = (paid * wanted / np.where(rates > 0, rates, 1)).T[like]
        return equations

    def _fill(self, model: LocalModel, sites: Ints, output: Floats) -> bool:
        limits, self._output = self._arrays.limits, output
        return model_periods(
            self._tree, limits, self.equations, sites, self._directions, output, model
        )

    def _price_limits(self, t: Ints, limit: Ints, price: Floats) -> None:
        self.equations.by_period[:, ETA : RHO + 1], l_max = 0.0, self._arrays.limits.l_max
        kind, j = np.divmod(limit, len(l_max))
        per_margin = np.where(
            kind == FLOW, 1 / np.where(l_max[j] < np.inf, l_max[j], 1), 1 - 2 * kind
        )
        np.add.at(
            self.equations.by_period, (t, np.where(kind == FLOW, RHO, ETA), j), per_margin * price
        )
