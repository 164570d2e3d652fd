"""What the engine has after a script, conductor by conductor, whether balanced or not."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from dgplace._arrays import Complexes
from dgplace.cases.readers.opendss.recording import Recording


class Winding(NamedTuple):
    kv: float
    tap: float
    kva: float


class Supply(NamedTuple):
    kv: float
    v_pu: float
    angle_deg: float
    sequence: str

    def phase_kv(self, phases: int) -> float:
        """`kv` is between neighbouring phases, or across the only one."""
        return self.kv / (2 * math.sin(math.pi / phases) if phases > 1 else 1)


class Injection(NamedTuple):
    """A load, generator, PV system or store. Powers are drawn."""

    model: int
    kv: float
    delta: bool
    band_pu: tuple[float, float]  # of its own kv; outside it, OpenDSS makes it an impedance
    stated_kva: complex | None  # where the engine tells it without a load flow
    cvr: tuple[float, float] = (1.0, 2.0)  # the exponents of model 4
    zipv: tuple[float, ...] = ()  # of model 8: three shares of P, three of Q, and the cut-off


@dataclass(frozen=True, eq=False)
class Element:
    name: str  # class.name, in lower case
    place: str  # its file and line
    buses: tuple[str, ...]  # of each terminal
    phases: int
    enabled: bool
    open: tuple[tuple[bool, ...], ...] = ()  # [terminal][conductor]
    nodes: tuple[int, ...] = ()  # of each conductor of each terminal; 0 is the ground
    siemens: Complexes | None = None  # between those conductors, with all of them closed
    open_siemens: Complexes | None = None  # as they stand, if some are open
    bare_siemens: Complexes | None = None  # of a transformer's windings, without any shunt
    is_shunt: bool = False
    amps: float = 0.0
    length_km: float | None = 0.0  # None for a line without a unit of length
    windings: tuple[Winding, ...] = ()
    has_series_winding: bool = False  # as an autotransformer's first
    supply: Supply | None = None
    injection: Injection | None = None

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def in_service(self) -> bool:
        return self.enabled and not any(all(own[: self.phases]) for own in self.open)


@dataclass(frozen=True)
class Solution:
    volts: dict[str, dict[int, complex]]  # [bus][node], to the ground
    drawn_kva: dict[str, complex]  # by each source and injection
    loss_kw: float
    amps: dict[str, list[complex]]  # into each conductor of each source and injection
    banded: frozenset[str] = frozenset()  # the injections that leave their law outside their band


@dataclass(frozen=True)
class State:
    base_kv: dict[str, float]  # of each bus, to neutral; 0 if the script sets none
    elements: tuple[Element, ...]
    # These have the controls where the script left them, and are None if they do not converge.
    as_written: Solution | None
    at_constant_power: Solution | None  # with every voltage band widened
    # Failing that, with the bands of those kept that have too little voltage for any law.
    partly_widened: Solution | None
    mode: str
    hour: float
    load_model: str
    positive_sequence: bool
    notes: tuple[str, ...]
    recording: Recording | None = None
    xy: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def nearest(self) -> Solution | None:
        """The solution in which most loads keep their law."""
        return self.at_constant_power or self.partly_widened or self.as_written
