"""The engine's state as a three-phase circuit, with the engine's own admittances."""

import cmath
import math
from collections.abc import Iterator, Mapping

import numpy as np

from dgplace.cases.readers.circuits.drafting import fill_with_circuit
from dgplace.cases.readers.circuits.elements import element_of, series_part, shunt_of
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss import state as engine
from dgplace.cases.readers.opendss.words import BRANCHES, CONTROLS
from dgplace.feeder.circuit import Element, Load, Node
from dgplace.feeder.elements import LoadPart


def fill_by_phase(draft: Draft, state: engine.State, kv: Mapping[str, float]) -> None:
    elements: list[Element] = []
    loads: list[Load] = []
    for own in (e for e in state.elements if e.in_service and e.kind not in CONTROLS):
        try:
            if own.injection:
                loads += _loads(own, own.injection, state.at_constant_power)
            elif own.supply:
                elements.append(_source(own, own.supply))
            elif own.kind in BRANCHES:
                elements.append(branch_of(own))
            else:
                raise ValueError(f"dgplace has no model of the class {own.kind}. Disable it")
        except (ValueError, ArithmeticError) as cause:
            draft.fault(f"{own.place}: {own.name}", str(cause))
    fill_with_circuit(draft, kv, elements, loads)


def _conductors(element: engine.Element) -> list[Node]:
    each = len(element.nodes) // len(element.buses)
    return [(element.buses[at // each], node) for at, node in enumerate(element.nodes)]


def branch_of(element: engine.Element) -> Element:
    Y, conductors = element.siemens, _conductors(element)
    assert Y is not None
    if element.is_shunt:
        return shunt_of(element.name, conductors, Y)
    amps = element.amps
    if element.windings:
        amps = element.windings[0].kva / element.windings[0].kv
        amps /= math.sqrt(3) if element.phases > 1 else 1
    series = series_part(Y) if element.bare_siemens is None else element.bare_siemens
    return element_of(element.name, conductors, Y, series, [amps] * element.phases)


def _source(element: engine.Element, supply: engine.Supply) -> Element:
    assert element.siemens is not None
    count, Y = element.phases, element.siemens
    kv = supply.v_pu * supply.kv / (2 * math.sin(math.pi / count) if count > 1 else 1)
    turn = {"p": -1, "n": 1, "z": 0}[supply.sequence[0]] * 2 * math.pi / count
    emf = tuple(cmath.rect(kv, math.radians(supply.angle_deg) + k * turn) for k in range(count))
    return element_of(element.name, _conductors(element), Y, Y)._replace(emf_kv=emf)


def _loads(
    element: engine.Element, injection: engine.Injection, solution: engine.Solution | None
) -> Iterator[Load]:
    bus, nodes, count = element.buses[0], element.nodes, element.phases
    backs = [nodes[(k + 1) % len(nodes)] if injection.delta else nodes[-1] for k in range(count)]
    kv = injection.kv / (math.sqrt(3) if count > 1 and not injection.delta else 1)
    of_p, of_q = _laws(element, injection)
    power = injection.stated_kva
    if solution:
        volts = solution.volts[bus]
        across = [
            abs(volts.get(a, 0j) - volts.get(b, 0j)) for a, b in zip(nodes, backs, strict=False)
        ]
        if min(v := np.array(across) / (1e3 * kv)) > 0.1:
            p_share, q_share = (sum(k * (v**a).mean() for k, a in law) for law in (of_p, of_q))
            drawn = solution.drawn_kva[element.name]
            drawn = complex(drawn.real / (p_share or 1), drawn.imag / (q_share or 1))
            # The stated figure has no rounding errors.
            power = power if power and cmath.isclose(power, drawn, rel_tol=1e-6) else drawn
    if power is None:
        raise ValueError(f"its power is unknown, since OpenDSS finds no voltage at bus {bus}")
    p, q = power.real / count, power.imag / count
    parts = [LoadPart(k * p, 0.0, a) for k, a in of_p] + [LoadPart(0.0, k * q, a) for k, a in of_q]
    p, q = sum(part.p_kw for part in parts), sum(part.q_kvar for part in parts)
    varying = tuple(part for part in parts if part.exponent and (part.p_kw or part.q_kvar))
    for between in zip(nodes, backs, strict=False):
        yield Load(element.name, bus, between, kv, p, q, varying, element.kind != "load")


_Law = list[tuple[float, float]]  # shares and their exponents


def _laws(element: engine.Element, injection: engine.Injection) -> tuple[_Law, _Law]:
    exponents = {1: (0.0, 0.0), 2: (2.0, 2.0)}
    if element.kind == "generator":
        exponents |= {4: (0.0, 0.0), 5: (0.0, 2.0), 7: (0.0, 0.0)}
    elif element.kind == "load":
        exponents |= {3: (0.0, 2.0), 4: injection.cvr, 5: (1.0, 1.0), 6: (0.0, 0.0), 7: (0.0, 2.0)}
        if injection.model == 8:
            shares = injection.zipv
            return list(zip(shares[:3], (2, 1, 0), strict=True)), list(
                zip(shares[3:6], (2, 1, 0), strict=True)
            )
    if injection.model not in exponents:
        raise ValueError(
            f"dgplace has no model of model={injection.model}. Give it model=1 for constant power"
        )
    of_p, of_q = exponents[injection.model]
    return [(1.0, of_p)], [(1.0, of_q)]
