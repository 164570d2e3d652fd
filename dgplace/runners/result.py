"""The answer of `solve`, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

from dgplace._records import record
from dgplace.errors import InputError
from dgplace.plan import Plan, Unit, Violation

FORMAT = "dgplace-result"
FORMAT_VERSION = 1

Status = Literal["optimal", "feasible", "infeasible", "not_found"]


@dataclass(frozen=True, kw_only=True)
class Step:
    """One piece of the work: its plan with the loss by load flow, or the `error` that ended it."""

    stage: str
    name: str
    units: tuple[Unit, ...] = ()
    loss_kw: float | None = None
    feasible: bool = False
    iterations: int | None = None
    error: str | None = None


@dataclass(frozen=True, kw_only=True)
class Result:
    """Every loss and voltage comes from a converged load flow of `units`.

    docs/cli.md describes each field, under its JSON key of the same name.
    """

    case: str
    status: Status
    units: tuple[Unit, ...]
    loss_kw: float | None
    base_loss_kw: float
    objective: float | None
    lower_bound: float | None
    gap: float | None
    v_min_pu: float | None
    v_min_bus: str | None
    v_max_pu: float | None
    v_max_bus: str | None
    violations: tuple[Violation, ...]
    nearest_units: tuple[Unit, ...]
    nodes: int
    seconds: Mapping[str, float]
    stopped: Literal["time_limit", "interrupted"] | None
    solver: str | None
    steps: tuple[Step, ...]
    notes: tuple[str, ...]
    options: Mapping[str, Any]
    version: str

    @property
    def plan(self) -> Plan:
        return Plan(self.units)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `json.dumps` takes, and that `from_dict` of any later release reads."""
        return record(FORMAT, FORMAT_VERSION, self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Result":
        if not isinstance(data, Mapping) or data.get("format") != FORMAT:
            raise InputError(f"this is not a stored result: its 'format' is not '{FORMAT}'.")
        if data.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"this result has format version {data.get('format_version')!r}, but this dgplace "
                f"reads version {FORMAT_VERSION}. Upgrade dgplace."
            )
        try:
            values = {field.name: data[field.name] for field in fields(cls)}
            values.update(
                units=_units(data["units"]),
                nearest_units=_units(data["nearest_units"]),
                violations=tuple(Violation(**row) for row in data["violations"]),
                steps=tuple(
                    Step(**{**row, "units": _units(row["units"])}) for row in data["steps"]
                ),
                notes=tuple(data["notes"]),
            )
        except (KeyError, TypeError) as error:
            raise InputError(f"this stored result is damaged: {error!r}.") from None
        return cls(**values)

    def __repr__(self) -> str:
        loss = "no plan" if self.loss_kw is None else f"{self.loss_kw:.6g} kW"
        sites = f" at {', '.join(self.plan.sites)}" if self.units else ""
        return f"<Result {self.case}: {self.status}, {loss}{sites}>"


def _units(rows: list[Mapping[str, Any]]) -> tuple[Unit, ...]:
    return tuple(Unit(**row) for row in rows)
