"""The time of each row as it is written: in stamps, or in columns that count it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from itertools import groupby

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.cases.readers.profiles import dates
from dgplace.cases.readers.profiles.columns import Column
from dgplace.cases.readers.profiles.durations import HOURS, MINUTES
from dgplace.cases.readers.profiles.zones import zone_in, zone_named

HOUR, DAY = 3600, 86_400  # in seconds
CLOCK = re.compile(
    r"((?<![\d+:])\d{1,4}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\b\.?)?|"
    r"(?<=\d{8}:)\d{4}$)",  # as in 20200101:0010
    re.IGNORECASE,
)
_WITHOUT_COLONS = re.compile(  # 2019010113, or 01.01.2019 13.30
    r"((?:19|20)\d{6})[ T]?(\d\d)(\d\d)?(?:00)?|"
    r"(\d+[-/.]\w+[-/.]\d+)[ T]+(\d\d?)(?:[.h](\d\d)(?:\.00)?)?( ?[AaPp][Mm])?"
)
_ENDING = re.compile(r"\b(end|ending|ende|he|bis|fin)\b")
_STARTING = re.compile(r"\b(start|starting|begin|beginning|beginn|von|from)\b")
_COUNTS = {
    "year": re.compile(r"^(year|jahr)$"),
    "month": re.compile(r"^(month|mo|monat|mes|mois)( of year)?$"),
    "day": re.compile(r"^(day|dy|doy|tag|dia|jour)( of (the )?(month|year))?$"),
    "hour": re.compile(rf"{HOURS}|^(he|heure|ora|uur|час)\b"),
    "minute": re.compile(MINUTES),
}
_SERIAL_DAYS, _SERIAL_1970 = (20_000, 80_000), 25_569  # as a spreadsheet counts: 1954 to 2119
_UNIX_SECONDS = (3e8, 4.2e9)
_ROWS_IN = {DAY: (24, 48, 96, 144, 288, 1440), HOUR: (2, 4, 6, 12, 60)}


@dataclass(frozen=True)
class Stamps:
    column: Column  # the one that messages name
    seconds: Floats  # on the file's clock: since 1970 if `dated`, else since a midnight
    dated: bool = False
    typical: bool = False  # the year stands for any
    clocked: bool = False  # written as times of day, and not only as dates or counts
    offsets: Ints | None = None  # the seconds by which each is ahead of UTC
    zone: tzinfo | None = None
    ending: bool | None = None  # whether each is the end of its period, if the header tells
    doubt: str = ""  # a date whose day and month may stand either way round
    unread: str = ""  # a date that was not understood


def stamps_of(written: Sequence[Column], counters: Sequence[Column]) -> Stamps | None:
    """None if the columns only number the rows."""
    written = [*written, *filter(_holds_packed_dates, counters)]
    split = {column.at: _split(column) for column in written}
    clocks = [column for column in written if any(split[column.at][1])]
    clocks.sort(key=lambda column: column.says(_ENDING, _STARTING))
    days = [column for column in written if column not in clocks]
    counts = {
        unit: next((c for c in counters if c.says(name) and c not in written), None)
        for unit, name in _COUNTS.items()
    }
    serial = (c for c in counters if re.match("date|datum|fecha", c.words) and _is_serial(c))
    counts["day"] = next(serial, counts["day"])
    if not clocks and not days and (found := _from_one_number(counters)):
        return found
    column = next(filter(None, [*clocks, counts["hour"], counts["minute"], *days]), None)
    if not (column := column or counts["day"] or counts["month"]):
        return next(filter(None, map(_from_elapsed, counters)), None)
    stamps = _from_clock(column, split[column.at]) if clocks else _from_counts(column, counts)
    if not stamps.dated:
        if days:
            stamps = _with_dates(stamps, days[0], split[days[0].at][0])
        else:
            stamps = _with_counted_days(stamps, counts)
    if not clocks:
        stamps = _spread(stamps, HOUR if counts["hour"] else DAY)
    for other in clocks[1:]:
        if stamps.dated and other.says(_ENDING) == column.says(_ENDING):
            stamps = _paired(stamps, _from_clock(other, split[other.at]))
    return replace(stamps, zone=stamps.zone or next((zone_in(c.header) for c in days), None))


def _holds_packed_dates(column: Column) -> bool:
    return bool(
        re.fullmatch(r"(19|20)\d\d(0\d|1[012])[0-3]\d([0-2]\d([0-5]\d(00)?)?)?", column.first)
    )


def _split(column: Column) -> list[Sequence[str]]:
    """What stands before each cell's time of day, that time, and what follows it."""
    cells = column.cells
    if _WITHOUT_COLONS.fullmatch(cells[0]):
        found = [_WITHOUT_COLONS.fullmatch(cell) for cell in cells]
        cells = [
            f"{m[1] or m[4]} {m[2] or m[5]}:{m[3] or m[6] or '00'}{m[7] or ''}" if m else cell
            for m, cell in zip(found, cells, strict=True)
        ]
    parts = [CLOCK.split(cell, 1) for cell in cells]
    return list(zip(*(p if len(p) == 3 else (p[0], "", "") for p in parts), strict=True))


