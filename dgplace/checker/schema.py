"""What a certificate may hold, read into types. Anything else is refused by name."""

import math
import reprlib
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

FORMAT = "dgplace-certificate"
OF_A_TREE, OF_PORTS = 1, 2  # the format's versions, one for each bound
VERSION = OF_PORTS
# What a stated problem can hold. The checker keeps its own list, as it keeps its own load flow.
CHECKED_FEATURES = frozenset(
    {
        "units", "kind p", "kind q", "kind pq", "pf", "min_pf", "min_size", "max_size", "step",
        "max_total", "candidates", "sites", "vmin", "vmax", "ratings", "no_export", "load_scale",
        "energy_price", "peak_price", "unit_cost", "size_cost",
        "three-phase feeders", "phases", "loops", "loads that depend on voltage",
    }
)  # fmt: skip
_KEYS = (
    "format", "format_version", "version", "case", "feeder_sha256", "problem", "units", "gap_asked",
    "base_kva", "candidates", "status", "objective", "lower_bound", "tree",
)  # fmt: skip
_OWN_KEYS = {OF_A_TREE: ("buses", "vectors"), OF_PORTS: ("ports", "confinement", "controls")}
_MOST_STEPS = 2**53  # beyond it, a float cannot tell one count of steps from the next
_Range = tuple[str, Callable[[float], bool]]
_ANY: _Range = ("a finite number", lambda x: True)
_NOT_NEGATIVE: _Range = ("a finite number of at least 0", lambda x: x >= 0)
_POSITIVE: _Range = ("a finite number above 0", lambda x: x > 0)
_COST: _Range = ("a number from 0 to below 1e15", lambda x: 0 <= x < 1e15)
_VOLTAGE: _Range = ("a number from 0 to below 10", lambda x: 0 <= x < 10)
_EXPONENT: _Range = ("a number from -20 to 20", lambda x: abs(x) <= 20)
_GAP: _Range = ("a number from 1e-9 to below 1", lambda x: 1e-9 <= x < 1)
# The least power factor and `per_kw` keep what is divided by them finite.
_OPTIONAL_NUMBERS: dict[str, _Range] = {
    "pf": ("a number from -1 to 1 and not 0", lambda x: 1e-300 <= abs(x) <= 1),
    "min_pf": ("a number above 0 and at most 1", lambda x: 1e-300 <= x <= 1),
    "min_size": _NOT_NEGATIVE,
    "max_size": _POSITIVE,
    "step": _POSITIVE,
    "max_total": _POSITIVE,
}
_NUMBERS: dict[str, _Range] = {
    "vmin": _VOLTAGE,
    "vmax": _VOLTAGE,
    "load_scale": _NOT_NEGATIVE,
    "per_kw": ("a number from 1e-200 to 1e20", lambda x: 1e-200 <= x <= 1e20),
    "unit_cost": _COST,
    "size_cost": _COST,
}


class RejectedError(ValueError):
    """Why a certificate fails, worded to follow "The certificate fails: "."""


def require(condition: bool, reason: str) -> None:
    if not condition:
        raise RejectedError(reason)


@dataclass(frozen=True)
class StatedProblem:
    """The options of `solve`. The objective is `per_kw` times the loss, plus the units' costs."""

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


def problem_keys(version: int) -> list[str]:
    names = [part.name for part in fields(StatedProblem)]
    return names if version == OF_PORTS else names[: names.index("phases")]


@dataclass(frozen=True)
class Statement:
    """The problem and the plan, and the terms in which the proof is written."""

    version: int
    problem: StatedProblem
    output_kva: Mapping[str, complex]
    base_kva: float
    candidates: Sequence[str]  # the order that cuts count in
    places: Sequence[str]  # the buses or the ports, in the order of each vector of prices
    confinement: Sequence[float] = ()  # ω, by port
    controls: Mapping[str, float] = field(default_factory=dict)  # their positions


class Cut(NamedTuple):
    """A unit stands up to a candidate or after it; or has up to so many steps, or more."""

    unit: int
    of_sites: bool
    at: int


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


@dataclass(frozen=True)
class Certificate:
    feeder_sha256: str
    statement: Statement
    gap_asked: float
    status: str
    objective: float
    lower_bound: float
    tree: Sequence[Cut | Leaf | PortLeaf]  # in preorder


