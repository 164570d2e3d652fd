"""`flow_batch`: the load flows of many sets of loads on one radial feeder."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dgplace._arrays import Floats, Ints
from dgplace._checks import positive, whole
from dgplace._compiled import kernel
from dgplace._host import thread_count
from dgplace.errors import InputError
from dgplace.feeder.model import Feeder
from dgplace.network.per_unit import network_of
from dgplace.network.tree import Tree
from dgplace.powerflow.radial import LANES, SUPPORT
from dgplace.powerflow.sweep import sweep

_MOST_SWEEPS = 100


@dataclass(frozen=True, eq=False)
class BatchFlow:
    """A case whose sweep does not converge is NaN throughout, and so is a bus without a source."""

    loss_kw: Floats
    v_pu: Floats  # [case, bus], with buses in the feeder's order


def flow_batch(
    feeder: Feeder,
    p_kw: ArrayLike,
    q_kvar: ArrayLike,
    *,
    tolerance: float = 1e-9,
    threads: int | None = None,
) -> BatchFlow:
    """`p_kw` and `q_kvar` are [case, bus] and take the place of the feeder's loads.

    Sweeps end once the squared voltages change by less than `tolerance` on average.
    """
    network = network_of(feeder)
    SUPPORT.require(network, "flow_batch")
    p, q = np.ascontiguousarray(p_kw, float), np.ascontiguousarray(q_kvar, float)
    if p.shape != q.shape or p.ndim != 2 or p.shape[1] != len(feeder.buses):
        raise InputError(
            f"p_kw and q_kvar must both be [cases, {len(feeder.buses)} buses], not {p.shape} "
            f"and {q.shape}."
        )
    listed = {bus.id: at for at, bus in enumerate(feeder.buses)}
    column, tolerance = (
        np.array([listed[bus] for bus in network.ids]),
        positive("tolerance", tolerance),
    )
    found = BatchFlow(np.empty(len(p)), np.empty(p.shape))
    found.v_pu[:, np.setdiff1d(np.arange(p.shape[1]), column)] = np.nan
    threads = thread_count() if threads is None else whole("threads", threads, least=1)
    each = LANES * (len(p) // (LANES * threads) + 1)

    def solve(first: int) -> None:
        parts = (array[first : first + each] for array in (p, q, found.loss_kw, found.v_pu))
        _solve_cases(network.tree, column, network.base_kva, tolerance, *parts)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(solve, range(0, len(p), each)))
    return found


@kernel
def _solve_cases(
    tree: Tree,
    column: Ints,
    base_kva: float,
    tolerance: float,
    p_kw: Floats,
    q_kvar: Floats,
    loss_kw: Floats,
    v_pu: Floats,
) -> None:
    size, per_kva = len(column), 1 / base_kva
    for first in range(0, len(p_kw), LANES):
        lanes = min(LANES, len(p_kw) - first)
        p, q = np.empty((size, lanes)), np.empty((size, lanes))
        for j in range(size):
            for lane in range(lanes):
                p[j, lane] = per_kva * p_kw[first + lane, column[j]]
                q[j, lane] = per_kva * q_kvar[first + lane, column[j]]
        v, _, _, loss = sweep(tree, p, q, tolerance, _MOST_SWEEPS)
        for lane in range(lanes):
            loss_kw[first + lane] = base_kva * loss[lane] if loss[lane] < np.inf else np.nan
            loss[lane] = 1.0 if loss[lane] < np.inf else np.nan
        for j in range(size):
            for lane in range(lanes):
                v[j, lane] = loss[lane] * np.sqrt(v[j, lane])
            for lane in range(lanes):
                v_pu[first + lane, column[j]] = v[j, lane]
