"""What is answered: units, each a bus and its output, and the limits that they break."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from dgplace._checks import listed, number
from dgplace._wording import worded
from dgplace.errors import InputError

ALL_PHASES = (1, 2, 3)


def label_of(site: str, group: str | None) -> str:
    return site if group is None else f"{site}@{group}"


@dataclass(frozen=True)
class Unit:
    """A generator or capacitor. Positive power flows into the feeder.

    Attributes:
        bus: Its id. A number is kept as text.
        p_kw: The active power, over all of its phases.
        q_kvar: The reactive power.
        phases: All three, with a third of its power on each; or one, as in `(2,)`.
        group: The name of its group, in a problem that has groups.
    """

    bus: str
    p_kw: float = 0.0
    q_kvar: float = 0.0
    phases: tuple[int, ...] = field(default=ALL_PHASES, kw_only=True)
    group: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bus", str(self.bus))
        for name in ("p_kw", "q_kvar"):
            value = number(f"{name} of the unit at bus {self.bus}", getattr(self, name))
            object.__setattr__(self, name, value + 0.0)  # which is never −0
        phases = tuple(self.phases) if isinstance(self.phases, tuple | list) else None
        if phases not in (ALL_PHASES, (1,), (2,), (3,)):
            raise InputError(
                f"the unit at bus {self.bus} must be on the phases (1, 2, 3) or on one, as in "
                f"(2,), not {self.phases!r}."
            )
        object.__setattr__(self, "phases", tuple(map(int, phases)))
        object.__setattr__(self, "group", None if self.group is None else str(self.group))

    @property
    def site(self) -> str:
        """Its bus, as BUS.PHASE if it is on one phase."""
        return self.bus if self.phases == ALL_PHASES else f"{self.bus}.{self.phases[0]}"

    @property
    def label(self) -> str:
        """Its site, as SITE@GROUP if it is of a group. No two units of a plan need the same."""
        return label_of(self.site, self.group)

    def giving(self, p_kw: float, q_kvar: float) -> "Unit":
        """The same unit with other powers."""
        return Unit(self.bus, p_kw, q_kvar, phases=self.phases, group=self.group)

    def __repr__(self) -> str:
        more = f", phases={self.phases}" * (self.phases != ALL_PHASES)
        more += f", group={self.group!r}" * (self.group is not None)
        return f"Unit(bus={self.bus!r}, p_kw={self.p_kw!r}, q_kvar={self.q_kvar!r}{more})"


@dataclass(frozen=True, repr=False)
class Schedule:
    """What a dispatched unit puts out in each period.

    Attributes:
        bus: That unit's `site`.
        p_kw: By period.
        q_kvar: By period.
        group: The name of that unit's group.
    """

    bus: str
    p_kw: tuple[float, ...]
    q_kvar: tuple[float, ...]
    group: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bus", str(self.bus))
        for name in ("p_kw", "q_kvar"):
            what = f"{name} in the schedule of bus {self.bus}"
            values = tuple(getattr(self, name))
            if set(map(type, values)) != {float} or not math.isfinite(sum(values)):
                values = tuple(number(what, value) for value in values)
            object.__setattr__(self, name, values)

    @property
    def label(self) -> str:
        return label_of(self.bus, self.group)

    def __repr__(self) -> str:
        return f"<Schedule of bus {self.label}: {len(self.p_kw)} periods>"


@dataclass(frozen=True)
class Plan:
    """A set of units, as one stage hands it to the next.

    Attributes:
        units: The generators and capacitors.
        schedules: A unit with one gives what that says, and its own figures are its size.
        open: Every branch that is open, as FROM-TO, and all others are then closed. None leaves the
            switches as the feeder has them.
        notes: What a method has to tell the user.
        details: A method's working, as plain data.
    """

    units: tuple[Unit, ...] = ()
    _: KW_ONLY
    schedules: tuple[Schedule, ...] = field(default=(), repr=False)
    open: tuple[str, ...] | None = None
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)
    details: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        for part in ("units", "schedules", "notes"):
            object.__setattr__(self, part, tuple(getattr(self, part)))
        if self.notes:
            object.__setattr__(self, "notes", tuple(worded(str(note)) for note in self.notes))
        if self.open is not None:
            object.__setattr__(self, "open", tuple(listed("a plan's open", self.open)))

    def __repr__(self) -> str:
        opened = f", open={self.open!r}" * (self.open is not None)
        return f"Plan(units={self.units!r}{opened})"

    @property
    def sites(self) -> tuple[str, ...]:
        """Each unit's bus, as BUS.PHASE if it is on one phase."""
        return tuple(unit.site for unit in self.units)

    @property
    def labels(self) -> tuple[str, ...]:
        """The sites, each as SITE@GROUP if its unit is of a group."""
        return tuple(unit.label for unit in self.units)


