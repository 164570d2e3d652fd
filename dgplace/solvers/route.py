"""What the two routes to Ipopt have in common: their input, their output, their interface."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from dgplace._arrays import Floats


class Instance(NamedTuple):
    """The numbers of one solve."""

    start: Floats
    parameters: Floats
    x_low: Floats
    x_high: Floats
    g_low: Floats
    g_high: Floats


class Outcome(NamedTuple):
    """Multipliers satisfy ∇f + ∇g' `of_constraints` + `of_bounds` = 0."""

    status: str  # Ipopt's name for why it stopped
    iterations: int
    x: Floats
    of_constraints: Floats
    of_bounds: Floats


class Route(Protocol):
    """Ipopt set up for one minimisation, given as CasADi's x, p, f and g."""

    def __init__(self, nlp: Mapping[str, Any], options: Mapping[str, Any]) -> None: ...

    @staticmethod
    def describe() -> str: ...

    def run(self, instance: Instance, stop: Callable[[], bool]) -> Outcome: ...
