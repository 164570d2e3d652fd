"""Many load flows of one feeder, each with its own load scale and units, and their extremes."""

from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import kernel, lean_kernel
from dgplace.network.model import Network
from dgplace.network.tree import Tree
from dgplace.plan import Plan
from dgplace.powerflow.operating_point import solve_phasors, try_phasors
from dgplace.powerflow.phasors import Phasors
from dgplace.powerflow.sweep import sweep
from dgplace.problem.periods import Periods, outputs_of, units_at

LANES = 32
LOWEST, HIGHEST, LOADING, EXPORT = range(4)
_EXACT = (1e-14, 100)  # tolerance and sweeps


class Scan(NamedTuple):
    """By case. A case whose sweep does not converge has an infinite loss."""

    loss: Floats
    worst: Floats  # [extreme, case]: the greatest −v and v off the sources, l / l_max, and export
    where: Ints  # its bus
    reactive_loss: Floats


def scan(
    network: Network,
    load: Floats,
    sites: Ints,
    p: Floats,
    q: Floats,
    tolerance: float,
    most_sweeps: int,
) -> Scan:
    """`load` is each case's scale. `sites` and the units' `p` and `q` are [case, unit]."""
    tree = network.tree
    if network.radial:
        sites, p, q = np.ascontiguousarray(sites), np.ascontiguousarray(p), np.ascontiguousarray(q)
        return _scan_tree(tree, network.l_max, load, sites, p, q, tolerance, most_sweeps)
    from dgplace.powerflow.meshed import solve_many  # loads SciPy's sparse solver

    parts = []
    for cases in np.array_split(np.arange(len(load)), len(load) // 256 + 1):
        loads = np.outer(tree.p + 1j * tree.q, load[cases]).astype(complex)
        np.subtract.at(
            loads, (sites[cases], np.arange(len(cases))[:, None]), p[cases] + 1j * q[cases]
        )
        parts.append(_extremes(network, solve_many(network, loads, tolerance, most_sweeps)))
    return Scan(*(np.hstack(part) for part in zip(*parts, strict=True)))


def _extremes(network: Network, flows: Phasors) -> Scan:
    """For phasors with a column for each case."""
    edges, fed, sources = network.edges, network.fed, np.flatnonzero(network.tree.parent < 0)
    v, loading = flows.magnitude[fed] ** 2, flows.l / edges.l_max[:, None]
    kinds = ((-v, fed), (v, fed), (loading, edges.end), (-flows.supply.real[sources], sources))
    loss = np.nan_to_num(edges.r @ flows.l, nan=np.inf, posinf=np.inf)
    worst = np.array([values.max(axis=0) for values, _ in kinds])
    where = np.array([buses[values.argmax(axis=0)] for values, buses in kinds])
    return Scan(loss, worst, where, edges.x @ flows.l)


@kernel
def _scan_tree(
    tree: Tree, l_max: Floats, load: Floats, sites: Ints, unit_p: Floats, unit_q: Floats,
    tolerance: float, most_sweeps: int,
) -> Scan:  # fmt: skip
    count, size = len(sites), len(tree.parent)
    worst, where = np.full((4, count), -np.inf), np.zeros((4, count), np.int64)
    found = Scan(np.empty(count), worst, where, np.zeros(count))
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        p, q = np.empty((size, lanes)), np.empty((size, lanes))
        for j in range(size):
            for lane in range(lanes):
                p[j, lane], q[j, lane] = (
                    load[first + lane] * tree.p[j],
                    load[first + lane] * tree.q[j],
                )
        for lane in range(lanes):
            for unit in range(sites.shape[1]):
                p[sites[first + lane, unit], lane] -= unit_p[first + lane, unit]
                q[sites[first + lane, unit], lane] -= unit_q[first + lane, unit]
        v, R, S, loss = sweep(tree, p, q, tolerance, most_sweeps)
        for lane in range(lanes):
            found.loss[first + lane] = loss[lane]
        _add_reactive_loss(tree, v, R, S, found.reactive_loss[first:])
        _note_extremes(tree.parent, l_max, v, R, S, found, first)
    return found


@lean_kernel
def _add_reactive_loss(tree: Tree, v: Floats, R: Floats, S: Floats, total: Floats) -> None:
    for j in range(len(tree.parent)):
        if tree.parent[j] >= 0:
            x = tree.x[j]
            for lane in range(v.shape[1]):
                total[lane] += x * (R[j, lane] ** 2 + S[j, lane] ** 2) / v[j, lane]


@lean_kernel
def _note_extremes(
    parent: Ints, l_max: Floats, v: Floats, R: Floats, S: Floats, found: Scan, first: int
) -> None:
    """Overwrites S."""
    for j in range(len(parent)):
        for extreme in range(4):
            if (extreme == EXPORT) != (parent[j] < 0) or (
                extreme == LOADING and l_max[j] == np.inf
            ):
                continue
            if extreme == LOADING:
                for lane in range(v.shape[1]):
                    S[j, lane] = (R[j, lane] ** 2 + S[j, lane] ** 2) / (v[j, lane] * l_max[j])
            row = S[j] if extreme == LOADING else R[j] if extreme == EXPORT else v[j]
            sign = -1.0 if extreme in (LOWEST, EXPORT) else 1.0
            worst, where = found.worst[extreme, first:], found.where[extreme, first:]
            for lane in range(v.shape[1]):
                further = sign * row[lane] > worst[lane]
                worst[lane] = sign * row[lane] if further else worst[lane]
                where[lane] = j if further else where[lane]


def scan_periods(
    network: Network, plan: Plan, periods: Periods, explain: bool = False
) -> Scan | None:
    """A plan in every period. Where one has no solution: None or, to `explain`, the error."""
    output, count = outputs_of(plan, periods), len(periods.load)
    sites = np.tile(np.array([network.locate(bus) for bus in plan.sites], np.int64), (count, 1))
    p, q = output / network.base_kva
    found = scan(network, periods.load, sites, p, q, *_EXACT)
    # Newton's method may yet solve what the sweep could not. The heaviest load explains best.
    for period in sorted(
        np.flatnonzero(~np.isfinite(found.loss)).tolist(), key=lambda t: -periods.load[t]
    ):
        solve = solve_phasors if explain else try_phasors
        if (
            point := solve(network.at(float(periods.load[period])), units_at(plan, output, period))
        ) is None:
            return None
        for whole, part in zip(
            found, _extremes(network, Phasors._make(a[:, None] for a in point)), strict=True
        ):
            whole[..., period] = part[..., 0]
    return found


def energy_loss(network: Network, periods: Periods, found: Scan) -> tuple[float, float]:
    """MWh and Mvarh, from a scan of the periods."""
    mwh = float(periods.hours @ (network.base_kva * found.loss)) / 1e3
    return mwh, float(periods.hours @ (network.base_kva * found.reactive_loss)) / 1e3
