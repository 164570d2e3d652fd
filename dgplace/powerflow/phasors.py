"""A solved load flow in the terms that suit a tree and a mesh alike, or node by node."""

from typing import NamedTuple

import numpy as np

from dgplace._arrays import Complexes, Floats
from dgplace.network.model import Network


class Phasors(NamedTuple):
    """Per unit. Branches come in the order of `Network.edges`."""

    magnitude: Floats
    angle: Floats  # radians, without the tree's angle offsets
    sent: Complexes  # into each branch's series impedance, at its start
    l: Floats  # its squared current
    supply: Complexes  # by bus: what a source, or a generator that holds a voltage, adds


class NodalState(NamedTuple):
    """Of a three-phase feeder, in the terms of its nodal model."""

    y: Complexes


def flat_phasors(network: Network) -> Phasors:
    """No flow and no voltage drop."""
    magnitude = np.where(np.isnan(network.v_set), np.sqrt(network.tree.v_open), network.v_set)
    no_flow = np.zeros(len(network.fed) + len(network.links.start))
    return Phasors(
        magnitude,
        0 * magnitude,
        no_flow.astype(complex),
        no_flow,
        np.zeros(len(magnitude), complex),
    )
