"""What the search's code offers for a node of a certificate that is written in regions."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from dgplace._arrays import Floats
from dgplace.checker.placements import Node
from dgplace.checker.tree import RegionLeaf
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.certifying.proposals import as_arrays
from dgplace.proof.search.leaves import Box
from dgplace.proof.search.region_cuts import OutputCut, Region, SiteCut


class Start(NamedTuple):
    """Where the work on a node's parts goes on from."""

    region: Floats | None = None  # as the search has narrowed it so far
    view: int = 0
    x: Floats | None = None  # once its site set has been sized
    in_regions: bool = False  # it is sized within its region


class Offer(NamedTuple):
    estimate: float
    leaves: list[RegionLeaf]  # the quickest to check first
    cut: dict[str, Any] | None = None
    start: Start = Start()
    weight: Floats | None = None  # what a squared width of each unit's region costs the bound
    objective: float = math.inf  # of a plan that the node is known to hold


class Offers(Protocol):
    @property
    def visits(self) -> int:
        """Of one bound, to a bus in a period."""

    def of(self, node: Node, start: Start, cutoff: Cutoff) -> Offer: ...

    def without_ranges(self, node: Node, cutoff: Cutoff) -> RegionLeaf:
        """A leaf that is quick to check, for when time is up."""

    def after_a_miss(self, node: Node, offer: Offer, left: Floats, cutoff: Cutoff) -> Offer:
        """Other leaves to check, or else a cut. `left` is what the checker left of the region."""


def region_of(node: Node, narrowed: Floats | None) -> Region:
    intervals, sizes = as_arrays(node)
    ends = np.array(node)[:, 2:].reshape(-1, 2, 2).T[:, None].copy()
    if narrowed is not None:
        ends = np.array([np.fmax(ends[0], narrowed[0]), np.fmin(ends[1], narrowed[1])])
    return Region(intervals, Box(-math.inf, sizes, 0, np.zeros(0), ends))


def in_whole_steps(ends: Floats, step: float) -> Floats:
    """A range of size with one step in it has no width left to cut."""
    whole = ends.copy()
    if step:
        whole[0, :, 0] = step * np.ceil(ends[0, :, 0] / step - 1e-9)
        whole[1, :, 0] = step * np.floor(ends[1, :, 0] / step + 1e-9)
    return whole


def written(cut: OutputCut | SiteCut | None, step: float) -> dict[str, Any] | None:
    if cut is None:
        return None
    if isinstance(cut, SiteCut):
        return {"unit": cut.unit, "site": cut.last}
    if step and not cut.part:
        return {"unit": cut.unit, "steps": math.floor(cut.at / step)}
    return {"unit": cut.unit, "other" if cut.part else "size": cut.at}
