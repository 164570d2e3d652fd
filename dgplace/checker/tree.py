"""A whole certificate: its statement, what it claims, and the cuts and leaves that prove it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from dgplace.checker import values
from dgplace.checker.schema import (
    A_MOMENT,
    FORMAT,
    OF_A_TREE,
    OF_LEVELS,
    OF_PORTS,
    OF_REGIONS,
    VERSION,
    Statement,
    read_statement,
)
from dgplace.checker.values import (
    ANY,
    MOST_STEPS,
    NOT_NEGATIVE,
    Range,
    require,
    shown,
)

_KEYS = (
    "format", "format_version", "version", "case", "feeder_sha256", "problem", "units", "gap_asked",
    "base_kva", "candidates", "status", "objective", "lower_bound", "tree",
)  # fmt: skip
_OWN_KEYS = {
    OF_A_TREE: ("buses", "vectors"),
    OF_PORTS: ("ports", "confinement", "controls"),
    OF_LEVELS: ("ports", "confinement", "controls"),
    OF_REGIONS: ("buses", "vectors", "schedules", "groupings", "references"),
}
_CUT_ACROSS = {OF_A_TREE: (), OF_REGIONS: ("size", "other")}
LIMITS = ("vmin", "vmax", "rating", "export")
MOST_RANGED = 128  # periods of one leaf
_PART: Range = ("a number from 1e-100 to 1", lambda x: 1e-100 <= x <= 1)
_GAP: Range = ("a number from 1e-9 to below 1", lambda x: 1e-9 <= x < 1)


class Cut(NamedTuple):
    """A unit stands up to a candidate or after it; or has up to so many steps, or more."""

    unit: int
    of_sites: bool
    at: int


class RegionCut(NamedTuple):
    """A unit's size, or else its other power, is at most so much; or at least."""

    unit: int
    of_size: bool
    at: float


class Leaf(NamedTuple):
    prices: Sequence[Sequence[float]]  # λ, ν, η and ρ, by bus


class PortLeaf(NamedTuple):
    """Its vectors are by the ports with a load, or with a unit of its node. It may have none."""

    prices: Sequence[complex]
    reference: Sequence[complex]  # ū, over the port's voltage without any load
    multipliers: Sequence[float]  # of a port's cap or, without a unit, of its load's current
    outputs: Mapping[str, complex]  # ḡ, by site
    equal_phases: Mapping[str, float]  # multipliers, by site
    like_units: Sequence[tuple[Sequence[str], float]]  # ports, and a multiplier
    limits: Mapping[str, float]  # prices
    near_outputs: Mapping[str, float] = MappingProxyType({})  # multipliers, by port


class LevelsLeaf(NamedTuple):
    prices: Sequence[PortLeaf]  # by level, for a loss that counts once
    peak: Sequence[tuple[int, float]]  # levels, and their parts of the peak's price


class LimitPrice(NamedTuple):
    period: int
    limit: str  # one of `LIMITS`
    bus: str
    price: float


@dataclass(frozen=True, eq=False)
class Reference:
    """A plan, with prices on limits and on the peak. Its periods are the groups of its grouping."""

    grouping: int
    outputs: Mapping[str, complex]  # at a share of 1
    limits: Sequence[LimitPrice]
    peak: Sequence[tuple[int, float]]  # periods, and their parts of the peak's price


class RegionLeaf(NamedTuple):
    """Without a reference, all its prices are 0."""

    reference: Reference | None
    # Unless they are the reference's own: Σ share × λ and ν, or with dispatch λ and ν by period.
    prices: Sequence[Sequence[float]] | None
    ranges: Sequence[int]  # the problem's periods whose flows get ranges
    # Periods of the reference's grouping with a λ and a ν of their own.
    apart: Sequence[tuple[int, Sequence[Sequence[float]]]] = ()


PricedLeaf = Leaf | PortLeaf | LevelsLeaf
Entry = Cut | RegionCut | PricedLeaf | RegionLeaf


@dataclass(frozen=True)
class Certificate:
    feeder_sha256: str
    statement: Statement
    gap_asked: float
    status: str
    objective: float | None  # None, like the bound, if it says "infeasible"
    lower_bound: float | None
    tree: Sequence[Entry]  # in preorder


