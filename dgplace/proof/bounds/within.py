"""The bound for a region of one site set's outputs, in which each flow has a range.

A range caps the branch's current, which the relaxation may otherwise inflate to meet an upper
limit. What that cap gives away shrinks with the square of the range. docs/proof.md derives it.

A region is [side, row, size or other power, unit]. With dispatch it has a row of output for each
period, and else one row of sizes.
"""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import kernel, lean_kernel
from dgplace.network.tree import Tree
from dgplace.powerflow.newton import linearise, prices, state_in
from dgplace.problem.capability import Capability
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.dual import dual_value
from dgplace.proof.bounds.intervals import enclose, mark_reach, widest
from dgplace.proof.bounds.price_equations import (
    COST,
    CREDIT,
    ETA,
    LOAD,
    RHO,
    SHARE,
    PriceEquations,
    V,
)
from dgplace.proof.bounds.ranges import CURRENT, HIGH, LOW, ROWS, SENT, VOLTAGE
from dgplace.proof.bounds.terms import added_by_terms

_ROUNDING = 1e-12
_TOLL_STEPS, _CORNERS = 50, 6


class Enclosure(NamedTuple):
    region: Floats
    periods: Ints  # those whose flows have ranges
    ranges: Floats  # [one of those, row, side, bus]
    reach: Floats  # as in `mark_reach`
    is_new: bool = True  # or else the ranges are a copy of those of a region that holds this one

    def copied_for(self, part: Floats) -> "Enclosure":
        return Enclosure(part, self.periods, self.ranges.copy(), self.reach, False)


def new_enclosure(region: Floats, periods: Ints, buses: int) -> Enclosure:
    ranges = np.zeros((len(periods), ROWS, 2, buses))
    return Enclosure(region, periods, ranges, np.empty((region.shape[-1], buses)))


@kernel
def narrow(
    tree: Tree, arrays: ProblemArrays, table: Floats, most_loss: Floats, node: Ints, box: Floats,
    enclosure: Enclosure,
) -> bool:  # fmt: skip
    """Narrow the region and the sizes' `box` to what may hold a plan. False if nothing is left."""
    region, axis, units = enclosure.region, arrays.capability.size_axis, len(node) // 2
    output = np.empty((2, 2, units))
    mark_reach(tree.parent, arrays.candidates, node, enclosure.reach)
    for at, t in enumerate(enclosure.periods):
        row, share = (t, 1.0) if arrays.dispatch else (0, table[SHARE, t])
        if not _keep_to_the_units(arrays, table, box, region, row):
            return False
        for entry in range(output.size):
            side, part, unit = entry % 2, entry // 2 % 2, entry // 4
            output[side, part ^ axis, unit] = (
                share * region[side, row, part, unit] if share else 0.0
            )
        most_size = (
            table[SHARE, t] * arrays.capability.total * (1 + 1e-9) if table[SHARE, t] else 0.0
        )
        if enclosure.is_new:
            widest(tree, arrays.limits, most_loss[t], enclosure.ranges[at])
        if not enclose(
            tree, arrays, table[LOAD, t], most_size, node, enclosure.reach, output,
            enclosure.ranges[at],
        ):  # fmt: skip
            return False
        for entry in range(2 * units if share else 0):
            unit, part = divmod(entry, 2)
            own = region[:, row, part, unit]
            own[LOW] = max(own[LOW], output[LOW, part ^ axis, unit] / share - _ROUNDING)
            own[HIGH] = min(own[HIGH], output[HIGH, part ^ axis, unit] / share + _ROUNDING)
        if not _keep_to_the_units(arrays, table, box, region, row):
            return False
    return True


@lean_kernel
def _keep_to_the_units(
    arrays: ProblemArrays, table: Floats, box: Floats, region: Floats, row: int
) -> bool:
    capability, share = arrays.capability, table[SHARE, row] if arrays.dispatch else 1.0
    room = capability.total * (1 + 1e-9)
    for unit in range(box.shape[1]):
        room -= box[LOW, unit]
    for unit in range(box.shape[1]):
        size, other = region[:, row, 0, unit], region[:, row, 1, unit]
        box[HIGH, unit] = min(box[HIGH, unit], box[LOW, unit] + room)
        size[LOW] = max(size[LOW], 0.0 if arrays.dispatch else box[LOW, unit])
        size[HIGH] = min(size[HIGH], share * box[HIGH, unit] if share else 0.0)
        low, high = capability.low_ratio, capability.high_ratio
        if high < np.inf:
            other[LOW] = max(other[LOW], low * size[int(low < 0)] if low else 0.0)
            other[HIGH] = min(other[HIGH], high * size[int(high > 0)] if high else 0.0)
        if 0 < high < np.inf:
            size[LOW] = max(size[LOW], other[LOW] / high - _ROUNDING)
        if -np.inf < low < 0:
            size[LOW] = max(size[LOW], other[HIGH] / low - _ROUNDING)
        if low == high != 0:
            size[HIGH] = min(size[HIGH], other[int(high > 0)] / high + _ROUNDING)
        if share:
            box[LOW, unit] = max(box[LOW, unit], size[LOW] / share)
        if not arrays.dispatch:
            box[HIGH, unit] = min(box[HIGH, unit], size[HIGH])
        if capability.step:
            box[LOW, unit] = capability.step * np.ceil(box[LOW, unit] / capability.step - 1e-9)
            box[HIGH, unit] = capability.step * np.floor(box[HIGH, unit] / capability.step + 1e-9)
        empty = max(
            size[LOW] - size[HIGH], other[LOW] - other[HIGH], box[LOW, unit] - box[HIGH, unit]
        )
        if empty > _ROUNDING:
            return False
    return True


