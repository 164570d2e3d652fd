"""What the bound may assume of every plan that matters: the limits, and caps on currents."""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.network.tree import Tree, path_sums
from dgplace.problem.capability import Capability
from dgplace.problem.instance import Instance


class NetworkLimits(NamedTuple):
    v_low: float  # squared voltages
    v_high: float
    l_max: Floats  # squared current into each bus; infinite without a limit
    rated: bool
    no_export: bool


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


class Rules(NamedTuple):
    candidates: Ints  # the buses that can take a unit, in the search's order
    capability: Capability
    limits: NetworkLimits
    lossless: Lossless
    dispatch: bool
    unit_cost: float
    size_cost: float
    is_cut: bool  # out of a larger network: in place of a source, it has a bus with any prices
    upward: Ints  # the buses, each before its parent


def upward_order(parent: Ints) -> Ints:
    """Deepest first: its steps seldom wait for each other, so the processor overlaps them."""
    order = np.argsort(-path_sums(parent, np.ones(len(parent))), kind="stable")
    return order.astype(np.uint64)  # spares each look-up the test for a negative index


def rules_for(instance: Instance) -> Rules:
    capability, objective = instance.group.capability, instance.objective
    only_active = not (capability.size_axis or capability.low_ratio or capability.high_ratio)
    heaviest = instance.network.at(float(instance.periods.load.max())).tree
    return Rules(
        instance.group.candidates, capability, _limits(instance),
        _lossless(heaviest, instance.limits.vmin, instance.limits.vmax, only_active),
        instance.group.dispatched, objective.weight("units"), objective.weight("size"), False,
        upward_order(heaviest.parent),
    )  # fmt: skip


def _limits(instance: Instance) -> NetworkLimits:
    limits, l_max = instance.limits, instance.network.l_max
    l_max = l_max if limits.ratings else np.full(len(l_max), np.inf)
    return NetworkLimits(limits.vmin**2, limits.vmax**2, l_max, limits.ratings, limits.no_export)


def for_every_node(rules: Rules, units: int) -> Rules:
    """With only those caps on currents that hold wherever at most `units` units stand."""
    lossless = rules.lossless
    clusters = lossless.cluster[rules.candidates]
    most = np.minimum(np.bincount(clusters[clusters >= 0], minlength=len(lossless.room)), units)
    room = np.where(most <= lossless.room, lossless.room, -1)
    return rules._replace(lossless=lossless._replace(room=room))


def most_loss(tree: Tree, v_high: float) -> float:
    """No plan within the voltage limits loses more: |z I| is at most the two ends' voltages."""
    lossy = tree.r > 0
    top = np.where(tree.parent < 0, tree.v_open, v_high)
    across = np.sqrt(tree.k2 * top[tree.parent]) + math.sqrt(v_high)
    impedance = np.hypot(tree.r, tree.x)[lossy]
    return 1 + 1.01 * float(np.sum(tree.r[lossy] / impedance * across[lossy] ** 2 / impedance))


def _lossless(tree: Tree, vmin: float, vmax: float, only_active: bool) -> Lossless:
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
