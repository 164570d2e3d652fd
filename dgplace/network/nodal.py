"""Any network as one linear system with loads and units at its ports, in per unit.

The state y holds each node's voltage V, and then each series current J. A port is a pair of nodes,
with the voltage u between them, and the current i that its loads and units draw:

    matrix y + ports i = emf        u = portsᵀ y        u conj(i) = loads(|u|) − units

A node's base is its bus's voltage to neutral, and powers add up over the ports. A balanced feeder
has one node a bus.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.errors import InputError
from dgplace.feeder.circuit import Node
from dgplace.network.laws import Laws

Sparse = Any  # one of SciPy's arrays, which have no useful static type


class Phases(NamedTuple):
    """The voltages that limits apply to, at each bus but the sources."""

    port: Ints
    bus: Ints
    phase: Ints  # 0 on a balanced feeder
    base: Floats  # the port's voltage at 1 pu: √3 between phases


class Ratings(NamedTuple):
    rows: Sparse  # from the state to each rated current, over its rating
    bus: Ints  # at the far end of its element
    element: Ints


class Supplies(NamedTuple):
    """A source gives −Re Σ V conj(J) over its conductors."""

    voltages: Sparse  # from the state, for each conductor
    current: Ints  # its place in the state
    source: Ints  # an index into `bus`
    bus: Ints


@dataclass(frozen=True, eq=False)
class Nodal:
    nodes: tuple[Node, ...]
    matrix: Sparse  # [[shunts, incidenceᴴ], [incidence, −impedances]]
    emf: Complexes
    ports: Sparse
    ends: Ints  # [port, 2]: its nodes; −1 is the ground
    loads: Laws  # by port, at a load scale of 1, with the constant terms
    site_ports: Ints  # [site, 3], filled up with −1. A unit's power is shared equally among them
    impedances: Sparse  # yᴴ impedances y is the loss, with the reactive loss as its imaginary part
    iron: Sparse  # Re yᴴ iron y is what the shunts of lines and transformers draw
    first_current: Ints  # by element, and one more: the place of its first J in the state
    phases: Phases
    ratings: Ratings
    supplies: Supplies

    @cached_property
    def factors(self) -> Any:
        from scipy.sparse.linalg import splu

        try:
            return splu(self.matrix.tocsc(), permc_spec="MMD_ATA")  # a fifth less fill
        except RuntimeError:
            raise InputError(
                "the circuit's equations are singular: a part of it has no path to the ground, "
                "or branches without impedance form a loop."
            ) from None

    @cached_property
    def unloaded(self) -> Complexes:
        """The state with no current at any port."""
        return self.factors.solve(self.emf)

    @cached_property
    def across(self) -> Sparse:
        """From the state to the ports' voltages."""
        return self.ports.T.tocsr()

    @cached_property
    def resistances(self) -> Sparse:
        """Hermitian, so that the loss is yᴴ resistances y."""
        return ((self.impedances + self.impedances.conj().T) / 2).tocsr()

    @cached_property
    def site_shares(self) -> Floats:
        """[site, 3]: the part of a unit's power at each of its ports."""
        used = self.site_ports >= 0
        return used / np.maximum(used.sum(axis=1, keepdims=True), 1)

    def at_ports(self, sites: Ints, power: Complexes) -> Complexes:
        """What units of these powers give at each port."""
        given = np.zeros(len(self.ends), complex)
        np.add.at(given, self.site_ports[sites], self.site_shares[sites] * power[:, None])
        return given

    def supplied(self, y: Complexes) -> Complexes:
        """By source. `y` may have a column for each case."""
        supplies = self.supplies
        total = np.zeros((len(supplies.bus), *y.shape[1:]), complex)
        np.subtract.at(total, supplies.source, (supplies.voltages @ y) * y[supplies.current].conj())
        return total

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "factors"}  # unpicklable
