"""Builds the nodal model of a three-phase circuit, or of a balanced network."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.feeder.circuit import GROUND, Circuit, Element, Load, Node
from dgplace.network.laws import LoadModel, laws_of, modelled
from dgplace.network.model import Network
from dgplace.network.nodal import Nodal, Phases, Ratings, Sparse, Supplies

_ROOT_3 = math.sqrt(3)


class _Block(NamedTuple):
    """An element in per unit."""

    nodes: Ints
    incidence: Any
    impedance: Any
    shunt: Complexes | None = None
    emf: Complexes | None = None
    most_current: Floats | None = None  # by node; 0 without a rating
    is_shunt: bool = False


class _Entries:
    """Of a sparse matrix, block by block."""

    def __init__(self) -> None:
        self._parts: list[tuple[Any, Any, Any]] = [(np.zeros(0, np.int64),) * 3]

    def add(self, rows: Ints, columns: Ints, block: Any) -> None:
        row, column = block.nonzero()
        self._parts.append((rows[row], columns[column], block[row, column]))

    def matrix(self, rows: int, columns: int) -> Sparse:
        row, column, values = map(np.concatenate, zip(*self._parts, strict=True))
        return sparse.csr_array((values.astype(complex), (row, column)), shape=(rows, columns))


class _Ports(dict[tuple[int, int], int]):
    """Numbers the pairs of nodes as they are asked for. Power is the same either way round."""

    def of(self, one: int, other: int = -1) -> int:
        return self.setdefault((max(one, other), min(one, other)), len(self))


def of_circuit(
    circuit: Circuit, position: Mapping[str, int], base_kva: float, model: LoadModel | None
) -> Nodal:
    """`position` numbers the buses."""
    nodes = tuple(dict.fromkeys(node for element in circuit.elements for node in element.nodes))
    index = {node: at for at, node in enumerate(nodes)}
    kv = {terminal.bus: terminal.kv / _ROOT_3 for terminal in circuit.terminals}
    base_kv = np.array([kv[bus] for bus, _ in nodes])
    sources = {element.nodes[0][0] for element in circuit.elements if element.emf_kv}
    ports, phases = _Ports(), []

    def port(bus: str, pair: tuple[int, int]) -> int:
        return ports.of(*(-1 if end == GROUND else index[bus, end] for end in pair))

    terms = [
        (port(load.bus, load.between), power * (kv[load.bus] / load.kv) ** a / base_kva, a)
        for load in circuit.loads
        for power, a in _terms(load, model)
    ]
    site_ports = np.full((4, len(position), 3), -1)
    for terminal in (t for t in circuit.terminals if t.bus not in sources):
        j, own = (
            position[terminal.bus],
            {k: port(terminal.bus, p) for k, p in terminal.pairs.items()},
        )
        for phase, at in own.items():
            site_ports[phase, j, 0] = at
            phases.append((at, j, phase, _ROOT_3 if terminal.neutral is None else 1.0))
        if len(own) == 3:
            site_ports[0, j] = list(own.values())
    blocks = [
        _in_per_unit(element, np.array([index[n] for n in element.nodes]), base_kv, base_kva)
        for element in circuit.elements
    ]
    buses = np.array([position[bus] for bus, _ in nodes])
    return _assembled(nodes, buses, blocks, ports, terms, site_ports.reshape(-1, 3), phases)


def _terms(load: Load, model: LoadModel | None) -> Iterator[tuple[complex, float]]:
    """In kVA at the load's own rated voltage, each with its exponent."""
    parts = modelled(load.p_kw, load.q_kvar, model) if model and not load.is_generation else None
    rest = whole = complex(load.p_kw, load.q_kvar)
    for p_kw, q_kvar, exponent in parts or load.parts:
        rest -= complex(p_kw, q_kvar)
        yield complex(p_kw, q_kvar), exponent
    if abs(rest) > 1e-14 * abs(whole):
        yield rest, 0.0


def _in_per_unit(element: Element, nodes: Ints, base_kv: Floats, base_kva: float) -> _Block:
    kv = base_kv[nodes]
    incidence = np.array(element.incidence, float).reshape(-1, len(nodes)) * kv
    row_kv = np.abs(incidence).max(axis=1, initial=0.0)  # each series current has its own base
    ohms = np.array(element.ohms, complex).reshape(len(row_kv), len(row_kv))
    per_ohm = base_kva / 1e3
    return _Block(
        nodes,
        incidence / row_kv[:, None],
        ohms * (per_ohm / row_kv) / row_kv[:, None],
        np.array(element.siemens, complex) * kv * (kv / per_ohm)[:, None]
        if element.siemens
        else None,
        np.array(element.emf_kv, complex) / row_kv if element.emf_kv else None,
        np.array(element.amps) * kv / base_kva if element.amps else None,
        element.is_shunt,
    )


