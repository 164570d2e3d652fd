"""Reads a profile of load, and of sun or wind, from a table with or without a header and times."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from dgplace._checks import positive
from dgplace.cases.periods import MAX_PERIODS, Profile
from dgplace.cases.tables.cells import Row, Sheet, sheets_in
from dgplace.cases.text import plain_words, read_bytes
from dgplace.errors import InputError, listing, unknown

ProfileSource = Profile | str | os.PathLike[str]

_LOAD = re.compile(
    r"load|demand|last|carg|charge|carico|consum|conso|verbrauch|bedarf|нагруз|负荷|負荷"
)
_OUTPUT = re.compile(
    r"\bpv|pv\b|sol|sun|sonne|wind|vent|viento|eol|irrad|\bghi|gener|erzeug|output|光伏|风"
)
_TIME = re.compile(
    r"^(time|timestamp|date|datetime|hour|hours|hr|h|t|he|step|period|index|no|n|minute|min|day|month|year|"
    r"zeit|uhrzeit|zeitstempel|datum|stunde|hora|fecha|heure|temps|ora|data|uur|tijd|час|время|时间)\b"
)
_CLOCK = re.compile(
    r"(?<![\d+:])(\d{1,2}):(\d\d)(?::\d\d(?:\.\d+)?)?\s*([ap]\.?m\.?)?", re.IGNORECASE
)
_DATE = re.compile(r"\d{1,4}[-/.](\d{1,2}|[^\W\d]{3,9})[-/.]\d{1,4}")
_HOURS_BY_HEADER = {
    r"\b(min|minutes?|minuten)\b": 1 / 60,
    r"\b(h|hrs?|hours?|stunden?|horas?)\b": 1,
}
_SERIAL_DAYS = (20_000, 80_000)  # as a spreadsheet counts them: the years 1954 to 2119
_HOURS_BY_ROWS = {
    48: 0.5,
    96: 0.25,
    288: 1 / 12,
    1440: 1 / 60,
    17520: 0.5,
    17568: 0.5,
    35040: 0.25,
    35136: 0.25,
}
_MOST_MULTIPLIER = {"load": 3.0, "output": 1.5}  # above this, a column holds power


@dataclass(frozen=True)
class _Column:
    sheet: Sheet
    rows: Sequence[Row]
    at: int
    header: str

    @property
    def name(self) -> str:
        return self.header or f"column {self.at + 1}"

    @property
    def cells(self) -> list[str]:
        return [row.cells[self.at] if self.at < len(row.cells) else "" for row in self.rows]

    @property
    def is_numeric(self) -> bool:
        sample = self.cells[:50]
        figures = sum(not _is_text(self.sheet, cell.rstrip("% ")) for cell in sample if cell)
        return 2 * figures > len(sample)

    def values(self) -> list[float]:
        values = [self.sheet.number(cell.removesuffix("%").strip()) for cell in self.cells]
        for row, cell, value in zip(self.rows, self.cells, values, strict=True):
            if value is None or value < 0:
                cause = "is empty" if not cell else f"is {cell!r}, not a number of at least 0"
                raise InputError(f"{self.sheet.where(row, self.at)}: {self.name} {cause}.")
        return [value or 0.0 for value in values]


def load_profile(
    path: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    load_column: str | None = None,
    period_hours: float | None = None,
) -> Profile:
    """The load in a file and, if `output` names one of its columns or a second file, the output.

    A column goes by its header or its number. `notes` of the result says what was assumed.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError("a profile is a path, or a Profile such as Profile([0.6, 1.0]).")
    table = _Table(path)
    shares = table.named(str(output)) if output is not None else None
    if output is not None and shares is None:
        if not os.path.exists(os.path.expanduser(output)):
            raise InputError(
                f"{unknown('--output', str(output), table.names)} Or give the path of a file."
            )
        second = _Table(output)
        shares = second.only(
            _OUTPUT, second.columns, "output", "Keep that column alone in the file"
        )
        if second.hours and table.hours and second.hours != table.hours:
            raise InputError(
                f"{path} has periods of {table.hours:g} h, but {output} of {second.hours:g} h."
            )
    if load_column is None:
        rest = [c for c in table.columns if c is not shares and not _is(_OUTPUT, c, unless=_LOAD)]
        load = (
            table.only(_LOAD, rest, "load", "Name it with --load-column")
            if rest or not shares
            else None
        )
    elif (load := table.named(str(load_column))) is None:
        raise unknown("--load-column", load_column, table.names)

    notes: list[str] = []
    loads = _scaled(load, "load", notes) if load else [1.0] * len(table.rows)
    notes += ["the load is constant"] * (load is None)
    outputs = _scaled(shares, "output", notes) if shares else None
    hours = table.hours or _HOURS_BY_ROWS.get(len(loads), 1.0)
    basis = "the time stamps" if table.hours else "the number of rows (--period-hours sets it)"
    if period_hours is not None:
        hours, basis = positive("--period-hours", period_hours), "--period-hours"
    notes.append(f"{len(loads):,} periods of {hours:.4g} h, by {basis}")
    if unused := [column.name for column in table.columns if column not in (load, shares)]:
        hint = "; output is constant unless --output names its column" * (shares is None)
        notes.append(f"not used: {listing(unused)}{hint}")
    return Profile(loads, outputs, hours=hours, name=str(path), notes=tuple(notes))


