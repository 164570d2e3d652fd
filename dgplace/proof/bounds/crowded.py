"""A node's bound where an upper limit binds in a few periods, the crowded ones.

There the relaxation inflates currents. So those periods get the cap of `within.py`, and the true
prices at the middle of their ranges. The other periods' prices then make up the sum that the
units need, as in any node.
"""

from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import kernel
from dgplace.network.tree import Tree
from dgplace.powerflow.newton import linearise, prices, state_in
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.price_equations import (
    COST,
    ETA,
    LOAD,
    RHO,
    RISE,
    SHARE,
    PriceEquations,
    V,
    W,
    complete,
    copied,
)
from dgplace.proof.bounds.ranges import ARRIVING, HIGH, LOW, VOLTAGE
from dgplace.proof.bounds.within import Enclosure, dual_within

_MOST_CROWDED = 8


class Parted(NamedTuple):
    """`others.system` is a buffer: `crowded_dual` makes it the sum over all periods."""

    whole: PriceEquations
    crowded: Ints
    others: PriceEquations  # in which the crowded periods have no load, output or price
    system: Floats  # of the others alone
    prices: Floats  # [crowded period, axis, bus]: `crowded_dual` leaves them here


def crowded_periods(equations: PriceEquations, own_periods: Ints) -> Ints:
    """None of them unless some periods with output are crowded and some are not."""
    limits, share = equations.by_period[own_periods], equations.periods[SHARE]
    paid = (np.maximum(-limits[:, ETA], 0) + limits[:, RHO]).sum(axis=1) * share[own_periods]
    crowded = own_periods[np.argsort(-paid)[: min(np.count_nonzero(paid), _MOST_CROWDED)]]
    return crowded if len(crowded) < np.count_nonzero(share) else crowded[:0]


def parted(equations: PriceEquations, own_periods: Ints) -> Parted | None:
    if not len(crowded := crowded_periods(equations, own_periods)):
        return None
    others = copied(equations)
    for row in (LOAD, SHARE, COST):
        others.periods[row, crowded] = 0.0
    others.by_period[crowded, :V] = 0.0
    share, system = others.periods[SHARE], np.zeros_like(others.system)
    system[RISE:W] = np.tensordot(share, others.by_period[:, RISE:W], 1)
    system[W] = share**2 @ others.by_period[:, W]
    return Parted(equations, crowded, others, system, np.zeros((len(crowded), 2, system.shape[1])))


@kernel
def crowded_dual(
    tree: Tree, arrays: ProblemArrays, parts: Parted, enclosure: Enclosure, curvature: Floats
) -> float:
    """The crowded periods' D. `curvature` becomes what a squared range of size costs, by branch."""
    size, table, total = len(tree.parent), parts.whole.periods, 0.0
    s, buffers, system = state_in(np.zeros((8, size))), np.zeros((4, size)), parts.others.system
    net, mu, omega = buffers[:2], buffers[2], buffers[3]
    for j in range(size):
        curvature[j] = 0.0
        for row in range(W + 1):
            system[row, j] = parts.system[row, j]
    for at, t in enumerate(parts.crowded):
        ranges, own, price = enclosure.ranges[at], parts.whole.by_period[t], parts.prices[at]
        for j in range(size):
            i, v = tree.parent[j], (ranges[VOLTAGE, LOW, j] + ranges[VOLTAGE, HIGH, j]) / 2
            R = (ranges[ARRIVING, LOW, j] + ranges[ARRIVING, HIGH, j]) / 2
            S = (ranges[ARRIVING + 1, LOW, j] + ranges[ARRIVING + 1, HIGH, j]) / 2
            s.v[j], net[0, j], net[1, j] = v, R - tree.g[j] * v, S + tree.b[j] * v
            if i >= 0:
                net[0, i] -= R + tree.r[j] * (R * R + S * S) / v
                net[1, i] -= S + tree.x[j] * (R * R + S * S) / v
        if not linearise(tree, net[0], net[1], s):
            return -np.inf
        lam, nu = prices(tree, s, table[COST, t], own[ETA], own[RHO])
        for j in range(size):
            price[0, j], price[1, j] = lam[j], nu[j]
        total += dual_within(
            tree, arrays, table[COST, t], table[LOAD, t], price, own, ranges, mu, omega
        )
        for j in range(size):
            i = tree.parent[j]
            curvature[j] += table[SHARE, t] ** 2 * omega[j]
            for axis in range(2):
                rise = price[axis, j] - (price[axis, i] if i >= 0 else 0.0)
                system[RISE + axis, j] += table[SHARE, t] * rise
    complete(tree.parent, system)
    return total
