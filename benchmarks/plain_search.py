"""The peer for the search: plain interval branching, scalar and on one core.

Depth first from the known optimum; it halves the interval with the most buses, and prices each node
with one linear solve frozen at that optimum. For one period and units of kind p.
"""

import time
from typing import NamedTuple

import numba
import numpy as np

from dgplace import Plan, Problem
from dgplace._arrays import Floats, Ints
from dgplace.network.tree import Tree
from dgplace.powerflow.operating_point import solve_flow
from dgplace.problem.problem import instance_of
from dgplace.proof.bounds.price_equations import RISE, W
from dgplace.proof.search.leaves import Leaves


class PlainRun(NamedTuple):
    nodes: int
    seconds: float


def plain_search(problem: Problem, optimum: Plan, gap: float) -> PlainRun:
    """Site sets that survive are not sized, which flatters its time."""
    network, sizer = instance_of(problem).network, Leaves(instance_of(problem), gap, 1).sizers[0]
    sites = np.array([network.locate(bus) for bus in optimum.sites])
    sizes = np.array([[unit.p_kw for unit in optimum.units]]) / network.base_kva
    system = sizer.without_limits(sites, sizes).system
    prune_at = solve_flow(network, optimum.units).loss * (1 - gap)
    arguments = network.tree, system[W], system[RISE], system[RISE + 1], network.fed
    _search(*arguments, 1, prune_at)  # compiles
    started = time.perf_counter()
    nodes = _search(*arguments, problem.units, prune_at)
    return PlainRun(nodes, time.perf_counter() - started)


@numba.njit(error_model="numpy")
def _search(
    tree: Tree, w: Floats, rise: Floats, rise_q: Floats, fed: Ints, units: int, prune_at: float
) -> int:
    size, nodes, depth = len(w), 0, 1
    lam, nu, mu, base, give = (
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
    )
    pinned, stack = np.zeros(size, np.bool_), np.empty((40 * units, 2, units), np.int64)
    parent, r, x, p, q, k2 = tree.parent, tree.r, tree.x, tree.p, tree.q, tree.k2
    for j in fed:
        nu[j] = nu[parent[j]] + rise_q[j]
    for u in range(units):
        stack[0, 0, u], stack[0, 1, u] = u, len(fed) - units + u
    while depth:
        depth, nodes, widest = depth - 1, nodes + 1, 0
        for j in range(size):
            pinned[j], mu[j], base[j], give[j] = False, 0.0, 0.0, 0.0
        for u in range(units):
            for index in range(stack[depth, 0, u], stack[depth, 1, u] + 1):
                pinned[fed[index]] = True
            if (
                stack[depth, 1, u] - stack[depth, 0, u]
                > stack[depth, 1, widest] - stack[depth, 0, widest]
            ):
                widest = u
        for j in fed[::-1]:
            damping = 1 / w[j] if pinned[j] else 1 / (1 + w[j] * give[j])
            base[parent[j]] += (rise[j] if pinned[j] else base[j] + give[j] * rise[j]) * damping
            give[parent[j]] += damping if pinned[j] else give[j] * damping
        for j in fed:
            lam[j] = (
                0.0
                if pinned[j]
                else (lam[parent[j]] + rise[j] - w[j] * base[j]) / (1 + w[j] * give[j])
            )
        bound = 0.0
        for j in range(size - 1, -1, -1):
            i = parent[j]
            if i < 0:
                bound += mu[j] * tree.v_open[j]
                continue
            kappa = r[j] * (1 + lam[j]) + x[j] * nu[j] + mu[j] * (r[j] ** 2 + x[j] ** 2)
            a, b = lam[i] - lam[j] - 2 * r[j] * mu[j], nu[i] - nu[j] - 2 * x[j] * mu[j]
            mu[i] += k2[j] * (mu[j] - (a * a + b * b) / (4 * kappa))
            bound += lam[j] * p[j] + nu[j] * q[j]
        low, high = stack[depth, 0, widest], stack[depth, 1, widest]
        if bound >= prune_at or low == high:
            continue
        for u in range(units):
            stack[depth + 1, 0, u], stack[depth + 1, 1, u] = stack[depth, 0, u], stack[depth, 1, u]
        stack[depth, 1, widest], stack[depth + 1, 0, widest] = (
            (low + high) // 2,
            (low + high) // 2 + 1,
        )
        for u in range(widest - 1, -1, -1):
            stack[depth, 1, u] = min(stack[depth, 1, u], stack[depth, 1, u + 1] - 1)
        for u in range(widest + 1, units):
            stack[depth + 1, 0, u] = max(stack[depth + 1, 0, u], stack[depth + 1, 0, u - 1] + 1)
        depth += 2
    return nodes
