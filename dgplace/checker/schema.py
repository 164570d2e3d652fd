"""What a certificate may state, read into types. Anything else is refused by name."""

import math
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

from dgplace.checker import values
from dgplace.checker.values import ANY, NOT_NEGATIVE, POSITIVE, Range, require

FORMAT = "dgplace-certificate"
# The format's versions: one for each bound in one period, and then one for each over periods.
OF_A_TREE, OF_PORTS, OF_REGIONS, OF_LEVELS = 1, 2, 3, 4
VERSION = OF_LEVELS
WITH_PORTS, WITH_PERIODS = (OF_PORTS, OF_LEVELS), (OF_REGIONS, OF_LEVELS)
MOST_LEVELS = 24  # in the fourth
# What a stated problem can hold. The checker keeps its own list, as it keeps its own load flow.
CHECKED_FEATURES = frozenset(
    {
        "units", "kind p", "kind q", "kind pq", "pf", "min_pf", "min_size", "max_size", "step",
        "max_total", "candidates", "sites", "vmin", "vmax", "ratings", "no_export", "load_scale",
        "energy_price", "peak_price", "unit_cost", "size_cost", "levels", "profile", "dispatch",
        "three-phase feeders", "phases", "loops", "loads that depend on voltage",
    }
)  # fmt: skip
_COST: Range = ("a number from 0 to below 1e15", lambda x: 0 <= x < 1e15)
_VOLTAGE: Range = ("a number from 0 to below 10", lambda x: 0 <= x < 10)
_HOURS: Range = ("a number from 1e-100 to below 1e15", lambda x: 1e-100 <= x < 1e15)
_EXPONENT: Range = ("a number from -20 to 20", lambda x: abs(x) <= 20)
# The least power factor and `per_kw` keep what is divided by them finite.
_OPTIONAL_NUMBERS: dict[str, Range] = {
    "pf": ("a number from -1 to 1 and not 0", lambda x: 1e-300 <= abs(x) <= 1),
    "min_pf": ("a number above 0 and at most 1", lambda x: 1e-300 <= x <= 1),
    "min_size": NOT_NEGATIVE,
    "max_size": POSITIVE,
    "step": POSITIVE,
    "max_total": POSITIVE,
}
_NUMBERS: dict[str, Range] = {
    "vmin": _VOLTAGE,
    "vmax": _VOLTAGE,
    "load_scale": NOT_NEGATIVE,
    "per_kw": ("a number from 1e-200 to 1e20", lambda x: 1e-200 <= x <= 1e20),
    "unit_cost": _COST,
    "size_cost": _COST,
}


class StatedPeriods(NamedTuple):
    load: Sequence[float]  # multiplies every load
    output: Sequence[float]  # the share of its size that a unit gives
    hours: Sequence[float]


A_MOMENT = StatedPeriods([1.0], [1.0], [1.0])


@dataclass(frozen=True)
class StatedProblem:
    """The options of `solve`. The objective is `per_kw` times the loss, plus the units' costs.

    Over periods, that loss is a blend of the mean and the peak, whose shares add up to 1.
    """

    units: int
    kind: str
    pf: float | None
    min_pf: float | None
    min_size: float | None
    max_size: float | None
    step: float | None
    max_total: float | None
    vmin: float
    vmax: float
    ratings: bool
    no_export: bool
    candidates: Sequence[str] | None
    sites: Sequence[str] | None
    load_scale: float
    per_kw: float
    unit_cost: float
    size_cost: float
    phases: int = 3
    load_model: Sequence[float] | None = None
    energy_price: float | None = None
    peak_price: float | None = None
    dispatch: bool = False
    periods: StatedPeriods | None = None

    @property
    def mean_share(self) -> float:
        if self.energy_price is None:
            return 1.0
        return self.energy_price * _hours_a_year(self.periods) / self.per_kw

    @property
    def peak_share(self) -> float:
        return (self.peak_price or 0.0) / self.per_kw