@kernel
def bound_within(
    tree: Tree, arrays: ProblemArrays, equations: PriceEquations, sites: Ints, output: Floats,
    box: Floats, enclosure: Enclosure, given_away: Floats,
) -> float:  # fmt: skip
    """At the true prices of the load flows in `equations`, with `output` [period, axis, unit].

    To `given_away` [row, unit] is added what a squared width of the region costs the bound.
    """
    table, region, size, total = equations.periods, enclosure.region, len(tree.parent), 0.0
    s, mu, price = state_in(np.zeros((8, size))), np.empty(size), np.empty((2, size))
    paid = np.zeros((region.shape[1], 2, len(sites)))
    no_caps = np.full(len(arrays.lossless.room), np.inf)
    at, omega, net = 0, np.zeros(size), np.empty((2, size))
    for t in range(len(output)):
        own = equations.by_period[t]
        for j in range(size):
            net[0, j], net[1, j] = table[LOAD, t] * tree.p[j], table[LOAD, t] * tree.q[j]
            s.v[j] = own[V, j]
        for unit in range(len(sites)):
            net[0, sites[unit]] -= output[t, 0, unit]
            net[1, sites[unit]] -= output[t, 1, unit]
        if not linearise(tree, net[0], net[1], s):
            return -np.inf
        lam, nu = prices(tree, s, table[COST, t], own[ETA], own[RHO])
        for j in range(size):
            price[0, j], price[1, j] = lam[j], nu[j]
        row, share = (t, 1.0) if arrays.dispatch else (0, table[SHARE, t])
        for entry in range(2 * len(sites)):
            unit, part = divmod(entry, 2)
            paid[row, part, unit] += share * price[part ^ arrays.capability.size_axis, sites[unit]]
        for unit in range(len(sites)):
            paid[row, arrays.capability.size_axis, unit] += share * table[CREDIT, t]
        cost, load = table[COST, t], table[LOAD, t]
        dual = dual_value(
            tree, arrays, cost, load, price, own[ETA], own[RHO], no_caps, own[V], mu
        ).value
        dual += added_by_terms(tree, arrays.limits, table, t, own, equations.by_period[:0])
        if at < len(enclosure.periods) and enclosure.periods[at] == t:
            within = dual_within(
                tree, arrays, cost, load, price, own, enclosure.ranges[at], mu, omega
            )
            within += added_by_terms(tree, arrays.limits, table, t, own, enclosure.ranges[at])
            dual, at = max(dual, within), at + 1
            for unit in range(len(sites)):
                j = sites[unit]
                while j >= 0:
                    given_away[row, unit] += share * share * omega[j]
                    j = tree.parent[j]
        total += dual
    bound = total - _earnings_within(arrays, table, paid, box, region)
    return bound if bound == bound else -np.inf


