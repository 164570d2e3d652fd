"""Written dates as numbers of days, whichever way round their day and month stand."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from dgplace._arrays import Ints
from dgplace.errors import InputError

# How the months' names begin in English, German, French, Spanish, Italian and Portuguese.
_MONTHS = (
    "jan|ene|gen", "feb|f[eé]v", "m[aä]r|mrz", "apr|avr|abr", "ma[yig]", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "sep|set", "o[ckut]t", "nov", "de[cz]|déc|dic",
)  # fmt: skip
_NAME = rf"(?i:{'|'.join(_MONTHS)})[^\W\d]{{0,6}}"
DATE = re.compile(
    r"\d{1,4}[-/.](\d{1,2}|[^\W\d]{3,9})[-/.]\d{1,4}|\d{8}:\d{4}|^\d{4}-\d\d$|^\d\d?/\d\d?\b|"
    rf"^\d\d?\.?[ -]{_NAME}\b|^{_NAME}\.?[ -]\d|^\d{{4}}年"
)
MONTH = re.compile(_NAME)
COMMON_YEAR, LEAP_YEAR = 2023, 2024  # stand in where a file gives no year, or mixes years
_EPOCH = date(1970, 1, 1).toordinal()

Date = tuple[int, int, int]  # year, month and day; the year is 0 if none is given


def month_named(word: str) -> int | None:
    return next((at for at, name in enumerate(_MONTHS, 1) if re.match(name, word.lower())), None)


def date_in(text: str, order: str) -> Date | None:
    """`order`, such as "dmy", holds where the text itself leaves it open."""
    figures = re.findall(r"\d{1,9}", text)
    if len(figures) == 1 and len(figures[0]) == 8:
        figures = [figures[0][:4], figures[0][4:6], figures[0][6:]]
    named = [month for word in re.findall(r"[^\W\d]{3,}", text) if (month := month_named(word))]
    long = [len(figure) == 4 for figure in figures]
    if named and len(figures) <= 2:
        fields = "yd" if any(long[:1]) else "dy"
    elif len(figures) == 3:
        fields = "ymd" if long[0] else order
    elif len(figures) == 2:
        fields = "ym" if long[0] else "my" if long[1] else order.replace("y", "")
    else:
        return None
    parts = dict(zip(fields, map(int, figures), strict=False))
    year = parts.get("y", 0)
    if "y" in parts and year < 100:
        year += 2000 if year < 70 else 1900
    found = (year, parts["m"] if "m" in parts else named[-1], parts.get("d", 1))
    return found if is_real(found) else None


def is_real(day: Date) -> bool:
    try:
        return 1800 < date(day[0] or LEAP_YEAR, day[1], day[2]).year < 2400
    except (ValueError, OverflowError):
        return False


def orders_for(text: str, header: str) -> list[str]:
    """The orders of day, month and year that a date may have, the likeliest first."""
    if stated := re.search(r"(?i)(yy\W?mm\W?dd)|(mm\W?dd)|(dd\W?mm|tt\W?mm|jj\W?mm)", header):
        return ["ymd" if stated[1] else "mdy" if stated[2] else "dmy"]
    if re.search(r"\d{4}\D+\d\d?\D+\d|\d{8}", text):
        return ["ymd"]
    return ["dmy", "mdy", "ymd"]


def readings(texts: Sequence[str], orders: Sequence[str]) -> list[Mapping[str, Date]]:
    """The different ways to read all of `texts`, those that skip the fewest days first."""
    found: list[dict[str, Date]] = []
    for order in orders:
        dates = {text: day for text in texts if (day := date_in(text, order))}
        is_usual = order == "dmy" or (order == "mdy" and not re.search(r"\d\.\d", texts[0]))
        if len(dates) == len(texts) and dates not in found:
            is_better = order == "ymd" and all(skips(dates) < skips(one) for one in found)
            found += [dates] * (is_usual or is_better or not found)
    return sorted(found, key=skips)


def skips(dates: Mapping[str, Date]) -> int:
    return int(np.count_nonzero(np.diff(np.unique(day_numbers(list(dates.values())))) > 1))


def day_numbers(dates: Sequence[Date]) -> Ints:
    """Days since 1970. A typical year, whose months come from several years, becomes one year."""
    turns = [later for earlier, later in pairwise(dates) if later != earlier]
    distinct = [dates[0], *turns]
    year = LEAP_YEAR if any(day[1:] == (2, 29) for day in distinct) else COMMON_YEAR
    typical, numbers, before = is_typical(distinct), {}, distinct[0]
    for day in dict.fromkeys(distinct):
        year += (before[1], day[1]) == (12, 1) and day[1:] != (2, 29)
        own = year if typical and is_real((year, *day[1:])) else day[0] or LEAP_YEAR
        numbers[day], before = date(own, *day[1:]).toordinal() - _EPOCH, day
    days = np.array([numbers[day] for day in dates], dtype=np.int64)
    if typical and turns and dates[-1] == dates[0] != dates[-2] and dates[-2][1:] == (12, 31):
        days[-1] = days[-2] + 1  # the midnight that ends the year
    return days


def is_typical(dates: Sequence[Date]) -> bool:
    """Without years, or in the order of the calendar while the years jump about."""
    distinct = list(dict.fromkeys(dates))
    if len(distinct) > 2 and distinct[-1][1:] == (1, 1):
        distinct.pop()
    in_order = all(earlier[1:] < later[1:] for earlier, later in pairwise(distinct))
    return distinct[0][0] == 0 or (in_order and len({day[0] for day in distinct}) > 1)


def day_or_month(file: str, text: str) -> InputError:
    return InputError(
        f"{file}: in {text!r}, which is the day and which the month? Write the dates as "
        "2019-12-31, or head their column 'date (DD/MM)' or 'date (MM/DD)'."
    )