def _seconds(clock: str) -> float:
    """A date alone is midnight."""
    figures = [clock[:2], clock[2:]] if clock.isdigit() else re.findall(r"\d+(?:[.,]\d+)?", clock)
    hour, minute, second = [*(float(part.replace(",", ".")) for part in figures), 0, 0, 0][:3]
    if half := re.search("[ap]", clock.lower()):
        hour = hour % 12 + 12 * (half[0] == "p")
    return hour * HOUR + minute * 60 + second


def _bare(column: Column, seconds: Floats) -> Stamps:
    ending = False if column.says(_STARTING) else column.says(_ENDING) or None
    return Stamps(column, seconds, zone=zone_in(column.header), ending=ending)


def _from_clock(column: Column, parts: Sequence[Sequence[str]]) -> Stamps:
    before, clocks, after = parts
    seconds = {clock: _seconds(clock) for clock in set(clocks)}
    stamps = replace(_bare(column, np.array([seconds[clock] for clock in clocks])), clocked=True)
    # The end of a range, as in 00:00-01:00, looks like an offset but differs from row to row.
    if len(set(after)) < min(len(after), 4):
        stamps = with_zones(stamps, after)
    if re.fullmatch(r"\d{8}:\d{4}", column.first):  # PVGIS, which gives every time in UTC
        stamps = replace(stamps, zone=stamps.zone or UTC)
    if not before[0] and dates.DATE.search(after[0]):
        before = after
    return _with_dates(stamps, column, before) if before[0] else stamps


def with_zones(stamps: Stamps, names: Sequence[str]) -> Stamps:
    """From each row's own zone: an offset or an abbreviation, or one name throughout."""
    zones = {name: zone_named(name) for name in set(names)}
    ahead = {name: zone.utcoffset(None) for name, zone in zones.items() if zone}
    offsets = {name: int(by.total_seconds()) for name, by in ahead.items() if by is not None}
    if len(offsets) == len(zones):
        return replace(stamps, offsets=np.array([offsets[name] for name in names]))
    return replace(stamps, zone=zones[names[0]] or stamps.zone) if len(zones) == 1 else stamps


def _with_dates(stamps: Stamps, column: Column, texts: Sequence[str]) -> Stamps:
    """A date that is written only on the first row of its day holds until the next."""
    above = ""
    texts = [above := text or above for text in texts]
    distinct, orders = list(dict.fromkeys(texts)), dates.orders_for(texts[0], column.header)
    if not (found := dates.readings(distinct, orders)):
        unread = [text for text in distinct if not any(dates.date_in(text, o) for o in orders)]
        if len(unread) == len(distinct):
            return replace(stamps, unread=column.first)
        odd = (unread or [text for text in distinct if not dates.date_in(text, orders[0])])[0]
        cause = f"{odd.strip()!r} is no date like the others. Write them all as 2019-12-31."
        raise column.refusal(texts.index(odd), cause)
    # Days that follow each other hour by hour are no months; with a row a day, they may be.
    tied = len(found) > 1 and (
        len(distinct) == len(texts) or dates.skips(found[0]) == dates.skips(found[1])
    )
    doubt = next(t for t in distinct if found[0][t] != found[1][t]).strip() if tied else ""
    return replace(_on(stamps, [found[0][text] for text in texts]), doubt=doubt)


def _on(stamps: Stamps, days: Sequence[dates.Date]) -> Stamps:
    seconds = stamps.seconds + DAY * dates.day_numbers(days)
    return replace(stamps, seconds=seconds, dated=True, typical=dates.is_typical(days))


def _counted(column: Column) -> Floats:
    cells = column.cells
    numbers = {cell: column.sheet.number(cell) for cell in dict.fromkeys(cells)}
    for cell, number in numbers.items():
        if number is None or abs(number) > 1e13:
            raise column.refusal(cells.index(cell), f"{column.name} is {cell!r}, which is no time.")
    return np.array([numbers[cell] for cell in cells], dtype=np.float64)


def _from_counts(column: Column, counts: dict[str, Column | None]) -> Stamps:
    hour, minute, seconds = counts["hour"], counts["minute"], np.zeros(len(column.rows))
    if hour:
        hours = _counted(hour)
        is_clock = 2300 <= hours.max() <= 2400 and (hours % 100 < 60).all()  # 1330 is 13:30
        seconds += hours // 100 * HOUR + hours % 100 * 60 if is_clock else hours * HOUR
    if minute and minute is not hour:
        seconds += 60 * _counted(minute)
    stamps = _bare(column, seconds)
    if hour and minute not in (None, hour) and hours.min() == 1 and hours.max() == 24:
        # The minutes lie within the hour that ends at 1 to 24.
        return replace(stamps, seconds=seconds - HOUR, ending=None)
    return stamps