def _is(role: re.Pattern[str], column: _Column, unless: re.Pattern[str] | None = None) -> bool:
    words = plain_words(column.header)
    return bool(role.search(words)) and not (unless and unless.search(words))


def _scaled(column: _Column, role: str, notes: list[str]) -> list[float]:
    values, words = column.values(), plain_words(column.header)
    peak, divisor, reading = max(values), 1.0, "a multiplier"
    if (
        "%" in column.header
        or column.cells[0].endswith("%")
        or re.search(r"\b(percent|pct|prozent)", words)
    ):
        divisor, reading = 100.0, "a percentage"
    elif peak > _MOST_MULTIPLIER[role] or (
        re.search(r"\b[kmg]?(w|wh|va)\b", words) and not re.search(r"kwp|\bpu\b", words)
    ):
        stands_for = "the feeder's load" if role == "load" else "a unit's size"
        divisor, reading = peak or 1.0, f"power, whose peak of {peak:g} stands for {stands_for}"
    notes.append(f"the {role} is '{column.name}', read as {reading}")
    return [value / divisor for value in values]


class _Table:
    """The columns of figures in a file, and the step of its time stamps."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        sheets = sheets_in(read_bytes(file := Path(os.path.expanduser(path))), file)
        self.sheet = sheet = max(sheets, key=lambda sheet: len(sheet.rows))
        live = [row for row in sheet.rows if not row.comment]
        figures = [at for at, row in enumerate(live) if self._holds_figures(row)]
        if not figures:
            raise InputError(f"{path} has no rows of numbers.")
        usual = Counter(len(live[at].cells) for at in figures).most_common(1)[0][0]
        full = [
            at
            for at in figures
            if len(live[at].cells) >= usual or not _is_text(sheet, live[at].cells[0])
        ]
        self.rows = live[full[0] : figures[-1] + 1]
        while len(self.rows) > 1 and re.match(
            r"total|sum|mean|average|max|min|gesamt", plain_words(self.rows[-1].cells[0])
        ):
            self.rows.pop()
        if len(self.rows) > MAX_PERIODS:
            raise InputError(f"{path} has more than the limit of {MAX_PERIODS:,} periods.")
        width = max(len(row.cells) for row in self.rows)
        every = [
            _Column(sheet, self.rows, at, header) for at, header in enumerate(self._headers(width))
        ]
        if (
            len(every) == 2
            and not every[1].header
            and all(re.fullmatch(r"[01]", cell) for cell in every[0].cells)
        ):
            raise InputError(
                f"{path}: a row such as {','.join(self.rows[0].cells)!r} may be one number with a "
                "decimal comma, or two. Use decimal points, or give each column a header."
            )
        clocks = [
            column for column in every if _CLOCK.search(column.cells[0] + " " + column.cells[-1])
        ]
        self.hours = _step_hours(clocks[0]) if clocks and len(self.rows) > 1 else None
        dated = [*clocks, *(column for column in every if _DATE.search(column.cells[0]))]
        self._all = [column for column in every if column not in dated and column.is_numeric]
        counters = [column for column in self._all if self._counts_time(column, len(self._all))]
        self.columns = [column for column in self._all if column not in counters]
        if not any(_is(_LOAD, column) for column in self.columns):
            # A garbled column of load must be refused, and not passed over.
            self.columns += [c for c in every if _is(_LOAD, c) and c not in (*dated, *self._all)]
        if not clocks and len(counters) == 1:
            self.hours = _counted_hours(counters[0])
        if not self.columns:
            raise InputError(f"{path} has times, but no column of load or output.")
        self.names = [column.name for column in self.columns]

    def _holds_figures(self, row: Row) -> bool:
        filled = [cell for cell in row.cells if cell]
        numbers = sum(self.sheet.number(cell.rstrip("% ")) is not None for cell in filled)
        stamped = any(_CLOCK.match(cell) or _DATE.match(cell) for cell in filled[:1])
        return numbers > 0 and (stamped or 2 * numbers >= len(filled))

    def _headers(self, width: int) -> list[str]:
        """The row above the figures, joined to the one above that if it holds only units."""
        above = [row for row in self.sheet.rows if row.line < self.rows[0].line][-2:]
        units = above and all(
            re.fullmatch(r"[\[(]?([kmg]?(w|wh|va)|p\.?u\.?|%|h|-|)[\])]?", c.lower())
            for c in above[-1].cells
        )
        rows = [
            row.cells
            for row in (above if units and len(above[0].cells) >= width - 1 else above[-1:])
        ]
        if width == 1:
            return [
                " ".join(cell for cells in rows for cell in cells)
                if above and not above[-1].comment
                else ""
            ]
        rows = [
            cells
            for cells in rows
            if len(cells) <= width and not (above[-1].comment and len(cells) != width)
        ]
        if (
            rows
            and self.rows[0].cells[1:]
            and len(rows[0]) == width - 1
            and _DATE.match(self.rows[0].cells[0])
            and _CLOCK.match(self.rows[0].cells[1])
        ):
            rows = [["", *cells] for cells in rows]  # one header over a date and a time
        return [
            " ".join(cells[at] for cells in rows if at < len(cells)).strip() for at in range(width)
        ]

    def _counts_time(self, column: _Column, numeric_columns: int) -> bool:
        if (
            _TIME.match(plain_words(column.header))
            and not _is(_LOAD, column)
            and not _is(_OUTPUT, column)
        ):
            return True
        values = [self.sheet.number(cell) for cell in column.cells[:20]]
        steps = {round((b or 0) - (a or 0), 6) for a, b in pairwise(values)}
        counting = len(values) > 2 and values[0] in (0, 1) and len(steps) == 1 and min(steps) > 0
        return (
            numeric_columns > 1
            and column.at == 0
            and counting
            and not _is(_LOAD, column)
            and not _is(_OUTPUT, column)
        )

    def named(self, name: str) -> _Column | None:
        words = plain_words(name)
        exact = [c for c in self._all if words in (plain_words(c.name), str(c.at + 1))]
        found = exact or [
            c for c in self.columns if re.search(rf"\b{re.escape(words)}\b", plain_words(c.header))
        ]
        return found[0] if len(found) == 1 else None

    def only(
        self, role: re.Pattern[str], columns: Sequence[_Column], what: str, way_out: str
    ) -> _Column:
        found = [column for column in columns if _is(role, column)] or columns
        if len(found) != 1:
            raise InputError(
                f"{self.sheet.name}: which of {listing(self.names)} is the {what}? {way_out}."
            )
        return found[0]


def _is_text(sheet: Sheet, cell: str) -> bool:
    return sheet.number(cell) is None and not (_CLOCK.match(cell) or _DATE.match(cell))


def _counted_hours(column: _Column) -> float | None:
    """The even step of a column of hours, of minutes, or of a spreadsheet's days."""
    times = [column.sheet.number(cell) or 0.0 for cell in column.cells]
    words = plain_words(column.header)
    unit = next((h for name, h in _HOURS_BY_HEADER.items() if re.search(name, words)), None)
    if unit is None and _SERIAL_DAYS[0] < times[0] < _SERIAL_DAYS[1]:
        unit = 24
    steps = {round(60 * (unit or 0) * (later - earlier)) for earlier, later in pairwise(times)}
    return min(steps) / 60 if len(steps) == 1 and min(steps) > 0 else None


def _step_hours(column: _Column) -> float | None:
    """From the times of day alone, which no order of day and month can confuse."""
    minutes = []
    for cell in column.cells:
        clock = _CLOCK.search(cell)
        hour = int(clock[1]) if clock else 0  # a date alone is midnight
        hour = hour % 12 + 12 * clock[3].lower().startswith("p") if clock and clock[3] else hour
        minutes.append(60 * hour + (int(clock[2]) if clock else 0))
    steps = [(later - earlier) % 1440 for earlier, later in pairwise(minutes)]
    usual = Counter(steps).most_common(1)[0][0]
    odd = [at for at, step in enumerate(steps) if step != usual]
    # The clocks change twice a year, by an hour.
    changes = (
        len(odd) <= 2
        and len(steps) * usual > 60 * 1440
        and all((steps[at] - usual) % 1440 in (60, 1380) for at in odd)
    )
    if odd and not changes:
        raise InputError(
            f"{column.sheet.where(column.rows[odd[0] + 1], column.at)}: the time moves on by "
            f"{steps[odd[0]]} minutes, and elsewhere by {usual}. Is a row missing or repeated?"
        )
    return (usual or 1440) / 60
