"""The order in which the search numbers the candidates, and how far apart they lie in it."""

from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import kernel
from dgplace.network.tree import Tree

_LONG_STEPS = 8  # they count extra, so that cuts fall between laterals; this measured best


class Ordering(NamedTuple):
    candidates: Ints
    distances: Floats  # how far along the walk each one lies


def ordering_of(tree: Tree, l: Floats, allowed: Ints) -> Ordering:
    """Depth first, with the lateral that loses least first, so that the walk ends on the trunk.

    `l` is each branch's squared current without units. A branch's length is r |I|, its part of
    the price of power.
    """
    length, is_allowed = tree.r * np.sqrt(l), np.zeros(len(l), bool)
    is_allowed[allowed] = True
    lossiest = _minus_the_loss_beyond(tree.parent, tree.r * l).argsort(kind="stable")
    buses, distances = _walk(tree.parent, lossiest, length, 1e-3 * (length.sum() / len(l)))
    chosen = is_allowed[buses]
    return Ordering(buses[chosen], distances[chosen])


@kernel
def _minus_the_loss_beyond(parent: Ints, loss: Floats) -> Floats:
    """Of each bus, with its own branch. In place."""
    for j in range(len(parent) - 1, -1, -1):
        if parent[j] >= 0:
            loss[parent[j]] += loss[j]
        loss[j] = -loss[j]
    return loss


@kernel
def _walk(parent: Ints, lossiest: Ints, length: Floats, least_step: float) -> tuple[Ints, Floats]:
    """Every bus in its order, and how far along the walk it lies."""
    size, deepest = len(parent), 0.0
    buses, sibling, child = (
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(size + 1, np.int64),
    )
    depth, distances = np.empty(size), np.empty(size)
    child[size] = -1  # the sources' place, which a parent of −1 indexes
    for j in range(size):
        child[j], depth[j] = -1, length[j] + (depth[parent[j]] if parent[j] >= 0 else 0.0)
        deepest = max(deepest, depth[j])
    for j in lossiest:
        sibling[j], child[parent[j]] = child[parent[j]], j
    j = child[size]
    for at in range(size):
        buses[at], following = j, child[j]
        while following < 0 and j >= 0:
            following, j = sibling[j], parent[j]
        j = following
    far = 0.0
    for at in range(size):
        j = buses[at]
        step = length[j] + max(depth[buses[at - 1]] - (depth[j] - length[j]), 0.0)
        step *= 1 + _LONG_STEPS * step / (deepest or 1.0)
        distances[at] = far = far + (step + least_step + 1e-30)
    return buses, distances


def by_phase(tree: Tree, l: Floats, sites: Ints) -> Ordering:
    """The same walk for each phase in turn, where units stand on one; or for each group."""
    phase, bus = np.divmod(sites, len(tree.parent))
    walks = {k: ordering_of(tree, l, bus[phase == k]) for k in np.unique(phase).tolist()}
    apart = 2 * max(walk.distances[-1] for walk in walks.values())
    return Ordering(
        np.concatenate([walk.candidates + k * len(tree.parent) for k, walk in walks.items()]),
        np.concatenate([walk.distances + k * apart for k, walk in walks.items()]),
    )
