"""The peer: placement as a mixed-integer second-order cone program, solved by SCIP.

It is the branch-flow model with l v >= P² + Q² and a binary for each bus, as in the literature.
"""

import time
from typing import NamedTuple

import numpy as np
from pyscipopt import Model, quicksum

from dgplace import Plan, Problem
from dgplace.problem import FREE, KINDS, OFF, tree_of


class ScipAnswer(NamedTuple):
    status: str
    plan: Plan
    loss_kw: float
    bound_kw: float
    seconds: float  # of SCIP's own solving, without building the model
    version: str


def solve_with_scip(
    problem: Problem, *, gap: float = 1e-6, time_limit: float = 600.0, seed: int = 0
) -> ScipAnswer:
    tree = tree_of(problem)
    net, fed = tree.network, tree.fed.tolist()
    model = Model()
    model.hideOutput()
    model.setParams(
        {"limits/gap": gap, "limits/time": time_limit, "randomization/randomseedshift": seed}
    )
    v = [
        model.addVar(lb=problem.vmin**2, ub=problem.vmax**2) if i >= 0 else fixed
        for i, fixed in zip(net.parent, net.v_open.tolist(), strict=True)
    ]
    P, Q = ({j: model.addVar(lb=None) for j in fed} for _ in range(2))
    l = {j: model.addVar() for j in fed}
    chosen = {j: model.addVar(vtype="B") for j in fed}
    model.addCons(quicksum(chosen.values()) <= problem.units)

    # A tight big-M helps SCIP: no unit is larger than the whole load.
    largest = float(np.hypot(net.p, net.q).sum())
    output = []
    for mode in KINDS[problem.kind]:
        size = {j: model.addVar(lb=None if mode == FREE else 0.0) for j in fed if mode != OFF}
        for j, variable in size.items():
            model.addCons(variable <= largest * chosen[j])
            if mode == FREE:
                model.addCons(variable >= -largest * chosen[j])
        output.append(size)

    for j in fed:
        r, x, k2, p, q, g, b = (
            float(column[j]) for column in (net.r, net.x, net.k2, net.p, net.q, net.g, net.b)
        )
        onward = np.flatnonzero(net.parent == j).tolist()
        sending = k2 * v[net.parent[j]]
        arrives_p = P[j] - r * l[j] + output[0].get(j, 0.0)
        arrives_q = Q[j] - x * l[j] + output[1].get(j, 0.0)
        model.addCons(arrives_p == p + g * v[j] + quicksum(P[c] for c in onward))
        model.addCons(arrives_q == q - b * v[j] + quicksum(Q[c] for c in onward))
        model.addCons(v[j] == sending - 2 * (r * P[j] + x * Q[j]) + (r * r + x * x) * l[j])
        model.addCons(P[j] * P[j] + Q[j] * Q[j] <= sending * l[j])
    model.setObjective(quicksum(tree.base_kva * float(net.r[j]) * l[j] for j in fed))

    started = time.perf_counter()
    model.optimize()
    seconds = time.perf_counter() - started
    sites = [j for j in fed if model.getNSols() and model.getVal(chosen[j]) > 0.5]
    sizes = ([model.getVal(size[j]) if size else 0.0 for j in sites] for size in output)
    return ScipAnswer(
        model.getStatus(),
        tree.plan(sites, *sizes),
        model.getPrimalbound(),
        model.getDualbound(),
        seconds,
        f"SCIP {model.version()}",
    )
