"""A three-phase load flow in the user's terms: by bus, by conductor and by element."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dgplace._arrays import Complexes
from dgplace.feeder.circuit import Circuit
from dgplace.network.model import Network
from dgplace.network.nodal import Nodal
from dgplace.plan import Unit
from dgplace.results.flow import BranchFlow, BusFlow, FlowResult, NodeFlow

_POSITIVE = np.exp(2j * np.pi / 3 * np.arange(3))


def flow_by_phase(network: Network, units: tuple[Unit, ...], y: Complexes) -> FlowResult:
    nodal, circuit, kva = network.nodal, network.feeder.circuit, network.base_kva
    assert nodal is not None
    assert circuit is not None
    voltage = dict(zip(nodal.nodes, y.tolist(), strict=False))
    buses = tuple(_bus_flows(circuit, voltage))
    # Rounding must not choose among buses at one voltage: the first listed is named.
    lowest = min(buses, key=lambda bus: round(min(bus.phase_v_pu), 12))
    highest = max(buses, key=lambda bus: round(max(bus.phase_v_pu), 12))
    loss, supply = kva * np.vdot(y, nodal.impedances @ y), kva * nodal.supplied(y).sum()
    return FlowResult(
        case=network.name,
        load_scale=network.load_scale,
        units=units,
        loss_kw=float(loss.real),
        loss_kvar=float(loss.imag),
        shunt_kw=kva * float(np.vdot(y, nodal.iron @ y).real),
        source_kw=float(supply.real),
        source_kvar=float(supply.imag),
        v_min_pu=min(lowest.phase_v_pu),
        v_min_bus=lowest.bus,
        v_max_pu=max(highest.phase_v_pu),
        v_max_bus=highest.bus,
        buses=buses,
        branches=tuple(_branch_flows(circuit, nodal, y, kva)),
        nodes=tuple(
            NodeFlow(*node, abs(V), float(np.degrees(np.angle(V)))) for node, V in voltage.items()
        ),
        controls=circuit.controls,
    )


def _bus_flows(circuit: Circuit, voltage: dict[tuple[str, int], complex]) -> Iterator[BusFlow]:
    for terminal in (terminal for terminal in circuit.terminals if terminal.pairs):
        bus, pairs = terminal.bus, terminal.pairs
        u = np.array([voltage[bus, a] - voltage.get((bus, b), 0j) for a, b in pairs.values()])
        v = np.abs(u) / (np.sqrt(3) if terminal.neutral is None else 1)
        unbalance = None
        if len(u) == 3:  # whichever way the phases turn, the greater sequence is the positive one
            negative, positive = sorted((abs(_POSITIVE.conj() @ u), abs(_POSITIVE @ u)))
            unbalance = float(negative / positive)
        angle = float(np.degrees(np.angle(voltage[bus, terminal.phases[0]])))
        yield BusFlow(bus, float(v.mean()), angle, tuple(pairs), tuple(v.tolist()), unbalance)


def _branch_flows(circuit: Circuit, nodal: Nodal, y: Complexes, kva: float) -> Iterator[BranchFlow]:
    """One for each element that loses power, from its first bus to its last."""
    lost = kva * np.add.reduceat(np.r_[y.conj() * (nodal.impedances @ y), 0], nodal.first_current)
    loading: dict[int, float] = defaultdict(float)
    for at, value in zip(nodal.ratings.element, np.abs(nodal.ratings.rows @ y), strict=True):
        loading[at] = max(loading[at], float(value))
    kv = {terminal.bus: terminal.kv / np.sqrt(3) for terminal in circuit.terminals}
    index = {node: at for at, node in enumerate(nodal.nodes)}
    for at, element in enumerate(circuit.elements):
        if element.is_shunt or element.emf_kv or not element.ohms:
            continue
        first, *_ = buses = element.buses
        base = np.array([kv[bus] for bus, _ in element.nodes])
        V, incidence = (
            base * y[[index[node] for node in element.nodes]],
            np.array(element.incidence),
        )
        J = y[nodal.first_current[at] : nodal.first_current[at + 1]]
        amps = incidence.T @ (kva * J / np.abs(incidence * base).max(axis=1))
        if element.siemens:
            amps = amps + 1e3 * np.array(element.siemens) @ V
        sent = complex((V * amps.conj())[[bus == first for bus, _ in element.nodes]].sum())
        loss = complex(lost[at])
        yield BranchFlow(
            first,
            buses[-1],
            sent.real,
            sent.imag,
            loss.real,
            loss.imag,
            loading.get(at),
            element.name,
        )
