"""Good prices for a node of the search, and with them its bound.

At an optimum, λ_j = λ_i + w P_j − 2 r μ_j along each branch, with w = 2κ / (k² v_i); ν follows Q
alike. Freeze w, μ and the branch losses at one operating point, and let G_j be the units' output
beyond the branch. Then λ_j = λ_i + rise_j − w G_j: a linear system on the tree. Output is the
same in every period, so the periods' mean prices obey a system of the same form.
"""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Flags, Floats, Ints
from dgplace._compiled import inner_kernel, kernel
from dgplace.cases.tree import Network
from dgplace.powerflow.newton import prices, state_in
from dgplace.problem import FREE, INJECTS, OFF
from dgplace.proof.bound import dual_value
from dgplace.proof.rules import Rules

_LEAST_W = 1e-100  # stands in for w = 0, which would divide by zero
_ROUNDS = 4  # of releasing pins and solving again


class Frozen(NamedTuple):
    """The linear system. An axis is P or Q."""

    w: Floats  # [period, bus]
    rise: Floats  # [period, axis, bus]
    eta: Floats  # [period, bus]
    v: Floats  # [period, bus]
    mean_w: Floats
    mean_rise: Floats  # [axis, bus]
    idle_price: Floats  # [axis, bus]: the mean prices with no unit anywhere
    root_path_w: Floats  # √(Σ mean w back to the source)


class Scratch(NamedTuple):
    allowed: Flags  # buses where the node may have a unit
    pinned: Flags  # [axis, bus]: the mean price is held at zero
    price: Floats  # [axis, bus]: mean over the periods
    period_price: Floats  # [axis, bus]
    work: Floats
    l_cap: Floats  # by lossless cluster
    occupied: Ints


def new_frozen(size: int, periods: int) -> Frozen:
    w, eta, v = np.zeros((3, periods, size))
    mean_w, root_path_w = np.zeros((2, size))
    mean_rise, idle_price = np.zeros((2, 2, size))
    return Frozen(
        w, np.zeros((periods, 2, size)), eta, v, mean_w, mean_rise, idle_price, root_path_w
    )


def new_scratch(size: int, rules: Rules) -> Scratch:
    clusters = len(rules.lossless.room)
    flags, (price, period_price) = np.zeros((3, size), np.bool_), np.zeros((2, 2, size))
    l_cap, occupied = np.zeros(clusters), np.zeros(clusters, np.int64)
    return Scratch(flags[0], flags[1:], price, period_price, np.zeros((4, size)), l_cap, occupied)


@kernel
def freeze(net: Network, rules: Rules, states: Floats, eta: Floats, frozen: Frozen) -> None:
    """Fill in `frozen` from each period's operating point, and the prices η of its limits."""
    size = len(net.parent)
    for j in range(size):
        frozen.mean_w[j] = frozen.mean_rise[0, j] = frozen.mean_rise[1, j] = 0.0
    for t in range(len(states)):
        s, load, weight = state_in(states[t]), rules.periods.load[t], rules.periods.weight[t]
        lam, nu = prices(net, s, eta[t])
        mu, P, Q = np.zeros(size), np.zeros(size), np.zeros(size)  # P and Q: as if without units
        for j in range(size - 1, -1, -1):
            i, r, x = net.parent[j], net.r[j], net.x[j]
            frozen.eta[t, j], frozen.v[t, j] = eta[t, j], s.v[j]
            if i < 0:
                continue
            m = mu[j] + lam[j] * net.g[j] - nu[j] * net.b[j] - eta[t, j]
            kappa = r * (1 + lam[j]) + x * nu[j] + m * (r * r + x * x)
            u = net.k2[j] * s.v[i]
            mu[i] += net.k2[j] * (m - kappa * s.l[j] / u)
            P[j] += load * net.p[j] + net.g[j] * s.v[j] + r * s.l[j]
            Q[j] += load * net.q[j] - net.b[j] * s.v[j] + x * s.l[j]
            P[i] += P[j]
            Q[i] += Q[j]
            w = frozen.w[t, j] = max(2 * abs(kappa) / u, _LEAST_W)
            frozen.rise[t, 0, j], frozen.rise[t, 1, j] = w * P[j] - 2 * r * m, w * Q[j] - 2 * x * m
            frozen.mean_w[j] += weight * w
            for axis in range(2):
                frozen.mean_rise[axis, j] += weight * frozen.rise[t, axis, j]
    for j in range(size):
        i = net.parent[j]
        if i >= 0:
            frozen.root_path_w[j] = math.sqrt(frozen.root_path_w[i] ** 2 + frozen.mean_w[j])
            for axis in range(2):
                frozen.idle_price[axis, j] = frozen.idle_price[axis, i] + frozen.mean_rise[axis, j]


