"""What is answered: units, each a bus and its output, and the limits that they break."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from dgplace._checks import number


@dataclass(frozen=True)
class Unit:
    """A generator or capacitor. Positive power flows into the feeder."""

    bus: str
    p_kw: float = 0.0
    q_kvar: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "bus", str(self.bus))
        for name in ("p_kw", "q_kvar"):
            value = number(f"{name} of the unit at bus {self.bus}", getattr(self, name))
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Plan:
    """A set of units, as one stage hands it to the next.

    A method may add `notes` for the user, and `details` of its working as plain data.
    """

    units: tuple[Unit, ...] = ()
    _: KW_ONLY
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)
    details: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", tuple(self.units))

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(unit.bus for unit in self.units)


def tidied(plan: Plan) -> Plan:
    """The plan with one unit a bus, and none without output."""
    output: dict[str, complex] = {}
    for unit in plan.units:
        output[unit.bus] = output.get(unit.bus, 0j) + complex(unit.p_kw, unit.q_kvar)
    units = tuple(Unit(bus, power.real, power.imag) for bus, power in output.items() if power)
    return replace(plan, units=units)


@dataclass(frozen=True)
class Violation:
    """A broken limit, by its option's name, at the bus where it is broken most."""

    limit: str
    bus: str | None
    value: float
    allowed: float

    def __str__(self) -> str:
        if self.limit == "units":
            return f"--units {self.allowed:g} is broken: the plan has {self.value:g}"
        if self.limit == "kind":
            return f"--kind is broken: the unit at bus {self.bus} gives {self.value:g} kW or kvar"
        return (
            f"--{self.limit} {self.allowed:g} is broken: bus {self.bus} is at {self.value:.6g} pu"
        )
