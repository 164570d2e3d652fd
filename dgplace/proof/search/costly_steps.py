"""Regions of nodes whose dispatched units come in steps that have a cost."""

import math

import numpy as np

from dgplace.network.tree import path_sums
from dgplace.proof.bounds.node_bound import NO_LEVELS, node_bound
from dgplace.proof.bounds.price_equations import FLOOR, PriceEquations
from dgplace.proof.search.leaves import Leaves
from dgplace.proof.search.node_regions import NodeRegions
from dgplace.proof.search.region_cuts import Region, StepCut

_WORTH_A_STEP = 0.2  # of what a bound lacks: rounding the sizes may add so much


def has_costly_steps(leaves: Leaves) -> bool:
    arrays = leaves.arrays
    is_costly = arrays.dispatch and arrays.capability.step > 0 and arrays.size_cost > 0
    return is_costly and leaves.sizers[0].has_node_regions


class StepRegions(NodeRegions):
    def __init__(self, leaves: Leaves) -> None:
        super().__init__(leaves)
        self._resistance = path_sums(leaves.tree.parent, leaves.tree.r)[leaves.arrays.candidates]

    def _bound(self, region: Region, equations: PriceEquations, place: int) -> float:
        leaves, (node, box) = self._leaves, region
        if len(fixed := np.flatnonzero(box.sizes[0] == box.sizes[1])):
            # A fixed size rations the output, in place of the best plan's price of size.
            equations = equations._replace(periods=equations.periods.copy())
            equations.periods[FLOOR + fixed] = 0.0
        return node_bound(
            leaves.tree, leaves.arrays, equations, leaves.workspace, node, box.sizes, NO_LEVELS,
            leaves.incumbents.cutoff, np.False_,
        ).bound  # fmt: skip

    def _by_size(self, region: Region, lacking: float) -> StepCut | None:
        arrays, (node, box) = self._leaves.arrays, region
        step, upper_bound = arrays.capability.step, self._leaves.incumbents.cutoff.upper_bound
        low, high = np.round(np.minimum(box.sizes, upper_bound / arrays.size_cost + step) / step)
        farthest = [self._resistance[first : last + 1].max() for first, last in node.reshape(-1, 2)]
        rounding = np.where(low < high, farthest, 0.0) * step**2 / 4
        if not rounding.sum() > _WORTH_A_STEP * max(lacking, 0.0):
            return None
        unit = int(np.argmax(rounding * (high - low)))
        middle = max(math.floor(math.sqrt(low[unit] * high[unit] / 2)), low[unit])
        return StepCut(unit, middle, arrays.capability)
