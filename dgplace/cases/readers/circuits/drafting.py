"""Fills a draft from a circuit's elements and loads, without what no source feeds."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dgplace.cases.readers.circuits.elements import shunt_of
from dgplace.cases.readers.circuits.equivalent import equivalent
from dgplace.cases.readers.circuits.survey import LEAK_KVA, PHASES, Survey, adrift
from dgplace.cases.readers.draft import Draft
from dgplace.errors import InputError, listing
from dgplace.feeder.circuit import GROUND, Circuit, Control, Element, Load, Terminal

LEAK = "leak"  # the class of the elements that stand for insulation
_NEAR = 0.12  # between a stated base voltage and that of the windings
_OF_TAPS = 1.38  # regulators in series move a voltage by less, and a wrong connection by more


def fill_with_circuit(
    draft: Draft,
    kv: Mapping[str, float],
    elements: Sequence[Element],
    loads: Sequence[Load],
    controls: Sequence[Control] = (),
    *,
    stated_kv: Mapping[str, float] | None = None,
    lengths_km: Mapping[str, float] | None = None,
) -> None:
    """`kv` has each bus's nominal voltage between phases, and `stated_kv` any base from the file.

    `lengths_km` has those of the series elements whose length is known, with 0 for a transformer.
    """
    elements = [element for element in elements if element.nodes]
    if not (fed := _distances(elements, {element.name: 0.0 for element in elements})):
        raise InputError(f"{draft.name} has no voltage source.")
    note_what_is_cut_off(
        draft,
        [bus for bus in kv if bus not in fed],
        [(load.name, load.p_kw) for load in loads if load.bus not in fed],
    )
    kv = {bus: level for bus, level in kv.items() if bus in fed}
    elements = [element for element in elements if all(bus in fed for bus in element.buses)]
    survey = Survey(elements, kv)
    loads, impedances = _fed_loads(draft, survey, [load for load in loads if load.bus in fed])
    elements += impedances
    elements += _leaks(survey, elements, loads, kv)
    terminals = _rebased(draft, survey, [survey.terminal(bus) for bus in kv], stated_kv or {})
    if lengths_km is not None:
        distance = _distances(elements, lengths_km)
        terminals = [own._replace(distance_km=distance.get(own.bus)) for own in terminals]
    draft.circuit = Circuit(tuple(terminals), tuple(elements), tuple(loads), tuple(controls))
    for part in equivalent(draft.circuit, survey):
        draft.add(part, draft.name)


def note_what_is_cut_off(
    draft: Draft, buses: Sequence[str], loads: Sequence[tuple[str, float]]
) -> None:
    """`loads` has names and kW."""
    if buses:
        draft.notes.append(f"left out, with no path to a source: bus {listing(buses)}")
    if loads:
        names, p_kw = list(dict(loads)), sum(p_kw for _, p_kw in loads)
        draft.notes.append(
            f"left out, with no path to a source: {listing(names)}, of {p_kw + 0.0:.6g} kW in all"
        )


def _distances(elements: Sequence[Element], lengths: Mapping[str, float]) -> dict[str, float]:
    """Of each bus that elements of known length join to a source."""
    neighbours: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for element in elements:
        for bus in element.buses if element.ohms and element.name in lengths else ():
            neighbours[bus] += [(lengths[element.name], other) for other in element.buses]
    found: dict[str, float] = {}
    pending = sorted(
        {(0.0, bus) for element in elements if element.emf_kv for bus in element.buses}
    )
    while pending:
        distance, bus = heapq.heappop(pending)
        if bus not in found:
            found[bus] = distance
            for length, other in neighbours[bus]:
                heapq.heappush(pending, (distance + length, other))
    return found


def _fed_loads(
    draft: Draft, survey: Survey, loads: Sequence[Load]
) -> tuple[list[Load], list[Element]]:
    """The loads that can keep their law, and impedances for those that have too little voltage."""
    fed, loose, dark = [], [], []
    for load in loads:
        if survey.is_live(load.bus, *load.between):
            fed.append(load)
        elif _lacks_only_a_neutral(survey, load):
            loose.append(load)
        else:
            dark.append(load)
    deltas, loose = _as_deltas(loose)
    drawing = [load for load in dark if not load.is_generation]
    for what, found in (
        ("read as in delta, since nothing holds the neutral of their constant power", deltas),
        (
            "nothing but loads holds the ground or the neutral of these, so their load flow may "
            "have several solutions or none. Connect them between phases",
            loose,
        ),
        ("read as a constant impedance on each phase that no source feeds", drawing),
        (
            "left out on each phase that no source feeds",
            [load for load in dark if load.is_generation],
        ),
    ):
        if found:
            names = list(dict.fromkeys(load.name for load in found))
            draft.notes.append(f"{what}: {listing(names)}")
    impedances = map(_as_an_impedance, _by_name(drawing))
    return fed + deltas + loose, [element for element in impedances if element.nodes]


def _by_name(loads: Sequence[Load]) -> list[list[Load]]:
    phases = defaultdict(list)
    for load in loads:
        phases[load.name, load.bus].append(load)
    return list(phases.values())


def _as_an_impedance(phases: Sequence[Load]) -> Element:
    siemens = [complex(load.p_kw, -load.q_kvar) / (1e3 * load.kv**2) for load in phases]
    conductors = [(load.bus, end) for load in phases for end in load.between]
    matrix = np.kron(np.diag(siemens), [[1, -1], [-1, 1]]).astype(complex)
    return shunt_of(phases[0].name, conductors, matrix)


def _lacks_only_a_neutral(survey: Survey, load: Load) -> bool:
    phases = [end for end in load.between if end in PHASES]
    return len(phases) == 1 and phases[0] in survey.terminal(load.bus).phases


def _as_deltas(loose: Sequence[Load]) -> tuple[list[Load], list[Load]]:
    """A star of constant power leaves its own star point open. Returns those, and the others."""
    deltas, others = [], []
    for star in _by_name(loose):
        phases, first = [load.between[0] for load in star], star[0]
        varying = sum(part.p_kw * part.exponent for part in first.parts)
        if sorted(phases) == list(PHASES) and abs(varying) < abs(first.p_kw) / 2:
            deltas += [
                load._replace(between=(k, k % 3 + 1), kv=load.kv * math.sqrt(3))
                for load, k in zip(star, phases, strict=True)
            ]
        else:
            others += star
    return deltas, others


def _leaks(
    survey: Survey, elements: Sequence[Element], loads: Sequence[Load], kv: Mapping[str, float]
) -> Iterator[Element]:
    """Without them, the voltage to the ground of some nodes would be any at all."""
    nodes = {node for element in elements for node in element.nodes}
    loose = [(load.bus, end) for load in loads for end in load.between if end != GROUND]
    loose = [node for node in dict.fromkeys(loose) if node not in nodes]
    if not all(survey.is_tied(*node) for node in nodes):
        loose += adrift(elements, kv)
    for bus, node in loose:
        siemens = 3 * LEAK_KVA / (1e3 * kv[bus] ** 2)
        yield shunt_of(f"{LEAK}.{bus}.{node}", [(bus, node)], np.array([[siemens + 0j]]))


def _rebased(
    draft: Draft, survey: Survey, terminals: list[Terminal], stated: Mapping[str, float]
) -> list[Terminal]:
    levels = [survey.level_kv(terminal) for terminal in terminals]
    # The first live bus is a source's, whose setting is no reason for another base.
    setting = next((kv / own.kv for own, kv in zip(terminals, levels, strict=True) if kv), 1.0)
    found = []
    for own, level in zip(terminals, (level / setting for level in levels), strict=True):
        nominal = own.kv
        if own.neutral is None and survey.is_off_centre(own.bus):  # a centre tap has half of it
            nominal = min(nominal, nominal * 2 / math.sqrt(3), key=lambda kv: abs(kv - level))
        found.append(own._replace(kv=_base(nominal, stated.get(own.bus, 0.0), level)))
    if wrong := [
        f"{own.bus} ({own.kv:.4g} kV, not {stated[own.bus]:.4g})"
        for own in found
        if own.phases and stated.get(own.bus) not in (None, 0.0, own.kv)
    ]:
        draft.notes.append(
            "the base voltage in the file is far from the real voltage, so that of the source or "
            f"the windings is taken at bus {listing(wrong, most=5)}"
        )
    return found


def _base(nominal: float, stated: float, level: float) -> float:
    """`level` is the voltage without load."""
    candidates = [stated] * (abs(stated / nominal - 1) < _NEAR) + [nominal, stated]
    candidates += [nominal * math.sqrt(3), nominal / math.sqrt(3)]
    fitting = (kv for kv in candidates if not level or level / _OF_TAPS < kv < level * _OF_TAPS)
    return next(fitting, float(f"{level:.3g}"))
