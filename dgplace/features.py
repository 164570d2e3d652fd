"""What a problem may use, and what each engine declares that it supports.

A feature is the name of an option that is in use, or a property of the network. The sets here are
closed: a new feature is in none of them, so every engine is skipped or refuses until it lists it.
"""

from dataclasses import dataclass
from typing import Protocol

from dgplace.errors import InputError, listing

LOOPS, HELD_VOLTAGES = "loops", "voltage-controlled buses"

MESH = frozenset({LOOPS, HELD_VOLTAGES})
PERIODS = frozenset({"levels", "profile", "dispatch"})
ONE_PERIOD_ON_A_TREE = frozenset(
    {
        "units", "kind p", "kind q", "kind pq", "pf", "min_pf", "min_size", "max_size", "step",
        "max_total", "candidates", "sites", "vmin", "vmax", "ratings", "no_export", "load_scale",
        "energy_price", "peak_price", "unit_cost", "size_cost",
    }
)  # fmt: skip
ON_A_TREE = ONE_PERIOD_ON_A_TREE | PERIODS


class Subject(Protocol):
    """A network or a problem."""

    @property
    def name(self) -> str: ...

    @property
    def features(self) -> frozenset[str]: ...


@dataclass(frozen=True)
class Support:
    """An engine is a method, a formulation, a load flow, a bound or the checker."""

    engine: str
    features: frozenset[str]

    def covers(self, subject: Subject) -> bool:
        return subject.features <= self.features

    def lacking(self, subject: Subject) -> list[str]:
        return sorted(subject.features - self.features)

    def shortfall(self, subject: Subject) -> str:
        """Why it does not cover the subject, as what follows the engine's name in a sentence."""
        lacking = subject.features - self.features
        if lacking <= MESH:
            return "needs a radial feeder without voltage-controlled buses"
        if lacking <= PERIODS:
            return "covers problems of one period"
        return f"does not support {listing(self.lacking(subject))}"

    def require(self, subject: Subject, what: str | None = None) -> None:
        """`what` names the engine as the user asked for it."""
        if not self.covers(subject):
            lacking, rest = subject.features - self.features, f", which {subject.name} has"
            if lacking <= MESH:
                rest = f", and {subject.name} is not one"
            elif lacking <= PERIODS:
                rest = ". Drop --levels or --profile"
            raise InputError(f"{what or self.engine} {self.shortfall(subject)}{rest}.")