@lean_kernel
def dual_within(
    tree: Tree, arrays: ProblemArrays, cost: float, load: float, price: Floats, own: Floats,
    ranges: Floats, mu: Floats, omega: Floats,
) -> float:  # fmt: skip
    """D of one period, with the multiplier `omega` on the disc that holds each branch's flow."""
    lam, nu, limits, total, magnitude = price[0], price[1], arrays.limits, 0.0, 0.0
    for j in range(len(mu)):
        mu[j] = omega[j] = 0.0
    for j in range(len(mu) - 1, -1, -1):
        i, r, x, eta, rho = tree.parent[j], tree.r[j], tree.x[j], own[ETA, j], own[RHO, j]
        term = load * (lam[j] * tree.p[j] + nu[j] * tree.q[j])
        if i < 0:
            if nu[j] != 0 or lam[j] > 0 or (lam[j] < 0 and not limits.no_export):
                return -np.inf
            total += term + (mu[j] + lam[j] * tree.g[j]) * tree.v_open[j]
            continue
        term += eta * (limits.v_low if eta > 0 else limits.v_high)
        m = mu[j] + lam[j] * tree.g[j] - nu[j] * tree.b[j] - eta
        kappa = r * (cost + lam[j]) + x * nu[j] + m * (r * r + x * x)
        if rho > 0:
            kappa, term = kappa + rho, term - rho * limits.l_max[j]
        a, b = lam[i] - lam[j] - 2 * r * m, nu[i] - nu[j] - 2 * x * m
        p_low, p_high = ranges[SENT, LOW, j], ranges[SENT, HIGH, j]
        q_low, q_high = ranges[SENT + 1, LOW, j], ranges[SENT + 1, HIGH, j]
        u, l_low = tree.k2[j] * ranges[VOLTAGE, LOW, i], ranges[CURRENT, LOW, j]
        diameter = math.hypot(p_high - p_low, q_high - q_low) + _ROUNDING
        if diameter < np.inf and u > 0:
            # The least that keeps the relaxed flow within the disc.
            pull = math.hypot(a + kappa * (p_low + p_high) / u, b + kappa * (q_low + q_high) / u)
            wanted = max(u * pull / diameter, 0.01 * abs(kappa))
            if wanted > kappa:
                w = omega[j] = (wanted - kappa) / u
                kappa, a, b = wanted, a - w * (p_low + p_high), b - w * (q_low + q_high)
                term += w * (p_low * p_high + q_low * q_high - l_low * u)
                magnitude += w * (abs(p_low * p_high) + abs(q_low * q_high) + l_low * u)
                m += w * l_low
        if kappa > 0:
            m -= (a * a + b * b) / (4 * kappa)
        elif kappa < 0 or a or b:
            return -np.inf
        mu[i] += tree.k2[j] * m
        total, magnitude = total + term, magnitude + abs(term) + abs(m)
    return total - 1e-14 * magnitude if math.isfinite(total) else -np.inf


@lean_kernel
def _earnings_within(
    arrays: ProblemArrays, table: Floats, paid: Floats, box: Floats, region: Floats
) -> float:
    """Any toll on the total gives a bound, and that is convex in the toll."""
    least, total = _with_toll(arrays, table, paid, box, region, 0.0), arrays.capability.total
    ratio = abs(arrays.capability.high_ratio)
    low = high = 0.0
    for rate in paid.flat:
        high += abs(rate) * (1 + ratio if ratio < np.inf else 1.0)
    for _ in range(_TOLL_STEPS if total < np.inf else 0):
        one, two = low + 0.382 * (high - low), high - 0.382 * (high - low)
        first = _with_toll(arrays, table, paid, box, region, one) + one * total
        second = _with_toll(arrays, table, paid, box, region, two) + two * total
        low, high = (low, two) if first < second else (one, high)
        least = min(least, first, second)
    return least - box.shape[1] * arrays.unit_cost


@lean_kernel
def _with_toll(
    arrays: ProblemArrays, table: Floats, paid: Floats, box: Floats, region: Floats, toll: float
) -> float:
    """What a unit earns is concave and piecewise linear in its size, so it peaks at a corner."""
    capability, cost, earned = arrays.capability, arrays.size_cost + toll, 0.0
    for unit in range(box.shape[1]):
        best, least, most = -np.inf, box[LOW, unit], box[HIGH, unit]
        for row in range(len(paid)):
            share = table[SHARE, row] if arrays.dispatch else 1.0
            for corner in range(_CORNERS):
                size = (
                    _corner(capability, region[:, row, :, unit], corner) / share if share else least
                )
                size = min(max(size, least), most)
                value = -cost * size
                for t in range(len(paid)):
                    own, rates = region[:, t, :, unit], paid[t, :, unit]
                    if arrays.dispatch:
                        value += _best_up_to(capability, own, rates, table[SHARE, t] * size)
                    else:
                        value += _pay(capability, own, rates, size)
                best = max(best, value) if value == value else np.inf
        earned += best
    return earned


@lean_kernel
def _corner(capability: Capability, own: Floats, corner: int) -> float:
    """A size at an end of its range, or where a power factor meets an end of the other power's."""
    ratio = capability.low_ratio if corner < 4 else capability.high_ratio
    if corner < 2 or not 0 < abs(ratio) < np.inf:
        return own[corner % 2, 0]
    return min(max(own[corner % 2, 1] / ratio, own[LOW, 0]), own[HIGH, 0])


@lean_kernel
def _pay(capability: Capability, own: Floats, rates: Floats, size: float) -> float:
    other = own[int(rates[1] > 0), 1]
    if capability.high_ratio < np.inf and rates[1] > 0:
        other = min(other, capability.high_ratio * size)
    elif capability.high_ratio < np.inf:
        other = max(other, capability.low_ratio * size)
    return rates[0] * size + (rates[1] * other if rates[1] else 0.0)


@lean_kernel
def _best_up_to(capability: Capability, own: Floats, rates: Floats, most: float) -> float:
    best = -np.inf
    for corner in range(_CORNERS):
        value = _pay(capability, own, rates, min(_corner(capability, own, corner), most))
        best = max(best, value) if value == value else np.inf
    return best
