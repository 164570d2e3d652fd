"""The feeder as the numerical code sees it: per unit, with buses in depth-first order."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.errors import InputError, unknown
from dgplace.feeder.model import Feeder
from dgplace.network.laws import Laws, LoadModel
from dgplace.network.nodal import Nodal
from dgplace.network.tree import Tree
from dgplace.plan import ALL_PHASES, Plan, Schedule, Unit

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

    In a meshed feeder that is a spanning tree, and `links` are the other branches. A three-phase
    feeder is its `nodal` model, and the tree is that of its balanced equivalent.

    A site is where a unit may stand: a bus's position or, on one phase, that plus the phase times
    the count of buses.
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
    load_model: LoadModel | None
    laws: Laws  # by bus, at a load scale of 1
    nodal: Nodal | None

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

    def sites(self, phases: int) -> Ints:
        """All that can take a unit with so many phases."""
        if self.nodal is None:
            return self.fed
        every = np.flatnonzero(self.nodal.site_ports[:, 0] >= 0)
        return every[(every < len(self.ids)) == (phases == 3)]

    def phase_voltages(self) -> dict[tuple[str, int], tuple[int, int, float]]:
        """By bus and phase of a circuit, with the sources: the two nodes, and the voltage at 1 pu.

        The ground is node −1.
        """
        assert self.nodal is not None
        assert self.feeder.circuit is not None
        index = {node: at for at, node in enumerate(self.nodal.nodes)}
        return {
            (at.bus, phase): (
                index[at.bus, start], index.get((at.bus, end), -1),
                3**0.5 if at.neutral is None else 1.0,
            )
            for at in self.feeder.circuit.terminals
            for phase, (start, end) in at.pairs.items()
        }  # fmt: skip

    def phases_at(self, site: int) -> tuple[int, ...]:
        return (site // len(self.ids),) if site >= len(self.ids) else ALL_PHASES

    def site_name(self, site: int) -> str:
        return self.unit_at(site).site if site >= len(self.ids) else self.ids[site]

    def unit_at(
        self, site: int, p_kw: float = 0.0, q_kvar: float = 0.0, group: str | None = None
    ) -> Unit:
        bus, phases = self.ids[site % len(self.ids)], self.phases_at(int(site))
        return Unit(bus, p_kw, q_kvar, phases=phases, group=group)

    def locate(self, site: object) -> int:
        """The site of this name, which is a bus or BUS.PHASE."""
        j, phase = self._bus_and_phase(str(site))
        if self.nodal and self.nodal.site_ports[j + phase * len(self.ids), 0] < 0:
            own = " or ".join(map(self.site_name, self._phases_of(j)))
            lack = f"no phase {phase}" if phase else "fewer than three phases"
            raise InputError(
                f"bus {self.ids[j]} has {lack}." + f" A unit can stand at {own}." * bool(own)
            )
        return j + phase * len(self.ids)

    def sites_named(self, name: str, phases: int) -> list[int]:
        """For units with so many phases. To a single-phase unit, a bus offers each of its own."""
        j, phase = self._bus_and_phase(name)
        if phase and phases == 3:
            raise InputError(f"{name} is one phase of a bus. Give --phases 1.")
        return (phases == 1 and not phase and self._phases_of(j)) or [self.locate(name)]

    def _phases_of(self, j: int) -> list[int]:
        each = range(j + len(self.ids), 4 * len(self.ids), len(self.ids))
        return [site for site in each if self.nodal and self.nodal.site_ports[site, 0] >= 0]

    def _bus_and_phase(self, name: str) -> tuple[int, int]:
        """The phase is 0 for all three."""
        if self.nodal and name not in self.position:
            name = name.lower().removesuffix(".1.2.3")  # as OpenDSS takes it
        bus, _, phase = name.rpartition(".")
        if name in self.position or phase not in ("1", "2", "3") or bus not in self.position:
            bus, phase = name, "0"
        elif self.nodal is None:
            raise InputError(
                f"{name} is one phase of bus {bus}, but {self.name} is a balanced feeder."
            )
        if bus not in self.position:
            if any(bus == other.id for other in self.feeder.buses):
                raise InputError(f"bus {bus} has no path to a source, so it cannot take a unit.")
            if self.nodal and (stem := name.partition(".")[0]) in self.position:
                raise InputError(
                    f"{name} is no site. Write {stem} for a three-phase unit, or {stem}.1, "
                    f"{stem}.2 or {stem}.3 for a single-phase one. Where there is no ground, these "
                    "are between phases 1-2, 2-3 and 3-1."
                )
            raise unknown("bus", bus, (other.id for other in self.feeder.buses))
        if self.tree.parent[self.position[bus]] < 0:
            raise InputError(f"bus {bus} is a source, so it cannot take a unit.")
        return self.position[bus], int(phase)

    def named(self, plan: Plan) -> Plan:
        """The plan with each site under its own name, however the user wrote it."""
        units = (self.unit_at(self.locate(u.site), u.p_kw, u.q_kvar, u.group) for u in plan.units)
        schedules = (replace(s, bus=self.site_name(self.locate(s.bus))) for s in plan.schedules)
        return replace(plan, units=tuple(units), schedules=tuple(schedules)) if self.nodal else plan

    def net_load(self, units: Iterable[Unit]) -> tuple[Floats, Floats]:
        """Active and reactive load by bus, less the units' output."""
        p, q = self.tree.p.copy(), self.tree.q.copy()
        for unit in units:
            j = self.locate(unit.site) % len(p)
            p[j] -= unit.p_kw / self.base_kva
            q[j] -= unit.q_kvar / self.base_kva
        return p, q

    def plan(
        self,
        sites: Iterable[int],
        p: Iterable[float],
        q: Iterable[float],
        by_period: Floats | None = None,
        group: str | None = None,
    ) -> Plan:
        """The plan for per-unit outputs: one unit a site, none of zero size, sorted by bus id.

        `by_period` gives the schedules, as [period, P or Q, unit].
        """
        output: dict[int, complex] = {}
        column: dict[int, int] = {}
        for at, (j, active, reactive) in enumerate(zip(sites, p, q, strict=True)):
            output[j] = output.get(j, 0j) + complex(active, reactive)
            if active or reactive:
                column[j] = at
        # Shorter ids first puts numbers in numeric order.
        name = {j: self.site_name(j) for j in output if abs(output[j]) > _NEGLIGIBLE_PU}
        order = sorted(name, key=lambda j: (len(name[j]), name[j]))
        placed = {j: output[j] * self.base_kva for j in order}
        units = tuple(self.unit_at(j, s.real, s.imag, group) for j, s in placed.items())
        if by_period is None:
            return Plan(units)
        kva = self.base_kva * by_period.T
        schedules = (Schedule(name[j], *kva[column[j]].tolist(), group=group) for j in placed)
        return Plan(units, schedules=tuple(schedules))
