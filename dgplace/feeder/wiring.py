"""Which conductors of a circuit join which, and which phase of the primary feeds each."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dgplace.feeder.circuit import Circuit, Element, Node
from dgplace.feeder.model import Feeder
from dgplace.feeder.topology import spanning_forest, walk


class Span(NamedTuple):
    """All the lines and transformers between two buses."""

    start: str  # the nearer to a source, unless the span closes a loop
    end: str
    joined: tuple[tuple[int, int], ...]  # a phase of `start`, and the one of `end` that it reaches
    phases: tuple[int, ...]  # of the primary, which carry its power


class Wiring(NamedTuple):
    """A bus is `single` if one phase of the primary, or one pair, feeds all of its conductors.

    So the legs 1 and 2 of a centre-tapped secondary may both belong to phase 3.
    """

    spans: tuple[Span, ...]
    single: dict[str, tuple[int, ...]]

    def phase_of(self, bus: str, conductor: int) -> int:
        phases = self.single.get(bus, (conductor,))
        return conductor if conductor in phases else phases[0]


def wiring_of(feeder: Feeder) -> Wiring:
    assert feeder.circuit is not None
    live = {terminal.bus: terminal.phases for terminal in feeder.circuit.terminals}
    between, route = _between(feeder.circuit), walk(feeder)
    pairs = [(route.parent[bus][0], bus) for bus in route.fed if bus in route.parent]
    pairs += [(feeder.branches[at].from_bus, feeder.branches[at].to_bus) for at in route.loops]
    spans, single = [], dict[str, tuple[int, ...]]()
    for at, (start, end) in enumerate(pairs):
        elements = between.pop(frozenset((start, end)), [])
        joined = sorted({pair for e in elements for pair in _joined(e, start, end, live)})
        sending = sorted({k for e in elements for k in _phases_at(e, start, live)})
        phases = single.get(start, tuple(sending))
        feeds_all = at < len(pairs) - len(route.loops) and {k for _, k in joined} >= {*live[end]}
        if feeds_all and (start in single or _is_one_phase(elements, start, sending)):
            single[end] = phases
        spans.append(Span(start, end, tuple(joined), phases))
    return Wiring(tuple(spans), single)


def looping(feeder: Feeder, wiring: Wiring) -> list[Span]:
    """The spans that close a loop. Different phases that take different ways make none."""
    number: dict[Node, int] = defaultdict(lambda: len(number))
    roots = [number[source.bus, k] for source in feeder.sources for k in (1, 2, 3)]
    wires = [
        (span, number[span.start, one], number[span.end, other])
        for span in wiring.spans
        for other, one in {other: one for one, other in span.joined}.items()
    ]
    starts, ends = ([wire[side] for wire in wires] for side in (1, 2))
    forest = spanning_forest(range(len(number)), starts, ends, roots)  # type: ignore[arg-type]
    return list(dict.fromkeys(wires[at][0] for at in forest.loops))


def _between(circuit: Circuit) -> dict[frozenset[str], list[Element]]:
    between = defaultdict(list)
    for element in (element for element in circuit.elements if element.ohms):
        first, *others = element.buses
        for bus in others:
            between[frozenset((first, bus))].append(element)
    return between


def _phases_at(element: Element, bus: str, live: dict[str, tuple[int, ...]]) -> list[int]:
    """In the order of the element's conductors."""
    return [k for own, k in element.nodes if own == bus and k in live[bus]]


def _joined(
    element: Element, start: str, end: str, live: dict[str, tuple[int, ...]]
) -> list[tuple[int, int]]:
    sending, receiving = (_phases_at(element, bus, live) for bus in (start, end))
    return [(sending[at % len(sending)], k) for at, k in enumerate(receiving) if sending]


def _is_one_phase(elements: Sequence[Element], bus: str, sending: Sequence[int]) -> bool:
    """One conductor sends the power, or a single winding across two."""
    if len(sending) != 2 or len(elements) > 1:
        return len(sending) == 1
    columns = [elements[0].nodes.index((bus, k)) for k in sending]
    return bool(np.linalg.matrix_rank(np.array(elements[0].incidence)[:, columns], rtol=1e-6) == 1)
