"""A small dense quadratic program, by Goldfarb and Idnani's dual active-set method (1983).

Written out because it runs inside compiled code, thousands of times a second.
"""

import numpy as np

from dgplace._arrays import Floats
from dgplace._compiled import kernel, lean_kernel
from dgplace.numerics.cholesky import cholesky, solve_factored

_TOLERANCE = 1e-13
_DEPENDENT = 1e-13  # a row this near the span of the active ones is in it


@kernel
def solve_qp(H: Floats, g: Floats, rows: Floats, floor: Floats) -> tuple[Floats, Floats]:
    """The y that minimises ½ y'Hy + g'y with rows y >= floor, and each row's multiplier.

    H is positive semidefinite; its lower triangle is read, and overwritten.
    If the method stalls, y is its last iterate.
    """
    size = len(g)
    cholesky(H, size)
    y, step, bent = np.empty(size), np.empty(size), np.empty((size + 1, size))
    gram, trade = np.empty((size, size)), np.empty(size)
    multiplier, active, count = np.zeros(len(floor)), np.empty(size + 1, np.int64), 0
    for k in range(size):
        y[k] = -g[k]
    solve_factored(H, y, size)

    entering = -1
    for _ in range(20 * size + 20):
        if entering < 0:
            worst = _TOLERANCE
            for row in range(len(floor)):
                if multiplier[row] == 0 and floor[row] - _dot(rows[row], y) > worst:
                    entering, worst = row, floor[row] - _dot(rows[row], y)
            if entering < 0:
                break
        # Raising the entering multiplier moves y along `step`, and the active ones by −`trade`.
        active[count] = entering
        for a in range(count + 1):
            for k in range(size):
                bent[a, k] = rows[active[a], k]
            solve_factored(H, bent[a], size)
        for a in range(count):
            trade[a] = _dot(rows[entering], bent[a])
            for b in range(count):
                gram[a, b] = _dot(rows[active[a]], bent[b])
        cholesky(gram, count)
        solve_factored(gram, trade, count)
        for k in range(size):
            step[k] = bent[count, k]
            for a in range(count):
                step[k] -= trade[a] * bent[a, k]

        slope, length, leaving = _dot(rows[entering], step), np.inf, -1
        if count < size and slope > _DEPENDENT * _dot(rows[entering], bent[count]):
            length = (floor[entering] - _dot(rows[entering], y)) / slope
        for a in range(count):
            if trade[a] > 0 and multiplier[active[a]] / trade[a] < length:
                length, leaving = multiplier[active[a]] / trade[a], a
        if not 0 <= length < np.inf:
            break
        for k in range(size):
            y[k] += length * step[k]
        for a in range(count):
            multiplier[active[a]] = max(multiplier[active[a]] - length * trade[a], 0.0)
        multiplier[entering] += length
        if leaving < 0:
            count, entering = count + 1, -1
        else:
            multiplier[active[leaving]] = 0.0
            count -= 1
            active[leaving] = active[count]
    return y, multiplier


@lean_kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total
