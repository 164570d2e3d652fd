"""How loads depend on their voltage: as a sum of powers of it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.feeder.elements import Bus, LoadPart

LoadModel = tuple[float, float]  # the exponents of P and Q


class Laws(NamedTuple):
    """Terms: the bus or port `at` draws `power` times its voltage to the `exponent`."""

    at: Ints
    power: Complexes
    exponent: Floats

    def drawn(self, magnitude: Floats, order: int = 0) -> Complexes:
        """By bus or port; or with `order`, that derivative in the squared voltage."""
        half, factor = self.exponent / 2, self.power
        for k in range(order):
            factor = factor * (half - k)
        total = np.zeros(len(magnitude), complex)
        np.add.at(total, self.at, factor * magnitude[self.at] ** (2 * (half - order)))
        return total


def laws_of(terms: Iterable[tuple[int, complex, float]]) -> Laws:
    """With like terms added up, and sorted."""
    summed: dict[tuple[int, float], complex] = {}
    for at, power, exponent in terms:
        summed[at, exponent] = summed.get((at, exponent), 0j) + power
    keys = sorted(key for key, power in summed.items() if power)
    return Laws(
        np.array([at for at, _ in keys], np.int64),
        np.array([summed[key] for key in keys], complex),
        np.array([exponent for _, exponent in keys], float),
    )


def modelled(p_kw: float, q_kvar: float, model: LoadModel) -> tuple[LoadPart, ...]:
    return LoadPart(p_kw, 0.0, model[0]), LoadPart(0.0, q_kvar, model[1])


def laws_of_buses(buses: Sequence[Bus], model: LoadModel | None, base_kva: float) -> Laws:
    """The parts of the loads that are not constant."""
    return laws_of(
        (j, complex(part.p_kw, part.q_kvar) / base_kva, part.exponent)
        for j, bus in enumerate(buses)
        for part in (modelled(*demand_of(bus), model) if model else bus.parts)
        if part.exponent
    )


def demand_of(bus: Bus) -> tuple[float, float]:
    """Without existing generation. A load that is still negative is generation too."""
    p_kw, q_kvar = bus.p_kw + bus.generation_kw, bus.q_kvar + bus.generation_kvar
    rounding = 1e-12 * abs(bus.generation_kw)  # a load of kvar alone must not count as negative
    return (p_kw, q_kvar) if p_kw >= -rounding else (0.0, 0.0)
