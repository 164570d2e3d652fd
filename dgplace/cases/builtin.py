"""The built-in feeders: published figures, tabulated in `data/`."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

from dgplace.feeder.elements import Branch, Bus, Source
from dgplace.feeder.model import Feeder


@dataclass(frozen=True)
class BuiltIn:
    table: str
    kv: float
    credit: str
    # Where a sister data set differs from its table, by the row's receiving bus.
    changes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


BUILT_IN = {
    "das12": BuiltIn("das12", 11.0, "Das, Nagi and Kothari, 1994"),
    "ieee33": BuiltIn("ieee33", 12.66, "Baran and Wu, 1989 (reconfiguration)"),
    "ieee33-kashem": BuiltIn(
        "ieee33",
        12.66,
        "Kashem, Ganapathy, Jasmon and Buhari, 2000",
        {"8": {"r_ohm": "1.7114", "x_ohm": "1.2351"}},
    ),
    "ieee69": BuiltIn("ieee69", 12.66, "Baran and Wu, 1989 (capacitor placement)"),
    "zhang118": BuiltIn("zhang118", 11.0, "Zhang, Fu and Zhang, 2007"),
    "zhang118-popova": BuiltIn(
        "zhang118",
        11.0,
        "zhang118 as in case119.m of github.com/todorovski-m/pin-placement",
        {
            "54": {"from": "52"},
            "84": {"r_ohm": "0.251"},
            "91": {"p_kw": "62.33"},
            "93": {"x_ohm": "0.1777", "q_kvar": "66.326"},
            "95": {"r_ohm": "0.004"},
            "96": {"r_ohm": "0.001"},
            "97": {"r_ohm": "0.001"},
            "100": {"q_kvar": "47.372"},
        },
    ),
}


def built_in_feeder(name: str) -> Feeder:
    case = BUILT_IN[name]
    text = (resources.files(__package__) / "data" / f"{case.table}.csv").read_text("utf-8")
    buses, branches = [Bus("1", case.kv)], []
    for row in csv.DictReader(line for line in text.splitlines() if not line.startswith("#")):
        row.update(case.changes.get(row["to"], {}))
        buses.append(Bus(row["to"], case.kv, float(row["p_kw"]), float(row["q_kvar"])))
        branches.append(Branch(row["from"], row["to"], float(row["r_ohm"]), float(row["x_ohm"])))
    return Feeder(name, tuple(buses), tuple(branches), (Source("1"),))


def sisters_of(feeder: Feeder) -> list[Feeder]:
    """The other versions of a built-in feeder's table; none for any other feeder."""
    if feeder.name not in BUILT_IN or feeder != built_in_feeder(feeder.name):
        return []
    table = BUILT_IN[feeder.name].table
    others = (
        name for name, case in BUILT_IN.items() if case.table == table and name != feeder.name
    )
    return [built_in_feeder(name) for name in others]


def catalogue() -> list[dict[str, Any]]:
    feeders = {name: built_in_feeder(name) for name in BUILT_IN}
    return [
        {
            "name": name,
            "buses": len(feeder.buses),
            "kv": BUILT_IN[name].kv,
            "load_kw": round(feeder.load_kw, 6),
            "load_kvar": round(feeder.load_kvar, 6),
            "credit": BUILT_IN[name].credit,
        }
        for name, feeder in feeders.items()
    ]
