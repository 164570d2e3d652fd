"""Holds a feeder against the engine's own solution, and names whatever differs."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss import injections
from dgplace.cases.readers.opendss.conductors import conductors_of
from dgplace.cases.readers.opendss.sequence import Sequence
from dgplace.cases.readers.opendss.state import Element, Solution, State
from dgplace.errors import InputError, listing
from dgplace.feeder import circuit
from dgplace.feeder.circuit import GROUND, Load, Node

_OF_FLOW, _OF_LOSS = 2e-4, 1e-4
_ROUNDING = 1e-14  # of the power that a short circuit would draw
_LEAST_KVA = 1e-5
_OF_CURRENT, _OF_A_LOAD, _OF_SHORT_CIRCUIT, _LEAST_AMPS = 1e-6, 1e-5, 1e-12, 1e-6
_OF_AN_EMF = 1e-8  # the engine turns degrees into radians to ten digits


def balances(draft: Draft, state: State, sequence: Sequence, idle: Mapping[str, complex]) -> bool:
    """A balanced feeder has the engine's solution if, at its voltages, power balances at each bus.

    `idle` has the kVA of shunts that are known to be left out.
    """
    solution = state.at_constant_power
    assert solution is not None
    base = {bus.id: bus.kv for bus in draft.buses}
    kv = {bus: sequence.kv(solution, bus) for bus in base}
    drawn: dict[str, list[complex]] = defaultdict(list)  # kVA
    rounding: dict[str, float] = defaultdict(lambda: _LEAST_KVA)
    for bus in draft.buses:
        if (v_pu := abs(kv[bus.id]) / bus.kv) > injections.DEAD_PU:
            shunt = complex(bus.shunt_kw, -bus.shunt_kvar) + idle.get(bus.id, 0j)
            varying = sum(complex(p, q) * (v_pu**a - 1) for p, q, a in bus.parts)
            drawn[bus.id] += [complex(bus.p_kw, bus.q_kvar) + varying, shunt * v_pu**2]
    for branch in (branch for branch in draft.branches if branch.closed):
        start, end = branch.from_bus, branch.to_bus
        ratio = cmath.rect(branch.tap * base[start] / base[end], math.radians(branch.shift_deg))
        sides, y = (kv[start] / ratio, kv[end]), 1 / complex(branch.r_ohm, branch.x_ohm)
        for at, (near, far) in ((start, sides), (end, sides[::-1])):
            current = y * (near - far) + 0.5j * branch.b_siemens * near
            drawn[at].append(1e3 * near * current.conjugate())
            rounding[at] += _ROUNDING * 1e3 * abs(y * near**2)
    for element in state.elements:
        if element.supply and element.in_service and element.siemens is not None:
            at = element.buses[0]
            drawn[at].append(solution.drawn_kva[element.name])
            rounding[at] += _ROUNDING * 1e3 * np.abs(element.siemens).max() * abs(kv[at]) ** 2
    lost = abs(sum(map(sum, drawn.values())).real)
    return lost <= _OF_LOSS * abs(solution.loss_kw) + sum(rounding.values()) and all(
        abs(sum(powers)) <= _OF_FLOW * sum(map(abs, powers)) + rounding[bus]
        for bus, powers in drawn.items()
    )


def require_the_same_currents(draft: Draft, state: State) -> None:
    """A circuit has the engine's solution if, at its voltages, the currents at each node cancel."""
    if (solution := state.nearest) is None:
        return
    assert draft.circuit is not None
    sums, by_name = _Sums(), {element.name: element for element in state.elements}
    phases: dict[str, list[Load]] = defaultdict(list)
    for load in draft.circuit.loads:
        phases[load.name].append(load)
    for own in (element for element in state.elements if element.in_service and element.injection):
        amps = solution.amps[own.name]
        ends = [(own.nodes[one], own.nodes[other]) for one, other in injections.ends_of(own)]
        is_as_written = [load.between for load in phases[own.name]] == ends  # or a note says why
        if is_as_written and not injections.leaves_its_band(own, solution):
            _require_its_law(draft, own, phases[own.name], solution)
        sums.add(conductors_of(own), amps, [_OF_CURRENT * abs(current) for current in amps])
    # The engine's currents stand for a load that has become an impedance, and it has no leaks.
    known = [
        e for e in draft.circuit.elements if e.name in by_name and not by_name[e.name].injection
    ]
    loss_kw, rounding_kw = map(
        sum, zip(*(sums.add_all(g, solution) for g in _alike(known)), strict=True)
    )
    (bus, node), left = sums.worst()
    if left:
        there = [e.name for e in state.elements if e.enabled and bus in e.buses]
        raise InputError(
            f"{draft.name}: dgplace's model does not give OpenDSS's solution: {left:.3g} A is not "
            f"accounted for at node {bus}.{node}. Check the phases and connections of "
            f"{listing(there)}."
        )
    if abs(loss_kw - solution.loss_kw) > _OF_CURRENT * abs(solution.loss_kw) + rounding_kw:
        raise InputError(
            f"{draft.name}: dgplace's model loses {loss_kw:.6g} kW at OpenDSS's voltages, where "
            f"OpenDSS finds {solution.loss_kw:.6g} kW."
        )