def read_certificate(data: object) -> Certificate:
    version = data.get("format_version") if isinstance(data, Mapping) else None
    given = _record("it", data, _KEYS + _OWN_KEYS[OF_PORTS if version == OF_PORTS else OF_A_TREE])
    _expect("format", given["format"], given["format"] == FORMAT, repr(FORMAT))
    _whole("format_version", version, OF_A_TREE, VERSION)
    for name in ("version", "case", "feeder_sha256"):
        _expect(name, given[name], isinstance(given[name], str), "text")
    status, statement = given["status"], read_statement(given)
    _expect("status", status, status in ("optimal", "feasible"), "'optimal' or 'feasible'")
    vectors = [
        _vector(f"vectors[{at}]", vector, len(statement.places), "buses")
        for at, vector in enumerate(_list("vectors", given.get("vectors", ())))
    ]
    return Certificate(
        given["feeder_sha256"],
        statement,
        _number("gap_asked", given["gap_asked"], _GAP),
        status,
        _number("objective", given["objective"], _ANY),
        _number("lower_bound", given["lower_bound"], _NOT_NEGATIVE),
        [
            read_cut(f"tree[{at}]", entry, statement)
            if not (isinstance(entry, Mapping) and "prices" in entry)
            else _leaf(f"tree[{at}]", entry, vectors)
            if version == OF_A_TREE
            else read_port_leaf(f"tree[{at}]", entry)
            for at, entry in enumerate(_list("tree", given["tree"]))
        ],
    )


def read_statement(given: Mapping[str, Any]) -> Statement:
    version = given["format_version"]
    shared = (
        version,
        read_problem(given["problem"], version),
        _output(given["units"]),
        _number("base_kva", given["base_kva"], _POSITIVE),
        _buses("candidates", given["candidates"]),
    )
    if version == OF_A_TREE:
        return Statement(*shared, _buses("buses", given["buses"]))
    ports = _buses("ports", given["ports"])
    weights = _vector("confinement", given["confinement"], len(ports), "ports", _NOT_NEGATIVE)
    return Statement(*shared, ports, weights, _controls(given["controls"]))


def read_cut(where: str, entry: object, statement: Statement) -> Cut:
    of_sites = not (isinstance(entry, Mapping) and "steps" in entry)
    name, most = ("site", len(statement.candidates) - 1) if of_sites else ("steps", _MOST_STEPS)
    given = _record(f"its {where}", entry, ("unit", name))
    require(
        of_sites or statement.problem.step is not None,
        f"its {where} cuts at a step, but its problem has none",
    )
    return Cut(
        _whole(f"{where}.unit", given["unit"], 0, statement.problem.units - 1),
        of_sites,
        _whole(f"{where}.{name}", given[name], 0, most),
    )


def read_port_leaf(where: str, entry: Mapping[str, Any]) -> PortLeaf:
    if entry["prices"] is None:
        _record(f"its {where}", entry, ("prices",))
        return PortLeaf((), (), (), {}, {}, (), {})
    given = _record(f"its {where}", entry, PortLeaf._fields)
    count = len(_list(f"{where}.multipliers", given["multipliers"]))

    def phasors(name: str) -> list[complex]:
        parts = _pair(f"{where}.{name}", given[name])
        return list(map(complex, *(_vector(f"{where}.{name}", p, count, "ports") for p in parts)))

    def by_name(name: str, read: Callable[[str, Any], Any]) -> dict[str, Any]:
        _expect(f"{where}.{name}", given[name], isinstance(given[name], Mapping), "an object")
        return {key: read(f"{where}.{name}[{shown(key)}]", v) for key, v in given[name].items()}

    def multiplier(at: str, value: object) -> float:
        return _number(at, value, _NOT_NEGATIVE)

    def group(at: str, value: object) -> tuple[list[str], float]:
        parts = _record(f"its {at}", value, ("ports", "multiplier"))
        return _buses(at, parts["ports"]), multiplier(f"{at}.multiplier", parts["multiplier"])

    groups = _list(f"{where}.like_units", given["like_units"])
    return PortLeaf(
        phasors("prices"),
        phasors("reference"),
        _vector(f"{where}.multipliers", given["multipliers"], count, "ports", _NOT_NEGATIVE),
        by_name("outputs", lambda at, v: complex(*(_number(at, x, _ANY) for x in _pair(at, v)))),
        by_name("equal_phases", multiplier),
        [group(f"{where}.like_units[{at}]", value) for at, value in enumerate(groups)],
        by_name("limits", multiplier),
    )


def without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """For `json.loads`, which would keep the last of two values where a reader sees the first."""
    record = dict(pairs)
    if len(record) < len(pairs):
        _require_distinct("it has the key", (key for key, _ in pairs))
    return record


def read_problem(data: object, version: int) -> StatedProblem:
    given = dict(_record("its problem", data, problem_keys(version)))
    _whole("problem.units", given["units"], 1, sys.maxsize)
    _expect("problem.kind", given["kind"], given["kind"] in ("p", "q", "pq"), "'p', 'q' or 'pq'")
    for name, allowed in (_NUMBERS | _OPTIONAL_NUMBERS).items():
        if name in _NUMBERS or given[name] is not None:
            given[name] = _number(f"problem.{name}", given[name], allowed)
    for name in ("ratings", "no_export"):
        _expect(f"problem.{name}", given[name], isinstance(given[name], bool), "true or false")
    for name in ("candidates", "sites"):
        if given[name] is not None:
            given[name] = _buses(f"problem.{name}", given[name])
    phases = given.get("phases", 3)
    _expect("problem.phases", phases, type(phases) is int and phases in (1, 3), "1 or 3")
    if given.get("load_model") is not None:
        exponents = _pair("problem.load_model", given["load_model"])
        given["load_model"] = [_number("problem.load_model", a, _EXPONENT) for a in exponents]
    problem = StatedProblem(**given)
    _refuse_contradictions(problem)
    return problem


