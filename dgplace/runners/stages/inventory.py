"""What a feeder is made of, counted for `inspect`."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from dgplace.feeder.circuit import Circuit, Load
from dgplace.feeder.elements import Source
from dgplace.feeder.model import Feeder
from dgplace.feeder.wiring import Wiring, looping, wiring_of
from dgplace.options import LOAD_MODELS
from dgplace.results.inspect import CircuitInventory, LoadGroup, VoltageLevel

_ROUNDING = 1e-9  # of a load, below which a part of it is none


def inventory_of(feeder: Feeder, circuit: Circuit) -> CircuitInventory:
    wiring, terminals = wiring_of(feeder), circuit.terminals
    tapped = {
        t.bus
        for t in terminals
        if len(t.phases) == 2 and t.neutral is not None and t.bus in wiring.single
    }
    counts = Counter(len(t.phases) for t in terminals if t.bus not in tapped)
    levels = Counter(float(f"{t.kv:.4g}") for t in terminals)
    demand = [load for load in circuit.loads if not load.is_generation]
    generation = [load for load in circuit.loads if load.is_generation]
    return CircuitInventory(
        three_phase_buses=counts[3],
        two_phase_buses=counts[2],
        single_phase_buses=counts[1],
        centre_tapped_buses=len(tapped),
        neutral_wire_buses=sum(bool(t.neutral) for t in terminals),
        levels=tuple(VoltageLevel(*level) for level in sorted(levels.items(), reverse=True)),
        elements=dict(Counter(_kind(e.name) for e in circuit.elements if not e.emf_kv)),
        controls=circuit.controls,
        load_by_phase=_grouped(
            sorted(((_connection(load, wiring), load) for load in demand), key=_shortest_first)
        ),
        generation=_grouped((_kind(load.name), _negated(load)) for load in generation),
        ungrounded=_ungrounded(circuit, wiring),
        loops=tuple(f"{span.start}-{span.end}" for span in looping(feeder, wiring)),
    )


def sources_of(circuit: Circuit) -> Iterator[Source]:
    """Each with the voltage behind its impedance."""
    kv = {terminal.bus: terminal.kv / math.sqrt(3) for terminal in circuit.terminals}
    for element in (element for element in circuit.elements if element.emf_kv):
        bus, emf = element.buses[0], element.emf_kv[0]
        yield Source(bus, abs(emf) / kv[bus], angle_deg=math.degrees(cmath.phase(emf)))


def load_models_of(feeder: Feeder) -> tuple[LoadGroup, ...]:
    """On a balanced feeder, all that a bus draws counts as one load."""
    if feeder.circuit:
        loads = [load for load in feeder.circuit.loads if not load.is_generation]
    else:
        loads = [
            Load(b.id, b.id, (1, 0), b.kv, p_kw, q_kvar, b.parts)
            for b in feeder.buses
            for p_kw, q_kvar in [(b.p_kw + b.generation_kw, b.q_kvar + b.generation_kvar)]
            if p_kw >= 0 and (p_kw or q_kvar)
        ]
    groups = _grouped((_law(load), load) for load in loads)
    return tuple(sorted(groups, key=lambda group: -group.p_kw))


def _kind(name: str) -> str:
    return name.replace(" ", ".").partition(".")[0].lower()


def _negated(load: Load) -> Load:
    return load._replace(p_kw=-load.p_kw, q_kvar=-load.q_kvar)


def _shortest_first(named: tuple[str, Load]) -> tuple[int, str]:
    return len(named[0]), named[0]


def _grouped(named: Iterable[tuple[str, Load]]) -> tuple[LoadGroup, ...]:
    groups: dict[str, list[Load]] = defaultdict(list)
    for name, load in named:
        groups[name].append(load)
    return tuple(
        LoadGroup(
            name,
            len({load.name for load in loads}),
            math.fsum(load.p_kw for load in loads),
            math.fsum(load.q_kvar for load in loads),
        )
        for name, loads in groups.items()
    )


def _connection(load: Load, wiring: Wiring) -> str:
    phases = wiring.single.get(load.bus) or [k for k in load.between if k in (1, 2, 3)]
    return "-".join(map(str, sorted(phases))).replace("1-3", "3-1") or "other"


def _law(load: Load) -> str:
    exponents = []
    for name in ("p_kw", "q_kvar"):
        shares: dict[float, float] = defaultdict(float, {0.0: getattr(load, name)})
        for part in load.parts:
            shares[0.0] -= getattr(part, name)
            shares[part.exponent] += getattr(part, name)
        least = _ROUNDING * math.hypot(load.p_kw, load.q_kvar)
        exponents.append([exponent for exponent, share in shares.items() if abs(share) > least])
    if max(map(len, exponents)) > 1:
        return "ZIP" if {*exponents[0], *exponents[1]} <= {0, 1, 2} else "mixed"
    # A load without P, or without Q, has no law for it.
    pair = (exponents[0] or exponents[1] or [0.0])[0], (exponents[1] or exponents[0] or [0.0])[0]
    named = (name for name, model in LOAD_MODELS.items() if model == pair)
    return next(named, f"{pair[0]:g},{pair[1]:g}")


def _ungrounded(circuit: Circuit, wiring: Wiring) -> tuple[tuple[str, ...], ...]:
    """Neighbouring buses at one voltage level are a section."""
    kv = {t.bus: t.kv for t in circuit.terminals if t.neutral is None}
    first = {bus: bus for bus in kv}
    for span in wiring.spans:  # parents come first
        if span.end in kv and kv.get(span.start) == kv[span.end] and first[span.end] == span.end:
            first[span.end] = first[span.start]
    sections: dict[str, list[str]] = defaultdict(list)
    for bus, head in first.items():
        sections[head].insert(0 if bus == head else len(kv), bus)
    return tuple(map(tuple, sections.values()))
