"""What the engine has after a script, conductor by conductor, whether balanced or not."""

from dataclasses import dataclass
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


class Injection(NamedTuple):
    """A load, generator, PV system or store. Powers are drawn."""

    model: int
    kv: float
    delta: bool
    band_pu: tuple[float, float]  # of its own kv; outside it, OpenDSS makes it an impedance
    stated_kva: complex | None  # where the engine tells it without a load flow
    cvr: tuple[float, float] = (1.0, 2.0)  # the exponents of model 4
    zipv: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Element:
    name: str  # class.name, in lower case
    place: str  # its file and line
    buses: tuple[str, ...]  # of each terminal
    phases: int
    enabled: bool
    open: tuple[tuple[bool, ...], ...] = ()  # [terminal][phase]
    nodes: tuple[int, ...] = ()  # of each conductor of each terminal; 0 is the ground
    siemens: Complexes | None = None  # between those conductors, with all of them closed
    bare_siemens: Complexes | None = None  # of a transformer's windings, without any shunt
    is_shunt: bool = False
    amps: float = 0.0
    windings: tuple[Winding, ...] = ()
    supply: Supply | None = None
    injection: Injection | None = None

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def in_service(self) -> bool:
        return self.enabled and not any(map(all, self.open))


@dataclass(frozen=True)
class Solution:
    volts: dict[str, dict[int, complex]]  # [bus][node], to the ground
    drawn_kva: dict[str, complex]  # by each source and injection
    loss_kw: float


@dataclass(frozen=True)
class State:
    base_kv: dict[str, float]  # of each bus, to neutral; 0 if the script sets none
    elements: tuple[Element, ...]
    # Both have the controls where the script left them, and are None if they do not converge.
    as_written: Solution | None
    at_constant_power: Solution | None  # with every voltage band widened
    mode: str
    hour: float
    load_model: str
    positive_sequence: bool
    notes: tuple[str, ...]
    recording: Recording | None = None
