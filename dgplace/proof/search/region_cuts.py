"""The ways to cut a region of a node: across a unit's output, or between its sites or steps."""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.problem.capability import Capability
from dgplace.proof.search.branching import halves
from dgplace.proof.search.leaves import Box

_NARROWEST = 1e-9  # per unit
_FAR, _WIDER = 100.0, 100  # a range without an end is cut as a wider one would be, up to so far
_NEAR = 0.05  # per unit: a wide range is cut near so much output, where the plans are


class Region(NamedTuple):
    node: Ints
    box: Box

    @property
    def is_leaf(self) -> bool:
        return bool((self.node[::2] == self.node[1::2]).all())

    @property
    def ends(self) -> Floats:
        """As in `bounds/within.py`. Narrowing changes them in place, like the box's sizes."""
        assert self.box.region is not None
        return self.box.region

    def copy(self) -> "Region":
        box = self.box._replace(sizes=self.box.sizes.copy(), region=self.ends.copy())
        return Region(self.node, box)

    def with_bound(self, bound: float) -> "Region":
        return Region(self.node, self.box._replace(bound=bound))


class OutputCut(NamedTuple):
    row: int
    part: int  # 0 for the size, and 1 for the other power
    unit: int
    at: float

    def parts(self, region: Region) -> list[Region]:
        above, below = region.copy(), region.copy()
        above.ends[0][self[:3]] = below.ends[1][self[:3]] = self.at
        return [above, below]


class SiteCut(NamedTuple):
    unit: int
    last: int  # of the first part's candidates

    def parts(self, region: Region) -> list[Region]:
        return [region.copy()._replace(node=node) for node in halves(region.node, *self)]


class StepCut(NamedTuple):
    unit: int
    steps: float  # the most of the first part
    capability: Capability

    def parts(self, region: Region) -> list[Region]:
        below, above = region.copy(), region.copy()
        below.box.sizes[1, self.unit] = self.steps * self.capability.step
        above.box.sizes[0, self.unit] = (self.steps + 1) * self.capability.step
        total = self.capability.total * (1 + 1e-9)
        return [part for part in (below, above) if part.box.sizes[0].sum() <= total]


Cut = OutputCut | SiteCut | StepCut


def across_output(capability: Capability, ends: Floats, weight: Floats) -> OutputCut | None:
    """Across the greatest squared width times `weight` [row, unit]; None if that cannot help."""
    low, high = ends
    width = (high - low)[:, : 1 + capability.has_choice]
    at = np.unravel_index(np.argmax(np.minimum(width, 1e100) ** 2 * weight[:, None]), width.shape)
    middle = _middle(float(low[at]), float(high[at])) if width[at] >= _NARROWEST else None
    return None if middle is None else OutputCut(int(at[0]), int(at[1]), int(at[2]), middle)


def _middle(low: float, high: float) -> float | None:
    """A range without an end is cut ever further out, but not beyond `_FAR`."""
    if low == -math.inf:
        mirrored = 0.0 if high == math.inf else _middle(-high, math.inf)
        return mirrored and -mirrored
    if high == math.inf and low >= _FAR:
        return None
    end = high if high < math.inf else _WIDER * max(low, _NEAR)
    return _NEAR * math.sinh((math.asinh(low / _NEAR) + math.asinh(end / _NEAR)) / 2)


def by_cost(given_away: Floats, impedance: Floats) -> Floats:
    """Weights for `across_output`: what a width costs the bound, or else its path's impedance."""
    weight: Floats = given_away + 1e-3 * impedance * (given_away.max() or 1.0) + 1e-30
    return weight


def halfway(node: Ints, unit: int, distances: Floats) -> SiteCut:
    first, last = node[2 * unit : 2 * unit + 2].tolist()
    beyond = np.searchsorted(distances, (distances[first] + distances[last]) / 2)
    return SiteCut(unit, min(max(int(beyond) - 1, first), last - 1))
