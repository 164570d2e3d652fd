"""Which parts of a circuit are live, which have a ground, and which conductors are phases."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from dgplace.feeder.circuit import GROUND, Circuit, Element, Node, Terminal

_Key = TypeVar("_Key", bound=Hashable)
_LIVE_PU = 0.5  # a neutral wire lies far below this, and a phase far above


def reached(starts: Iterable[_Key], groups: Iterable[Sequence[_Key]]) -> set[_Key]:
    """All that the groups join to a start."""
    neighbours: dict[_Key, list[_Key]] = defaultdict(list)
    for group in groups:
        for key in group:
            neighbours[key] += group
    found = set(pending := list(starts))
    while pending:
        new = set(neighbours[pending.pop()]) - found
        found |= new
        pending += new
    return found


def live_nodes(elements: Sequence[Element]) -> set[Node]:
    """Those that conductors and windings join to a source."""
    return reached(
        (node for element in elements if element.emf_kv for node in element.nodes),
        (
            [node for node, entry in zip(element.nodes, row, strict=True) if entry]
            for element in elements
            for row in element.incidence
        ),
    )


def unloaded_voltages(elements: Sequence[Element], kv: Mapping[str, float]) -> dict[Node, complex]:
    """In per unit, to the ground."""
    from dgplace.network.assembly import of_circuit  # loads SciPy's sparse matrices

    bare = Circuit(tuple(Terminal(bus, kv[bus], (), GROUND) for bus in kv), tuple(elements), ())
    nodal = of_circuit(bare, {bus: j for j, bus in enumerate(kv)}, 1e3, None)
    return dict(zip(nodal.nodes, nodal.unloaded.tolist(), strict=False))


def terminals_of(
    elements: Sequence[Element], kv: Mapping[str, float], voltage: Mapping[Node, complex]
) -> list[Terminal]:
    """For the buses of `kv`, from the voltages without load."""
    live, grounded = live_nodes(elements), _grounded_buses(elements)
    wires: dict[str, set[int]] = defaultdict(set)
    for element in filter(_is_a_line, elements):
        for bus, node in element.nodes:
            wires[bus].add(node)
    terminals = []
    for bus in kv:
        phases, neutral = [k for k in (1, 2, 3) if (bus, k) in live], None
        if bus in grounded:
            phases = [k for k in phases if abs(voltage[bus, k]) > _LIVE_PU]
            low = [k for k in wires[bus] if k > 3 and abs(voltage[bus, k]) < _LIVE_PU]
            neutral = min(low, default=GROUND)
        terminals.append(Terminal(bus, kv[bus], tuple(phases), neutral))
    return terminals


def _is_a_line(element: Element) -> bool:
    """It has no winding: each series current leaves one bus and enters another."""
    buses = np.array([bus for bus, _ in element.nodes])
    return len(element.buses) == 2 and all(
        len(set(buses[np.flatnonzero(row)])) == np.count_nonzero(row) for row in element.incidence
    )


def _grounded_buses(elements: Sequence[Element]) -> set[str]:
    """Those whose voltages cannot all shift together without a series current.

    So capacitors and loads give no ground, and a grounded winding or a resistor does.
    """
    grounded, joined = [], []
    for element in elements:
        if element.is_shunt:
            if len(element.nodes) == 1 and element.nodes[0][1] > 3:  # it grounds a neutral
                grounded += element.buses
            continue
        incidence = np.array(element.incidence).reshape(-1, len(element.nodes))
        at = np.array([[bus == own for own in element.buses] for bus, _ in element.nodes])
        shifts = incidence @ at
        shifts[np.abs(shifts) < 1e-9 * (np.abs(incidence) @ at)] = 0.0
        held = [bus for bus, shift in zip(element.buses, shifts.T, strict=True) if shift.any()]
        if len(held) > 1 and np.abs(shifts.sum(axis=1)).max() < 1e-9:
            joined.append(held)
        else:
            grounded += held
    return reached(grounded, joined)
