"""Kaur and Jain's analytical method, which holds the load currents at their base-case values.

The loss is then Σ r |J|², quadratic in a unit's current, with one closed-form size for each bus.
The paper's BIBC matrix is the sum over a subtree, and is never formed here.
"""

import numpy as np

from dgplace._arrays import Complexes
from dgplace.cases.tree import path_sums, subtree_sums
from dgplace.plan import Plan
from dgplace.powerflow.operating_point import solve_flow, try_flow
from dgplace.problem import Problem, tree_of


def current_injection(problem: Problem) -> Plan:
    """One unit as in the paper. Further units repeat it on the new load flow, which extends it."""
    tree = tree_of(problem)
    net, point = tree.network, solve_flow(tree)
    direction = _direction(problem)
    free = net.parent >= 0
    # Referred to the source's side of all taps, currents add up as they do without taps.
    ratio = np.sqrt(net.v_open)
    r = net.r / net.v_open
    path_r = path_sums(net.parent, r)
    placed = np.zeros(len(r), complex)
    plan = Plan()
    for _ in range(problem.units):
        voltage = point.magnitude * np.exp(1j * point.angle) / ratio
        load = net.p + 1j * net.q + (net.g - 1j * net.b) * point.state.v - placed
        current = np.conj(load / voltage)
        pull = path_sums(net.parent, r * subtree_sums(net.parent, current))
        with np.errstate(all="ignore"):  # NaN at a source, or behind no resistance
            # Equation 6: the net injection, in `direction`, that best offsets the other buses.
            per_size = np.conj(direction / voltage)
            others = np.conj(per_size) * (pull - path_r * current)
            net_size = others.real / (np.abs(per_size) ** 2 * path_r)
            # Equations 7 and 8: the unit also serves its own bus.
            output = _within_kind(problem.kind, net_size * direction + load)
            injected = np.conj(output / voltage)
            saving = 2 * (np.conj(injected) * pull).real - path_r * np.abs(injected) ** 2
        saving = np.where(free & np.isfinite(saving), saving, 0.0)
        site = int(np.argmax(saving))
        if saving[site] <= 0:
            break
        placed[site], free[site] = output[site], False
        sites = np.flatnonzero(placed).tolist()
        extended = tree.plan(sites, placed[sites].real.tolist(), placed[sites].imag.tolist())
        if (next_point := try_flow(tree, extended.units)) is None:
            break
        plan, point = extended, next_point
    return plan


def _direction(problem: Problem) -> complex:
    """The unit's P + jQ for size 1: for kind pq, at the power factor of the load (equation 4)."""
    if problem.kind != "pq":
        return 1 + 0j if problem.kind == "p" else 1j
    load = complex(problem.feeder.load_kw, problem.feeder.load_kvar)
    return load / abs(load) if load else 1 + 0j


def _within_kind(kind: str, output: Complexes) -> Complexes:
    p, q = np.maximum(output.real, 0), output.imag
    return p * (kind != "q") + 1j * (q if kind == "pq" else np.maximum(q, 0) * (kind == "q"))
