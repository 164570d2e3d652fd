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

from dgplace.options import ProblemOptions
from dgplace.problem.periods import Periods

NO_LOSS_PU = 1e-9  # gaps are relative to at least this, since the least loss can be 0


@dataclass(frozen=True)
class Objective:
    """`scale` times the weighted sum of terms in per unit. The weights of loss add up to 1."""

    unit: str
    scale: float
    weights: Mapping[str, float]

    def weight(self, term: str) -> float:
        return self.weights.get(term, 0.0)

    def parts(self, **measures: Callable[[], Any]) -> dict[str, Any]:
        """In per unit. A term without weight is not measured."""
        return {term: weight * measures[term]() for term, weight in self.weights.items() if weight}

    def per_unit(self, **measures: Callable[[], Any]) -> Any:
        first, *others = self.parts(**measures).values()
        return sum(others, first)

    def value(self, **measures: Callable[[], Any]) -> Any:
        return self.scale * self.per_unit(**measures)

    def gap(self, value: float, bound: float) -> float:
        return (value - bound) / max(value, NO_LOSS_PU * self.scale)


def loss(base_kva: float) -> Objective:
    return Objective("kW", base_kva, {"mean_loss": 1.0})


def energy_loss(base_kva: float, periods: Periods) -> Objective:
    return Objective("MWh", base_kva * (float(periods.hours.sum()) / 1e3), {"mean_loss": 1.0})


def yearly_cost(base_kva: float, periods: Periods, prices: Mapping[str, float]) -> Objective:
    per_kw = prices["energy_price"] * periods.hours_a_year + prices["peak_price"]
    weights = {
        "mean_loss": prices["energy_price"] * periods.hours_a_year / per_kw,
        "peak_loss": prices["peak_price"] / per_kw,
        "units": prices["unit_cost"] / (per_kw * base_kva),
        "size": prices["size_cost"] / per_kw,
    }
    return Objective("a year", per_kw * base_kva, weights)


def prices_of(options: ProblemOptions) -> dict[str, float]:
    """As given, or else as implied."""
    return {
        name: declared.implied if (price := getattr(options, name)) is None else price
        for name, declared in ProblemOptions.table("prices").items()
    }


def objective_of(options: ProblemOptions, base_kva: float, periods: Periods) -> Objective:
    if any(getattr(options, name) is not None for name in ProblemOptions.table("prices")):
        return yearly_cost(base_kva, periods, prices_of(options))
    return energy_loss(base_kva, periods) if options.levels or options.profile else loss(base_kva)
