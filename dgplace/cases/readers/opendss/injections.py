"""A load, generator, PV system or store, phase by phase: its ends, its law and its power."""

import cmath
import math
from collections.abc import Mapping

from dgplace.cases.readers.opendss.state import Element, Injection, Solution
from dgplace.feeder.elements import MOST_EXPONENT

Law = dict[float, complex]  # by exponent, the share of P and, as the imaginary part, that of Q

DEAD_PU = 1e-3
# The exponents of P and Q, by class and model.
_ANY = {1: (0.0, 0.0), 2: (2.0, 2.0)}
_EXPONENTS = {
    "load": _ANY | {3: (0.0, 2.0), 5: (1.0, 1.0), 6: (0.0, 0.0), 7: (0.0, 2.0)},
    "generator": _ANY | {4: (0.0, 0.0), 5: (0.0, 2.0), 7: (0.0, 0.0)},
}


def injection_of(element: Element) -> Injection:
    assert element.injection is not None
    return element.injection


def ends_of(element: Element) -> list[tuple[int, int]]:
    """For each phase, its two conductors, by their places in `nodes`."""
    count, delta = len(element.nodes), injection_of(element).delta
    return [(k, (k + 1) % count if delta else count - 1) for k in range(element.phases)]


def rated_kv(element: Element) -> float:
    """Across one phase."""
    injection = injection_of(element)
    if not 0 < injection.kv < math.inf:
        raise ValueError(f"its kv is {injection.kv:g}. Give it its rated voltage")
    return injection.kv / (math.sqrt(3) if element.phases > 1 and not injection.delta else 1)


def volts_across(element: Element, volts: Mapping[str, Mapping[int, complex]]) -> list[complex]:
    own = [volts.get(element.buses[0], {}).get(node, 0j) for node in element.nodes]
    return [own[one] - own[other] for one, other in ends_of(element)]


def own_pu(element: Element, solution: Solution) -> list[float]:
    """The voltage across each phase, against its rating."""
    return [abs(u) / (1e3 * rated_kv(element)) for u in volts_across(element, solution.volts)]


def law_of(element: Element) -> Law:
    injection = injection_of(element)
    if element.kind == "load" and injection.model == 8:
        return {2.0 - k: complex(injection.zipv[k], injection.zipv[3 + k]) for k in range(3)}
    exponents = _EXPONENTS.get(element.kind, _ANY).get(injection.model)
    if element.kind == "load" and injection.model == 4:
        exponents = injection.cvr
    if exponents is None:
        raise ValueError(
            f"dgplace has no model of model={injection.model}. Give it model=1 for constant power"
        )
    if not all(abs(exponent) <= MOST_EXPONENT for exponent in exponents):
        raise ValueError(f"its cvrwatts and cvrvars must lie within ±{MOST_EXPONENT}")
    of_p, of_q = exponents
    return {of_p: 1 + 1j} if of_p == of_q else {of_p: 1 + 0j, of_q: 1j}


def shared(kva: complex, share: complex) -> complex:
    return complex(kva.real * share.real, kva.imag * share.imag)


def is_generation(element: Element, kva: complex) -> bool:
    """Scripts often write it as a negative load, and dgplace has written its capacitors so."""
    is_capacitor = element.name.startswith("load.unit_") and not kva.real
    return element.kind != "load" or kva.real < 0 or is_capacitor


def leaves_its_band(element: Element, solution: Solution) -> bool:
    """Whether OpenDSS gives some phase another law there."""
    if element.name not in solution.banded or injection_of(element).model == 2:
        return False
    low, high = injection_of(element).band_pu
    return not all(low < v_pu <= high for v_pu in own_pu(element, solution))


def nominal_kva(element: Element, solution: Solution | None) -> complex | None:
    """What its law's shares are of. It is measured, since shapes and controls all move it."""
    law, stated = law_of(element), injection_of(element).stated_kva
    if solution is None or leaves_its_band(element, solution):
        return stated
    if min(v_pu := own_pu(element, solution)) <= DEAD_PU:
        return stated
    share = sum(part * sum(v**a for v in v_pu) / len(v_pu) for a, part in law.items())
    drawn = solution.drawn_kva[element.name]
    drawn = complex(drawn.real / (share.real or 1), drawn.imag / (share.imag or 1))
    # The stated figure has no rounding errors.
    return stated if stated is not None and cmath.isclose(stated, drawn, rel_tol=1e-6) else drawn


def starting_kva(element: Element) -> complex:
    """Where none can be measured: the engine starts from an impedance that draws that power."""
    assert element.siemens is not None
    siemens = -complex(element.siemens[ends_of(element)[0]])
    return 1e3 * rated_kv(element) ** 2 * element.phases * siemens.conjugate()
