"""The feeder as the numerical code sees it: per unit, with buses in depth-first order."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.errors import InputError, unknown
from dgplace.feeder.model import Feeder
from dgplace.network.tree import Tree
from dgplace.plan import Plan, Schedule, Unit

_NEGLIGIBLE_PU = 1e-9


class Edges(NamedTuple):
    """Arrays by branch: V_end = k e^(j shift) V_start − (r + jx) I."""

    start: Ints
    end: Ints
    branch: Ints  # its index among the feeder's
    r: Floats
    x: Floats
    k2: Floats
    shift: Floats  # what the buses' angle offsets leave of a phase shift
    l_max: Floats
    start_charging: Floats
    end_charging: Floats


@dataclass(frozen=True, eq=False)
class Network:
    """A `Tree` with what it takes to translate to and from the user's terms.

    In a meshed feeder that is a spanning tree, and `links` are the other branches.
    """

    feeder: Feeder
    load_scale: float
    tree: Tree
    base_kva: float
    ids: tuple[str, ...]
    position: dict[str, int]
    branch: Ints  # index of the feeder's branch into each bus
    charging: Floats  # [0] at the parent's end and [1] at the bus's end of that branch
    l_max: Floats  # the squared current that its rating allows; infinite without one
    angle_offset: Floats  # radians, from source angles and phase shifts; moves no power
    links: Edges
    v_set: Floats  # |V| where a generator holds it; NaN elsewhere
    features: frozenset[str]  # none for a balanced tree with constant-power loads

    @property
    def name(self) -> str:
        return self.feeder.name

    @property
    def edges(self) -> Edges:
        """The branch into each fed bus, and then the links."""
        tree, j = self.tree, self.fed
        own = (
            tree.parent[j], j, self.branch[j], tree.r[j], tree.x[j], tree.k2[j], np.zeros(len(j)),
            self.l_max[j], *self.charging[:, j],
        )  # fmt: skip
        return Edges._make(map(np.concatenate, zip(own, self.links, strict=True)))

    @property
    def fed(self) -> Ints:
        """Every bus but the sources."""
        return np.flatnonzero(self.tree.parent >= 0)

    def at(self, load: float) -> "Network":
        """The same network, on the same base, with every load multiplied by `load`."""
        if load == 1:
            return self
        tree = self.tree._replace(p=load * self.tree.p, q=load * self.tree.q)
        return replace(self, tree=tree, load_scale=load * self.load_scale)

    def locate(self, bus: object) -> int:
        """The position of a bus that can take a unit."""
        name = str(bus)
        if name not in self.position:
            if any(name == other.id for other in self.feeder.buses):
                raise InputError(f"bus {name} has no path to a source, so it cannot take a unit.")
            raise unknown("bus", name, (other.id for other in self.feeder.buses))
        if self.tree.parent[self.position[name]] < 0:
            raise InputError(f"bus {name} is a source, so it cannot take a unit.")
        return self.position[name]

    def net_load(self, units: Iterable[Unit]) -> tuple[Floats, Floats]:
        """Active and reactive load by bus, less the units' output."""
        p, q = self.tree.p.copy(), self.tree.q.copy()
        for unit in units:
            j = self.locate(unit.bus)
            p[j] -= unit.p_kw / self.base_kva
            q[j] -= unit.q_kvar / self.base_kva
        return p, q

    def plan(
        self,
        sites: Iterable[int],
        p: Iterable[float],
        q: Iterable[float],
        by_period: Floats | None = None,
    ) -> Plan:
        """The plan for per-unit outputs: one unit a bus, none of zero size, sorted by bus id.

        `by_period` gives the schedules, as [period, P or Q, unit].
        """
        output: dict[int, complex] = {}
        column: dict[int, int] = {}
        for at, (j, active, reactive) in enumerate(zip(sites, p, q, strict=True)):
            output[j] = output.get(j, 0j) + complex(active, reactive)
            if active or reactive:
                column[j] = at
        # Shorter ids first puts numbers in numeric order.
        order = sorted(output, key=lambda j: (len(self.ids[j]), self.ids[j]))
        placed = {j: output[j] * self.base_kva for j in order if abs(output[j]) > _NEGLIGIBLE_PU}
        units = tuple(Unit(self.ids[j], power.real, power.imag) for j, power in placed.items())
        if by_period is None:
            return Plan(units)
        kva = self.base_kva * by_period.T
        return Plan(
            units, schedules=tuple(Schedule(self.ids[j], *kva[column[j]].tolist()) for j in placed)
        )
