"""Good prices for a node of the search, and with them its bound.

At an optimum, λ_j = λ_i + w P_j + shift along each branch, with w = 2κ / (k² v_i) and
shift = −2 r μ_j; ν follows Q alike. With w, the shifts and the branch losses frozen at one
operating point, that is a linear system on the tree.
"""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Flags, Floats, Ints
from dgplace._compiled import inner_kernel, kernel
from dgplace.cases.tree import Network
from dgplace.powerflow.newton import State, prices
from dgplace.problem import FREE, INJECTS, OFF
from dgplace.proof.bound import dual_value
from dgplace.proof.rules import Rules

_LEAST_W = 1e-100  # stands in for w = 0, which would divide by zero
_ROUNDS = 4  # of releasing pins and solving again


class Frozen(NamedTuple):
    """The linear system. Two-row arrays are [P or Q, bus]."""

    w: Floats
    shift: Floats
    load: Floats  # with the shunt's draw and the loss of the bus's branch
    idle_price: Floats  # the solution with no unit anywhere
    root_path_w: Floats  # √(Σ w back to the source)
    eta: Floats
    v: Floats


class Scratch(NamedTuple):
    allowed: Flags  # buses where the node may have a unit
    pinned: Flags  # [P or Q, bus]: price held at zero
    price: Floats  # [λ or ν, bus]
    work: Floats
    l_cap: Floats  # by lossless cluster
    occupied: Ints


def new_frozen(size: int) -> Frozen:
    w, root_path_w, eta, v = np.zeros((4, size))
    shift, load, idle_price = np.zeros((3, 2, size))
    return Frozen(w, shift, load, idle_price, root_path_w, eta, v)


def new_scratch(size: int, rules: Rules) -> Scratch:
    clusters = len(rules.lossless.room)
    flags = np.zeros((3, size), np.bool_)
    return Scratch(
        flags[0],
        flags[1:],
        np.zeros((2, size)),
        np.zeros((4, size)),
        np.zeros(clusters),
        np.zeros(clusters, np.int64),
    )


@kernel
def freeze(net: Network, s: State, eta: Floats, frozen: Frozen, scratch: Scratch) -> None:
    """Fill in `frozen` from an operating point and the prices η of its voltage limits."""
    lam, nu = prices(net, s, eta)
    mu = np.zeros(len(eta))
    for j in range(len(eta) - 1, -1, -1):
        i, r, x = net.parent[j], net.r[j], net.x[j]
        frozen.eta[j], frozen.v[j] = eta[j], s.v[j]
        scratch.allowed[j] = scratch.pinned[0, j] = scratch.pinned[1, j] = False
        if i < 0:
            continue
        m = mu[j] + lam[j] * net.g[j] - nu[j] * net.b[j] - eta[j]
        kappa = r * (1 + lam[j]) + x * nu[j] + m * (r * r + x * x)
        u = net.k2[j] * s.v[i]
        mu[i] += net.k2[j] * (m - kappa * s.l[j] / u)
        frozen.w[j] = max(2 * abs(kappa) / u, _LEAST_W)
        frozen.shift[0, j], frozen.shift[1, j] = -2 * r * m, -2 * x * m
        frozen.load[0, j] = net.p[j] + net.g[j] * s.v[j] + r * s.l[j]
        frozen.load[1, j] = net.q[j] - net.b[j] * s.v[j] + x * s.l[j]
    for j in range(len(eta)):
        if net.parent[j] >= 0:
            frozen.root_path_w[j] = math.sqrt(frozen.root_path_w[net.parent[j]] ** 2 + frozen.w[j])
    for axis in range(2):
        _solve_prices(net.parent, frozen, scratch, axis, True)
        for j in range(len(eta)):
            frozen.idle_price[axis, j] = scratch.price[axis, j]


