"""The answer of `study`: a row for each feeder, problem, method and seed."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from dgplace._records import Stored
from dgplace.errors import InputError
from dgplace.plan import Unit
from dgplace.runners.result import Result
from dgplace.runners.studies.store import Store
from dgplace.runners.text.results import buses_text
from dgplace.runners.text.tables import Table, checked_format, comma_separated, document

_FIGURES = (
    "loss_kw", "base_loss_kw", "energy_loss_mwh", "objective", "objective_unit", "lower_bound",
    "gap", "bound_for", "v_min_pu", "v_max_pu", "nodes", "stopped",
)  # fmt: skip
_ALSO_ANSWERS = ("units", "sites", "gap")  # options whose names the answer has too


@dataclass(frozen=True, kw_only=True)
class StudyRow:
    """`status` is the result's; or "error", with its `reason`; or "pending" after a Ctrl-C.

    The figures are those of `Result`, and `key` names the whole result in the store.
    """

    feeder: str
    problem: str
    options: Mapping[str, Any]
    method: str
    seed: int
    status: str = "pending"
    units: tuple[Unit, ...] = ()
    loss_kw: float | None = None
    base_loss_kw: float | None = None
    energy_loss_mwh: float | None = None
    energy_loss_mvarh: float | None = None
    objective: float | None = None
    objective_unit: str | None = None
    lower_bound: float | None = None
    gap: float | None = None
    bound_for: str | None = None
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    nodes: int | None = None
    stopped: str | None = None
    seconds: float | None = None
    reason: str | None = None
    notes: tuple[str, ...] = ()
    key: str | None = None


def answered(row: StudyRow, key: str, result: Result) -> StudyRow:
    reasons = [str(violation) for violation in result.violations]
    if result.status == "not_found" and not reasons:
        reasons = [f"{step.name}: {step.error}" for step in result.steps if step.error]
    return replace(
        row,
        status=result.status,
        units=result.units,
        seconds=result.seconds["total"],
        reason="; ".join(reasons) or None,
        notes=(*row.notes, *result.notes),
        key=key,
        energy_loss_mvarh=result.energy_loss_mvarh,
        **{name: getattr(result, name) for name in _FIGURES},
    )


@dataclass(frozen=True, kw_only=True)
class Study(Stored, format_name="dgplace-study", version=1):
    """`solved` rows were solved in this run, and `reused` ones were in the store before it."""

    rows: tuple[StudyRow, ...]
    solved: int
    reused: int
    stopped: Literal["interrupted"] | None
    store: str
    version: str

    def result(self, row: StudyRow) -> Result:
        """A row's whole result, from the store."""
        with closing(Store(Path(self.store).absolute())) as store:
            found = store.get(row.key or "")
        if found is None:
            raise InputError(f"{self.store} has no result for this row, which is '{row.status}'.")
        return Result.from_dict(found)

    def to_frame(self) -> Any:
        """The table of the CSV form, as a `DataFrame`."""
        import pandas

        return pandas.DataFrame(self._records())

    def to_text(self, format: str = "table") -> str:
        """As a table, csv, markdown or latex. Only CSV has every column and every digit."""
        if checked_format(format) == "csv":
            records = self._records()
            return comma_separated(list(records[0]), (list(r.values()) for r in records))
        remarks = [
            f"{_title(row)}: {' '.join(row.reason.split())}." for row in self.rows if row.reason
        ]
        remarks += [
            f"{row.feeder}, {row.method}: {note}." for row in self.rows for note in row.notes
        ]
        return document(format, self._summary(), [self._table()], list(dict.fromkeys(remarks)))

    def _summary(self) -> str:
        statuses = [row.status for row in self.rows]
        counts = {"solved": self.solved, "from the store": self.reused}
        counts.update(failed=statuses.count("error"), pending=statuses.count("pending"))
        told = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        return f"{len(statuses):,} row{'s' * (len(statuses) != 1)}: {told}"

    def _options(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row.options))

    def _records(self) -> list[dict[str, Any]]:
        columns = {name: "asked_" * (name in _ALSO_ANSWERS) + name for name in self._options()}
        return [
            {
                "feeder": row.feeder,
                "problem": row.problem,
                **{column: _cell(row.options.get(name)) for name, column in columns.items()},
                "method": row.method,
                "seed": row.seed,
                "status": row.status,
                "units": len(row.units) if row.key else None,
                "sites": " ".join(unit.bus for unit in row.units),
                "p_kw": sum(unit.p_kw for unit in row.units) if row.units else None,
                "q_kvar": sum(unit.q_kvar for unit in row.units) if row.units else None,
                **{name: getattr(row, name) for name in (*_FIGURES, "seconds", "reason")},
                "notes": "; ".join(row.notes),
                "key": row.key,
                "energy_loss_mvarh": row.energy_loss_mvarh,
            }
            for row in self.rows
        ]

    def _table(self) -> Table:
        def figures(name: str, form: str) -> list[str]:
            values = (getattr(row, name) for row in self.rows)
            return ["" if value is None else format(value, form) for value in values]

        words = {
            "Feeder": [row.feeder for row in self.rows],
            "Problem": [row.problem for row in self.rows],
            **{
                name: [str(_cell(row.options.get(name, ""))) for row in self.rows]
                for name in self._options()
            },
            "Method": [row.method for row in self.rows],
            "Seed": figures("seed", "d"),
            "Status": [r.status + " (time limit)" * (r.stopped == "time_limit") for r in self.rows],
            "Sites": [buses_text(row.units) for row in self.rows],
        }
        numbers = {
            "Loss kW": figures("loss_kw", ".4f"),
            "Objective": [
                f"{row.objective:.4f} {row.objective_unit}"
                if row.objective is not None and row.objective_unit != "kW"
                else ""
                for row in self.rows
            ],
            "Gap": figures("gap", ".1e"),
            "Seconds": figures("seconds", ".2f"),
        }
        shown = {name: cells for name, cells in {**words, **numbers}.items() if any(cells)}
        left = [at for at, name in enumerate(shown) if name in words]
        return Table(list(shown), list(zip(*shown.values(), strict=True)), left)

    def __repr__(self) -> str:
        return f"<Study of {self._summary()}>"


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list) else value


def _title(row: StudyRow) -> str:
    options = (f"{name} = {_cell(value)}" for name, value in row.options.items())
    return ", ".join(filter(None, (row.feeder, row.problem, *options, row.method)))
