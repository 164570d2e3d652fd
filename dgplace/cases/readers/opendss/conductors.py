"""The engine's state as a three-phase circuit, with the engine's own admittances."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from dgplace._arrays import Complexes
from dgplace.cases.readers.circuits.drafting import fill_with_circuit
from dgplace.cases.readers.circuits.elements import (
    element_of,
    joining,
    matrix_of,
    series_part,
    shunt_of,
)
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss import injections
from dgplace.cases.readers.opendss import state as engine
from dgplace.cases.readers.opendss.voltage_bases import nominal_voltages
from dgplace.cases.readers.opendss.words import BRANCHES, CONTROLS
from dgplace.errors import FeederError, listing
from dgplace.feeder.circuit import Element, Load, Node
from dgplace.feeder.elements import LoadPart

_JUMPER_OHM = 0.01  # a line with less is short, whatever its unit of length


def fill_by_phase(draft: Draft, state: engine.State) -> None:
    elements: list[Element] = []
    loads: list[Load] = []
    left_out, opened, lengths = [], [], {}
    for own in (element for element in state.elements if element.kind not in CONTROLS):
        if not _has_an_effect(own):
            left_out.append(own.name)
            continue
        opened += [own.name] * any(map(any, own.open))
        try:
            if own.injection:
                loads += _loads(own, state.nearest)
            elif own.supply:
                elements.append(_source(own, own.supply, state))
            elif own.kind in BRANCHES:
                elements.append(branch := branch_of(own))
                if own.length_km is not None or np.abs(branch.ohms).max(initial=0) < _JUMPER_OHM:
                    lengths[own.name] = own.length_km or 0.0
            else:
                raise ValueError(f"dgplace has no model of the class {own.kind}. Disable it")
        except (ValueError, ArithmeticError) as cause:
            draft.fault(f"{own.place}: {own.name}", str(cause))
    for what, names in (("open or disabled, and left out", left_out), ("read as open", opened)):
        draft.notes += [f"{what}: {listing(names)}"] if names else []
    if draft.faults:
        raise FeederError(draft.name, draft.faults, draft.notes)
    stated = {bus: round(kv * math.sqrt(3), 9) for bus, kv in state.base_kv.items()}
    kv = nominal_voltages(state)
    fill_with_circuit(draft, kv, elements, loads, stated_kv=stated, lengths_km=lengths)


def _has_an_effect(element: engine.Element) -> bool:
    """A branch that is open at one end is still charged from the other, or feeds a third."""
    if element.in_service:
        return True
    is_branch = element.enabled and element.kind in BRANCHES and not element.is_shunt
    closed_ends = [end for end in element.open if not all(end[: element.phases])]
    return is_branch and bool(closed_ends) and element.siemens is not None


def conductors_of(element: engine.Element) -> list[Node]:
    each, count = len(element.nodes) // len(element.buses), element.phases
    found = [(element.buses[at // each], node) for at, node in enumerate(element.nodes)]
    if element.has_series_winding:  # it ends on the phases of the second terminal
        found[count : 2 * count] = found[each : each + count]
    return found


def _admittances(element: engine.Element) -> tuple[Complexes, Complexes, list[int]]:
    """Those with the conductors as they stand and with all closed, and the ones that are open."""
    closed, opened = element.siemens, np.flatnonzero(element.open).tolist()
    standing = element.open_siemens if opened else closed
    if closed is None or standing is None or not np.isfinite([closed, standing]).all():
        raise ValueError("OpenDSS finds no impedance for it. Correct or disable it")
    return standing, closed, opened


def branch_of(element: engine.Element) -> Element:
    (Y, closed, opened), conductors = _admittances(element), conductors_of(element)
    if element.is_shunt or len(element.buses) == 1:
        return shunt_of(element.name, conductors, Y)
    amps = element.amps
    if element.windings:
        amps = element.windings[0].kva / element.windings[0].kv
        amps /= math.sqrt(3) if element.phases > 1 else 1
    series = series_part(closed) if element.bare_siemens is None else element.bare_siemens
    return element_of(element.name, conductors, Y, series, [amps] * element.phases, opened)


def _source(element: engine.Element, supply: engine.Supply, state: engine.State) -> Element:
    count, (Y, _, opened) = element.phases, _admittances(element)
    if opened:
        raise ValueError("dgplace has no model of a source that is open in some phases. Close them")
    kv = supply.v_pu * supply.phase_kv(count)
    turn = {"p": -1, "n": 1, "z": 0}[supply.sequence[0]] * 2 * math.pi / count
    nodes, joined = joining(conductors_of(element))
    if not nodes:
        raise ValueError("it is connected only to the ground. Correct its bus1")
    incidence = joined[:count] - joined[count:]
    ohms = np.linalg.inv(Y[:count, :count]).astype(complex)
    if state.mode != "snap" and (solution := state.nearest):  # a shape may move its setting
        V = np.array([solution.volts[bus][node] for bus, node in nodes])
        behind = (incidence @ V - ohms @ solution.amps[element.name][:count]) / 1e3
        if abs((found := float(np.abs(behind).mean())) - kv) > 1e-6 * kv:
            kv = found
    emf = tuple(cmath.rect(kv, math.radians(supply.angle_deg) + k * turn) for k in range(count))
    rows = tuple(map(tuple, incidence.tolist()))
    return Element(element.name, nodes, rows, matrix_of(ohms), emf_kv=emf)


def _loads(element: engine.Element, solution: engine.Solution | None) -> Iterator[Load]:
    if any(map(any, element.open)):
        raise ValueError(
            "dgplace has no model of it with some conductors open. Write it phase by phase"
        )
    kv, ends = injections.rated_kv(element), injections.ends_of(element)
    if (power := injections.nominal_kva(element, solution)) is None:
        power = injections.starting_kva(element)
    law = injections.law_of(element)
    terms = {a: injections.shared(power / len(ends), share) for a, share in law.items()}
    whole = sum(terms.values())
    parts = tuple(LoadPart(kva.real, kva.imag, a) for a, kva in terms.items() if a and kva)
    for one, other in ends:
        yield Load(
            element.name, element.buses[0], (element.nodes[one], element.nodes[other]), kv,
            whole.real, whole.imag, parts, injections.is_generation(element, power),
        )  # fmt: skip
