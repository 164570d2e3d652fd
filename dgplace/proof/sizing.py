"""Sizes the units of one site set exactly, and bounds what that set can reach.

Sequential quadratic programming on the units' outputs, with the load flow solved at each step.
The voltage limits are elastic, so a set that cannot meet them still ends as near as it can.
"""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import inner_kernel, kernel
from dgplace.cases.tree import Network
from dgplace.powerflow.newton import newton, respond, state_in
from dgplace.problem import INJECTS, OFF
from dgplace.proof.pricing import Frozen, Scratch, freeze, node_bound
from dgplace.proof.qp import solve_qp
from dgplace.proof.rules import Rules

_MOST_STEPS = 30
_MOST_HALVINGS = 12
_SETTLED = 1e-10  # a step below this, relative to the outputs, ends the iteration
_INSIDE = 2e-12  # aim this far within the squared limits, so that rounding cannot cross them


class Sized(NamedTuple):
    """The best point reached. Feasible means `excess` is 0."""

    loss: float  # the mean over the periods
    excess: float  # the worst breach of a squared voltage limit
    bound: float  # on every feasible sizing that loses at most the ceiling
    output: Floats  # [P or Q, unit]


@kernel
def size_sites(
    net: Network,
    rules: Rules,
    leaf: Ints,
    idle_v: Floats,
    penalty: float,
    ceiling: float,
    enough: float,
    states: Floats,
    frozen: Frozen,
    scratch: Scratch,
) -> Sized:
    """Start from no output, whose voltages are `idle_v`; give up once the bound is `enough`.

    `penalty` is the cost of a unit of excess. `states` and `frozen` are left at the last step.
    """
    size, units = len(net.parent), len(leaf) // 2
    first_axis = 1 if rules.p_mode == OFF else 0
    unknowns = units * (1 + (rules.p_mode != OFF and rules.q_mode != OFF))
    axis, site = np.empty(unknowns, np.int64), np.empty(unknowns, np.int64)
    least = np.empty(unknowns)
    for k in range(unknowns):
        axis[k], site[k] = first_axis + k // units, rules.candidates[leaf[2 * (k % units)]]
        least[k] = 0.0 if (rules.p_mode, rules.q_mode)[axis[k]] == INJECTS else -np.inf

    output, step, best = np.zeros(unknowns), np.zeros(unknowns), np.zeros((2, units))
    eta, last_v, trial = np.zeros(idle_v.shape), idle_v.copy(), np.zeros(unknowns)
    best_loss, best_excess, bound = np.inf, np.inf, -np.inf
    for count in range(_MOST_STEPS):
        loss = np.inf
        for _ in range(_MOST_HALVINGS):
            for k in range(unknowns):
                trial[k] = max(output[k] + step[k], least[k])
            loss = _mean_loss(net, rules, axis, site, trial, last_v, states)
            if loss < np.inf:
                break
            for k in range(unknowns):
                step[k] *= 0.5
        if loss == np.inf:
            break
        moved, largest, excess = 0.0, 1.0, 0.0
        for k in range(unknowns):
            output[k] = trial[k]
            moved, largest = max(moved, abs(step[k])), max(largest, abs(output[k]))
        for t in range(len(states)):
            for j in range(size):
                if net.parent[j] >= 0:
                    v = last_v[t, j] = states[t, 0, j]
                    excess = max(excess, rules.v_low - v, v - rules.v_high)

        if excess < best_excess or (excess == best_excess and loss <= best_loss):
            best_loss, best_excess = loss, excess
            for k in range(unknowns):
                best[axis[k], k % units] = output[k]
        freeze(net, rules, states, eta, frozen)
        bound = max(bound, node_bound(net, rules, frozen, scratch, leaf, ceiling, enough, np.True_))
        if bound >= enough or (count > 0 and moved < _SETTLED * largest):
            break
        step = _next_step(net, rules, states, frozen.w, axis, site, least, output, penalty, eta)
    return Sized(best_loss, best_excess, bound, best)


