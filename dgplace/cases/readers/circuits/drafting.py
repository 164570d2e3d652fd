"""Fills a draft from a circuit's elements and loads, without what no source feeds."""

from collections.abc import Mapping, Sequence

from dgplace.cases.readers.circuits.equivalent import equivalent
from dgplace.cases.readers.circuits.terminals import live_nodes, terminals_of, unloaded_voltages
from dgplace.cases.readers.draft import Draft
from dgplace.errors import listing
from dgplace.feeder.circuit import GROUND, Circuit, Control, Element, Load


def fill_with_circuit(
    draft: Draft,
    kv: Mapping[str, float],
    elements: Sequence[Element],
    loads: Sequence[Load],
    controls: Sequence[Control] = (),
) -> None:
    """`kv` has each bus's base voltage between phases."""
    live = live_nodes(elements)
    fed = {bus for bus, _ in live}
    if dead := [bus for bus in kv if bus not in fed]:
        draft.notes.append(f"left out, with no path to a source: bus {listing(dead)}")
    kv = {bus: level for bus, level in kv.items() if bus in fed}
    elements = [element for element in elements if element.nodes and fed >= set(element.buses)]
    voltage = unloaded_voltages(elements, kv)
    terminals = terminals_of(elements, kv, voltage)

    def is_fed(load: Load) -> bool:
        ends = [(load.bus, end) for end in load.between if end != GROUND]
        return all(end in voltage for end in ends) and all(
            end in live or end[1] > 3 for end in ends
        )

    if unfed := dict.fromkeys(load.name for load in loads if not is_fed(load)):
        draft.notes.append(f"left out where no source feeds them: {listing(list(unfed))}")
    draft.circuit = Circuit(
        tuple(terminals), tuple(elements), tuple(filter(is_fed, loads)), tuple(controls)
    )
    for part in equivalent(draft.circuit, voltage):
        draft.add(part, draft.name)
