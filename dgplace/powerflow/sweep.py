"""The backward/forward sweep, for many load cases at once.

With v = |V|² and R + jS the power that arrives at bus j, the branch from its parent i obeys

    l = (R² + S²) / v_j        v_j = k² v_i − 2 (r R + x S) − (r² + x²) l

and draws R + r l + j (S + x l) from i. Angles drop out on a tree. Arrays are [bus, lane] with
one load case a lane, so that the innermost loops compile to vector instructions.
"""

import numpy as np

from dgplace._arrays import Floats
from dgplace._compiled import kernel
from dgplace.network.tree import Tree


@kernel
def sweep(
    tree: Tree, p: Floats, q: Floats, tolerance: float, most_sweeps: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """v, R and S as [bus, lane], and each lane's loss: infinite where it did not converge."""
    size, lanes = p.shape
    v = np.empty((size, lanes))
    R, S, drop = np.empty_like(v), np.empty_like(v), np.empty_like(v)
    loss, change = np.empty(lanes), np.empty(lanes)
    for j in range(size):
        for lane in range(lanes):
            v[j, lane] = tree.v_open[j]

    for _ in range(most_sweeps):
        for j in range(size):
            g, b = tree.g[j], tree.b[j]
            for lane in range(lanes):
                R[j, lane] = p[j, lane] + g * v[j, lane]
            for lane in range(lanes):
                S[j, lane] = q[j, lane] - b * v[j, lane]
        loss[:] = 0.0
        for j in range(size - 1, -1, -1):
            i, r, x = tree.parent[j], tree.r[j], tree.x[j]
            if i < 0:
                continue
            z2 = r * r + x * x
            # Several short loops: LLVM leaves a loop scalar if it touches too many arrays.
            for lane in range(lanes):
                drop[j, lane] = (R[j, lane] ** 2 + S[j, lane] ** 2) / v[j, lane]  # l, for now
            for lane in range(lanes):
                R[i, lane] += R[j, lane] + r * drop[j, lane]
            for lane in range(lanes):
                S[i, lane] += S[j, lane] + x * drop[j, lane]
            for lane in range(lanes):
                loss[lane] += r * drop[j, lane]
                drop[j, lane] = 2 * (r * R[j, lane] + x * S[j, lane]) + z2 * drop[j, lane]
        change[:] = 0.0
        for j in range(size):
            i, k2 = tree.parent[j], tree.k2[j]
            if i < 0:
                continue
            for lane in range(lanes):
                new = k2 * v[i, lane] - drop[j, lane]
                new = new if new > 0.0 else np.nan  # a collapse poisons the lane for good
                change[lane] += abs(new - v[j, lane])
                v[j, lane] = new
        unsettled = 0
        for lane in range(lanes):
            unsettled += change[lane] > tolerance * size
        if not unsettled:
            break

    for lane in range(lanes):
        if not change[lane] <= tolerance * size:
            loss[lane] = np.inf
    return v, R, S, loss