def _require_its_law(
    draft: Draft, element: Element, phases: list[Load], solution: Solution
) -> None:
    theirs, ours = solution.amps[element.name], [0j] * len(element.nodes)
    across = injections.volts_across(element, solution.volts)
    for (one, other), u, load in zip(injections.ends_of(element), across, phases, strict=True):
        if (v_pu := abs(u) / (1e3 * load.kv)) > 0:
            varying = sum(complex(p, q) * (v_pu**a - 1) for p, q, a in load.parts)
            current = (1e3 * (complex(load.p_kw, load.q_kvar) + varying) / u).conjugate()
            ours[one] += current
            ours[other] -= current
    worst = max(abs(a - b) for a, b in zip(ours, theirs, strict=True))
    if not worst <= _OF_A_LOAD * max(map(abs, theirs)) + _LEAST_AMPS:
        draft.fault(
            f"{element.place}: {element.name}",
            f"its currents in OpenDSS differ by {worst:.3g} A from those of its model with equal "
            "power on each phase, as with Balanced=yes, and dgplace has no model of that. Remove "
            "that setting, or write it as a load on each phase",
        )


def _alike(elements: list[circuit.Element]) -> Iterable[list[circuit.Element]]:
    groups = defaultdict(list)
    for e in elements:
        groups[len(e.nodes), len(e.ohms), bool(e.siemens), bool(e.emf_kv), e.is_shunt].append(e)
    return groups.values()


class _Sums:
    """By node: the current that leaves it, and how much of that may be rounding."""

    def __init__(self) -> None:
        self._amps: dict[Node, complex] = defaultdict(complex)
        self._slack: dict[Node, float] = defaultdict(lambda: _LEAST_AMPS)

    def add(self, nodes: Iterable[Node], amps: list[complex], slack: list[float]) -> None:
        for node, current, allowed in zip(nodes, amps, slack, strict=True):
            if node[1] != GROUND:
                self._amps[node] += current
                self._slack[node] += allowed

    def add_all(self, alike: list[circuit.Element], solution: Solution) -> tuple[float, float]:
        """Of elements with the same shape. Returns their loss in kW, and its rounding."""
        first, nodes = alike[0], [node for element in alike for node in element.nodes]
        V = np.array([solution.volts[bus][k] for bus, k in nodes]).reshape(len(alike), -1, 1)
        Y = np.zeros((len(alike), V.shape[1], V.shape[1]), complex)
        Y += [element.siemens for element in alike] if first.siemens else 0
        I, size = Y @ V, np.abs(Y) @ np.abs(V)
        if first.ohms:
            B, Z = np.array([e.incidence for e in alike]), np.array([e.ohms for e in alike])
            emf = 1e3 * np.array([e.emf_kv for e in alike])[:, :, None] if first.emf_kv else 0
            through = B.transpose(0, 2, 1) @ np.linalg.inv(Z)
            I += through @ (B @ V - emf)
            size += np.abs(through) @ np.abs(B) @ np.abs(V)
        slack = _OF_CURRENT * np.abs(I) + (_OF_AN_EMF if first.emf_kv else _OF_SHORT_CIRCUIT) * size
        self.add(nodes, I.ravel().tolist(), slack.ravel().tolist())
        if first.is_shunt or first.emf_kv:
            return 0.0, 0.0
        return np.vdot(I, V).real / 1e3, _ROUNDING * np.vdot(size, np.abs(V)) / 1e3 + _LEAST_KVA

    def worst(self) -> tuple[Node, float]:
        """The node with most current beyond rounding, and its current; 0 if there is none."""
        node = max(self._amps, key=lambda node: abs(self._amps[node]) - self._slack[node])
        return node, 0.0 if abs(self._amps[node]) <= self._slack[node] else abs(self._amps[node])
