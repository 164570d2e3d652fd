"""Prices and cuts for single nodes of a problem, for a certificate to record."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.budget import Budget
from dgplace.checker.common import NO_LOSS
from dgplace.checker.placements import Node
from dgplace.checker.schema import OF_A_TREE, StatedProblem
from dgplace.checker.tree import Leaf, PricedLeaf
from dgplace.network.tree import Tree
from dgplace.plan import Plan
from dgplace.problem.instance import Instance
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.node_bound import NO_LEVELS, node_bound
from dgplace.proof.bounds.price_equations import ETA, RHO, PriceEquations
from dgplace.proof.current_caps import Lossless
from dgplace.proof.search.branching import LEAF, choose_cut
from dgplace.proof.search.leaves import Leaves
from dgplace.proof.sizing.on_a_tree import TreeSizer

MOST_NUMBERS = 7_000_000  # keeps the file within what `verify` reads
RECENT = 2  # site sets that limits ruled out, whose prices are tried on other nodes
# Prices, if any are worth checking, and the cut to make if none is enough.
Proposal = tuple[PricedLeaf | None, dict[str, Any] | None]


class Proposals(ABC):
    """Each bound adds its prices, and how its version of the format writes them."""

    version: ClassVar[int]
    seconds_to_begin = 0.0  # that the checker takes before, and for, its first bound

    def __init__(self, instance: Instance, plan: Plan | None, gap: float, budget: Budget) -> None:
        self._leaves = leaves = Leaves(instance, gap, 1)
        self._has_a_plan, plan = plan is not None, plan or Plan()
        self._recent: deque[Any] = deque(maxlen=RECENT)
        candidates = leaves.arrays.candidates
        self.names = [leaves.network.site_name(site) for site in candidates.tolist()]
        sites = np.flatnonzero(
            np.isin(candidates, [leaves.network.locate(bus) for bus in plan.sites])
        )
        leaves.solve_leaf(np.repeat(sites if len(sites) else [0], 2), budget, plan)
        self._context, self._arrays = leaves.context, leaves.with_costs
        self.numbers = 0  # written so far

    def of(self, node: Ints, box: Floats, prune_at: float, may_cut: bool) -> Iterator[Proposal]:
        """Cheapest first."""
        leaves, arrays, trials = self._leaves, self._arrays, self._context.trials
        yield self._without_prices(), None  # all that an empty node needs
        upper_bound, cut = self._context.cutoff.upper_bound, None
        cutoff = Cutoff(upper_bound, prune_at if self._has_a_plan else 2 * upper_bound)
        usual = [
            own for own, worth in zip(trials.equations, trials.worth, strict=True) if worth > 0
        ]
        for equations in (*usual, *self._recent):
            prices = self._of_trial(equations, node, box, cutoff, may_cut)
            unit, site = choose_cut(arrays.candidates, leaves.distances, leaves.workspace, node)
            yield prices, (cut := None if unit == LEAF else {"unit": unit, "site": site})
        if cut:
            return
        leaf, sizes, arrays = self._as_sized(node, box)
        sizer, sites = leaves.sizers[0], arrays.candidates[leaf[::2]]
        x = sizer.variables(np.zeros((1, 2, len(sites))))
        sized = sizer.size(
            leaf, sizes, x, arrays, Cutoff(cutoff.upper_bound, math.inf), 1e-12, sizer.penalty
        )
        cut = cut_at_a_step(sized.sizes, arrays.capability.step)
        if not cut and sized.excess < math.inf:  # without a load flow, no part gets prices
            cut = self._across_a_size(node, box)
        total = 1e3 * sizer.penalty if self._has_a_plan else leaves.incumbents.farkas_price
        for _ in range(2):
            yield from ((prices, cut) for prices in self._of_sizing(node, box, cutoff))
            if not sized.excess or not sizer.amplify(sites, sized.x, total):
                return
            if not self._has_a_plan and (kept := sizer.snapshot(sized.sizes)):
                self._recent.append(kept)

    def _as_sized(self, node: Ints, box: Floats) -> tuple[Ints, Floats, ProblemArrays]:
        """Without units, one of no output stands in, for the load flow and the limits' prices."""
        arrays, capability = self._arrays, self._arrays.capability
        if len(node):
            room = max(capability.total - box[0].sum(), 0.0)
            return node, np.array([box[0], np.minimum(box[1], box[0] + room)]), arrays
        if capability.high_ratio == math.inf:
            capability = capability._replace(low_ratio=-1.0, high_ratio=1.0)
        arrays = arrays._replace(capability=capability, unit_cost=0.0)
        return np.zeros(2, np.int64), np.zeros((2, 1)), arrays

    def _across_a_size(self, node: Ints, box: Floats) -> dict[str, Any] | None:
        """Of a single site set, if this version has regions."""
        return None

    @abstractmethod
    def places(self, problem: StatedProblem) -> dict[str, Any]:
        """The certificate's keys that say what prices are of. Asked before any prices."""

    @abstractmethod
    def written(self, leaf: Any) -> dict[str, Any]:
        """As an entry of the tree."""

    def tables(self) -> dict[str, Any]:
        """The keys that those entries refer to."""
        return {}

    @abstractmethod
    def _without_prices(self) -> PricedLeaf: ...

    @abstractmethod
    def _of_trial(
        self, equations: Any, node: Ints, box: Floats, cutoff: Cutoff, may_cut: bool
    ) -> PricedLeaf | None:
        """It leaves the relaxation's output in the workspace, for the choice of a cut."""

    @abstractmethod
    def _of_sizing(self, node: Ints, box: Floats, cutoff: Cutoff) -> Iterator[Any]:
        """From the sizer's last load flow."""


