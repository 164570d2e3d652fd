"""What is asked: a feeder, the units, the limits, the periods and the prices."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._checks import flag, number, positive, whole
from dgplace.errors import InputError, listing
from dgplace.feeder.model import Feeder
from dgplace.network.model import Network
from dgplace.network.per_unit import network_of
from dgplace.problem.capability import Capability, capability_of, checked_kind, checked_total
from dgplace.problem.periods import Periods, periods_of
from dgplace.problem.representative import merged
from dgplace.profile import Levels, Profile, checked_levels

# Popova et al.'s prices, of a kWh lost and of a kW of peak loss for a year.
_DEFAULT_PRICES = {"energy_price": 0.067, "peak_price": 16.0, "unit_cost": 0.0, "size_cost": 0.0}
_MOST_PRICE = _MOST_HOURS = 1e15  # keeps every objective finite
_IMPLIED: Any = None  # a default that follows from the other fields


@dataclass(frozen=True)
class Problem:
    """Place at most `units` units, at most one a bus and none at a source, for the least loss.

    Each field is the flag of its name in docs/cli.md. With `levels` or a `profile` the objective
    is the energy loss, and with any price it is the yearly cost.
    """

    feeder: Feeder
    _: KW_ONLY
    units: int = _IMPLIED
    kind: str = _IMPLIED
    pf: float | None = None
    min_pf: float | None = None
    min_size: float | None = None
    max_size: float | None = None
    step: float | None = None
    max_total: float | str | None = None
    vmin: float = 0.90
    vmax: float = 1.10
    ratings: bool = False
    no_export: bool = False
    candidates: Sequence[str] | None = None
    sites: Sequence[str] | None = None
    load_scale: float = 1.0
    levels: Levels = ()
    profile: Profile | None = None
    dispatch: bool = False
    energy_price: float | None = None
    peak_price: float | None = None
    unit_cost: float | None = None
    size_cost: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.feeder, Feeder):
            raise InputError("a Problem needs a Feeder; get one from load_case().")
        self._set(
            kind=checked_kind(self.kind, self.pf, self.min_pf),
            vmin=number("--vmin (per unit)", self.vmin, least=0, below=10),
            vmax=number("--vmax (per unit)", positive("--vmax", self.vmax), below=10),
            load_scale=number("--load-scale", self.load_scale, least=0),
            levels=checked_levels(self.levels),
        )
        for name in ("ratings", "no_export", "dispatch"):
            flag(_flag(name), getattr(self, name))
        for name in ("min_size", *_DEFAULT_PRICES, "max_size", "step"):
            if (value := getattr(self, name)) is not None:
                above_zero = name in ("max_size", "step")
                value = positive(_flag(name), value) if above_zero else value
                self._set(**{name: number(_flag(name), value, least=0)})
        for name, price in prices_of(self).items():
            number(_flag(name), price, below=_MOST_PRICE)
        number("the hours of a period", float(self._periods.hours.max()), below=_MOST_HOURS)
        load = self.feeder.load_kvar if self.kind == "q" else self.feeder.load_kw
        peak = load * self.load_scale * float(self._periods.load.max())
        self._set(max_total=checked_total(self.max_total, peak))
        self._place()
        self._refuse_contradictions()

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _place(self) -> None:
        self._set(
            candidates=self._buses("--candidates", self.candidates),
            sites=self._buses("--sites", self.sites),
        )
        units = (
            len(self.sites or "1") if self.units is None else whole("--units", self.units, least=1)
        )
        self._set(units=units)
        if self.sites and units != len(self.sites):
            raise InputError(
                f"--units {units} does not match the {len(self.sites)} buses of --sites. Drop "
                "--units, or give the buses as --candidates."
            )
        if (
            self.sites
            and self.candidates
            and (outside := [b for b in self.sites if b not in self.candidates])
        ):
            raise InputError(
                f"--sites has bus {listing(outside)}, which is not among --candidates."
            )
        if units > (most := len(self._candidates)):
            raise InputError(
                f"--units {units} is more than the {most} buses of {self.feeder.name} that "
                f"can take a unit. Use 1 to {most}."
            )

    def _buses(self, name: str, buses: object) -> tuple[str, ...] | None:
        if buses is None:
            return None
        listed = buses.split(",") if isinstance(buses, str) else buses
        ids = (
            [str(bus).strip() for bus in listed] if isinstance(listed, Iterable) else [str(listed)]
        )
        if not any(ids):
            raise InputError(f"{name} names no bus.")
        try:
            found = tuple(
                dict.fromkeys(self._network.ids[self._network.locate(bus)] for bus in ids if bus)
            )
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if name == "--sites" and len(found) < sum(map(bool, ids)):
            raise InputError("--sites names a bus twice, but a bus takes one unit.")
        return found

    def _refuse_contradictions(self) -> None:
        if self.vmin >= self.vmax:
            raise InputError(f"--vmin ({self.vmin:g}) must be below --vmax ({self.vmax:g}).")
        if self.ratings and np.isinf(self._network.edges.l_max).all():
            raise InputError(f"--ratings: {self.feeder.name} gives no branch a rating.")
        if self.dispatch and not has_periods(self):
            raise InputError("--dispatch needs periods: give --levels or --profile.")
        if self.energy_price == 0 and self.peak_price == 0:
            raise InputError("--energy-price and --peak-price are both 0, so loss would not count.")
        capability(self)

    @property
    def objective_unit(self) -> str:
        if any(getattr(self, name) is not None for name in _DEFAULT_PRICES):
            return "a year"
        return "MWh" if has_periods(self) else "kW"

    def representative(self, count: int) -> "Problem":
        """The problem on at most `count` periods, which stand for all of its own."""
        if len(self._periods.load) <= whole("count", count, least=2):
            return self
        load, output, hours = (part.tolist() for part in merged(self._periods, count)[0])
        follows = self.profile is not None and self.profile.output is not None
        profile = Profile(load, output if follows else None, hours=hours, name="representative")
        return replace(self, levels=(), profile=profile)

    @cached_property
    def _network(self) -> Network:
        return network_of(self.feeder, self.load_scale)

    @cached_property
    def _periods(self) -> Periods:
        return periods_of(self.levels, self.profile)

    @cached_property
    def _candidates(self) -> Ints:
        buses = self.sites or self.candidates
        return (
            np.unique([self._network.locate(bus) for bus in buses]) if buses else self._network.fed
        )


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


class NetworkLimits(NamedTuple):
    v_low: float  # squared voltages
    v_high: float
    l_max: Floats  # squared current into each bus; infinite without a limit
    rated: bool
    no_export: bool


class Objective(NamedTuple):
    """`scale` × (`energy` × mean loss + `peak` × greatest loss + the units' costs), in per unit."""

    scale: float
    energy: float
    peak: float  # energy + peak = 1
    unit_cost: float
    size_cost: float


def tree_of(problem: Problem) -> Network:
    """The problem's per-unit network, built once."""
    if not isinstance(problem, Problem):
        raise InputError("this takes a Problem, such as Problem(load_case('ieee33'), units=2).")
    return problem._network


def problem_periods(problem: Problem) -> Periods:
    return problem._periods


def radial_tree(problem: Problem, what: str) -> Network:
    if not tree_of(problem).radial:
        raise InputError(
            f"{what} needs a radial feeder without voltage-controlled buses, and "
            f"{problem.feeder.name} is not one."
        )
    return problem._network


def has_periods(problem: Problem) -> bool:
    return bool(problem.levels or problem.profile)


def candidates_of(problem: Problem) -> Ints:
    """The positions of the buses that may take a unit, in depth-first order."""
    return problem._candidates


def capability(problem: Problem) -> Capability:
    return capability_of(problem, problem._network.base_kva)


def network_limits(problem: Problem) -> NetworkLimits:
    l_max = (
        problem._network.l_max if problem.ratings else np.full(len(problem._network.ids), np.inf)
    )
    return NetworkLimits(
        problem.vmin**2, problem.vmax**2, l_max, problem.ratings, problem.no_export
    )


def prices_of(problem: Problem) -> dict[str, float]:
    given = {name: getattr(problem, name) for name in _DEFAULT_PRICES}
    return {
        name: _DEFAULT_PRICES[name] if price is None else price for name, price in given.items()
    }


def objective_of(problem: Problem) -> Objective:
    base_kva, periods = problem._network.base_kva, problem._periods
    if problem.objective_unit != "a year":
        hours = float(periods.hours.sum()) / 1e3 if has_periods(problem) else 1.0
        return Objective(base_kva * hours, 1.0, 0.0, 0.0, 0.0)
    energy_price, peak_price, unit_cost, size_cost = prices_of(problem).values()
    per_kw = energy_price * periods.hours_a_year + peak_price
    peak = peak_price / per_kw if len(periods.load) > 1 else 0.0
    scale = per_kw * base_kva
    return Objective(scale, 1 - peak, peak, unit_cost / scale, size_cost / per_kw)


def objective_scale(problem: Problem) -> float:
    """The objective, in its own unit, of a steady loss of 1 per unit."""
    return objective_of(problem).scale
