"""The load flow of a three-phase feeder: one, or many at once."""

from collections.abc import Iterable

import numpy as np

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.features import LOAD_LAWS, LOOPS, THREE_PHASE, Support
from dgplace.network.model import Network
from dgplace.network.nodal import Nodal
from dgplace.plan import Unit
from dgplace.powerflow.nodal_newton import newton
from dgplace.powerflow.nodal_sweep import LANES, Drawn, factors_of, sweep
from dgplace.powerflow.phasors import NodalState
from dgplace.powerflow.scan import Cases, Scan

SUPPORT = Support("the three-phase load flow", frozenset({THREE_PHASE, LOOPS, LOAD_LAWS}))
_FINEST = 1e-12  # rounding can keep the steps above anything less
_MOST_STEPS = 100


def phasors(network: Network, units: Iterable[Unit]) -> NodalState | None:
    nodal, units = nodal_of(network), tuple(units)
    sites = np.array([network.locate(unit.site) for unit in units], np.int64)
    power = np.array([complex(unit.p_kw, unit.q_kvar) for unit in units]) / network.base_kva
    load = np.array([network.load_scale])
    y = states(nodal, load, sites[None], power[None] + 0j, _FINEST, _MOST_STEPS)[:, 0]
    if np.isfinite(y).all():
        return NodalState(y)
    # The sweep crawls near collapse, and fails for a load to the ground where there is none.
    found = newton(nodal, network.load_scale, nodal.at_ports(sites, power), nodal.unloaded)
    return NodalState(found.y) if found else None


def scan(network: Network, cases: Cases, tolerance: float, most_steps: int) -> Scan:
    load, power, parts = network.load_scale * cases.load, cases.p + 1j * cases.q, []
    for first in range(0, len(load), LANES):
        some = slice(first, first + LANES)
        y = states(
            nodal_of(network), load[some], cases.sites[some], power[some], tolerance, most_steps
        )
        parts.append(_extremes(nodal_of(network), y))
    return Scan(*(np.hstack(part) for part in zip(*parts, strict=True)))


def scan_of(network: Network, state: NodalState) -> Scan:
    return _extremes(nodal_of(network), state.y[:, None])


def nodal_of(network: Network) -> Nodal:
    assert network.nodal is not None
    return network.nodal


def states(
    nodal: Nodal, load: Floats, sites: Ints, power: Complexes, tolerance: float, most_steps: int
) -> Complexes:
    """[entry, case], for units [case, unit]. A case that does not converge is NaN."""
    factors, loads, count = factors_of(nodal), nodal.loads, len(load)
    shared = nodal.site_shares[sites] * power[:, :, None]
    p, q = np.outer(loads.power.real, load), np.outer(loads.power.imag, load)
    units = nodal.site_ports[sites].reshape(count, -1), shared.reshape(count, -1)
    drawn = Drawn(loads.at, loads.exponent, p, q, *units)
    real, imag = sweep(factors, drawn, max(tolerance, _FINEST), most_steps)
    return (real + 1j * imag)[factors.row]


def _extremes(nodal: Nodal, y: Complexes) -> Scan:
    phases, ratings = nodal.phases, nodal.ratings
    v = np.abs((nodal.across @ y)[phases.port] / phases.base[:, None]) ** 2
    loading = np.vstack([np.abs(ratings.rows @ y) ** 2, 0 * v[0]])
    kinds = (
        (-v, phases.bus), (v, phases.bus), (loading, np.r_[ratings.bus, 0]),
        (-nodal.supplied(y).real, nodal.supplies.bus),
    )  # fmt: skip
    loss = np.einsum("ij,ij->j", y.conj(), nodal.impedances @ y)
    worst = np.array([values.max(axis=0) for values, _ in kinds])
    where = np.array([buses[values.argmax(axis=0)] for values, buses in kinds])
    return Scan(np.nan_to_num(loss.real, nan=np.inf, posinf=np.inf), worst, where, loss.imag)
