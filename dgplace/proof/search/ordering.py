"""The order in which the search numbers the candidates, and how far apart they lie in it."""

from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.network.tree import Tree, path_sums, subtree_sums

_LONG_STEPS = 8  # they count extra, so that cuts fall between laterals; this measured best


class Ordering(NamedTuple):
    candidates: Ints
    distances: Floats  # how far along the walk each one lies


def ordering_of(tree: Tree, l: Floats, allowed: Ints) -> Ordering:
    """Depth first, with the lateral that loses least first, so that the walk ends on the trunk.

    `l` is each branch's squared current without units. A branch's length is r |I|, its part of
    the price of power.
    """
    parent, size = tree.parent.tolist(), len(tree.parent)
    children: list[list[int]] = [[] for _ in range(size + 1)]  # the last holds the sources
    for j in np.argsort(-subtree_sums(tree.parent, tree.r * l), kind="stable").tolist():
        children[parent[j]].append(j)
    order, pending = [], children[-1]
    while pending:
        order.append(pending.pop())
        pending += children[order[-1]]
    buses, length = np.array(order), tree.r * np.sqrt(l)
    depth = path_sums(tree.parent, length)
    back = np.maximum(depth[order[-1:] + order[:-1]] - (depth - length)[buses], 0)
    steps = length[buses] + back
    steps *= 1 + _LONG_STEPS * steps / (depth.max() or 1.0)
    distances = np.cumsum(steps + 1e-3 * length.mean() + 1e-30)
    is_allowed = np.zeros(size, bool)
    is_allowed[allowed] = True
    return Ordering(buses[is_allowed[buses]], distances[is_allowed[buses]])


def by_phase(tree: Tree, l: Floats, sites: Ints) -> Ordering:
    """The same walk for each phase in turn, where units stand on one; or for each group."""
    phase, bus = np.divmod(sites, len(tree.parent))
    walks = {k: ordering_of(tree, l, bus[phase == k]) for k in np.unique(phase).tolist()}
    apart = 2 * max(walk.distances[-1] for walk in walks.values())
    return Ordering(
        np.concatenate([walk.candidates + k * len(tree.parent) for k, walk in walks.items()]),
        np.concatenate([walk.distances + k * apart for k, walk in walks.items()]),
    )
