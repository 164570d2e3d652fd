"""The parts of a feeder as users describe them: immutable, and in physical units."""

from collections import deque
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from itertools import repeat
from typing import NamedTuple, Protocol, TypeVar

MOST_EXPONENT = 20


class LoadPart(NamedTuple):
    """A part of a load at its nominal voltage, which goes with that voltage to the `exponent`."""

    p_kw: float
    q_kvar: float
    exponent: float


@dataclass(frozen=True, slots=True)
class Bus:
    """A bus with its load at 1 pu; existing generation is negative load.

    `kv` is the base voltage. At 1 pu the shunt draws `shunt_kw` and injects `shunt_kvar`.
    With `v_set_pu`, a generator there holds that voltage with whatever reactive power it takes.
    The load is constant but for its `parts`. `generation_kw` and `generation_kvar` are what
    existing generation has taken off it, which `--load-model` must leave constant.
    """

    id: str
    kv: float
    p_kw: float = 0.0
    q_kvar: float = 0.0
    _: KW_ONLY
    shunt_kw: float = 0.0
    shunt_kvar: float = 0.0
    v_set_pu: float | None = None
    parts: tuple[LoadPart, ...] = ()
    generation_kw: float = field(default=0.0, compare=False)
    generation_kvar: float = field(default=0.0, compare=False)
    xy: tuple[float, float] | None = field(default=None, compare=False)  # for drawing

    def __post_init__(self) -> None:
        object.__setattr__(self, "id", str(self.id))


@dataclass(frozen=True, slots=True)
class Branch:
    """A line or transformer: an ideal `tap`:1 ratio at `from_bus`, then a pi section.

    Impedance and total charging are referred to the base voltage of `to_bus`. `tap` is the
    off-nominal part of the ratio, so it is 1 between buses at their base voltages.
    `rating_kva` limits the series current to that which carries so much at the base voltage.
    """

    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    _: KW_ONLY
    b_siemens: float = 0.0
    tap: float = 1.0
    shift_deg: float = 0.0
    closed: bool = True
    rating_kva: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "from_bus", str(self.from_bus))
        object.__setattr__(self, "to_bus", str(self.to_bus))

    @property
    def label(self) -> str:
        return f"{self.from_bus}-{self.to_bus}"


@dataclass(frozen=True, slots=True)
class Source:
    """A bus held at a fixed voltage, which supplies whatever its tree needs."""

    bus: str
    v_pu: float = 1.0
    _: KW_ONLY
    angle_deg: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "bus", str(self.bus))


_Element = TypeVar("_Element", Bus, Branch)


def from_columns(kind: type[_Element], **columns: Sequence[object]) -> list[_Element]:
    """An element for each row, several times faster than one by one. Ids must be text already."""
    items = list(map(object.__new__, repeat(kind, max(map(len, columns.values())))))
    for part in fields(kind):
        values = columns.get(part.name, repeat(part.default))
        deque(map(getattr(kind, part.name).__set__, items, values), maxlen=0)
    return items


class Elements(Protocol):
    """A feeder that may not be valid yet."""

    @property
    def buses(self) -> Sequence[Bus]: ...

    @property
    def branches(self) -> Sequence[Branch]: ...

    @property
    def sources(self) -> Sequence[Source]: ...