def cut_at_a_step(sizes: Floats, step: float) -> dict[str, Any] | None:
    """None if every size is a whole number of steps."""
    steps = sizes / (step or 1.0)
    unit = int(np.argmax(off := np.abs(steps - np.round(steps))))
    return {"unit": unit, "steps": math.floor(steps[unit])} if step and off[unit] > 1e-9 else None


def enough(ceiling: float, gap: float) -> float:
    """A bound that closes the gap, with room for another machine's rounding."""
    return ceiling - 0.95 * gap * max(ceiling, NO_LOSS)


def as_arrays(node: Node) -> tuple[Ints, Floats]:
    """Its intervals and its sizes, as the search has them."""
    table = np.array(node).reshape(-1, 6)
    return table[:, :2].astype(np.int64).ravel(), table[:, 2:4].T.copy()


def without_caps(arrays: ProblemArrays) -> ProblemArrays:
    """On the currents of branches without resistance."""
    nothing, outside = np.zeros(0, np.int64), np.full(len(arrays.lossless.cluster), -1)
    return arrays._replace(lossless=Lossless(outside, nothing, nothing, np.zeros(0), np.zeros(0)))


def level_across_switches(tree: Tree, prices: Floats) -> Floats:
    """λ and ν are equal there but for rounding, which the checker does not forgive."""
    prices = np.nan_to_num(prices)
    prices[np.abs(prices) < 1e-50] = 0.0
    for j in np.flatnonzero((tree.parent >= 0) & (tree.r == 0) & (tree.x == 0)):
        prices[:, j] = prices[:, tree.parent[j]]
    return prices


class TreeProposals(Proposals):
    version = OF_A_TREE

    def __init__(self, instance: Instance, plan: Plan | None, gap: float, budget: Budget) -> None:
        super().__init__(instance, plan, gap, budget)
        self._arrays = without_caps(self._arrays)  # this version knows none
        self._vectors: dict[bytes, int] = {}

    def places(self, problem: StatedProblem) -> dict[str, Any]:
        return {"buses": self._leaves.network.ids}

    def written(self, leaf: Leaf) -> dict[str, Any]:
        vectors, rows = self._vectors, np.array(leaf.prices)
        indices = [vectors.setdefault(row.tobytes(), len(vectors)) for row in rows]
        self.numbers = len(vectors) * rows.shape[1]
        return {"prices": indices}

    def tables(self) -> dict[str, Any]:
        return {"vectors": [np.frombuffer(row).tolist() for row in self._vectors]}

    def _without_prices(self) -> Leaf:
        return Leaf([[0.0] * len(self._leaves.tree.parent)] * 4)

    def _of_trial(
        self, equations: PriceEquations, node: Ints, box: Floats, cutoff: Cutoff, may_cut: bool
    ) -> Leaf:
        return self._prices(equations, node, box, NO_LEVELS, cutoff)

    def _of_sizing(self, node: Ints, box: Floats, cutoff: Cutoff) -> Iterator[Leaf]:
        sizer = self._leaves.sizers[0]
        assert isinstance(sizer, TreeSizer)
        yield self._prices(sizer.equations, node, box, NO_LEVELS, cutoff)
        levels = sizer.true_levels(max(len(node) // 2, 1))
        yield self._prices(sizer.equations, node, box, levels, cutoff)

    def _prices(
        self, equations: PriceEquations, node: Ints, box: Floats, levels: Floats, cutoff: Cutoff
    ) -> Leaf:
        tree, workspace = self._leaves.tree, self._leaves.workspace
        node_bound(tree, self._arrays, equations, workspace, node, box, levels, cutoff, np.True_)
        prices = level_across_switches(tree, workspace.relaxed.price)
        of_limits = np.nan_to_num(equations.by_period[0, ETA : RHO + 1])
        return Leaf(np.vstack([prices, of_limits]).tolist())
