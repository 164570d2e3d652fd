"""How long a profile's periods are, from its time stamps, counted times or durations."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from dgplace.cases.readers.tables.cells import Row, Sheet
from dgplace.cases.readers.text import plain_words
from dgplace.errors import InputError

CLOCK = re.compile(
    r"(?:(?<![\d+:])(?=\d\d?:\d\d)|(?<=\d{8}:)(?=\d{4}$))"  # the second as in 20200101:0010
    r"(\d\d?):?(\d\d)(?::\d\d(?:\.\d+)?)?\s*([ap]\.?m\.?)?",
    re.IGNORECASE,
)
DATE = re.compile(r"\d{1,4}[-/.](\d{1,2}|[^\W\d]{3,9})[-/.]\d{1,4}|\d{8}:\d{4}")
DURATION = re.compile(r"\b(durat|dauer|duree|duraca|duraci)|时长|持续")
_MINUTES, _HOURS = r"\b(min|minutes?|minuten)\b", r"\b(h|hrs?|hours?|stunden?|horas?)\b"
_SERIAL_DAYS = (20_000, 80_000)  # as a spreadsheet counts them: the years 1954 to 2119
_WHOLE_SPANS = (24, 8760, 8784)
_MOST_LEVELS = 12  # more rows than this, with rising times, are a series


class Column(NamedTuple):
    sheet: Sheet
    rows: Sequence[Row]
    at: int
    header: str

    @property
    def name(self) -> str:
        return self.header or f"column {self.at + 1}"

    @property
    def words(self) -> str:
        return plain_words(self.header)

    @property
    def cells(self) -> list[str]:
        return [row.cells[self.at] if self.at < len(row.cells) else "" for row in self.rows]

    def values(self, noise: float = 0.0) -> list[float]:
        """None is below 0 by more than the share `noise` of the peak."""
        values = [self.sheet.number(cell.removesuffix("%").strip()) for cell in self.cells]
        least = -noise * max(value or 0.0 for value in values)
        for row, cell, value in zip(self.rows, self.cells, values, strict=True):
            if value is None or value < min(least, 0):
                cause = "is empty" if not cell else f"is {cell!r}, not a number of at least 0"
                raise InputError(f"{self.sheet.where(row, self.at)}: {self.name} {cause}.")
        return [value or 0.0 for value in values]

    def times(self) -> list[float]:
        return [self.sheet.number(cell) or 0.0 for cell in self.cells]


def holds_durations(column: Column) -> bool:
    """As against the time at which each period starts or ends."""
    times = column.times()
    steps = {round(later - earlier, 6) for earlier, later in pairwise(times)}
    rising, few = min(steps, default=0) > 0, len(times) <= _MOST_LEVELS
    if DURATION.search(column.words):  # unless it is the axis of a load-duration curve
        return not rising or (few and min(times) > 0 and steps != {1})
    if min(times) <= 0 or not column.header:
        return few and min(times) > 0 and sum(times) in _WHOLE_SPANS[1:]
    if not re.search(_HOURS, column.words) and column.words not in ("t", "time"):
        return False
    plural = bool(re.search(r"hours|hrs|stunden|horas", column.words))
    if not few:
        return steps == {0} and plural
    if rising:
        beyond_a_day = min(times) > 24 and steps != {1} and times[-1] not in _WHOLE_SPANS
        return beyond_a_day or (sum(times) in _WHOLE_SPANS and (plural or len(steps) > 1))
    return (
        steps <= {0} or len({step % 24 for step in steps}) > 1 or max(times) > 24 or len(times) == 2
    )


def is_in_doubt(column: Column) -> bool:
    """A few hours in uneven steps may be when periods start, or how long they last."""
    times = column.times()
    steps = {round(later - earlier, 2) % 24 for earlier, later in pairwise(times)}
    return len(times) <= _MOST_LEVELS and len(steps) > 1 and bool(re.search(_HOURS, column.words))


def durations(column: Column) -> list[float]:
    units: Mapping[str, float] = {_MINUTES: 1 / 60, _HOURS: 1, r"\b(days?|d)\b": 24}
    unit = next((h for name, h in units.items() if re.search(name, column.words)), 1)
    if "%" in column.header + column.cells[0]:
        unit = _WHOLE_SPANS[1] / 100
    return [unit * value for value in column.values()]


def counted_hours(counters: Sequence[Column]) -> float | None:
    """The even step of columns of hours and of minutes, or of a spreadsheet's days."""
    hours, minutes = (
        [column for column in counters if re.search(unit, column.words)][:1]
        for unit in (_HOURS, _MINUTES)
    )
    parts = [
        *((c.times(), 60) for c in hours),
        *((c.times(), 1) for c in minutes if c not in hours),
    ]
    if not parts and len(counters) == 1:
        times = counters[0].times()
        parts = [(times, 1440)] * (_SERIAL_DAYS[0] < times[0] < _SERIAL_DAYS[1])
    elif len(parts) == 1 and hours and _are_clock_readings(parts[0][0]):
        parts = [([time // 100 * 60 + time % 100 for time in parts[0][0]], 1)]
    counted = [
        sum(row) for row in zip(*([t * unit for t in times] for times, unit in parts), strict=True)
    ]
    steps = {round(later - earlier, 0) for earlier, later in pairwise(counted)}
    if steps and min(steps) < 0:  # the count starts again each day
        steps = {step % 1440 for step in steps}
    return min(steps) / 60 if len(steps) == 1 and min(steps) > 0 else None


def _are_clock_readings(times: list[float]) -> bool:
    """Such as 1330 for half past one."""
    return 2300 <= max(times) <= 2400 and all(time % 100 < 60 for time in times)


def stamped_hours(column: Column) -> float | None:
    """From the times of day alone, which no order of day and month can confuse."""
    minutes = []
    for cell in column.cells:
        clock = CLOCK.search(cell)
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
