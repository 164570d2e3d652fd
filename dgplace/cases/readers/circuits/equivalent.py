"""A circuit's balanced equivalent: its one-line picture, and what the published methods work on."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dgplace._arrays import Complexes
from dgplace.cases.readers.circuits.survey import Survey
from dgplace.feeder.circuit import Circuit, Element
from dgplace.feeder.elements import Branch, Bus, Source


def equivalent(circuit: Circuit, survey: Survey) -> Iterator[Bus | Branch | Source]:
    """A branch loses as much as its elements do when they are evenly loaded."""
    kv = {terminal.bus: terminal.kv for terminal in circuit.terminals}
    phases = {terminal.bus: terminal.phases for terminal in circuit.terminals}
    level = {own.bus: round(survey.level_kv(own) / own.kv, 6) or 1.0 for own in circuit.terminals}

    def volts(element: Element, bus: str) -> Complexes:
        """kV at the bus's own phases, as they are at 1 pu; 0 at the element's other nodes."""
        own = (at == bus and node in phases[bus] for at, node in element.nodes)
        found = [
            survey.kv_across(*n) if on else 0j for n, on in zip(element.nodes, own, strict=True)
        ]
        return np.array(found) / level[bus]

    generation: dict[str, complex] = defaultdict(complex)
    load: dict[str, complex] = defaultdict(complex)
    shunt: dict[str, complex] = defaultdict(complex)  # kVA at 1 pu
    short_circuit: dict[tuple[str, str], complex] = defaultdict(complex)
    for part in circuit.loads:
        load[part.bus] += complex(part.p_kw, part.q_kvar)
        generation[part.bus] -= complex(part.p_kw, part.q_kvar) * part.is_generation
    for bus in dict.fromkeys(element.buses[0] for element in circuit.elements if element.emf_kv):
        yield Source(bus, level[bus])
    for element in circuit.elements:
        first, *others = element.buses
        if element.is_shunt:
            V = volts(element, first)
            shunt[first] += 1e3 * np.vdot(np.array(element.siemens) @ V, V)
        for bus in others if element.ohms else ():
            drop = np.array(element.incidence) @ volts(element, bus)
            pair = (bus, first) if (bus, first) in short_circuit else (first, bus)
            short_circuit[pair] += 1e3 * np.vdot(np.linalg.solve(element.ohms, drop), drop)
    for bus in kv:
        drawn, given = complex(shunt[bus]), generation[bus]
        yield Bus(
            bus, kv[bus], load[bus].real, load[bus].imag, shunt_kw=drawn.real,
            shunt_kvar=0.0 - drawn.imag, generation_kw=given.real, generation_kvar=given.imag,
        )  # fmt: skip
    for (start, end), kva in short_circuit.items():
        z = 1e3 * kv[end] ** 2 / complex(kva).conjugate() if kva else 0j
        ratio = level[start] / level[end]
        # Currents that circle in a loop move its voltages a little, which is no tap.
        yield Branch(
            start, end, max(z.real, 0.0), z.imag, tap=ratio if abs(ratio - 1) > 2e-3 else 1.0
        )