@inner_kernel
def _mean_loss(
    net: Network,
    rules: Rules,
    axis: Ints,
    site: Ints,
    output: Floats,
    start: Floats,
    states: Floats,
) -> float:
    """Solve each period's load flow into `states`, from the voltages `start`."""
    load, total = np.empty((2, len(net.parent))), 0.0
    for t in range(len(states)):
        s, scale = state_in(states[t]), rules.periods.load[t]
        for j in range(len(net.parent)):
            load[0, j], load[1, j], s.v[j] = scale * net.p[j], scale * net.q[j], start[t, j]
        for k in range(len(output)):
            load[axis[k], site[k]] -= output[k]
        total += rules.periods.weight[t] * newton(net, load[0], load[1], s)
    return total


@inner_kernel
def _next_step(
    net: Network,
    rules: Rules,
    states: Floats,
    w: Floats,
    axis: Ints,
    site: Ints,
    least: Floats,
    output: Floats,
    penalty: float,
    eta: Floats,
) -> Floats:
    """Solve the quadratic model at `states`, and write the prices of its voltage limits to `eta`.

    Its last variable is the excess. Its rows are the lower voltage limits, the upper ones, and
    the variables' own lower bounds.
    """
    size, unknowns, limits = len(net.parent), len(output), eta.size
    H, g = np.zeros((unknowns + 1, unknowns + 1)), np.zeros(unknowns + 1)
    rows = np.zeros((2 * limits + unknowns + 1, unknowns + 1))
    floor = np.full(len(rows), -np.inf)
    for t in range(len(states)):
        s, weight, low = state_in(states[t]), rules.periods.weight[t], t * size
        change = np.zeros((unknowns, 3, size))
        for k in range(unknowns):
            dR, dS, dv = change[k, 0], change[k, 1], change[k, 2]
            change[k, axis[k], site[k]] = -1.0
            respond(net, s, dR, dS, dv)
            for j in range(size):
                if net.parent[j] < 0:
                    continue
                dl = (2 * (s.R[j] * dR[j] + s.S[j] * dS[j]) - s.l[j] * dv[j]) / s.v[j]
                g[k] += weight * net.r[j] * dl
                rows[low + j, k], rows[limits + low + j, k] = dv[j], -dv[j]
                # The Lagrangian's curvature is Σ w [(dR − R dv/v)² + (dS − S dv/v)²].
                dR[j] -= s.R[j] * dv[j] / s.v[j]
                dS[j] -= s.S[j] * dv[j] / s.v[j]
            for other in range(k + 1):
                total = 0.0
                for j in range(size):
                    total += w[t, j] * (dR[j] * change[other, 0, j] + dS[j] * change[other, 1, j])
                H[k, other] += weight * total
        for j in range(size):
            if net.parent[j] >= 0:
                rows[low + j, unknowns] = rows[limits + low + j, unknowns] = 1.0
                floor[low + j] = rules.v_low + _INSIDE - s.v[j]
                floor[limits + low + j] = s.v[j] - rules.v_high + _INSIDE
    for k in range(unknowns):
        H[k, k] *= 1 + 1e-10  # sites joined by a switch make H singular
        rows[2 * limits + k, k], floor[2 * limits + k] = 1.0, least[k] - output[k]
    H[unknowns, unknowns] = g[unknowns] = penalty
    rows[-1, unknowns], floor[-1] = 1.0, 0.0

    step, multiplier = solve_qp(H, g, rows, floor)
    for t in range(len(states)):
        for j in range(size):
            low = t * size + j
            eta[t, j] = (multiplier[low] - multiplier[limits + low]) / rules.periods.weight[t]
    for k in range(unknowns):
        if multiplier[2 * limits + k] > 0 or not math.isfinite(step[k]):
            step[k] = max(least[k] - output[k], -abs(output[k]))  # land on the bound exactly
    return step[:unknowns].copy()
