"""The feeder as the numerical code sees it: per unit, with buses in depth-first order.

This is the one place where physical units become per unit.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.cases.feeder import Branch, Feeder
from dgplace.cases.topology import walk
from dgplace.errors import InputError, unknown
from dgplace.plan import Plan, Schedule, Unit

_NEGLIGIBLE_PU = 1e-9
_Values = TypeVar("_Values", Floats, Complexes)


class Network(NamedTuple):
    """Arrays by bus j. Its branch comes from `parent[j]`: V_j = k V_parent − (r + jx) I_j."""

    parent: Ints  # −1 at a source; otherwise below j
    r: Floats
    x: Floats
    k2: Floats  # k², the squared tap ratio
    p: Floats  # load
    q: Floats
    g: Floats  # shunt: draws g |V|²
    b: Floats  # shunt and line charging: injects b |V|²
    v_open: Floats  # |V|² with no current anywhere; at a source, its fixed value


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
class Tree:
    """A `Network` with what it takes to translate to and from the user's terms.

    In a meshed feeder the network is a spanning tree, and `links` are the other branches.
    """

    feeder: Feeder
    load_scale: float
    network: Network
    base_kva: float
    ids: tuple[str, ...]
    position: dict[str, int]
    branch: Ints  # index of the feeder's branch into each bus
    charging: Floats  # [0] at the parent's end and [1] at the bus's end of that branch
    l_max: Floats  # the squared current that its rating allows; infinite without one
    angle_offset: Floats  # radians, from source angles and phase shifts; moves no power
    links: Edges
    v_set: Floats  # |V| where a generator holds it; NaN elsewhere
    radial: bool  # no link and no such generator, so that the sweep and the proof apply

    @property
    def edges(self) -> Edges:
        """The branch into each fed bus, and then the links."""
        net, j = self.network, self.fed
        own = (
            net.parent[j], j, self.branch[j], net.r[j], net.x[j], net.k2[j], np.zeros(len(j)),
            self.l_max[j], *self.charging[:, j],
        )  # fmt: skip
        return Edges._make(map(np.concatenate, zip(own, self.links, strict=True)))

    @property
    def fed(self) -> Ints:
        """Every bus but the sources."""
        return np.flatnonzero(self.network.parent >= 0)

    def at(self, load: float) -> "Tree":
        """The same tree, on the same base, with every load multiplied by `load`."""
        if load == 1:
            return self
        network = self.network._replace(p=load * self.network.p, q=load * self.network.q)
        return replace(self, network=network, load_scale=load * self.load_scale)

    def locate(self, bus: object) -> int:
        """The position of a bus that can take a unit."""
        name = str(bus)
        if name not in self.position:
            if any(name == other.id for other in self.feeder.buses):
                raise InputError(f"bus {name} has no path to a source, so it cannot take a unit.")
            raise unknown("bus", name, (other.id for other in self.feeder.buses))
        if self.network.parent[self.position[name]] < 0:
            raise InputError(f"bus {name} is a source, so it cannot take a unit.")
        return self.position[name]

    def net_load(self, units: Iterable[Unit]) -> tuple[Floats, Floats]:
        """Active and reactive load by bus, less the units' output."""
        p, q = self.network.p.copy(), self.network.q.copy()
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