def _with_counted_days(stamps: Stamps, counts: dict[str, Column | None]) -> Stamps:
    year, month, day = counts["year"], counts["month"], counts["day"]
    ones = np.ones(len(stamps.seconds))
    if day and _is_serial(day):
        days = np.floor(_counted(day)) - _SERIAL_1970
        return replace(stamps, seconds=stamps.seconds + DAY * days, dated=True)
    if month and (day or stamps.column is month):
        months, days = _counted(month), _counted(day) if day else ones
    elif day and (year or _counted(day).min() > 31):  # days of the year
        months, days = ones, ones
    else:
        days = _counted(day) if day and np.ptp(stamps.seconds) < DAY else ones
        return replace(stamps, seconds=stamps.seconds + DAY * (days - days.min()))
    parts = (_counted(year) if year else 0 * ones, months, days)
    found = list(zip(*(part.astype(np.int64).tolist() for part in parts), strict=True))
    if not all(map(dates.is_real, set(found))):  # such as years 1 to 20, or days of the year
        return replace(stamps, unread="-".join(c.first for c in (year, month, day) if c))
    if day and not month:
        stamps = replace(stamps, seconds=stamps.seconds + DAY * (_counted(day) - 1))
    return _on(stamps, found)


def _is_serial(column: Column) -> bool:
    return _SERIAL_DAYS[0] < (column.sheet.number(column.first) or 0.0) < _SERIAL_DAYS[1]


def _from_one_number(counters: Sequence[Column]) -> Stamps | None:
    """A spreadsheet's serial days, or Unix time in seconds or milliseconds."""
    for column in counters:
        first = column.sheet.number(column.first) or 0.0
        if len(counters) == 1 and _is_serial(column):
            return replace(_bare(column, (_counted(column) - _SERIAL_1970) * DAY), dated=True)
        for unit in (1, 1000):
            if _UNIX_SECONDS[0] < first / unit < _UNIX_SECONDS[1]:
                return replace(_bare(column, _counted(column) / unit), dated=True, zone=UTC)
    return None


def _from_elapsed(column: Column) -> Stamps | None:
    """Weeks or seconds, by the header. Without a unit, one day in hours or in fractions of it."""
    if re.fullmatch(r"(week|woche|semaine|semana)( (no|number|of year))?", column.words):
        weeks = _counted(column)
        a_row_each = len(np.unique(weeks)) == len(weeks)
        return _bare(column, (weeks - weeks.min()) * 7 * DAY) if a_row_each else None
    if not re.match(r"(t|time|zeit|uhrzeit|temps|tijd)\b", column.words):
        return None
    if re.search(r"\b(s|secs?|seconds?)$", column.words):
        return _bare(column, _counted(column))
    times = np.array(column.times())
    if len(times) < 24:
        return None
    steps = np.diff(np.sort(times))
    if np.allclose(steps, 24 / len(times)) and times.min() <= 1:
        return _bare(column, times * HOUR)
    # A spreadsheet keeps a time of day as a fraction, which then moves on by whole minutes.
    minutes = float(np.median(steps)) * DAY / 60
    if times.min() >= 0 and 0.9 < times.max() <= 1.0001 and abs(minutes - round(minutes)) < 0.1:
        return _bare(column, times * DAY)
    return None


def _spread(stamps: Stamps, unit: int) -> Stamps:
    """Rows that share a date or an hour, such as 48 settlement periods, divide it evenly."""
    runs = [len(list(rows)) for _, rows in groupby(stamps.seconds.tolist())]
    usual = max(set(runs), key=runs.count)
    if usual not in _ROWS_IN[unit]:
        return stamps
    within = np.concatenate([np.arange(run) for run in runs]) * (unit / usual)
    ends = unit == HOUR and (stamps.ending or (not stamps.dated and stamps.seconds[0] == HOUR))
    return replace(stamps, seconds=stamps.seconds + within - unit * bool(ends), ending=False)


def _paired(first: Stamps, second: Stamps) -> Stamps:
    """Of a time in UTC and a local one, the local one, which then has its offsets."""

    def in_utc(one: Stamps, other: Stamps) -> bool:
        if one.offsets is not None:
            return not one.offsets.any()
        return one.zone == UTC or (one.column.words == "time" and "local" in other.column.words)

    for utc, local in ((first, second), (second, first)):
        if local.dated and utc.dated and in_utc(utc, local) and not in_utc(local, utc):
            offsets = np.round((local.seconds - utc.seconds) / 60).astype(np.int64) * 60
            if np.abs(offsets).max() < DAY:
                return replace(local, offsets=offsets)
    return first
