"""A circuit's balanced equivalent: its one-line picture, and what the published methods work on."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from dgplace.feeder.circuit import Circuit, Element, Node
from dgplace.feeder.elements import Branch, Bus, Source


def equivalent(
    circuit: Circuit, voltage: Mapping[Node, complex]
) -> Iterator[Bus | Branch | Source]:
    """`voltage` is that without load. A branch loses as much as its elements do, evenly loaded."""
    kv = {terminal.bus: terminal.kv for terminal in circuit.terminals}
    phases = {terminal.bus: terminal.phases for terminal in circuit.terminals}
    level = {t.bus: _level(t.pairs, t.bus, t.neutral, voltage) for t in circuit.terminals}

    def volts(element: Element, bus: str) -> np.ndarray:
        """kV at the bus's own nodes, as they are at 1 pu; 0 at the element's others."""
        own = [voltage[n] if n[0] == bus and n[1] in phases[bus] else 0j for n in element.nodes]
        return np.array(own) * kv[bus] / math.sqrt(3) / level[bus]

    load: dict[str, complex] = defaultdict(complex)
    shunt: dict[str, complex] = defaultdict(complex)  # kVA at 1 pu
    short_circuit: dict[tuple[str, str], complex] = defaultdict(complex)
    for part in circuit.loads:
        load[part.bus] += complex(part.p_kw, part.q_kvar)
    for element in circuit.elements:
        first, *others = element.buses
        if element.emf_kv:
            yield Source(first, level[first])
        elif element.is_shunt:
            V = volts(element, first)
            shunt[first] += 1e3 * np.vdot(np.array(element.siemens) @ V, V)
        for bus in others if element.ohms else ():
            drop = np.array(element.incidence) @ volts(element, bus)
            pair = (bus, first) if (bus, first) in short_circuit else (first, bus)
            short_circuit[pair] += 1e3 * np.vdot(np.linalg.solve(element.ohms, drop), drop)
    for bus in kv:
        drawn, p_kw, q_kvar = complex(shunt[bus]), load[bus].real, load[bus].imag
        yield Bus(bus, kv[bus], p_kw, q_kvar, shunt_kw=drawn.real, shunt_kvar=0.0 - drawn.imag)
    for (start, end), kva in short_circuit.items():
        z = 1e3 * kv[end] ** 2 / complex(kva).conjugate() if kva else 0j
        ratio = level[start] / level[end]
        # Along a line the voltage rises a little without load, which is no tap.
        yield Branch(
            start, end, max(z.real, 0.0), z.imag, tap=ratio if abs(ratio - 1) > 2e-3 else 1.0
        )


def _level(
    pairs: Mapping[int, tuple[int, int]],
    bus: str,
    neutral: int | None,
    voltage: Mapping[Node, complex],
) -> float:
    across = [abs(voltage[bus, a] - voltage.get((bus, b), 0j)) for a, b in pairs.values()]
    return sum(across) / len(across) / (math.sqrt(3) if neutral is None else 1) if across else 1.0