def read_certificate(data: object) -> Certificate:
    version = data.get("format_version") if isinstance(data, Mapping) else None
    own = _OWN_KEYS[version if version in (OF_PORTS, OF_REGIONS, OF_LEVELS) else OF_A_TREE]
    given = values.record("it", data, _KEYS + own)
    values.expect("format", given["format"], given["format"] == FORMAT, repr(FORMAT))
    values.whole("format_version", version, OF_A_TREE, VERSION)
    for name in ("version", "case", "feeder_sha256"):
        values.expect(name, given[name], isinstance(given[name], str), "text")
    status, statement = given["status"], read_statement(given)
    if has_plan := statement.output_kva is not None:
        values.expect(
            "status", status, status in ("optimal", "feasible"), "'optimal' or 'feasible'"
        )
    else:
        values.expect(
            "status", status, status == "infeasible", "'infeasible', though it has no plan"
        )
        for name in ("objective", "lower_bound"):
            values.expect(name, given[name], given[name] is None, "null, though it has no plan")
    vectors = [
        values.vector(f"vectors[{at}]", vector, len(statement.places), "buses")
        for at, vector in enumerate(values.items("vectors", given.get("vectors", ())))
    ]
    references = [
        _reference(f"references[{at}]", entry, statement)
        for at, entry in enumerate(values.items("references", given.get("references", ())))
    ]

    def read_entry(where: str, entry: Any) -> Entry:
        if not (isinstance(entry, Mapping) and "prices" in entry):
            return read_cut(where, entry, statement)
        if version == OF_LEVELS:
            return _levels_leaf(where, entry, len((statement.problem.periods or A_MOMENT).load))
        if version == OF_REGIONS:
            return _region_leaf(where, entry, statement, references, vectors)
        return (
            _leaf(where, entry, vectors) if version == OF_A_TREE else read_port_leaf(where, entry)
        )

    return Certificate(
        given["feeder_sha256"],
        statement,
        values.number("gap_asked", given["gap_asked"], _GAP),
        status,
        values.number("objective", given["objective"], ANY) if has_plan else None,
        values.number("lower_bound", given["lower_bound"], NOT_NEGATIVE) if has_plan else None,
        [
            read_entry(f"tree[{at}]", entry)
            for at, entry in enumerate(values.items("tree", given["tree"]))
        ],
    )


def read_cut(where: str, entry: object, statement: Statement) -> Cut | RegionCut:
    for name in _CUT_ACROSS.get(statement.version, ("size",)):
        if isinstance(entry, Mapping) and name in entry:
            given = values.record(f"its {where}", entry, ("unit", name))
            return RegionCut(
                values.whole(f"{where}.unit", given["unit"], 0, statement.problem.units - 1),
                name == "size",
                values.number(f"{where}.{name}", given[name], ANY),
            )
    of_sites = not (isinstance(entry, Mapping) and "steps" in entry)
    name, most = ("site", len(statement.candidates) - 1) if of_sites else ("steps", MOST_STEPS)
    given = values.record(f"its {where}", entry, ("unit", name))
    require(
        of_sites or statement.problem.step is not None,
        f"its {where} cuts at a step, but its problem has none",
    )
    return Cut(
        values.whole(f"{where}.unit", given["unit"], 0, statement.problem.units - 1),
        of_sites,
        values.whole(f"{where}.{name}", given[name], 0, most),
    )


def read_port_leaf(where: str, entry: Mapping[str, Any]) -> PortLeaf:
    if entry["prices"] is None:
        values.record(f"its {where}", entry, ("prices",))
        return PortLeaf((), (), (), {}, {}, (), {})
    given = values.record(f"its {where}", {"near_outputs": {}, **entry}, PortLeaf._fields)
    count = len(values.items(f"{where}.multipliers", given["multipliers"]))

    def phasors(name: str) -> list[complex]:
        parts = values.pair(f"{where}.{name}", given[name])
        return list(
            map(complex, *(values.vector(f"{where}.{name}", p, count, "ports") for p in parts))
        )

    def by_name(name: str, read: Callable[[str, Any], Any]) -> dict[str, Any]:
        return _by_name(f"{where}.{name}", given[name], read)

    def multiplier(at: str, value: object) -> float:
        return values.number(at, value, NOT_NEGATIVE)

    def group(at: str, value: object) -> tuple[list[str], float]:
        parts = values.record(f"its {at}", value, ("ports", "multiplier"))
        return values.buses(at, parts["ports"]), multiplier(f"{at}.multiplier", parts["multiplier"])

    groups = values.items(f"{where}.like_units", given["like_units"])
    return PortLeaf(
        phasors("prices"),
        phasors("reference"),
        values.vector(f"{where}.multipliers", given["multipliers"], count, "ports", NOT_NEGATIVE),
        by_name("outputs", _power),
        by_name("equal_phases", multiplier),
        [group(f"{where}.like_units[{at}]", value) for at, value in enumerate(groups)],
        by_name("limits", multiplier),
        by_name("near_outputs", multiplier),
    )


def _leaf(where: str, entry: object, vectors: Sequence[Sequence[float]]) -> Leaf:
    indices = values.items(
        f"{where}.prices", values.record(f"its {where}", entry, ("prices",))["prices"]
    )
    values.expect(f"{where}.prices", indices, len(indices) == 4, "four indices")
    return Leaf(
        [vectors[values.whole(f"{where}.prices", at, 0, len(vectors) - 1)] for at in indices]
    )


