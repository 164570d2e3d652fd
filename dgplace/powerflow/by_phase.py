"""A three-phase load flow in the user's terms: by bus, by conductor and by element."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from dgplace._arrays import Complexes, Ints
from dgplace.feeder.circuit import Circuit
from dgplace.network.model import Network
from dgplace.network.nodal import Nodal
from dgplace.network.stacks import Stack, stacks_of
from dgplace.plan import ALL_PHASES, Unit
from dgplace.results.flow import BranchFlow, BusFlow, FlowResult, NodeFlow

_TURN = cmath.rect(1, 2 * math.pi / 3)


def flow_by_phase(
    network: Network, units: tuple[Unit, ...], y: Complexes, with_branches: bool = True
) -> FlowResult:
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
        branches=tuple(_branch_flows(circuit, nodal, y, kva)) if with_branches else (),
        nodes=tuple(
            NodeFlow(*node, abs(V), math.degrees(cmath.phase(V))) for node, V in voltage.items()
        ),
        controls=circuit.controls,
    )


def _bus_flows(circuit: Circuit, voltage: dict[tuple[str, int], complex]) -> Iterator[BusFlow]:
    for terminal in (terminal for terminal in circuit.terminals if terminal.pairs):
        bus, pairs = terminal.bus, terminal.pairs
        u = [voltage[bus, a] - voltage.get((bus, b), 0j) for a, b in pairs.values()]
        v = tuple(abs(own) / (math.sqrt(3) if terminal.neutral is None else 1) for own in u)
        unbalance = float(unbalance_of(u)) if len(u) == 3 else None
        angle = math.degrees(cmath.phase(voltage[bus, terminal.phases[0]]))
        yield BusFlow(bus, sum(v) / len(v), angle, tuple(pairs), v, unbalance)


def unbalance_of(u: Any) -> Any:
    """Of three phasors, or three arrays of them."""
    one, other = (abs(u[0] + turn * u[1] + u[2] / turn) for turn in (_TURN, 1 / _TURN))
    # Whichever way the phases turn, the greater sequence is the positive one.
    return np.minimum(one, other) / np.maximum(one, other)


class ElementMeters:
    """The powers of a circuit's `branches`: the elements that lose power between buses."""

    def __init__(self, circuit: Circuit, nodal: Nodal, kva: float) -> None:
        self._nodal, self._kva, self._count = nodal, kva, len(circuit.elements)
        self.branches = [
            at
            for at, element in enumerate(circuit.elements)
            if element.ohms and not (element.is_shunt or element.emf_kv)
        ]
        kv = {terminal.bus: terminal.kv / math.sqrt(3) for terminal in circuit.terminals}
        self._base_kv = np.array([kv[bus] for bus, _ in nodal.nodes])
        self._bus_of = np.unique([bus for bus, _ in nodal.nodes], return_inverse=True)[1]
        index = {node: at for at, node in enumerate(nodal.nodes)}
        self._stacks = list(stacks_of(circuit.elements, index))

    def powers(self, y: Complexes) -> tuple[Complexes, Complexes]:
        """kVA as [branch, case]: what each takes from its first bus, and what it loses."""
        sent, lost = np.zeros((2, self._count, y.shape[1]), complex)
        drop = self._nodal.impedances @ y
        for stack in self._stacks:
            rows = self._currents(stack)
            lost[stack.elements] = self._kva * (y[rows].conj() * drop[rows]).sum(axis=1)
            sent[stack.elements] = self._taken(stack, y).sum(axis=1)
        return sent[self.branches], lost[self.branches]

    def by_node(self, y: Complexes) -> dict[int, list[complex]]:
        """In one case: the kVA that each element takes at each of its nodes at its first bus."""
        return {
            at: taken
            for stack in self._stacks
            for at, taken in zip(
                stack.elements.tolist(),
                self._taken(stack, y[:, None])[..., 0].tolist(),
                strict=True,
            )
        }

    def _currents(self, stack: Stack) -> Ints:
        return self._nodal.first_current[stack.elements, None] + np.arange(stack.incidence.shape[1])

    def _taken(self, stack: Stack, y: Complexes) -> Complexes:
        """As [element, node, case], and 0 beyond the first bus."""
        base, buses = self._base_kv[stack.nodes], self._bus_of[stack.nodes]
        scale = self._kva / np.abs(stack.incidence * base[:, None]).max(axis=2)
        J = y[self._currents(stack)] * scale[..., None]
        V, amps = base[..., None] * y[stack.nodes], stack.incidence.transpose(0, 2, 1) @ J
        if stack.siemens is not None:
            amps += 1e3 * stack.siemens @ V
        return V * amps.conj() * (buses == buses[:, :1])[..., None]


def _branch_flows(circuit: Circuit, nodal: Nodal, y: Complexes, kva: float) -> Iterator[BranchFlow]:
    """One for each element that loses power, from its first bus to its last."""
    loading: dict[int, float] = defaultdict(float)
    for at, value in zip(nodal.ratings.element, np.abs(nodal.ratings.rows @ y), strict=True):
        loading[at] = max(loading[at], float(value))
    meters = ElementMeters(circuit, nodal, kva)
    powers, by_node = (part[:, 0].tolist() for part in meters.powers(y[:, None])), meters.by_node(y)
    for at, sent, loss in zip(meters.branches, *powers, strict=True):
        element, figures = circuit.elements[at], (sent.real, sent.imag, loss.real, loss.imag)
        first, last = (buses := element.buses)[0], buses[-1]
        taken = dict(zip(element.nodes, by_node[at], strict=True))
        own = {phase: taken[first, phase] for phase in ALL_PHASES if (first, phase) in taken}
        p, q = tuple(s.real for s in own.values()), tuple(s.imag for s in own.values())
        yield BranchFlow(first, last, *figures, loading.get(at), element.name, tuple(own), p, q)