@inner_kernel
def node_bound(
    net: Network,
    rules: Rules,
    frozen: Frozen,
    scratch: Scratch,
    node: Ints,
    ceiling: float,
    enough: float,
    thorough: np.bool_,
) -> float:
    """A bound on the loss of every plan of `node` that is feasible and loses at most `ceiling`.

    `node` holds each unit's first and last index into the candidates. Work stops once the bound
    reaches `enough` or, unless `thorough`, clearly cannot.
    """
    allowed, pinned = scratch.allowed, scratch.pinned
    for j in range(len(allowed)):
        allowed[j] = False
    for unit in range(len(node) // 2):
        for index in range(node[2 * unit], node[2 * unit + 1] + 1):
            allowed[rules.candidates[index]] = True
    _cap_currents(rules, scratch, ceiling)

    modes = (rules.p_mode, rules.q_mode)
    for axis in range(2):
        # Injection only lowers prices, so one that is negative already needs no pin.
        least = -np.inf if modes[axis] == FREE else 0.0
        for j in range(len(allowed)):
            pinned[axis, j] = allowed[j] & (frozen.idle_price[axis, j] > least)
    lam = frozen.idle_price[0] if rules.p_mode == OFF else scratch.price[0]
    nu = frozen.idle_price[1] if rules.q_mode == OFF else scratch.price[1]

    best = -np.inf
    for _ in range(_ROUNDS + (len(node) if thorough else 0)):
        gain = 0.0
        for axis in range(2):
            if modes[axis] != OFF:
                gain += _solve_prices(net.parent, frozen, scratch, axis, modes[axis] == INJECTS)
        bound = dual_value(
            net, rules, lam, nu, frozen.eta, scratch.l_cap, frozen.v, scratch.work[3]
        )
        best = max(best, bound)
        if best >= enough or gain == 0 or (not thorough and bound + gain < enough):
            break
    return best


@inner_kernel
def _cap_currents(rules: Rules, scratch: Scratch, ceiling: float) -> None:
    lossless = rules.lossless
    for cluster in range(len(lossless.room)):
        scratch.occupied[cluster] = 0
    for j in lossless.members:
        scratch.occupied[lossless.cluster[j]] += scratch.allowed[j]
    for cluster in range(len(lossless.room)):
        current = lossless.fixed[cluster] + lossless.per_root_loss[cluster] * math.sqrt(ceiling)
        holds = scratch.occupied[cluster] <= lossless.room[cluster]
        scratch.l_cap[cluster] = current**2 if holds else np.inf


@inner_kernel
def _solve_prices(
    parent: Ints, frozen: Frozen, scratch: Scratch, axis: int, only_injects: bool
) -> float:
    """Solve for one row of prices, such that no allowed unit could earn from them.

    Pins where a unit would have to absorb are then released. Returns about the most that
    solving again could add to the bound.
    """
    w, shift, allowed = frozen.w, frozen.shift[axis], scratch.allowed
    pinned, price = scratch.pinned[axis], scratch.price[axis]
    # Beyond bus j's branch, the feeder draws demand[j] − give[j] × price[j].
    demand, give, damping = scratch.work[0], scratch.work[1], scratch.work[2]
    for j in range(len(parent)):
        demand[j], give[j] = frozen.load[axis, j], 0.0
    for j in range(len(parent) - 1, -1, -1):
        i = parent[j]
        if i < 0:
            continue
        if pinned[j]:
            demand[i] -= shift[j] / w[j]
            give[i] += 1 / w[j]
        else:
            damping[j] = 1 / (1 + w[j] * give[j])
            demand[i] += (demand[j] - give[j] * shift[j]) * damping[j]
            give[i] += give[j] * damping[j]

    absorbed = 0.0
    for j in range(len(parent)):
        i = parent[j]
        if i < 0:
            price[j] = 0.0
        elif pinned[j]:
            price[j] = 0.0
            output = demand[j] + (price[i] + shift[j]) / w[j]
            if only_injects and output < 0:
                pinned[j] = False
                absorbed -= output * frozen.root_path_w[j]
        else:
            value = (price[i] + shift[j] + w[j] * demand[j]) * damping[j]
            # The bound's validity rests on this: −price × output >= 0 wherever a unit may be.
            price[j] = 0.0 if allowed[j] and (value > 0 or not only_injects) else value
    return 0.5 * absorbed**2