def build_tree(feeder: Feeder, load_scale: float = 1.0) -> Tree:
    route = walk(feeder)
    position = {bus: j for j, bus in enumerate(route.fed)}
    by_id = {bus.id: bus for bus in feeder.buses}
    buses = [by_id[bus] for bus in route.fed]
    # The base is near the load, so that tolerances mean the same on a 50 kW and a 50 MW feeder.
    total_kva = sum(
        load_scale * math.hypot(bus.p_kw, bus.q_kvar) + math.hypot(bus.shunt_kw, bus.shunt_kvar)
        for bus in buses
        if bus.id in route.parent
    )
    if not math.isfinite(total_kva):
        raise InputError(f"{feeder.name}: the load is too large to compute with.")
    base_kva = 10.0 ** min(max(round(math.log10(total_kva or 1e3)), -6), 12)

    size = len(buses)
    parent, branch_index = np.full(size, -1, np.int64), np.full(size, -1, np.int64)
    r, x, v_open, offset = np.zeros((4, size))
    k2, charging, l_max = np.ones(size), np.zeros((2, size)), np.full(size, np.inf)
    for source in feeder.sources:
        v_open[position[source.bus]] = source.v_pu * source.v_pu
        offset[position[source.bus]] = math.radians(source.angle_deg)
    for j, bus in enumerate(route.fed):
        if bus not in route.parent:
            continue
        upstream, branch_index[j] = route.parent[bus]
        parent[j] = i = position[upstream]
        branch = feeder.branches[route.parent[bus][1]]
        kv = by_id[branch.to_bus].kv
        base_ohm = 1e3 * kv * kv / base_kva
        tap2, half_b = branch.tap * branch.tap, branch.b_siemens * base_ohm / 2
        if branch.from_bus == upstream:
            k2[j], referred, shift = 1 / tap2, 1.0, -branch.shift_deg
            charging[:, j] = half_b / tap2, half_b
        else:  # the tap is at the far end: refer the impedance across it
            k2[j], referred, shift = tap2, tap2, branch.shift_deg
            charging[:, j] = half_b, half_b / tap2
        r[j], x[j] = referred * branch.r_ohm / base_ohm, referred * branch.x_ohm / base_ohm
        l_max[j] = _l_max(branch, base_kva) / referred
        v_open[j] = k2[j] * v_open[i]
        offset[j] = offset[i] + math.radians(shift)

    def per_unit(field: str) -> Floats:
        return np.array([getattr(bus, field) for bus in buses], float) / base_kva

    b = per_unit("shunt_kvar") + charging[1]
    np.add.at(b, parent[parent >= 0], charging[0][parent >= 0])
    p, q = load_scale * per_unit("p_kw"), load_scale * per_unit("q_kvar")
    network = Network(parent, r, x, k2, p, q, per_unit("shunt_kw"), b, v_open)
    ids = tuple(route.fed)
    links = _links(feeder, route.loops, position, base_kva, offset)
    np.add.at(b, links.start, links.start_charging)
    np.add.at(b, links.end, links.end_charging)
    v_set = np.where(parent < 0, np.nan, [bus.v_set_pu or np.nan for bus in buses])
    radial = not len(links.start) and bool(np.isnan(v_set).all())
    return Tree(
        feeder, load_scale, network, base_kva, ids, position, branch_index, charging, l_max, offset,
        links, v_set, radial,
    )  # fmt: skip


def _l_max(branch: Branch, base_kva: float) -> float:
    rating = (branch.rating_kva or math.inf) / base_kva
    return max(rating * rating, 1e-200)


def _links(
    feeder: Feeder, loops: list[int], position: dict[str, int], base_kva: float, offset: Floats
) -> Edges:
    kv, rows = {bus.id: bus.kv for bus in feeder.buses} if loops else {}, []
    for index in loops:
        branch = feeder.branches[index]
        if branch.from_bus in position:
            start, end = position[branch.from_bus], position[branch.to_bus]
            base_ohm, k2 = 1e3 * kv[branch.to_bus] ** 2 / base_kva, branch.tap**-2
            shift = offset[start] - offset[end] - math.radians(branch.shift_deg)
            half_b = branch.b_siemens * base_ohm / 2
            impedance = branch.r_ohm / base_ohm, branch.x_ohm / base_ohm
            rows.append(
                (
                    start,
                    end,
                    index,
                    *impedance,
                    k2,
                    shift,
                    _l_max(branch, base_kva),
                    half_b * k2,
                    half_b,
                )
            )
    columns = np.array(rows).reshape(-1, len(Edges._fields)).T
    return Edges(*columns[:3].astype(np.int64), *columns[3:])


def subtree_sums(parent: Ints, values: _Values) -> _Values:
    """Each bus's value plus those of all buses beyond it."""
    sums, parents = values.tolist(), parent.tolist()
    for j in range(len(sums) - 1, -1, -1):
        if parents[j] >= 0:
            sums[parents[j]] += sums[j]
    return np.array(sums)


def path_sums(parent: Ints, values: _Values) -> _Values:
    """Each bus's value plus those of all buses between it and its source, inclusive."""
    sums = values.tolist()
    for j, i in enumerate(parent.tolist()):
        if i >= 0:
            sums[j] += sums[i]
    return np.array(sums)
