"""Finds a profile's columns of figures among its preamble, headers and times."""

import os
import re
from collections import Counter
from itertools import pairwise, zip_longest
from pathlib import Path

from dgplace.cases.readers.profiles import timing
from dgplace.cases.readers.profiles.timing import CLOCK, DATE, Column
from dgplace.cases.readers.tables.cells import Row, Sheet, sheets_in
from dgplace.cases.readers.text import plain_words, read_bytes
from dgplace.errors import InputError
from dgplace.profile import MAX_PERIODS

LOAD = re.compile(
    r"load|demand|last|carg|charge|carico|consum|conso|verbrauch|bedarf|нагруз|负荷|負荷"
)
OUTPUT = re.compile(
    r"\bpv|pv\b|sol|sun|sonne|wind|vent|viento|eol|irrad|\bghi|gener|erzeug|output|光伏|风"
)
_TIME = re.compile(
    r"^(time|timestamp|date|datetime|hour|hours|hrs?|h|t|he|step|period|index|no|n|minute|min|day|"
    r"month|year|mo|dy|zeit|uhrzeit|zeitstempel|datum|stunden?|horas?|fecha|heure|temps|ora|data|"
    r"uur|tijd|час|время|时间)\b"
)
_USUAL_LENGTHS = (24, 48, 96, 8760, 8784)
_LONGEST_PREAMBLE, _MOST_SERIES_IN_ROWS, _FEWEST_PERIODS_IN_A_ROW = 30, 8, 12


def names(role: re.Pattern[str], column: Column, unless: re.Pattern[str] | None = None) -> bool:
    return bool(role.search(column.words)) and not (unless and unless.search(column.words))


class Series:
    """The columns of figures in a file, and the step of its time stamps."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        sheets = sheets_in(read_bytes(file := Path(os.path.expanduser(path))), file)
        self.sheet = sheet = max(map(_upright, sheets), key=_likeness)
        live = _after_preamble(sheet)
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
            Column(sheet, self.rows, at, header) for at, header in enumerate(self._headers(width))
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
            column for column in every if CLOCK.search(column.cells[0] + " " + column.cells[-1])
        ]
        self.hours = timing.stamped_hours(clocks[0]) if clocks and len(self.rows) > 1 else None
        dated = [*clocks, *(column for column in every if DATE.search(column.cells[0]))]
        self._all = [column for column in every if column not in dated and _is_numeric(column)]
        lengths = [
            c
            for c in self._all
            if not clocks and len(self._all) > 1 and not names(LOAD, c, timing.DURATION)
        ]
        self.durations = next(filter(timing.holds_durations, lengths), None)
        rest = [column for column in self._all if column is not self.durations]
        counters = [column for column in rest if self._counts_time(column, len(rest))]
        self.columns = [column for column in rest if column not in counters]
        if not any(names(LOAD, column) for column in self.columns):
            # A garbled column of load must be refused, and not passed over.
            self.columns += [c for c in every if names(LOAD, c) and c not in (*dated, *self._all)]
        if not clocks and not self.durations:
            self.hours = timing.counted_hours(counters)
        self.doubtful = next(filter(timing.is_in_doubt, counters), None)
        if not self.columns:
            raise InputError(f"{path} has times, but no column of load or output.")
        self.names = [column.name for column in self.columns]

    def _holds_figures(self, row: Row) -> bool:
        filled = [cell for cell in row.cells if cell]
        numbers = sum(self.sheet.number(cell.rstrip("% ")) is not None for cell in filled)
        stamped = any(CLOCK.match(cell) or DATE.match(cell) for cell in filled[:1])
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
        if above and not any(re.search(r"[^\d\s]", cell) for cell in above[-1].cells):
            return [""] * width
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
            and DATE.match(self.rows[0].cells[0])
            and CLOCK.match(self.rows[0].cells[1])
        ):
            rows = [["", *cells] for cells in rows]  # one header over a date and a time
        return [
            " ".join(cells[at] for cells in rows if at < len(cells)).strip() for at in range(width)
        ]

    def _counts_time(self, column: Column, numeric_columns: int) -> bool:
        if (
            (_TIME.match(column.words) or timing.DURATION.search(column.words))
            and not names(LOAD, column)
            and not names(OUTPUT, column)
        ):
            return True
        values = [self.sheet.number(cell) for cell in column.cells[:20]]
        steps = {round((b or 0) - (a or 0), 6) for a, b in pairwise(values)}
        counting = len(values) > 2 and values[0] in (0, 1) and len(steps) == 1 and min(steps) > 0
        return (
            numeric_columns > 1
            and column.at == 0
            and counting
            and not names(LOAD, column)
            and not names(OUTPUT, column)
        )

    def named(self, name: str) -> Column | None:
        words = plain_words(name)
        exact = [c for c in self._all if words in (plain_words(c.name), str(c.at + 1))]
        found = exact or [
            c for c in self.columns if re.search(rf"\b{re.escape(words)}\b", plain_words(c.header))
        ]
        return found[0] if len(found) == 1 else None


def _is_text(sheet: Sheet, cell: str) -> bool:
    return sheet.number(cell) is None and not (CLOCK.match(cell) or DATE.match(cell))


def _is_numeric(column: Column) -> bool:
    sample = column._replace(rows=column.rows[:50]).cells
    figures = sum(not _is_text(column.sheet, cell.rstrip("% ")) for cell in sample if cell)
    return 2 * figures > len(sample)


def _likeness(sheet: Sheet) -> tuple[bool, int]:
    """In a script, a vector for a day or a year is likelier the profile than a longer matrix."""
    return sheet.of_vectors and len(sheet.rows) - 1 in _USUAL_LENGTHS, len(sheet.rows)


def _upright(sheet: Sheet) -> Sheet:
    """A few long rows, each perhaps after its name, are series that run across the page."""
    live = [row for row in sheet.rows if not row.comment and len(row.cells) > 2]
    if (
        sheet.of_vectors
        or not 0 < len(live) <= _MOST_SERIES_IN_ROWS
        or any(_is_text(sheet, cell.rstrip("% ")) for row in live for cell in row.cells[1:] if cell)
    ):
        return sheet
    if len(sheet.rows) > 1 and max(len(row.cells) for row in live) < _FEWEST_PERIODS_IN_A_ROW:
        return sheet
    columns = zip_longest(*(row.cells for row in live), fillvalue="")
    rows = [Row(at, list(cells)) for at, cells in enumerate(columns, 1) if any(cells)]
    return sheet._replace(name=f"{sheet.name} (transposed)", rows=rows)


def _after_preamble(sheet: Sheet) -> list[Row]:
    """From the header on, where figures about the site stand above it under one of their own."""
    live = [row for row in sheet.rows if not row.comment]
    for at, row in reversed(list(enumerate(live[:_LONGEST_PREAMBLE]))):
        is_header = len(row.cells) > 1 and all(_is_text(sheet, cell) for cell in row.cells)
        is_new = all(row.cells != earlier.cells for earlier in live[:at])
        if is_header and is_new and _TIME.match(plain_words(row.cells[0])) and 2 * at < len(live):
            return live[at:]
    # pandas heads unnamed columns 0, 1, ... beside an unnamed index.
    numbered = live and live[0].cells == ["", *map(str, range(len(live[0].cells) - 1))]
    return live[1:] if numbered else live
