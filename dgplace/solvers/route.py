"""What the routes to a solver have in common: their input, their output, their interface."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from dgplace._arrays import Floats
from dgplace.solvers.derivatives import Derivatives


class Multipliers(NamedTuple):
    """At an optimum, ∇f + ∇g' `of_constraints` + `of_bounds` = 0."""

    of_constraints: Floats
    of_bounds: Floats


class Scaling(NamedTuple):
    objective: float
    variables: Floats
    constraints: Floats


class Instance(NamedTuple):
    """The numbers of one solve."""

    start: Floats
    parameters: Floats
    x_low: Floats
    x_high: Floats
    g_low: Floats
    g_high: Floats
    discrete: list[bool]
    seconds: float
    multipliers: Multipliers | None = None  # to start from
    scaling: Scaling | None = None


class Outcome(NamedTuple):
    status: str  # the solver's name for why it stopped
    iterations: int | None = None
    x: Floats | None = None
    multipliers: Multipliers | None = None


class Route(Protocol):
    """A solver set up for one minimisation."""

    def __init__(self, nlp: Derivatives, options: Mapping[str, Any]) -> None: ...

    @staticmethod
    def describe() -> str: ...

    @staticmethod
    def version() -> tuple[int, ...]: ...

    def run(self, instance: Instance, stop: Callable[[], bool]) -> Outcome: ...