def _by_name(where: str, data: Any, read: Callable[[str, Any], Any]) -> dict[str, Any]:
    values.expect(where, data, isinstance(data, Mapping), "an object")
    return {key: read(f"{where}[{shown(key)}]", value) for key, value in data.items()}


def _power(where: str, data: object) -> complex:
    return complex(*(values.number(where, part, ANY) for part in values.pair(where, data)))


def _peak(where: str, data: object, periods: int) -> list[tuple[int, float]]:
    parts = []
    for at, entry in enumerate(values.items(where, data)):
        period, part = values.pair(own := f"{where}[{at}]", entry)
        period = values.whole(f"{own}[0]", period, 0, periods - 1)
        parts.append((period, values.number(f"{own}[1]", part, _PART)))
    return parts


def _levels_leaf(where: str, entry: object, levels: int) -> LevelsLeaf:
    given, prices = values.record(f"its {where}", entry, LevelsLeaf._fields), []
    listed = values.items(f"{where}.prices", given["prices"])
    require(len(listed) == levels, f"its {where} has prices for {len(listed)} levels, not {levels}")
    for at, own in enumerate(listed):
        has_prices = isinstance(own, Mapping) and "prices" in own
        values.expect(f"{where}.prices[{at}]", own, has_prices, "an object with prices")
        prices.append(read_port_leaf(f"{where}.prices[{at}]", own))
    return LevelsLeaf(prices, _peak(f"{where}.peak", given["peak"], levels))


def _reference(where: str, entry: object, statement: Statement) -> Reference:
    given = values.record(f"its {where}", entry, ("grouping", "outputs", "limits", "peak"))
    grouping = values.whole(f"{where}.grouping", given["grouping"], 0, len(statement.groupings) - 1)
    last = statement.group_counts[grouping] - 1

    def limit_price(at: str, data: object) -> LimitPrice:
        parts = values.items(at, data)
        values.expect(at, parts, len(parts) == 4, "a period, a limit, a bus and a price")
        period, limit, bus, price = parts
        values.expect(f"{at}[1]", limit, limit in LIMITS, f"one of {', '.join(LIMITS)}")
        values.expect(f"{at}[2]", bus, isinstance(bus, str), "text")
        return LimitPrice(
            values.whole(f"{at}[0]", period, 0, last),
            limit,
            bus,
            values.number(f"{at}[3]", price, NOT_NEGATIVE),
        )

    limits = values.items(f"{where}.limits", given["limits"])
    return Reference(
        grouping,
        _by_name(f"{where}.outputs", given["outputs"], _power),
        [limit_price(f"{where}.limits[{at}]", data) for at, data in enumerate(limits)],
        _peak(f"{where}.peak", given["peak"], last + 1),
    )


def _region_leaf(
    where: str,
    entry: Mapping[str, Any],
    statement: Statement,
    references: Sequence[Reference],
    vectors: Sequence[Sequence[float]],
) -> RegionLeaf:
    given = values.record(f"its {where}", {"apart": (), **entry}, RegionLeaf._fields)
    reference, prices, apart = None, None, []

    def stated(at: str, data: object, count: int) -> list[Sequence[float]]:
        indices = values.items(at, data)
        values.expect(at, indices, len(indices) == count, f"{count} indices")
        return [vectors[values.whole(at, index, 0, len(vectors) - 1)] for index in indices]

    if (index := given["reference"]) is not None:
        reference = references[values.whole(f"{where}.reference", index, 0, len(references) - 1)]
    groups = statement.group_counts[reference.grouping] if reference else 0
    if given["prices"] is not None:
        require(reference is not None, f"its {where} has prices, but no reference")
        count = 2 * groups if statement.problem.dispatch else 2
        prices = stated(f"{where}.prices", given["prices"], count)
    for at, own in enumerate(values.items(f"{where}.apart", given["apart"])):
        has_sums = prices is not None and not statement.problem.dispatch
        require(has_sums, f"its {where} sets periods apart, but has no sums of prices")
        period, indices = values.pair(place := f"{where}.apart[{at}]", own)
        period = values.whole(f"{place}[0]", period, 0, groups - 1)
        apart.append((period, stated(f"{place}[1]", indices, 2)))
    require(len(dict(apart)) == len(apart), f"its {where}.apart has a period twice")
    ranges = values.items(f"{where}.ranges", given["ranges"])
    require(len(ranges) <= MOST_RANGED, f"its {where} has ranges in over {MOST_RANGED} periods")
    last = len((statement.problem.periods or A_MOMENT).load) - 1
    periods = [values.whole(f"{where}.ranges", period, 0, last) for period in ranges]
    require(len(set(periods)) == len(periods), f"its {where}.ranges has a period twice")
    return RegionLeaf(reference, prices, periods, apart)
