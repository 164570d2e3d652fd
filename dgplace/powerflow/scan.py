"""What is kept of each of many load flows: its loss, and the extremes that limits apply to."""

from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.network.model import Network
from dgplace.powerflow.phasors import Phasors

LOWEST, HIGHEST, LOADING, EXPORT = range(4)


class Cases(NamedTuple):
    load: Floats  # each case's load scale
    sites: Ints  # [case, unit], like the units' output
    p: Floats
    q: Floats


class Scan(NamedTuple):
    """By case. A case whose sweep does not converge has an infinite loss."""

    loss: Floats
    worst: Floats  # [extreme, case]: the greatest −v and v off the sources, l / l_max, and export
    where: Ints  # its bus
    reactive_loss: Floats


def scan_of(network: Network, flow: Phasors) -> Scan:
    return extremes_of(network, Phasors._make(part[:, None] for part in flow))


def extremes_of(network: Network, flows: Phasors) -> Scan:
    """For phasors with a column for each case."""
    edges, fed, sources = network.edges, network.fed, np.flatnonzero(network.tree.parent < 0)
    v, loading = flows.magnitude[fed] ** 2, flows.l / edges.l_max[:, None]
    kinds = ((-v, fed), (v, fed), (loading, edges.end), (-flows.supply.real[sources], sources))
    loss = np.nan_to_num(edges.r @ flows.l, nan=np.inf, posinf=np.inf)
    worst = np.array([values.max(axis=0) for values, _ in kinds])
    where = np.array([buses[values.argmax(axis=0)] for values, buses in kinds])
    return Scan(loss, worst, where, edges.x @ flows.l)
