"""What each element draws and how that depends on voltage, and the sum at a bus."""

import cmath
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from dgplace.cases.readers.pandapower.injections import DRAWN_MVA, mva_by_phase
from dgplace.cases.readers.pandapower.net import Element
from dgplace.cases.readers.pandapower.settings import Settings
from dgplace.feeder.elements import LoadPart

SHARES = {"z": 2.0, "i": 1.0}  # the exponent of each, as in const_z_p_percent
CHANGE_NAME = "dgplace change"  # of a row that corrects a bus's load, so it may be negative
_GENERATION = ("gen", "sgen", "asymmetric_sgen", "storage")


class Demand(NamedTuple):
    element: Element
    bus: str
    kva: complex  # drawn at 1 pu
    shares: dict[float, tuple[float, float]]  # by exponent, those of P and of Q

    @property
    def is_generation(self) -> bool:
        negative = self.kva.real < 0 and self.element.values.get("name") != CHANGE_NAME
        return self.element.table in _GENERATION or (negative and not self.shares)

    @property
    def by_phase(self) -> list[complex]:
        if self.element.table.startswith("asymmetric"):
            return [1e3 * mva for mva in mva_by_phase(self.element)]
        return [self.kva / 3] * 3

    @property
    def is_balanced(self) -> bool:
        first, *others = self.by_phase
        return all(cmath.isclose(first, other) for other in others)

    def parts(self, kva: complex) -> tuple[LoadPart, ...]:
        """Of that much of it."""
        parts = (LoadPart(p * kva.real, q * kva.imag, a) for a, (p, q) in self.shares.items())
        return tuple(part for part in parts if part.p_kw or part.q_kvar)


def demand_of(element: Element, bus: str, settings: Settings) -> Demand:
    shares = _shares(element) if element.table == "load" and settings.voltage_depend_loads else {}
    return Demand(element, bus, 1e3 * DRAWN_MVA[element.table](element, settings), shares)


def _shares(load: Element) -> dict[float, tuple[float, float]]:
    def percent(kind: str, axis: str) -> float:  # before version 3.1, P and Q had one column
        column = f"const_{kind}_{axis}_percent"
        return load.number(column, load.optional(f"const_{kind}_percent", 0))

    percents = {SHARES[kind]: (percent(kind, "p"), percent(kind, "q")) for kind in SHARES}
    for axis, (z, i) in zip("pq", zip(*percents.values(), strict=True), strict=True):
        if z + i > 100 + 1e-9:
            raise ValueError(
                f"const_z_{axis}_percent and const_i_{axis}_percent add up to {z + i:g}. Keep "
                "them to 100"
            )
    return {exponent: (p / 100, q / 100) for exponent, (p, q) in percents.items() if p or q}


def load_fields(demands: Sequence[Demand]) -> dict[str, Any]:
    """Those of the `Bus` where these are."""
    load = sum((demand.kva for demand in demands), 0j)
    generation = 0j - sum(demand.kva for demand in demands if demand.is_generation)
    return {
        "p_kw": load.real,
        "q_kvar": load.imag,
        "parts": tuple(LoadPart(kva.real, kva.imag, a) for a, kva in _varying(demands).items()),
        "generation_kw": generation.real,
        "generation_kvar": generation.imag,
    }


def _varying(demands: Iterable[Demand]) -> dict[float, complex]:
    terms: dict[float, complex] = defaultdict(complex)
    for demand in demands:
        for p_kw, q_kvar, exponent in demand.parts(demand.kva):
            terms[exponent] += complex(p_kw, q_kvar)
    return dict(sorted(terms.items()))


def mixed_by_runpp(demands: Iterable[Demand], busbar_of: Callable[[str], str]) -> list[str]:
    """The buses where `runpp` does not keep each element's own law.

    It takes the plain mean of the shares of a bus's loads, whatever their sizes, and gives that to
    all on the busbar but a gen. Of several buses on one busbar, any one may have the say.
    """
    at_busbar, at_bus = defaultdict(list), defaultdict(list)
    for demand in (demand for demand in demands if demand.element.table != "gen"):
        at_busbar[busbar_of(demand.bus)].append(demand)
        if demand.element.table == "load":
            at_bus[demand.bus].append(demand)

    def differs(bus: str, loads: list[Demand]) -> bool:
        beside = at_busbar[busbar_of(bus)]
        whole, own = sum(demand.kva for demand in beside), _varying(beside)
        mean = _varying(load._replace(kva=whole / len(loads)) for load in loads)
        return not all(cmath.isclose(own.get(a, 0), mean.get(a, 0)) for a in own | mean)

    return [bus for bus, loads in at_bus.items() if differs(bus, loads)]
