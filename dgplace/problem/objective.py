"""What is minimised: a weighted sum of terms. Load flows, models and the search all use this one.

Each of them says only how it measures a term, as a number, an array or a Pyomo expression:

    mean_loss   the loss, averaged over the periods by their hours
    peak_loss   the greatest loss of any period
    units       how many units are placed
    size        the sum of their sizes
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from dgplace._option_table import table_of
from dgplace.options import ProblemOptions
from dgplace.problem.periods import Periods

NO_LOSS_PU = 1e-9  # gaps are relative to at least this, since the least loss can be 0


@dataclass(frozen=True)
class Objective:
    """The sum of each term's price times its measure in per unit.

    `scale` is its value at a steady loss of 1 per unit, so the weights of loss add up to 1.
    """

    unit: str
    scale: float
    prices: Mapping[str, float]

    def weight(self, term: str) -> float:
        return self.prices.get(term, 0.0) / self.scale

    def parts(self, **measures: Callable[[], Any]) -> dict[str, Any]:
        """A term without a price is not measured."""
        return {term: price * measures[term]() for term, price in self.prices.items() if price}

    def value(self, **measures: Callable[[], Any]) -> Any:
        first, *others = self.parts(**measures).values()
        return sum(others, first)

    def per_unit(self, **measures: Callable[[], Any]) -> Any:
        return self.value(**measures) / self.scale

    def gap(self, value: float, bound: float) -> float:
        return (value - bound) / max(value, NO_LOSS_PU * self.scale)


def loss(base_kva: float) -> Objective:
    return Objective("kW", base_kva, {"mean_loss": base_kva})


def energy_loss(base_kva: float, periods: Periods) -> Objective:
    mwh = base_kva * (float(periods.hours.sum()) / 1e3)
    return Objective("MWh", mwh, {"mean_loss": mwh})


def yearly_cost(base_kva: float, periods: Periods, prices: Mapping[str, float]) -> Objective:
    by_term = {
        "mean_loss": prices["energy_price"] * periods.hours_a_year * base_kva,
        "peak_loss": prices["peak_price"] * base_kva,
        "units": prices["unit_cost"],
        "size": prices["size_cost"] * base_kva,
    }
    return Objective("a year", by_term["mean_loss"] + by_term["peak_loss"], by_term)


def prices_of(options: ProblemOptions) -> dict[str, float]:
    """As given, or else as implied."""
    return {
        name: declared.implied if (price := getattr(options, name)) is None else price
        for name, declared in table_of(ProblemOptions, "prices").items()
    }


def objective_of(options: ProblemOptions, base_kva: float, periods: Periods) -> Objective:
    if any(getattr(options, name) is not None for name in table_of(ProblemOptions, "prices")):
        return yearly_cost(base_kva, periods, prices_of(options))
    return energy_loss(base_kva, periods) if options.levels or options.profile else loss(base_kva)
