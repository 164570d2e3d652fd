"""What is answered: units, each a bus and its output, and the limits that they break."""

from dataclasses import dataclass

from dgplace._checks import number


@dataclass(frozen=True)
class Unit:
    """A generator or capacitor. Positive power flows into the feeder."""

    bus: str
    p_kw: float = 0.0
    q_kvar: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "bus", str(self.bus))
        for field in ("p_kw", "q_kvar"):
            value = number(f"{field} of the unit at bus {self.bus}", getattr(self, field))
            object.__setattr__(self, field, value)


@dataclass(frozen=True)
class Plan:
    """A set of units, as one stage hands it to the next."""

    units: tuple[Unit, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", tuple(self.units))

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(unit.bus for unit in self.units)


@dataclass(frozen=True)
class Violation:
    """A broken limit, at the bus where it is broken most."""

    limit: str
    bus: str
    value: float
    allowed: float

    def __str__(self) -> str:
        return (
            f"--{self.limit} {self.allowed:g} is broken: bus {self.bus} is at {self.value:.6g} pu"
        )