def problem_keys(version: int) -> list[str]:
    has = {
        **dict.fromkeys(("phases", "load_model"), version in WITH_PORTS),
        **dict.fromkeys(("energy_price", "peak_price", "periods"), version in WITH_PERIODS),
        "per_kw": version not in WITH_PERIODS,  # or else the prices and the hours give it
        "dispatch": version == OF_REGIONS,
    }
    return [part.name for part in fields(StatedProblem) if has.get(part.name, True)]


@dataclass(frozen=True)
class Statement:
    """The problem and the plan, and the terms in which the proof is written."""

    version: int
    problem: StatedProblem
    output_kva: Mapping[str, complex] | None  # None says that no plan meets the limits
    base_kva: float
    candidates: Sequence[str]  # the order that cuts count in
    places: Sequence[str]  # the buses or the ports, in the order of each vector of prices
    confinement: Sequence[float] = ()  # ω, by port
    controls: Mapping[str, float] = field(default_factory=dict)  # their positions
    groupings: Sequence[Sequence[int]] = ()  # each has the group of every period
    schedules: Mapping[str, Sequence[complex]] = field(default_factory=dict)  # in kVA, by period

    @cached_property
    def group_counts(self) -> list[int]:
        return [max(groups) + 1 for groups in self.groupings]


def read_statement(given: Mapping[str, Any]) -> Statement:
    version = given["format_version"]
    shared = (
        version,
        read_problem(given["problem"], version),
        None if version != OF_A_TREE and given["units"] is None else _output(given["units"]),
        values.number("base_kva", given["base_kva"], POSITIVE),
        values.buses("candidates", given["candidates"]),
    )
    if version == OF_A_TREE:
        return Statement(*shared, values.buses("buses", given["buses"]))
    if version == OF_REGIONS:
        problem, output = shared[1:3]
        periods = len((problem.periods or A_MOMENT).load)
        return Statement(
            *shared,
            values.buses("buses", given["buses"]),
            groupings=_groupings(given["groupings"], periods),
            schedules=_schedules(given["schedules"], periods, (problem.dispatch and output) or ()),
        )
    ports = values.buses("ports", given["ports"])
    weights = values.vector("confinement", given["confinement"], len(ports), "ports", NOT_NEGATIVE)
    return Statement(*shared, ports, weights, _controls(given["controls"]))


def read_problem(data: object, version: int) -> StatedProblem:
    given = dict(values.record("its problem", data, problem_keys(version)))
    values.whole("problem.units", given["units"], 1, sys.maxsize)
    values.expect(
        "problem.kind", given["kind"], given["kind"] in ("p", "q", "pq"), "'p', 'q' or 'pq'"
    )
    if version in WITH_PERIODS:
        given |= _periods_and_prices(given)
    if version == OF_LEVELS:
        count = len((given["periods"] or A_MOMENT).load)
        require(count <= MOST_LEVELS, f"its problem has more than {MOST_LEVELS} periods")
    for name, allowed in (_NUMBERS | _OPTIONAL_NUMBERS).items():
        if name in _NUMBERS or given[name] is not None:
            given[name] = values.number(f"problem.{name}", given[name], allowed)
    for name in ("ratings", "no_export", *["dispatch"] * (version == OF_REGIONS)):
        values.expect(
            f"problem.{name}", given[name], isinstance(given[name], bool), "true or false"
        )
    for name in ("candidates", "sites"):
        if given[name] is not None:
            given[name] = values.buses(f"problem.{name}", given[name])
    phases = given.get("phases", 3)
    values.expect("problem.phases", phases, type(phases) is int and phases in (1, 3), "1 or 3")
    if given.get("load_model") is not None:
        exponents = values.pair("problem.load_model", given["load_model"])
        given["load_model"] = [values.number("problem.load_model", a, _EXPONENT) for a in exponents]
    problem = StatedProblem(**given)
    _refuse_contradictions(problem)
    return problem