@kernel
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
    """A bound on the mean loss of every plan of `node` that is feasible and at most `ceiling`.

    `node` holds each unit's first and last index into the candidates. Work stops once the bound
    reaches `enough` or, unless `thorough`, clearly cannot.
    """
    allowed, pinned = scratch.allowed, scratch.pinned
    for j in range(len(allowed)):
        allowed[j] = False
    for unit in range(len(node) // 2):
        for index in range(node[2 * unit], node[2 * unit + 1] + 1):
            allowed[rules.candidates[index]] = True
    modes = (rules.p_mode, rules.q_mode)
    for axis in range(2):
        # Injection only lowers prices, so one that is negative already needs no pin.
        least = -np.inf if modes[axis] == FREE else 0.0
        for j in range(len(allowed)):
            pinned[axis, j] = allowed[j] & (frozen.idle_price[axis, j] > least)
            scratch.price[axis, j] = frozen.idle_price[axis, j]

    best = -np.inf
    for _ in range(_ROUNDS + (len(node) if thorough else 0)):
        gain = 0.0
        for axis in range(2):
            if modes[axis] != OFF:
                gain += _solve_prices(net.parent, frozen, scratch, axis, modes[axis] == INJECTS)
        bound = _mean_dual_value(net, rules, frozen, scratch, ceiling)
        best = max(best, bound)
        if best >= enough or gain == 0 or (not thorough and bound + gain < enough):
            break
    return best


@inner_kernel
def _mean_dual_value(
    net: Network, rules: Rules, frozen: Frozen, scratch: Scratch, ceiling: float
) -> float:
    periods, total = rules.periods, 0.0
    price = scratch.price if len(periods.load) == 1 else scratch.period_price
    for t in range(len(periods.load)):
        if len(periods.load) > 1:
            _split_prices(net.parent, frozen, scratch, t)
        _cap_currents(rules, scratch, periods.load[t], ceiling / periods.weight[t])
        total += periods.weight[t] * dual_value(
            net, rules, periods.load[t], price[0], price[1],
            frozen.eta[t], scratch.l_cap, frozen.v[t], scratch.work[3],
        )  # fmt: skip
    return total


@inner_kernel
def _split_prices(parent: Ints, frozen: Frozen, scratch: Scratch, t: int) -> None:
    """One period's prices. The mean of these over the periods is `scratch.price`."""
    for j in range(len(parent)):
        i = parent[j]
        if i >= 0:
            share = frozen.w[t, j] / frozen.mean_w[j]
            for axis in range(2):
                mean, price = scratch.price[axis], scratch.period_price[axis]
                relief = mean[i] - mean[j] + frozen.mean_rise[axis, j]  # mean w × G
                price[j] = price[i] + (frozen.rise[t, axis, j] - share * relief)


@inner_kernel
def _cap_currents(rules: Rules, scratch: Scratch, load: float, most_loss: float) -> None:
    lossless = rules.lossless
    for cluster in range(len(lossless.room)):
        scratch.occupied[cluster] = 0
    for j in lossless.members:
        scratch.occupied[lossless.cluster[j]] += scratch.allowed[j]
    for cluster in range(len(lossless.room)):
        current = max(load, 1.0) * lossless.fixed[cluster]
        current += lossless.per_root_loss[cluster] * math.sqrt(most_loss)
        holds = scratch.occupied[cluster] <= lossless.room[cluster]
        scratch.l_cap[cluster] = current**2 if holds else np.inf


@inner_kernel
def _solve_prices(
    parent: Ints, frozen: Frozen, scratch: Scratch, axis: int, only_injects: bool
) -> float:
    """Solve for one axis's mean prices, such that no allowed unit could earn from them.

    Pins where a unit would have to absorb are then released. Returns about the most that
    solving again could add to the bound.
    """
    w, rise, allowed = frozen.mean_w, frozen.mean_rise[axis], scratch.allowed
    pinned, price = scratch.pinned[axis], scratch.price[axis]
    # The units beyond bus j put out base[j] + give[j] × price[j].
    base, give, damping = scratch.work[0], scratch.work[1], scratch.work[2]
    for j in range(len(parent)):
        base[j] = give[j] = 0.0
    for j in range(len(parent) - 1, -1, -1):
        i = parent[j]
        if i < 0:
            continue
        if pinned[j]:
            base[i] += rise[j] / w[j]
            give[i] += 1 / w[j]
        else:
            damping[j] = 1 / (1 + w[j] * give[j])
            base[i] += (base[j] + give[j] * rise[j]) * damping[j]
            give[i] += give[j] * damping[j]

    absorbed = 0.0
    for j in range(len(parent)):
        i = parent[j]
        if i < 0:
            price[j] = 0.0
        elif pinned[j]:
            price[j] = 0.0
            output = (price[i] + rise[j]) / w[j] - base[j]
            if only_injects and output < 0:
                pinned[j] = False
                absorbed -= output * frozen.root_path_w[j]
        else:
            value = (price[i] + rise[j] - w[j] * base[j]) * damping[j]
            # The bound's validity rests on this: −price × output >= 0 wherever a unit may be.
            price[j] = 0.0 if allowed[j] and (value > 0 or not only_injects) else value
    return 0.5 * absorbed**2
