"""Which conductors of a circuit a source holds at a voltage, and against what.

One experiment tells it for any connection of windings. The circuit is solved without loads and
shunts, with a slight leak from each node to the ground. Then a current as slight is fed into each
node. Conductors that series elements tie together hardly drift apart, and others do by about 1 pu.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from dgplace._arrays import Complexes
from dgplace.feeder.circuit import GROUND, Circuit, Element, Node, Terminal

PHASES = (1, 2, 3)
LEAK_KVA = 1e-5  # at 1 pu
_BASE_KVA = 1e3
_TRACE_KVA = 1e-10  # far less than any real shunt draws
_TIED_PU = 1e-4  # of drift
_LIVE_PU = 0.3  # a neutral has next to no voltage without load
_OFF_CENTRE = 0.2  # of the phases' voltage to their own star point


class Survey:
    """`kv` has each bus's base voltage, of which only the order of magnitude matters."""

    def __init__(self, elements: Sequence[Element], kv: Mapping[str, float]) -> None:
        nodes, found = _probed(_without_shunts(elements), kv, LEAK_KVA)
        self._kv = kv
        self._probes: dict[Node, list[complex]] = dict(zip(nodes, found.tolist(), strict=True))
        self._nodes: dict[str, list[int]] = defaultdict(list)
        for bus, node in sorted(nodes):
            self._nodes[bus].append(node)
        self._wires = {node for element in filter(_is_a_line, elements) for node in element.nodes}

    def kv_across(self, bus: str, one: int, other: int = GROUND) -> complex:
        return self._across(bus, one, other)[0] * self._kv[bus] / math.sqrt(3)

    def is_tied(self, bus: str, one: int, other: int = GROUND) -> bool:
        return max(map(abs, self._across(bus, one, other)[1:])) < _TIED_PU

    def is_live(self, bus: str, one: int, other: int = GROUND) -> bool:
        voltage, *drifts = self._across(bus, one, other)
        return abs(voltage) > _LIVE_PU and max(map(abs, drifts)) < _TIED_PU

    def terminal(self, bus: str) -> Terminal:
        own = [k for k in self._nodes[bus] if k in PHASES]
        wires = [k for k in self._nodes[bus] if (bus, k) in self._wires]
        spare = [k for k in wires if k not in PHASES]
        if not self.is_off_centre(bus):
            if phases := tuple(k for k in own if self.is_live(bus, k)):
                tied = (k for k in spare + wires if self.is_tied(bus, k))
                low = (k for k in tied if not self.is_live(bus, k))
                return Terminal(bus, self._kv[bus], phases, next(low, GROUND))
            for neutral in spare:  # of a system that is nowhere grounded
                if phases := tuple(k for k in own if self.is_live(bus, k, neutral)):
                    return Terminal(bus, self._kv[bus], phases, neutral)
        live = {k for pair in combinations(own, 2) if self.is_live(bus, *pair) for k in pair}
        return Terminal(bus, self._kv[bus], tuple(sorted(live)), None)

    def level_kv(self, terminal: Terminal) -> float:
        """Its voltage, as that between the phases of a three-phase system; 0 without phases."""
        across = [abs(self.kv_across(terminal.bus, *pair)) for pair in terminal.pairs.values()]
        return sum(across) / max(len(across), 1) * (1 if terminal.neutral is None else math.sqrt(3))

    def is_off_centre(self, bus: str) -> bool:
        """As is a delta that is grounded at a corner, or in the middle of one winding."""
        own = [k for k in self._nodes[bus] if k in PHASES and self.is_tied(bus, k)]
        if len(own) < 3 or not all(self.is_live(bus, *pair) for pair in combinations(own, 2)):
            return False
        V = [self.kv_across(bus, k) for k in own]
        centre = sum(V) / 3
        radii = [abs(one - centre) for one in V]
        return min(radii) > 0.8 * max(radii) and abs(centre) > _OFF_CENTRE * max(radii)

    def _across(self, bus: str, one: int, other: int) -> list[complex]:
        """The voltage and its drifts. A node that no element touches drifts on its own."""
        near, far = (self._probes.get((bus, k)) or [0j, k + 0j, k + 0j] for k in (one, other))
        return [a - b for a, b in zip(near, far, strict=True)]


def adrift(elements: Sequence[Element], kv: Mapping[str, float]) -> list[Node]:
    """The nodes whose voltage to the ground not even a shunt settles."""
    nodes, found = _probed(elements, kv, _TRACE_KVA)
    return [nodes[at] for at in np.flatnonzero(np.abs(found[:, 1:]).max(axis=1) > 10 * _TIED_PU)]


def _probed(
    elements: Sequence[Element], kv: Mapping[str, float], leak_kva: float
) -> tuple[tuple[Node, ...], Complexes]:
    """By node, in per unit: its voltage, and its drift under each of two patterns of currents."""
    from scipy import sparse

    from dgplace.network.assembly import of_circuit  # loads SciPy's sparse matrices

    bare = Circuit(tuple(Terminal(bus, kv[bus], (), GROUND) for bus in kv), tuple(elements), ())
    nodal = of_circuit(bare, {bus: j for j, bus in enumerate(kv)}, _BASE_KVA, None)
    count, size = len(nodal.nodes), len(nodal.emf)
    leak = np.where(np.arange(size) < count, leak_kva / _BASE_KVA, 0.0)
    currents = leak[:, None] * np.random.default_rng(0).normal(size=(size, 4)).view(complex)
    leaking = replace(nodal, matrix=nodal.matrix + sparse.diags_array(leak))
    return nodal.nodes, leaking.factors.solve(np.column_stack([nodal.emf, currents]))[:count]


def _without_shunts(elements: Sequence[Element]) -> list[Element]:
    """So capacitors give no ground. What grounds a neutral stays, as does the rest of a filter."""
    not_in_filters = {bus for e in elements if e.ohms and e.ohms[0][0].imag >= 0 for bus in e.buses}

    def stays(element: Element) -> bool:
        on_phases = (bus in not_in_filters and node in PHASES for bus, node in element.nodes)
        return element.is_shunt and not any(on_phases)

    return [element if stays(element) else element._replace(siemens=()) for element in elements]


def _is_a_line(element: Element) -> bool:
    """It has no winding: each series current leaves one bus and enters another."""
    ends = (
        [bus for (bus, _), entry in zip(element.nodes, row, strict=True) if entry]
        for row in element.incidence
    )
    return len(element.buses) == 2 and all(len(set(buses)) == len(buses) for buses in ends)