def as_plan(place: Plan | Iterable[Unit]) -> Plan:
    plan = (
        place
        if isinstance(place, Plan)
        else Plan(tuple(place))
        if isinstance(place, Iterable)
        else None
    )
    if plan is None or not all(isinstance(unit, Unit) for unit in plan.units):
        raise InputError(
            "a plan is a list of Unit objects, such as [Unit('6', 2500.0)], or a Plan, such as "
            "result.plan."
        )
    return plan


def together(plans: Iterable[Plan]) -> Plan:
    """The plans of several groups as one."""
    parts = list(plans)
    units = tuple(unit for plan in parts for unit in plan.units)
    return Plan(units, schedules=tuple(each for plan in parts for each in plan.schedules))


def tidied(plan: Plan) -> Plan:
    """The plan with one unit of each group at a site, and none without output."""
    by_site: dict[str, Unit] = {}
    for unit in plan.units:
        if there := by_site.get(label := unit.label):
            by_site[label] = there.giving(there.p_kw + unit.p_kw, there.q_kvar + unit.q_kvar)
        else:
            by_site[label] = unit
    units = tuple(unit for unit in by_site.values() if unit.p_kw or unit.q_kvar)
    return plan if len(units) == len(plan.units) else replace(plan, units=units)


_BREACHES = {
    "units": "--units {allowed:g} is broken: the plan has {value:g}",
    "kind": "--kind is broken: the unit at bus {bus} gives {value:g} kW or kvar",
    "phases": "--phases {allowed:g} is broken: the unit at bus {bus} is on {value:g}",
    "pf": "--pf {allowed:g} is broken: the unit at bus {bus} is at {value:.6g}",
    "min-pf": "--min-pf {allowed:g} is broken: the unit at bus {bus} is at {value:.6g}",
    "max-total": "--max-total {allowed:g} is broken: the sizes add up to {value:.6g}",
    "candidates": "--candidates is broken: bus {bus} is not one",
    "sites": "--sites is broken: bus {bus} is not one",
    "open": "the plan switches branch {bus}, which needs --reconfigure",
    "switches": "--switches is broken: branch {bus} is not one",
    "reconfigure": "--reconfigure is broken: branch {bus} closes a loop",
    "fed": "--reconfigure is broken: bus {bus} is not fed",
    "dispatch": "the unit at bus {bus} is scheduled for {value:.6g}, but can give {allowed:.6g}",
    "vmin": "--vmin {allowed:g} is broken: bus {bus} is at {value:.6g} pu",
    "vmax": "--vmax {allowed:g} is broken: bus {bus} is at {value:.6g} pu",
    "ratings": "--ratings is broken: the branch into bus {bus} is at {value:.6g} times its rating",
    "formulation": "--formulation is broken: one of its constraints is missed by {value:.3g}",
    "constraints": "--constraints is broken: one of them is missed by {value:.3g}",
    "no-export": "--no-export is broken: source {bus} takes in {value:.6g} kW",
}
_OF_A_SIZE = "--{limit} {allowed:g} is broken: the size at bus {bus} is {value:.6g}"


@dataclass(frozen=True)
class Violation:
    """A broken limit, where it is broken most. `str` gives it as a sentence.

    Attributes:
        limit: Its option's name, such as "vmin" or "max-size".
        bus: Where it is broken, if at one place.
        value: What the plan has: pu for a voltage, kW or kvar for a size, and a multiple of the
            rating for a branch.
        allowed: The limit, in the same unit.
        period: When it is broken, counted from 1.
        group: Whose limit it is.
    """

    limit: str
    bus: str | None
    value: float
    allowed: float
    period: int | None = None
    group: str | None = None

    def __str__(self) -> str:
        template = _BREACHES.get(self.limit, _OF_A_SIZE)
        if f"{self.value:.6g}" == f"{self.allowed:.6g}":  # show the digits in which they differ
            template = template.replace("{value:.6g}", "{value:.12g}")
        text = worded(template.format(**vars(self)))
        if self.group is not None:
            text = f"in the group {self.group}, {text.removeprefix('--')}"
        return text if self.period is None else f"{text} in period {self.period}"
