"""Solves the price equations with the price pinned to a level wherever a unit may be.

Intervals that overlap form a group, whose buses share a level. Without limits on the units every
level is 0. With them, a small quadratic program finds the levels at which each group's total
output keeps to the limits.
"""

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import inner_kernel, lean_kernel
from dgplace.numerics.cholesky import cholesky, solve_factored
from dgplace.numerics.dense_qp import solve_qp
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.price_equations import RISE, ROOT_PATH_W, W
from dgplace.proof.bounds.workspace import (
    BASE,
    DAMPING,
    GIVE,
    LEAST,
    MOST,
    OUTPUT,
    SIZE_COST,
    Workspace,
)


@lean_kernel
def solve_pinned(
    parent: Ints, system: Floats, workspace: Workspace, axis: int, loads: float, one_sided: np.bool_
) -> float:
    """One axis's prices, and each group's output. `loads` is 1, or 0 for the levels' effect alone.

    If `one_sided`, pins where a unit would have to absorb are then released, and buses that pay
    more than the level are pinned. Returns about the most that solving again could add.
    """
    w, rise, group, level = system[W], system[RISE + axis], workspace.group, workspace.level[axis]
    pinned, price, output = (
        workspace.pinned[axis],
        workspace.relaxed.price[axis],
        workspace.by_group[OUTPUT],
    )
    # The units beyond bus j put out base[j] + give[j] × price[j].
    base, give, damping = workspace.by_bus[BASE], workspace.by_bus[GIVE], workspace.by_bus[DAMPING]
    for j in range(len(parent)):
        base[j] = give[j] = 0.0
    for at in range(len(output)):
        output[at] = 0.0
    for at in range(len(parent)):
        j = workspace.upward[at]
        i = parent[j]
        if i < 0:
            continue
        if pinned[j]:
            damping[j] = 1 / w[j]
            base[i] += (loads * rise[j] - level[group[j]]) * damping[j]
            give[i] += damping[j]
        else:
            damping[j] = 1 / (1 + w[j] * give[j])
            base[i] += (base[j] + give[j] * loads * rise[j]) * damping[j]
            give[i] += give[j] * damping[j]

    absorbed = 0.0
    for at in range(len(parent) - 1, -1, -1):
        j = workspace.upward[at]
        i = parent[j]
        if i < 0:
            price[j] = loads * rise[j]
        elif pinned[j]:
            price[j] = level[group[j]]
            own = (price[i] - price[j] + loads * rise[j]) * damping[j] - (
                base[j] + give[j] * price[j]
            )
            output[group[j]] += own
            workspace.relaxed.output[j] = own
            if one_sided and own < 0:
                pinned[j] = False
                absorbed -= own * system[ROOT_PATH_W, j]
        else:
            price[j] = (price[i] + loads * rise[j] - w[j] * base[j]) * damping[j]
            workspace.relaxed.output[j] = 0.0
            if one_sided and group[j] >= 0 and price[j] > level[group[j]]:
                absorbed += (price[j] - level[group[j]]) / system[ROOT_PATH_W, j]
                price[j], pinned[j] = level[group[j]], True
    return 0.5 * absorbed**2


@inner_kernel
def find_levels(
    parent: Ints,
    arrays: ProblemArrays,
    system: Floats,
    workspace: Workspace,
    groups: int,
    total: float,
) -> None:
    """Set the levels, given what size costs each group (its SIZE_COST) and a cap on the `total`.

    The groups put out y = y0 − C level, so the loss rises by ½ (y − y0)' C⁻¹ (y − y0).
    """
    capability = arrays.capability
    parts = (
        2
        if (capability.low_ratio or capability.high_ratio) and capability.high_ratio < np.inf
        else 1
    )
    count, output = parts * groups, workspace.by_group[OUTPUT]
    C, H, y0, g = (
        np.zeros((count, count)),
        np.zeros((count, count)),
        np.empty(count),
        np.zeros(count),
    )
    for part in range(parts):
        axis, first = capability.size_axis ^ part, part * groups
        for probe in range(-1, groups):
            for at in range(groups):
                workspace.level[axis, at] = at == probe
            solve_pinned(parent, system, workspace, axis, 1.0 * (probe < 0), np.False_)
            for at in range(groups):
                if probe < 0:
                    y0[first + at] = output[at]
                else:
                    C[first + at, first + probe] = -output[at]
    cholesky(C, count)
    for k in range(count):
        H[k, k] = 1.0
        solve_factored(C, H[k], count)

    # The variables are y − y0. The rows: least, greatest, the two power factors; last the total.
    rows, floor = np.zeros((4 * groups + 1, count)), np.full(4 * groups + 1, -np.inf)
    for at in range(groups):
        g[at], rows[-1, at], rows[4 * at, at], rows[4 * at + 1, at] = (
            workspace.by_group[SIZE_COST, at],
            -1.0,
            1.0,
            -1.0,
        )
        floor[4 * at], floor[4 * at + 1] = (
            workspace.by_group[LEAST, at],
            -workspace.by_group[MOST, at],
        )
        if parts == 2:
            rows[4 * at + 2, at], rows[4 * at + 2, groups + at] = -capability.low_ratio, 1.0
            rows[4 * at + 3, at], rows[4 * at + 3, groups + at] = capability.high_ratio, -1.0
            floor[4 * at + 2] = floor[4 * at + 3] = 0.0
    floor[-1] = -total
    for row in range(len(floor)):
        for k in range(count):
            floor[row] -= rows[row, k] * y0[k]
    multiplier = solve_qp(H, g, rows, floor)[1]
    for k in range(count):
        level = g[k]
        for row in range(len(floor)):
            level -= rows[row, k] * multiplier[row]
        workspace.level[capability.size_axis ^ (k // groups), k % groups] = level
