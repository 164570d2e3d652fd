"""Good prices for a node of the search, and with them its bound."""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import lean_entry, lean_kernel
from dgplace.network.tree import Tree
from dgplace.proof.bound import dual_value, earnings, other_rate
from dgplace.proof.frozen import (
    COST,
    ETA,
    FLOOR,
    IDLE,
    LOAD,
    RHO,
    RISE,
    SHARE,
    WEIGHT,
    Frozen,
    V,
    W,
    complete,
)
from dgplace.proof.pins import LEAST, MOST, RATE, Scratch, find_levels, solve_pinned
from dgplace.proof.rules import Rules

_ROUNDS = 4  # of moving pins and solving again
NO_LEVELS = np.zeros((0, 2, 0))


class Goal(NamedTuple):
    ceiling: float  # only plans with an objective up to this matter
    enough: float  # a bound that needs no improving

    def dropped(self, bound: float) -> float:
        """What a bound that is enough is worth later, when the ceiling may count costs too.

        While the ceiling is the most that a plan can lose, it shows that there is no plan at all.
        """
        return math.inf if self.enough > self.ceiling else bound


@lean_entry
def node_bound(
    tree: Tree, rules: Rules, frozen: Frozen, scratch: Scratch, node: Ints, box: Floats,
    levels: Floats, goal: Goal, thorough: np.bool_,
) -> float:  # fmt: skip
    """A bound on the objective of every feasible plan of `node` that is at most the ceiling.

    `node` holds each unit's first and last index into the candidates, and `box` its least and
    greatest size. `levels` may give the prices at single sites, as [period, axis, unit]: for all
    periods at once unless units are dispatched. Work stops once the bound is enough or, unless
    `thorough`, clearly cannot be.
    """
    groups, count = _mark_groups(rules, scratch, node), frozen.periods.shape[1]
    rate, capability = scratch.rate, rules.capability
    for j in range(len(rate) if rules.dispatch else 0):
        rate[j] = 0.0
    scratch.dual[0], best = 0.0, -np.inf
    # Dispatch makes each period a problem of its own. Otherwise one solve serves them all.
    for t in range(count if rules.dispatch else 1):
        system, share = frozen.system, 1.0
        if rules.dispatch:
            system, share = scratch.system, frozen.periods[SHARE, t]
            for row in range(3):
                for j in range(len(tree.parent)):
                    system[row, j] = frozen.by_period[t, row, j]
            complete(tree.parent, system)
        limited = _prepare(rules, system, scratch, node, box, share, len(levels) > 0)
        for _ in range(_ROUNDS + (len(node) if thorough else 0)):
            if len(levels):
                for at in range(groups):
                    scratch.level[0, at], scratch.level[1, at] = levels[t, 0, at], levels[t, 1, at]
            elif limited:
                for unit in range(len(node) // 2):
                    at = scratch.group[rules.candidates[node[2 * unit]]]
                    cost = frozen.periods[FLOOR + unit, t] if rules.dispatch else rules.size_cost
                    scratch.by_group[RATE, at] = cost
                find_levels(
                    tree.parent,
                    rules,
                    system,
                    scratch,
                    groups,
                    share * min(capability.total, 1e300),
                )
            gain = _solve(tree.parent, rules, system, scratch, groups, len(levels) == 0)
            if not rules.dispatch:
                _add_rates(rules, scratch, 1.0)
                scratch.dual[0] = _dual_values(tree, rules, frozen, scratch, 0, count, goal.ceiling)
                bound = scratch.dual[0] - earnings(
                    rules, rate, node, box, goal.ceiling, scratch.by_group[RATE]
                )
                best = max(best, bound) if bound == bound else best
                if best >= goal.enough or (not thorough and bound + gain < goal.enough):
                    break
            if gain == 0:
                break
        if not rules.dispatch:
            return best
        _add_rates(rules, scratch, share)
        scratch.dual[0] += _dual_values(tree, rules, frozen, scratch, t, t + 1, goal.ceiling)
    bound = scratch.dual[0] - earnings(rules, rate, node, box, goal.ceiling, scratch.by_group[RATE])
    return bound if bound == bound else -np.inf


@lean_kernel
def _mark_groups(rules: Rules, scratch: Scratch, node: Ints) -> int:
    for j in range(len(scratch.group)):
        scratch.group[j] = -1
    groups = 0
    for at in range(0, len(node), 2):
        groups += at == 0 or node[at] > node[at - 1]
        for index in range(node[at], node[at + 1] + 1):
            scratch.group[rules.candidates[index]] = groups - 1
    return groups


@lean_kernel
def _prepare(
    rules: Rules,
    system: Floats,
    scratch: Scratch,
    node: Ints,
    box: Floats,
    share: float,
    given: bool,
) -> bool:
    """Set the first pins and each group's range of output. True if that calls for levels."""
    capability, by_group = rules.capability, scratch.by_group
    limited = capability.total < np.inf or rules.size_cost > 0
    limited |= 0 < abs(capability.high_ratio) < np.inf
    for at in range(len(node) // 2):
        by_group[LEAST, at] = by_group[MOST, at] = scratch.level[0, at] = scratch.level[1, at] = 0.0
    for unit in range(len(node) // 2):
        at = scratch.group[rules.candidates[node[2 * unit]]]
        by_group[LEAST, at] += 0.0 if rules.dispatch else box[0, unit]
        by_group[MOST, at] += share * box[1, unit] if share > 0 else 0.0
        limited |= by_group[LEAST, at] > 0 or by_group[MOST, at] < np.inf
    size_pins, other_pins = (
        scratch.pinned[capability.size_axis],
        scratch.pinned[1 - capability.size_axis],
    )
    # Injection only lowers prices, so one that is negative already needs no pin at level 0.
    idle, least = system[IDLE + capability.size_axis], -np.inf if limited or given else 0.0
    for j in range(len(idle)):
        other_pins[j] = scratch.group[j] >= 0
        size_pins[j] = other_pins[j] & (idle[j] > least)
    return limited


@lean_kernel
def _solve(
    parent: Ints, rules: Rules, system: Floats, scratch: Scratch, groups: int, move_pins: bool
) -> float:
    """The prices at the levels, which are first cut to where the earnings stay finite."""
    capability, level = rules.capability, scratch.level
    axis, other = capability.size_axis, 1 - capability.size_axis
    for at in range(groups):
        if capability.high_ratio == np.inf:
            level[other, at] = 0.0
        if scratch.by_group[MOST, at] == capability.total == np.inf and rules.size_cost == 0:
            level[axis, at] = min(level[axis, at], -other_rate(capability, level[other, at]))
    if capability.low_ratio or capability.high_ratio:
        solve_pinned(parent, system, scratch, other, 1.0, np.False_)
    else:
        for j in range(len(parent)):
            scratch.price[other, j] = system[IDLE + other, j]
    return solve_pinned(parent, system, scratch, axis, 1.0, np.bool_(move_pins))


@lean_kernel
def _add_rates(rules: Rules, scratch: Scratch, share: float) -> None:
    """What each bus pays for size. A dispatched unit earns only in the periods that pay."""
    capability, rate = rules.capability, scratch.rate
    own, other = scratch.price[capability.size_axis], scratch.price[1 - capability.size_axis]
    for j in range(len(rate)):
        paid = own[j] + other_rate(capability, other[j])
        if not rules.dispatch:
            rate[j] = paid
        elif not paid <= 0:
            rate[j] += share * paid


@lean_kernel
def _dual_values(
    tree: Tree,
    rules: Rules,
    frozen: Frozen,
    scratch: Scratch,
    first: int,
    end: int,
    ceiling: float,
) -> float:
    periods, total = frozen.periods, 0.0
    whole = rules.dispatch or (end == 1 and periods[SHARE, 0] == 1)
    for t in range(first, end):
        own = frozen.by_period[t]
        if not whole:
            _split_prices(tree.parent, frozen, scratch, t)
        _cap_currents(rules, scratch, ceiling / max(periods[WEIGHT, t], periods[COST, t]))
        total += dual_value(
            tree,
            rules,
            periods[COST, t],
            periods[LOAD, t],
            scratch.price if whole else scratch.period_price,
            own[ETA],
            own[RHO],
            scratch.l_cap,
            own[V],
            scratch.work[3],
        )
    return total


@lean_kernel
def _split_prices(parent: Ints, frozen: Frozen, scratch: Scratch, t: int) -> None:
    """One period's prices. Times their shares of output, all add up to `scratch.price`."""
    own, system = frozen.by_period[t], frozen.system
    for j in range(len(parent)):
        i = parent[j]
        part = frozen.periods[SHARE, t] * own[W, j] / system[W, j] if i >= 0 else 0.0
        for axis in range(2):
            summed, price = scratch.price[axis], scratch.period_price[axis]
            price[j] = own[RISE + axis, j]
            if i >= 0:
                relief = summed[i] - summed[j] + system[RISE + axis, j]  # w × G
                price[j] = price[i] + (price[j] - part * relief)


@lean_kernel
def _cap_currents(rules: Rules, scratch: Scratch, most_loss: float) -> None:
    lossless, l_cap = rules.lossless, scratch.l_cap
    for cluster in range(len(l_cap)):
        l_cap[cluster] = 0.0  # first, how many of its buses may hold a unit
    for j in lossless.members:
        l_cap[lossless.cluster[j]] += scratch.group[j] >= 0
    for cluster in range(len(l_cap)):
        current = lossless.fixed[cluster] + lossless.per_root_loss[cluster] * math.sqrt(most_loss)
        l_cap[cluster] = (
            current**2 if l_cap[cluster] <= lossless.room[cluster] and current < np.inf else np.inf
        )
