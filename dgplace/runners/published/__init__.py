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
    fitting_plan: tuple[Unit, ...] | None  # another reading of the printed plan

    @property
    def flags(self) -> tuple[str, ...]:
        """What the row sets, as on the command line."""
        settings = [
            f"--{name.replace('_', '-')} {value}"
            for name, value in self.problem.items()
            if value != []  # how a row undoes its file's levels
        ]
        options = [f"--option {name}={str(value).lower()}" for name, value in self.options.items()]
        return (*settings, *(options if self.run else ()))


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
            plan, fitting_plan = (
                _units(entry[key]) if key in entry else None for key in ("plan", "fitting_plan")
            )
            yield Published(
                method, paper["paper"], table["name"], table.get("note"), row["label"],
                entry["case"], problem, options, entry.get("run", True), plan, row["figures"],
                entry.get("why"), fitting_plan,
            )  # fmt: skip


def _units(text: str) -> tuple[Unit, ...]:
    parts = (unit.split(":") for unit in text.split())
    return tuple(Unit(bus, float(p), float(q)) for bus, p, q in parts)
