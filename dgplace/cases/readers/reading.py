"""The options that settle what a file leaves open."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypedDict

from dgplace._checks import flag, positive
from dgplace.errors import InputError, unknown

POWER_UNITS = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "pu": None}
IMPEDANCE_UNITS = ("ohm", "pu")


class ReadOptions(TypedDict, total=False):
    """Each mirrors the flag of its name in docs/inputs.md. None stands for the default."""

    kv: float | None
    source: str | Sequence[str] | None
    columns: str | Sequence[str] | None
    open: str | Sequence[str] | None
    meshed: bool | None
    power_unit: str | None
    impedance_unit: str | None
    base_mva: float | None


@dataclass(frozen=True)
class Reading:
    kv: float | None = None
    source: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # one text for each table
    open: tuple[str, ...] = ()
    meshed: bool | None = None
    power_unit: str | None = None
    impedance_unit: str | None = None
    base_mva: float | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Reading":
        for name in options:
            if name not in ReadOptions.__annotations__:
                raise unknown("keyword", name, ReadOptions.__annotations__)
        given = {name: value for name, value in options.items() if value is not None}
        for name, value in given.items():
            dashed = f"--{name.replace('_', '-')}"
            if name in ("kv", "base_mva"):
                given[name] = positive(dashed, value)
                if name == "kv" and value >= 1500:
                    raise InputError(f"--kv is in kilovolts. Did you mean --kv {value / 1e3:g}?")
            elif name == "meshed":
                flag(dashed, value)
            elif name.endswith("_unit"):
                given[name], choices = (
                    str(value).lower(),
                    POWER_UNITS if name == "power_unit" else IMPEDANCE_UNITS,
                )
                if given[name] not in choices:
                    raise unknown(dashed, value, choices)
            else:
                given[name] = _listed(value, ";" if name == "columns" else ",")
        return cls(**given)

    def allow_only(self, names: Iterable[str], what: str) -> None:
        for field in fields(self):
            if getattr(self, field.name) != field.default and field.name not in names:
                raise InputError(
                    f"--{field.name.replace('_', '-')} does not apply to {what}. Drop it."
                )


def _listed(value: object, separator: str) -> tuple[str, ...]:
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(
        part.strip() for item in items for part in str(item).split(separator) if part.strip()
    )
