"""From a feeder to its network. This is the one place where physical units become per unit."""

import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from dgplace._arrays import Flags, Floats
from dgplace.errors import InputError
from dgplace.features import HELD_VOLTAGES, LOAD_LAWS, LOOPS, THREE_PHASE, unmodelled
from dgplace.feeder.elements import Branch
from dgplace.feeder.model import Feeder
from dgplace.feeder.switches import every_branch, with_open, with_open_at
from dgplace.network.laws import laws_of_buses
from dgplace.network.model import Edges, Network
from dgplace.network.tree import Tree, path_products, path_sums
from dgplace.plan import Plan

# Problems that differ only in their limits share a network, and with it its factors.
_in_use: WeakValueDictionary[tuple[Any, ...], Network] = WeakValueDictionary()
_MODELLED = {
    "feeder": "name buses branches sources meshed circuit notes ties _origin",
    "bus": "id kv p_kw q_kvar shunt_kw shunt_kvar v_set_pu parts generation_kw generation_kvar xy",
    "branch": "from_bus to_bus r_ohm x_ohm b_siemens tap shift_deg closed rating_kva "
    "switching_kva lacks_impedance",
    "source": "bus v_pu angle_deg",
}


def network_under(network: Network, plan: Plan) -> Network:
    """With the plan's switches, on the same per-unit base."""
    feeder = with_open(network.feeder, plan.open)
    if feeder is network.feeder:
        return network
    return network_of(feeder, network.load_scale, network.load_model, network.base_kva)


def all_closed(network: Network, usable: Iterable[int]) -> Network:
    """With these of its feeder's branches and ties closed, and so with loops."""
    opened = set(range(len(every_branch(network.feeder)))).difference(usable)
    opened -= {at for at, branch in enumerate(network.feeder.branches) if branch.closed}
    feeder = with_open_at(network.feeder, opened)
    return network_of(feeder, network.load_scale, network.load_model, network.base_kva)


def closing_shunts(network: Network) -> Floats:
    """The part of the buses' shunts that goes when an edge opens.

    It is what is drawn at 1 pu, as [start or end, P or Q, edge].
    """
    edges = network.edges
    drawn = -1j * np.array([edges.start_charging, edges.end_charging])
    for at, (start, index) in enumerate(zip(edges.start, edges.branch, strict=True)):
        if kva := (branch := network.feeder.branches[index]).switching_kva:
            ends = kva if branch.from_bus == network.ids[start] else kva[::-1]
            drawn[:, at] -= np.array(ends) / network.base_kva
    return np.stack([drawn.real, drawn.imag], axis=1)


def network_of(
    feeder: Feeder, load_scale: float = 1.0, load_model: Any = None, base_kva: float = 0.0
) -> Network:
    """`load_model` is the checked option: the exponents of P and Q, or None."""
    key = id(feeder), load_scale, load_model, base_kva  # a network keeps its feeder alive
    if (network := _in_use.get(key)) is None:
        network = _in_use[key] = _new_network(feeder, load_scale, load_model, base_kva)
    return network


