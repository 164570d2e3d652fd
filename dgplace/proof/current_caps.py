"""Caps on the current of branches without resistance, where the bound has nothing else."""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.network.tree import Tree


class Lossless(NamedTuple):
    """Clusters of buses joined by branches with r = 0, and how much current those can carry.

    While at most `room` of a cluster's buses hold units, a plan that loses at most U has
    |I| <= `fixed` + `per_root_loss` √U on the cluster's branches. docs/proof.md derives it.
    """

    cluster: Ints  # by bus; −1 outside any
    members: Ints  # the buses that are in one
    room: Ints  # by cluster, like the next two
    fixed: Floats
    per_root_loss: Floats


def lossless_clusters(tree: Tree, vmin: float, vmax: float, only_active: bool) -> Lossless:
    cluster = np.full(len(tree.parent), -1, np.int64)
    tops: list[int] = []
    # Loads draw unbounded current as the voltage falls, so without a lower limit there is no cap.
    joined = np.flatnonzero((tree.r == 0) & (tree.parent >= 0) & (vmin > 0))
    for j in joined:
        if cluster[tree.parent[j]] < 0:
            cluster[tree.parent[j]] = len(tops)
            tops.append(tree.parent[j])
        cluster[j] = cluster[tree.parent[j]]
    members = np.flatnonzero(cluster >= 0)
    room, (fixed, per_root_loss) = np.ones(len(tops), np.int64), np.zeros((2, len(tops)))
    if not tops:
        return Lossless(cluster, members, room, fixed, per_root_loss)

    load_current = np.hypot(tree.p, tree.q) / vmin + np.hypot(tree.g, tree.b) * vmax
    np.add.at(fixed, cluster[members], load_current[members])
    for j in np.flatnonzero(tree.r > 0):  # r |I|² <= U on each branch that enters or leaves
        for end, ratio in ((j, 1.0), (tree.parent[j], math.sqrt(tree.k2[j]))):
            if cluster[end] >= 0:
                per_root_loss[cluster[end]] += ratio / math.sqrt(tree.r[j])
    margin = np.ones(len(tops))
    np.multiply.at(margin, cluster[joined], np.sqrt(np.maximum(tree.k2, 1 / tree.k2))[joined])

    has_source = tree.parent[tops] < 0
    room[has_source] = 0
    if only_active:  # units that only inject P cannot drive a current round between themselves
        any_number = ~has_source
        any_number[cluster[joined[tree.x[joined] < 0]]] = False
        room[any_number] = len(cluster)
        margin[any_number] *= math.sqrt(5) * vmax / vmin
    return Lossless(cluster, members, room, margin * fixed, margin * per_root_loss)
