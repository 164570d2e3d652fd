"""Every defect of a three-phase circuit that would keep its equations from being set up."""

import cmath
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from dgplace._checks import is_finite
from dgplace.errors import Fault, listing
from dgplace.feeder.circuit import GROUND, Circuit, Control, Element, Load, Node, Terminal
from dgplace.feeder.elements import Elements
from dgplace.feeder.validation import PARTS_RULE, are_sound_parts

_KINDS = {"terminals": Terminal, "elements": Element, "loads": Load, "controls": Control}


def circuit_faults(circuit: object, feeder: Elements) -> list[Fault]:
    return [Fault(f"the circuit's {cause}.") for cause in _causes(circuit, feeder)]


def _causes(circuit: object, feeder: Elements) -> Iterator[str]:
    if not isinstance(circuit, Circuit):
        yield f"type is {type(circuit).__name__}, not Circuit"
        return
    for name, kind in _KINDS.items():
        items = getattr(circuit, name)
        if not isinstance(items, tuple) or not all(isinstance(item, kind) for item in items):
            yield f"{name} must be a tuple of {kind.__name__}s"
            return
    buses = Counter(terminal.bus for terminal in circuit.terminals)
    if twice := [bus for bus, count in buses.items() if count > 1]:
        yield f"terminals list bus {listing(twice)} twice"
    if odd := sorted(buses.keys() ^ {bus.id for bus in feeder.buses}, key=str):
        yield f"terminals and the feeder's buses differ in bus {listing(list(map(str, odd)))}"
    broken = [(e.name, cause) for e in circuit.elements if (cause := _of_element(e, buses))]
    yield from (f"element {name} {cause}" for name, cause in broken)
    if broken:
        return
    nodes = {node for element in circuit.elements for node in element.nodes}
    for terminal in circuit.terminals:
        if cause := _of_terminal(terminal, nodes):
            yield f"terminal at bus {terminal.bus} {cause}"
    for load in circuit.loads:
        if cause := _of_load(load, nodes):
            yield f"load {load.name} {cause}"
    for control in circuit.controls:
        if not is_finite(control.position):
            yield f"control {control.name} needs a finite position"
    held = {element.buses[0] for element in circuit.elements if element.emf_kv}
    if held != {source.bus for source in feeder.sources}:
        yield f"sources are at bus {listing(sorted(held)) or 'none'}, and the feeder's at others"


def _of_element(element: Element, buses: Counter[str]) -> str | None:
    nodes = element.nodes
    if not _is_row(nodes) or not nodes or not all(_is_node(node) for node in nodes):
        return "needs nodes, each a bus and a conductor's number from 1 up"
    if len(set(nodes)) < len(nodes):
        return "lists a node twice"
    if unknown := [bus for bus in element.buses if bus not in buses]:
        return f"is at bus {listing(unknown)}, which has no terminal"
    if not _is_row(element.incidence):
        return "needs its incidence as a tuple of rows"
    count, size = len(element.incidence), len(nodes)
    for name, rows, columns, is_optional in (
        ("incidence", count, size, False),
        ("ohms", count, count, False),
        ("siemens", size, size, True),
    ):
        matrix = getattr(element, name)
        if _is_row(matrix, 0) and is_optional:
            continue
        if not _is_row(matrix, rows) or not all(_is_row(row, columns) for row in matrix):
            return f"needs {name} as a tuple of {rows} rows of {columns}"
        if not _are_finite(chain.from_iterable(matrix), real=name == "incidence"):
            return f"needs finite {'real ' * (name == 'incidence')}numbers in {name}"
    if not all(map(any, element.incidence)):
        return "has a series current that meets no node"
    for name, length in (("emf_kv", count), ("amps", size)):
        values = getattr(element, name)
        fits = _is_row(values, 0) or _is_row(values, length)
        if not fits or not _are_finite(values, real=name == "amps"):
            return f"needs {name} empty, or as a tuple of {length} finite numbers"
    return "has a negative rating" if min(element.amps, default=0) < 0 else None


def _of_terminal(terminal: Terminal, nodes: set[Node]) -> str | None:
    if not is_finite(terminal.kv) or terminal.kv <= 0:
        return "needs a base voltage above 0"
    phases, distance = terminal.phases, terminal.distance_km
    if not _is_row(phases) or len(phases) != sum(k in phases for k in (1, 2, 3)):
        return "needs a tuple of phases among 1, 2 and 3, each once"
    if terminal.neutral in phases:
        return "has a phase for its neutral"
    if distance is not None and not (is_finite(distance) and distance >= 0):
        return "needs a distance of 0 or more, or None"
    return _missing(terminal.bus, (*phases, terminal.neutral or GROUND), nodes)


def _of_load(load: Load, nodes: set[Node]) -> str | None:
    if not _is_row(load.between, 2) or load.between[0] == load.between[1]:
        return "needs two different conductors to be between"
    if not all(map(is_finite, (load.kv, load.p_kw, load.q_kvar))) or load.kv <= 0:
        return "needs a finite power, and a rated voltage above 0"
    if not are_sound_parts(load.parts):
        return f"has a defect: {PARTS_RULE}"
    return _missing(load.bus, load.between, nodes)


def _missing(bus: str, ends: Sequence[int], nodes: set[Node]) -> str | None:
    lacking = [f"{bus}.{end}" for end in ends if end != GROUND and (bus, end) not in nodes]
    return f"is on node {listing(lacking)}, which no element has" if lacking else None


def _is_row(values: object, length: int | None = None) -> bool:
    return isinstance(values, tuple) and length in (None, len(values))


def _is_node(node: Any) -> bool:
    return (
        _is_row(node, 2) and isinstance(node[0], str) and isinstance(node[1], int) and node[1] > 0
    )


def _are_finite(values: Iterable[Any], real: bool) -> bool:
    try:
        total = sum(values)
        return cmath.isfinite(total) and not (real and isinstance(total, complex))
    except (TypeError, OverflowError):
        return False
