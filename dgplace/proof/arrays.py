"""The one adapter from an `Instance` to the arrays that the proof's kernels take."""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import kernel
from dgplace.network.tree import Tree
from dgplace.problem.capability import Capability
from dgplace.problem.instance import Instance
from dgplace.proof.current_caps import Lossless, lossless_clusters

_ANY_OUTPUT = Capability(0, -math.inf, math.inf, 0.0, math.inf, 0.0, math.inf)


class NetworkLimits(NamedTuple):
    v_low: float  # squared voltages
    v_high: float
    l_max: Floats  # squared current into each bus; infinite without a limit
    rated: bool
    no_export: bool


class ProblemArrays(NamedTuple):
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
    order = _heights(parent).argsort(kind="stable")
    return order.astype(np.uint64)  # spares each look-up the test for a negative index


@kernel
def _heights(parent: Ints) -> Ints:
    """0 at a source, and one less for each branch from it."""
    height = np.empty(len(parent), np.int64)
    for j in range(len(parent)):
        height[j] = height[parent[j]] - 1 if parent[j] >= 0 else 0
    return height


def arrays_of(instance: Instance) -> ProblemArrays:
    """With groups, each has its own capability, and the one here allows what any of them does."""
    groups, objective = instance.groups, instance.objective
    capability = _ANY_OUTPUT if instance.has_groups else instance.group.capability
    only_active = not any(any(group.capability[:3]) for group in groups)
    heaviest = instance.network.at(float(instance.periods.load.max())).tree
    return ProblemArrays(
        sites_of(instance), capability, _limits(instance),
        lossless_clusters(heaviest, instance.limits.vmin, instance.limits.vmax, only_active),
        any(group.dispatched for group in groups), objective.weight("units"),
        objective.weight("size"), False, upward_order(heaviest.parent),
    )  # fmt: skip


def sites_of(instance: Instance) -> Ints:
    """The candidates of all groups, as `roster.py` numbers them."""
    buses = len(instance.network.ids)
    return np.concatenate([g.candidates + at * buses for at, g in enumerate(instance.groups)])


def _limits(instance: Instance) -> NetworkLimits:
    limits, l_max = instance.limits, instance.network.l_max
    l_max = l_max if limits.ratings else np.full(len(l_max), np.inf)
    return NetworkLimits(limits.vmin**2, limits.vmax**2, l_max, limits.ratings, limits.no_export)


def for_every_node(arrays: ProblemArrays, units: int) -> ProblemArrays:
    """With only those caps on currents that hold wherever at most `units` units stand."""
    lossless = arrays.lossless
    clusters = lossless.cluster[arrays.candidates]
    most = np.minimum(np.bincount(clusters[clusters >= 0], minlength=len(lossless.room)), units)
    room = np.where(most <= lossless.room, lossless.room, -1)
    return arrays._replace(lossless=lossless._replace(room=room))


@kernel
def most_loss(tree: Tree, v_high: float) -> float:
    """No plan within the voltage limits loses more: |z I| is at most the two ends' voltages."""
    total = 0.0
    for j in range(len(tree.parent)):
        if tree.r[j] > 0:
            i, impedance = tree.parent[j], math.hypot(tree.r[j], tree.x[j])
            near = tree.k2[j] * (tree.v_open[i] if tree.parent[i] < 0 else v_high)
            total += tree.r[j] / impedance * (math.sqrt(near) + math.sqrt(v_high)) ** 2 / impedance
    return 1 + 1.01 * total