def _refuse_contradictions(problem: StatedProblem) -> None:
    least, step, sites = problem.min_size or 0.0, problem.step, problem.sites
    cap = min(problem.max_size or math.inf, problem.max_total or math.inf)
    for contradicts, what in (
        (problem.pf and problem.min_pf, "both pf and min_pf"),
        ((problem.pf or problem.min_pf) and problem.kind != "pq", "a power factor but not kind pq"),
        (problem.vmin >= problem.vmax, "a vmin that is not below vmax"),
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
    for at, entry in enumerate(_list("units", data)):
        unit = _record(f"its units[{at}]", entry, ("bus", "p_kw", "q_kvar"))
        _expect(f"units[{at}].bus", unit["bus"], isinstance(unit["bus"], str), "text")
        p, q = (_number(f"units[{at}].{name}", unit[name], _ANY) for name in ("p_kw", "q_kvar"))
        output.append((unit["bus"], complex(p, q)))
    _require_distinct("its plan has the bus", (bus for bus, _ in output))
    return dict(output)


def _controls(data: object) -> dict[str, float]:
    positions = []
    for at, entry in enumerate(_list("controls", data)):
        name = _record(f"its controls[{at}]", entry, ("name", "position"))["name"]
        _expect(f"controls[{at}].name", name, isinstance(name, str), "text")
        positions.append((name, _number(f"controls[{at}].position", entry["position"], _ANY)))
    _require_distinct("it has the control", (name for name, _ in positions))
    return dict(positions)


def _leaf(where: str, entry: object, vectors: Sequence[Sequence[float]]) -> Leaf:
    indices = _list(f"{where}.prices", _record(f"its {where}", entry, ("prices",))["prices"])
    _expect(f"{where}.prices", indices, len(indices) == 4, "four indices")
    return Leaf([vectors[_whole(f"{where}.prices", at, 0, len(vectors) - 1)] for at in indices])


def _vector(
    where: str, data: object, length: int, of: str, allowed: _Range = _ANY
) -> Sequence[float]:
    values = _list(where, data)
    require(len(values) == length, f"its {where} has {len(values)} prices for {length} {of}")
    plain = set(map(type, values)) == {float} and all(map(math.isfinite, values))
    if plain and allowed[1](min(values)):
        return values  # the usual case, and there can be millions
    return [_number(f"{where}[{at}]", value, allowed) for at, value in enumerate(values)]


def _pair(where: str, data: object) -> Sequence[Any]:
    parts = _list(where, data)
    _expect(where, parts, len(parts) == 2, "a pair")
    return parts


def _buses(where: str, data: object) -> list[str]:
    buses = list(_list(where, data))
    require(bool(buses), f"its {where} names no bus")
    for at, bus in enumerate(buses):
        _expect(f"{where}[{at}]", bus, isinstance(bus, str), "text")
    _require_distinct(f"its {where} has the bus", buses)
    return buses


def _record(subject: str, data: object, keys: Sequence[str]) -> Mapping[str, Any]:
    if not isinstance(data, Mapping):
        raise RejectedError(f"{subject} is {shown(data)}, not an object")
    for key in data:
        if key not in keys:
            raise RejectedError(f"{subject} has the unknown key {shown(key)}")
    for key in keys:
        require(key in data, f"{subject} lacks the key '{key}'")
    return data


def _list(where: str, data: Any) -> Sequence[Any]:
    _expect(where, data, isinstance(data, list | tuple), "a list")
    items: Sequence[Any] = data
    return items


def _number(where: str, value: Any, allowed: _Range) -> float:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    wanted, holds = allowed
    _expect(where, value, is_number and abs(value) <= sys.float_info.max and holds(value), wanted)
    return float(value)


def _whole(where: str, value: Any, least: int, most: int) -> int:
    span = f"from {least} to {most}" if most < _MOST_STEPS else f"of at least {least}"
    _expect(where, value, type(value) is int and least <= value <= most, f"a whole number {span}")
    return int(value)


def _expect(where: str, value: object, holds: bool, wanted: str) -> None:
    if not holds:
        raise RejectedError(f"its {where} is {shown(value)}, not {wanted}")


def _require_distinct(subject: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise RejectedError(f"{subject} {shown(name)} twice")


def shown(value: object) -> str:
    """Short and on one line, so that a file cannot write a verdict of its own."""
    if isinstance(value, int) and abs(value) > 2**64:
        return "too large"
    return reprlib.repr(value)
