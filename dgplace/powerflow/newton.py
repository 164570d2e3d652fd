"""The load flow linearised on the tree: Newton's method, sensitivities and prices.

Symbols are those of `sweep`. A subtree meets the rest of the feeder only through the voltage
at its root, so each linear system here takes one pass up and one pass down.
"""

from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats
from dgplace._compiled import inner_kernel, kernel, lean_kernel
from dgplace.network.tree import Tree

_TOLERANCE = 1e-13
_MOST_STEPS = 40


class State(NamedTuple):
    """An operating point by bus, with its slopes in v_j while the loads stay fixed."""

    v: Floats
    R: Floats
    S: Floats
    l: Floats
    R_v: Floats
    S_v: Floats
    l_v: Floats
    h: Floats  # d(k² v_parent) / d v_j; it falls to 0 at voltage collapse


@inner_kernel
def state_in(rows: Floats) -> State:
    """The state whose fields are the rows of one array."""
    return State(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7])


def flat_state(tree: Tree) -> State:
    return State(tree.v_open.copy(), *np.zeros((7, len(tree.parent))))


@kernel
def linearise(tree: Tree, p: Floats, q: Floats, s: State) -> bool:
    """Fill in `s` from its voltages. False if they lie past the point of collapse."""
    for j in range(len(p)):
        s.R[j], s.R_v[j] = p[j] + tree.g[j] * s.v[j], tree.g[j]
        s.S[j], s.S_v[j] = q[j] - tree.b[j] * s.v[j], -tree.b[j]
    for j in range(len(p) - 1, -1, -1):
        i, r, x = tree.parent[j], tree.r[j], tree.x[j]
        if i < 0:
            continue
        l = (s.R[j] ** 2 + s.S[j] ** 2) / s.v[j]
        l_v = (2 * (s.R[j] * s.R_v[j] + s.S[j] * s.S_v[j]) - l) / s.v[j]
        h = 1 + 2 * (r * s.R_v[j] + x * s.S_v[j]) + (r * r + x * x) * l_v
        if not (h > 0 and s.v[j] > 0):
            return False
        s.l[j], s.l_v[j], s.h[j] = l, l_v, h
        s.R[i] += s.R[j] + r * l
        s.S[i] += s.S[j] + x * l
        s.R_v[i] += (s.R_v[j] + r * l_v) * tree.k2[j] / h
        s.S_v[i] += (s.S_v[j] + x * l_v) * tree.k2[j] / h
    return True


@lean_kernel
def respond(tree: Tree, s: State, dR: Floats, dS: Floats, dv: Floats) -> None:
    """Turn causes into first-order effects, in place.

    In: extra load by bus, and the error of each branch's voltage equation.
    Out: the change of R, S and v.
    """
    for j in range(len(dv) - 1, -1, -1):
        i, r, x = tree.parent[j], tree.r[j], tree.x[j]
        if i < 0:
            dv[j] = 0.0
            continue
        dl = 2 * (s.R[j] * dR[j] + s.S[j] * dS[j]) / s.v[j]
        dv[j] = -(dv[j] + 2 * (r * dR[j] + x * dS[j]) + (r * r + x * x) * dl) / s.h[j]
        dl += s.l_v[j] * dv[j]
        dR[i] += dR[j] + s.R_v[j] * dv[j] + r * dl
        dS[i] += dS[j] + s.S_v[j] * dv[j] + x * dl
    for j in range(len(dv)):
        if tree.parent[j] >= 0:
            dv[j] += tree.k2[j] * dv[tree.parent[j]] / s.h[j]
            dR[j] += s.R_v[j] * dv[j]
            dS[j] += s.S_v[j] * dv[j]


@kernel
def newton(tree: Tree, p: Floats, q: Floats, s: State) -> float:
    """Solve the load flow from the voltages in `s`. Returns the loss: infinite on divergence."""
    dR, dS, dv = np.empty(len(p)), np.empty(len(p)), np.empty(len(p))
    for _ in range(_MOST_STEPS):
        if not linearise(tree, p, q, s):
            break
        loss = worst = 0.0
        for j in range(len(p)):
            i, r, x = tree.parent[j], tree.r[j], tree.x[j]
            dR[j] = dS[j] = dv[j] = 0.0
            if i >= 0:
                drop = 2 * (r * s.R[j] + x * s.S[j]) + (r * r + x * x) * s.l[j]
                dv[j] = s.v[j] + drop - tree.k2[j] * s.v[i]
                worst = max(worst, abs(dv[j]))
                loss += r * s.l[j]
        if worst < _TOLERANCE:
            return loss
        respond(tree, s, dR, dS, dv)
        for j in range(len(p)):
            s.v[j] += dv[j]
    return np.inf


@inner_kernel
def prices(tree: Tree, s: State, cost: float, eta: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """λ and ν: what one more unit of active or reactive load at a bus adds to the Lagrangian.

    That is cost × loss − Σ η v + Σ ρ l, where a source's ρ prices the power that it takes in.
    """
    size = len(eta)
    cost_v = np.zeros(size)  # slope in v_j of that sum over j's subtree
    for j in range(size - 1, -1, -1):
        if tree.parent[j] >= 0:
            cost_v[j] += (cost * tree.r[j] + rho[j]) * s.l_v[j] - eta[j]
            cost_v[tree.parent[j]] += cost_v[j] * tree.k2[j] / s.h[j]
    lam, nu = np.zeros(size), np.zeros(size)
    for j in range(size):
        i, r, x = tree.parent[j], tree.r[j], tree.x[j]
        if i < 0:
            lam[j] = -rho[j]
            continue
        per_l = r * lam[i] + x * nu[i]
        per_drop = -(cost_v[j] + lam[i] * s.R_v[j] + nu[i] * s.S_v[j] + per_l * s.l_v[j]) / s.h[j]
        per_flow = 2 * (cost * r + rho[j] + per_l + (r * r + x * x) * per_drop) / s.v[j]
        lam[j] = lam[i] + per_flow * s.R[j] + 2 * r * per_drop
        nu[j] = nu[i] + per_flow * s.S[j] + 2 * x * per_drop
    return lam, nu
