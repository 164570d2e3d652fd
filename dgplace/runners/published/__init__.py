"""The papers' figures, as data. README.md here gives the format."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Any

from dgplace.errors import unknown
from dgplace.plan import Unit

PAPERS = ("energy-saving", "critical-bus", "current-injection", "clustering", "pso-sqp")


@dataclass(frozen=True)
class Published:
    """One row of a paper's table."""

    method: str
    paper: str
    table: str
    note: str | None
    label: str
    case: str
    problem: Mapping[str, Any]
    options: Mapping[str, Any]
    run: bool
    plan: tuple[Unit, ...] | None
    figures: Mapping[str, str]
    why: str | None


def published_rows(method: str) -> Iterator[Published]:
    if method not in PAPERS:
        raise unknown("paper", method, PAPERS)
    paper = tomllib.loads((resources.files(__name__) / f"{method}.toml").read_text("utf-8"))
    for table in paper["table"]:
        for row in table["row"]:
            layers, entry = (paper, table, row), {**paper, **table, **row}
            problem, options = (
                {name: value for layer in layers for name, value in layer.get(key, {}).items()}
                for key in ("problem", "options")
            )
            plan = _units(entry["plan"]) if "plan" in entry else None
            yield Published(
                method, paper["paper"], table["name"], table.get("note"), row["label"],
                entry["case"], problem, options, entry.get("run", True), plan, row["figures"],
                entry.get("why"),
            )  # fmt: skip


def _units(text: str) -> tuple[Unit, ...]:
    parts = (unit.split(":") for unit in text.split())
    return tuple(Unit(bus, float(p), float(q)) for bus, p, q in parts)
