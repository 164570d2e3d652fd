"""A three-phase feeder conductor by conductor: immutable, and in physical units."""

from dataclasses import dataclass
from typing import NamedTuple

from dgplace.feeder.elements import LoadPart

GROUND = 0
Node = tuple[str, int]  # a bus, and the number of one of its conductors
Matrix = tuple[tuple[complex, ...], ...]


class Element(NamedTuple):
    """Anything linear: a line, transformer, capacitor or reactor, or a source with its impedance.

    With V the voltages of its nodes to the ground, and J its series currents,

        incidence V − emf = ohms J        currents into it = incidenceᵀ J + siemens V

    Unlike an admittance matrix, this keeps its precision for a switch.
    """

    name: str
    nodes: tuple[Node, ...]  # each once, and without the ground
    incidence: tuple[tuple[float, ...], ...] = ()
    ohms: Matrix = ()
    siemens: Matrix = ()  # empty without any
    emf_kv: tuple[complex, ...] = ()  # only a source has one
    amps: tuple[float, ...] = ()  # by node, the rating of its series current; 0 for none
    is_shunt: bool = False  # what it draws is then no loss, like a load's

    @property
    def buses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(bus for bus, _ in self.nodes))


class Load(NamedTuple):
    """One phase of a load between two conductors of a bus, which draws p + jq at `kv` across them.

    Existing generation is negative load.
    """

    name: str
    bus: str
    between: tuple[int, int]
    kv: float
    p_kw: float
    q_kvar: float
    parts: tuple[LoadPart, ...] = ()  # of that power; the rest is constant
    is_generation: bool = False


class Terminal(NamedTuple):
    """How voltages are measured, and units connected, at a bus that a source feeds."""

    bus: str
    kv: float  # the base voltage, between phases
    phases: tuple[int, ...]  # those of 1, 2 and 3 that are live
    neutral: int | None  # GROUND, or a neutral wire; None where there is no ground
    distance_km: float | None = None  # from the source, along the lines

    @property
    def pairs(self) -> dict[int, tuple[int, int]]:
        """By phase: to the neutral or, without one, to the next phase."""
        if self.neutral is not None:
            return {phase: (phase, self.neutral) for phase in self.phases}
        return {k: (k, k % 3 + 1) for k in self.phases if k % 3 + 1 in self.phases}


@dataclass(frozen=True)
class Control:
    """A regulator's tap, in steps from neutral, or the count of a capacitor's steps that are on."""

    name: str
    position: float


@dataclass(frozen=True, repr=False)
class Circuit:
    """The elements are those with the `controls` in their positions."""

    terminals: tuple[Terminal, ...]
    elements: tuple[Element, ...]
    loads: tuple[Load, ...]
    controls: tuple[Control, ...] = ()
