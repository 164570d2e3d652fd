"""A pandapower net as plain data, and a row of one of its tables."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

Table = dict[str, dict[str, Any]]  # index -> column -> value


class Edit(NamedTuple):
    """New values for a row, or a new row."""

    table: str
    row: str
    values: Mapping[str, Any]


@dataclass(frozen=True)
class Element:
    table: str
    index: str
    values: Mapping[str, Any]
    assumed: list[str] = field(default_factory=list)  # the empty cells that were given a value

    @property
    def place(self) -> str:
        return f"{self.table} {self.index}"

    def __getitem__(self, column: str) -> float:
        value = self.values.get(column)
        if not self.has(column):
            raise ValueError(f"{column} is empty. Give it a number")
        if isinstance(value, str | list | dict) or value is None or not math.isfinite(value):
            raise ValueError(f"{column} is {value!r}, not a finite number")
        return float(value)

    def has(self, column: str) -> bool:
        value = self.values.get(column)
        return value is not None and value == value

    def optional(self, column: str, default: float) -> float:
        """For a cell that pandapower lets be empty."""
        return self[column] if self.has(column) else default

    def number(self, column: str, default: float) -> float:
        """For a column that older versions lack. `runpp` needs its cells, so a gap is noted."""
        if column in self.values and not self.has(column):
            self.assumed.append(f"{column} of {self.place} as {default:g}")
        return self.optional(column, default)

    def positive(self, column: str, default: float | None = None) -> float:
        value = self[column] if default is None else self.number(column, default)
        if value <= 0:
            raise ValueError(f"{column} must be above 0, not {value:g}")
        return value

    def not_negative(self, column: str) -> float:
        if self[column] < 0:
            raise ValueError(f"{column} must be 0 or more, not {self[column]:g}")
        return self[column]

    def flag(self, column: str, default: bool | None = None) -> bool:
        if not self.has(column) and default is not None:
            return default
        if (value := self.values.get(column)) not in (True, False):
            raise ValueError(f"{column} is {value!r}. Set it to True or False")
        return bool(value)

    def index_in(self, column: str) -> str:
        if not self[column].is_integer():
            raise ValueError(f"{column} is {self[column]:g}, which is no index")
        return str(int(self[column]))

    @property
    def in_service(self) -> bool:
        return "in_service" not in self.values or self.flag("in_service")


@dataclass(frozen=True)
class Net:
    name: str
    tables: Mapping[str, Table]
    parameters: Mapping[str, Any]  # such as f_hz and format_version
    options: Mapping[str, Any]  # its user_pf_options
    edits: tuple[Edit, ...] = ()  # made since it was read

    def elements(self, table: str) -> Iterator[Element]:
        return (Element(table, *row) for row in self.tables.get(table, {}).items())

    def edited(self, edits: Iterable[Edit]) -> "Net":
        edits = tuple(edits)
        changed = {name: dict(self.tables.get(name, {})) for name in {e.table for e in edits}}
        for table, row, values in edits:
            changed[table][row] = {**changed[table].get(row, {}), **values}
        return replace(self, tables={**self.tables, **changed}, edits=self.edits + edits)

    def next_index(self, table: str) -> int:
        taken = (int(index) for index in self.tables.get(table, {}) if index.isdecimal())
        return max(taken, default=-1) + 1

    def with_rows(self, table: str, rows: Iterable[Mapping[str, Any]]) -> "Net":
        numbered = enumerate(rows, self.next_index(table))
        return self.edited(Edit(table, str(index), row) for index, row in numbered)
