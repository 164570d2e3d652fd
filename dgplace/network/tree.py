"""A network's spanning tree as the arrays that kernels take, and sums along it."""

from typing import NamedTuple, TypeVar

import numpy as np

from dgplace._arrays import Complexes, Floats, Ints

_Values = TypeVar("_Values", Floats, Complexes)


class Tree(NamedTuple):
    """Arrays by bus j. Its branch comes from `parent[j]`: V_j = k V_parent − (r + jx) I_j."""

    parent: Ints  # −1 at a source; otherwise below j
    r: Floats
    x: Floats
    k2: Floats  # k², the squared tap ratio
    p: Floats  # load
    q: Floats
    g: Floats  # shunt: draws g |V|²
    b: Floats  # shunt and line charging: injects b |V|²
    v_open: Floats  # |V|² with no current anywhere; at a source, its fixed value


def subtree_sums(parent: Ints, values: _Values) -> _Values:
    """Each bus's value plus those of all buses beyond it."""
    sums, parents = values.tolist(), parent.tolist()
    for j in range(len(sums) - 1, -1, -1):
        if parents[j] >= 0:
            sums[parents[j]] += sums[j]
    return np.array(sums)


def path_sums(parent: Ints, values: _Values) -> _Values:
    """Each bus's value plus those of all buses between it and its source, inclusive."""
    sums = values.tolist()
    for j, i in enumerate(parent.tolist()):
        if i >= 0:
            sums[j] += sums[i]
    return np.array(sums)


def path_products(parent: Ints, values: Floats) -> Floats:
    """As `path_sums`, multiplied."""
    products = values.tolist()
    for j, i in enumerate(parent.tolist()):
        if i >= 0:
            products[j] *= products[i]
    return np.array(products)