def of_balanced(network: Network) -> Nodal:
    """Its elements are the network's edges, then its sources, then its buses' shunts."""
    tree, edges, laws = network.tree, network.edges, network.laws
    turns, z = np.sqrt(edges.k2) * np.exp(1j * edges.shift), edges.r + 1j * edges.x
    most = np.sqrt(np.where(edges.l_max < np.inf, edges.l_max, 0.0))
    blocks = [
        _Block(np.array([i, j]), np.array([[k, -1]]), np.array([[z]]), most_current=np.r_[0, most])
        for i, j, k, z, most in zip(edges.start, edges.end, turns, z, most, strict=True)
    ]
    one = np.ones((1, 1))
    for j in np.flatnonzero(tree.parent < 0)[:, None]:
        blocks.append(_Block(j, one, 0j * one, emf=np.sqrt(tree.v_open[j]) + 0j))
    for j in np.flatnonzero(shunt := tree.g + 1j * tree.b)[:, None]:
        blocks.append(_Block(j, one[:0], np.zeros((0, 0), complex), shunt[j] * one))
    # Buses that an ideal switch joins share a port, since no current between them does anything.
    ports, node = _Ports(), np.arange(len(tree.parent))
    for j in np.flatnonzero((tree.parent >= 0) & (tree.r == 0) & (tree.x == 0) & (tree.k2 == 1)):
        node[j] = j if network.l_max[j] < np.inf else node[tree.parent[j]]
    port = [ports.of(j) for j in node.tolist()]
    nominal = np.array([complex(b.p_kw, b.q_kvar) for b in network.feeder.buses]) / network.base_kva
    listed = {bus.id: at for at, bus in enumerate(network.feeder.buses)}
    constant = nominal[[listed[bus] for bus in network.ids]]
    whole = np.abs(constant)
    np.subtract.at(constant, laws.at, laws.power)
    constant[np.abs(constant) < 1e-14 * whole] = 0.0
    terms = [(port[j], power, 0.0) for j, power in enumerate(constant.tolist())]
    terms += [(port[j], power, exponent) for j, power, exponent in zip(*laws, strict=True)]
    site_ports = np.full((len(port), 3), -1)
    site_ports[network.fed, 0] = np.array(port)[network.fed]
    phases = [(port[j], j, 0, 1.0) for j in network.fed.tolist()]
    nodes = tuple((bus, 1) for bus in network.ids)
    return _assembled(nodes, np.arange(len(port)), blocks, ports, terms, site_ports, phases)


def _assembled(
    nodes: tuple[Node, ...],
    buses: Ints,
    blocks: Sequence[_Block],
    ports: _Ports,
    terms: Iterable[tuple[int, complex, float]],
    site_ports: Ints,
    phases: Sequence[tuple[int, int, int, float]],
) -> Nodal:
    """`buses` gives each node's position."""
    first = len(nodes) + np.cumsum([0, *(len(block.incidence) for block in blocks)])
    size = int(first[-1])
    incidence, impedances, others, iron = (_Entries() for _ in range(4))
    emf, currents = np.zeros(size, complex), np.split(np.arange(size), first)[1:-1]
    for block, own in zip(blocks, currents, strict=True):
        is_loss = block.emf is None and not block.is_shunt
        incidence.add(own, block.nodes, block.incidence)
        (impedances if is_loss else others).add(own, own, block.impedance)
        if block.shunt is not None:
            (iron if is_loss else others).add(
                block.nodes, block.nodes, block.shunt * (2 * is_loss - 1)
            )
        if block.emf is not None:
            emf[own] = block.emf
    B, Z, rest, Y = (
        entries.matrix(size, size) for entries in (incidence, impedances, others, iron)
    )
    ends = np.array(list(ports), np.int64).reshape(-1, 2)
    port, side = np.nonzero(ends >= 0)
    *numbers, base = np.array(phases).reshape(-1, 4).T
    return Nodal(
        nodes=nodes,
        matrix=(B + B.conj().T + Y - Z - rest).tocsc(),
        emf=emf,
        ports=sparse.csr_array((1.0 - 2 * side, (ends[port, side], port)), shape=(size, len(ends))),
        ends=ends,
        loads=laws_of(terms),
        site_ports=site_ports,
        impedances=Z,
        iron=Y,
        first_current=first,
        phases=Phases(*np.array(numbers, np.int64), base),  # type: ignore[call-arg]
        ratings=_ratings(blocks, currents, buses, size),
        supplies=_supplies(blocks, currents, buses, B),
    )


def _ratings(blocks: Sequence[_Block], currents: list[Ints], buses: Ints, size: int) -> Ratings:
    rows, far_ends = _Entries(), []
    elements: list[int] = []
    for at, (block, own) in enumerate(zip(blocks, currents, strict=True)):
        if block.most_current is not None and len(rated := block.most_current.nonzero()[0]):
            through = block.incidence.conj().T[rated] / block.most_current[rated, None]
            rows.add(len(elements) + np.arange(len(rated)), own, through)
            far_ends += [buses[block.nodes].max()] * len(rated)
            elements += [at] * len(rated)
    return Ratings(rows.matrix(len(elements), size), *np.array([far_ends, elements], np.int64))


def _supplies(blocks: Sequence[_Block], currents: list[Ints], buses: Ints, B: Sparse) -> Supplies:
    sources = [at for at, block in enumerate(blocks) if block.emf is not None]
    own = np.concatenate([currents[at] for at in sources])
    at_bus = np.concatenate(
        [np.full(len(currents[at]), buses[blocks[at].nodes[0]]) for at in sources]
    )
    bus, source = np.unique(at_bus, return_inverse=True)
    return Supplies(B[own], own, source, bus)