def _periods_and_prices(given: Mapping[str, Any]) -> dict[str, Any]:
    """Without prices the objective is in kW, or over periods in MWh. With them it is a year's."""
    periods = None if given["periods"] is None else _periods(given["periods"])
    if given["energy_price"] is None and given["peak_price"] is None:
        has_costs = given["unit_cost"] or given["size_cost"]
        require(not has_costs, "its problem has a cost of the units, but no price of the loss")
        return {"periods": periods, "per_kw": math.fsum(periods.hours) / 1e3 if periods else 1.0}
    energy, peak = (
        values.number(f"problem.{name}", given[name], _COST)
        for name in ("energy_price", "peak_price")
    )
    per_kw = energy * _hours_a_year(periods) + peak
    return {"periods": periods, "energy_price": energy, "peak_price": peak, "per_kw": per_kw}


def _hours_a_year(periods: StatedPeriods | None) -> float:
    return 8784 if periods and math.isclose(math.fsum(periods.hours), 8784) else 8760


def _periods(data: object) -> StatedPeriods:
    given = values.record("its problem.periods", data, StatedPeriods._fields)
    count = len(values.items("problem.periods.load", given["load"]))
    require(count > 0, "its problem.periods has no period")
    allowed = {"load": NOT_NEGATIVE, "output": NOT_NEGATIVE, "hours": _HOURS}
    return StatedPeriods(
        *(
            values.vector(f"problem.periods.{name}", given[name], count, "periods", own, "figures")
            for name, own in allowed.items()
        )
    )


def _schedules(data: Any, periods: int, buses: Collection[str]) -> dict[str, list[complex]]:
    given = values.record("its schedules", data, list(buses))
    schedules = {}
    for bus in buses:
        where = f"schedules[{values.shown(bus)}]"
        p_kw, q_kvar = (
            values.vector(where, part, periods, "periods", ANY, "figures")
            for part in values.pair(where, given[bus])
        )
        schedules[bus] = list(map(complex, p_kw, q_kvar))
    return schedules


def _groupings(data: object, periods: int) -> list[Sequence[int]]:
    groupings = []
    for at, entry in enumerate(values.items("groupings", data)):
        groups = values.items(where := f"groupings[{at}]", entry)
        require(len(groups) == periods, f"its {where} has {len(groups)} periods, not {periods}")
        used = {values.whole(where, group, 0, periods - 1) for group in groups}
        require(len(used) == max(used) + 1, f"its {where} has a group without a period")
        groupings.append(groups)
    return groupings


def _refuse_contradictions(problem: StatedProblem) -> None:
    least, step, sites = problem.min_size or 0.0, problem.step, problem.sites
    cap = min(problem.max_size or math.inf, problem.max_total or math.inf)
    for contradicts, what in (
        (problem.pf and problem.min_pf, "both pf and min_pf"),
        ((problem.pf or problem.min_pf) and problem.kind != "pq", "a power factor but not kind pq"),
        (problem.vmin >= problem.vmax, "a vmin that is not below vmax"),
        (problem.dispatch and not problem.periods, "dispatch but no periods"),
        (least > cap, "a min_size above max_size or max_total"),
        (step and step > cap * (1 + 1e-8), "a step above max_size or max_total"),
        (sites and len(sites) != problem.units, "another number of sites than of units"),
        (
            sites and not set(sites) <= set(problem.candidates or sites),
            "a site that is no candidate",
        ),
    ):
        require(not contradicts, f"its problem has {what}")


def _output(data: object) -> dict[str, complex]:
    output = []
    for at, entry in enumerate(values.items("units", data)):
        unit = values.record(f"its units[{at}]", entry, ("bus", "p_kw", "q_kvar"))
        values.expect(f"units[{at}].bus", unit["bus"], isinstance(unit["bus"], str), "text")
        p, q = (
            values.number(f"units[{at}].{name}", unit[name], ANY) for name in ("p_kw", "q_kvar")
        )
        output.append((unit["bus"], complex(p, q)))
    values.require_distinct("its plan has the bus", (bus for bus, _ in output))
    return dict(output)


def _controls(data: object) -> dict[str, float]:
    positions = []
    for at, entry in enumerate(values.items("controls", data)):
        name = values.record(f"its controls[{at}]", entry, ("name", "position"))["name"]
        values.expect(f"controls[{at}].name", name, isinstance(name, str), "text")
        positions.append((name, values.number(f"controls[{at}].position", entry["position"], ANY)))
    values.require_distinct("it has the control", (name for name, _ in positions))
    return dict(positions)