def _new_network(feeder: Feeder, load_scale: float, load_model: Any, base_kva: float) -> Network:
    forest = feeder._forest
    size = forest.fed
    buses = [feeder.buses[at] for at in forest.bus[:size]]
    ids = tuple([bus.id for bus in buses])
    position = dict(zip(ids, range(size), strict=True))
    parent, branch_index = (
        np.array(own[:size], np.int64) for own in (forest.parent, forest.branch)
    )
    # The base is near the load, so that tolerances mean the same on a 50 kW and a 50 MW feeder.
    total_kva = sum(
        load_scale * math.hypot(bus.p_kw, bus.q_kvar) + math.hypot(bus.shunt_kw, bus.shunt_kvar)
        for bus, before in zip(buses, forest.parent, strict=False)
        if before >= 0
    )
    if not math.isfinite(total_kva):
        raise InputError(f"{feeder.name}: the load is too large to compute with.")
    base_kva = base_kva or 10.0 ** min(max(round(math.log10(total_kva or 1e3)), -6), 12)

    r, x, v_open, offset = np.zeros((4, size))
    k2, charging, l_max = np.ones(size), np.zeros((2, size)), np.full(size, np.inf)
    fed = np.flatnonzero(parent >= 0)
    branches = [feeder.branches[at] for at in branch_index[fed].tolist()]
    ends = np.array([position[branch.to_bus] for branch in branches], np.int64)
    r[fed], x[fed], k2[fed], offset[fed], l_max[fed], charging[:, fed] = _of_branches(
        branches, _column(buses, "kv")[ends], ends == fed, base_kva
    )
    for source in feeder.sources:
        v_open[position[source.bus]] = source.v_pu * source.v_pu
        offset[position[source.bus]] = math.radians(source.angle_deg)
    v_open, offset = (
        path_products(parent, np.where(parent < 0, v_open, k2)),
        path_sums(parent, offset),
    )

    def per_unit(field: str) -> Floats:
        return _column(buses, field) / base_kva

    b = per_unit("shunt_kvar") + charging[1]
    np.add.at(b, parent[parent >= 0], charging[0][parent >= 0])
    p, q = load_scale * per_unit("p_kw"), load_scale * per_unit("q_kvar")
    tree = Tree(parent, r, x, k2, p, q, per_unit("shunt_kw"), b, v_open)
    links = _links(feeder, forest.loops, position, base_kva, offset)
    np.add.at(b, links.start, links.start_charging)
    np.add.at(b, links.end, links.end_charging)
    v_set = np.where(parent < 0, np.nan, [bus.v_set_pu or np.nan for bus in buses])
    laws, nodal = laws_of_buses(buses, load_model, base_kva), None
    if feeder.circuit:
        from dgplace.network.assembly import of_circuit  # loads SciPy's sparse matrices

        nodal = of_circuit(feeder.circuit, position, base_kva, load_model)
    found = {
        LOOPS: len(links.start),
        HELD_VOLTAGES: np.isfinite(v_set).any(),
        THREE_PHASE: nodal,
        LOAD_LAWS: (nodal.loads if nodal else laws).exponent.any(),
    }
    features = frozenset([*filter(found.get, found), *_unmodelled(feeder)])
    return Network(
        feeder, load_scale, tree, base_kva, ids, position, branch_index, charging, l_max, offset,
        links, v_set, features, load_model, laws, nodal,
    )  # fmt: skip


def _column(records: Sequence[Any], field: str) -> Floats:
    return np.fromiter(map(attrgetter(field), records), float, len(records))


@np.errstate(all="ignore")
def _of_branches(
    branches: Sequence[Branch], kv: Floats, is_forward: Flags, base_kva: float
) -> tuple[Floats, ...]:
    """r, x, k², the shift, the greatest l and the charging at both ends, seen from the source."""
    tap, shift = _column(branches, "tap"), np.radians(_column(branches, "shift_deg"))
    base_ohm, tap2 = 1e3 * kv * kv / base_kva, tap * tap
    half_b = _column(branches, "b_siemens") * base_ohm / 2
    referred = np.where(is_forward, 1.0, tap2)  # a tap at the far end refers the impedance
    return (
        referred * _column(branches, "r_ohm") / base_ohm,
        referred * _column(branches, "x_ohm") / base_ohm,
        np.where(is_forward, 1 / tap2, tap2),
        np.where(is_forward, -shift, shift),
        _l_max(np.array([b.rating_kva or math.inf for b in branches], float), base_kva) / referred,
        np.where(is_forward, [half_b / tap2, half_b], [half_b, half_b / tap2]),
    )


def _unmodelled(feeder: Feeder) -> Iterator[str]:
    parts: tuple[Sequence[Any], ...] = ([feeder], feeder.buses, feeder.branches, feeder.sources)
    for (what, known), records in zip(_MODELLED.items(), parts, strict=True):
        yield from unmodelled(what, records, known)


def _l_max(rating_kva: Floats | float, base_kva: float) -> Floats:
    rating = rating_kva / base_kva
    return np.maximum(rating * rating, 1e-200)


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
                    _l_max(branch.rating_kva or math.inf, base_kva),
                    half_b * k2,
                    half_b,
                )
            )
    columns = np.array(rows).reshape(-1, len(Edges._fields)).T
    return Edges(*columns[:3].astype(np.int64), *columns[3:])
