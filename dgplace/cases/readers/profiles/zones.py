"""Time zones as people, headers and preambles name them."""

import re
from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

from dgplace.cases.readers.tables.cells import Row
from dgplace.errors import InputError

# CST, IST, BST and AST are left out, since each stands for several zones.
_ABBREVIATIONS = {
    **dict.fromkeys(("Z", "UTC", "GMT"), 0),
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
    "AEST": 10,
    "AEDT": 11,
    "EDT": -4,
    "EST": -5,
    "MDT": -6,
    "MST": -7,
    "PDT": -7,
    "PST": -8,
}
_WITH_SUMMER_TIME = {"CET/CEST": "Europe/Brussels", "MEZ/MESZ": "Europe/Berlin"}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]?) ?(\d\d?(?:\.\d+)?)(?::?([0-5]\d))?")
_NAMED = re.compile(
    r"(?<![^\W_])(?:(?i:UTC|GMT)(?: ?[+-] ?\d[\d.:]*)?|[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+|[A-Z]{3,4})"
    r"(?![^\W_])"
)
_STATEMENT = re.compile(
    r"(?i)(?:(?<!local )time[ _]?zone|zeitzone|\btz|(?<!local[ _])\b(?:times?|timestamps?|dates?)\b"
    r"(?:[^,;]{0,70}? in| are))\b[ :=,\"]*+([^,;\"]+)"
)
ZONE_HEADER = r"time[ _]?zone|zeitzone|tz|utc[ _]offset"
_MOST_HOURS = 14
_TMY3_SITE, _TMY3_ZONE = 7, 3  # cells in the first row, and the place of the zone


def zone_named(text: str) -> tzinfo | None:
    """From a name such as Europe/Berlin or CET, or from hours ahead of UTC, such as +05:30."""
    name = text.strip(" ()[]")
    name = _WITH_SUMMER_TIME.get(name.upper(), name)
    if name.upper() in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[name.upper()]))
    if found := _OFFSET.fullmatch(name.upper()):
        hours = float(found[2]) + int(found[3] or 0) / 60
        ahead = timedelta(minutes=round(60 * hours))
        return timezone(-ahead if found[1] == "-" else ahead) if hours <= _MOST_HOURS else None
    try:
        return ZoneInfo(name) if re.fullmatch(r"[A-Za-z]+(/[\w+-]+)+", name) else None
    except (LookupError, ValueError, OSError):
        return None


def zone_in(text: str) -> tzinfo | None:
    """The first zone among other words, as in the header 'time (UTC+1)'."""
    return next(filter(None, map(zone_named, _NAMED.findall(text))), None)


def zone_above(rows: Sequence[Row]) -> tzinfo | None:
    """The zone that a preamble states for the times below it."""
    if len(rows) == 2 and len(rows[0].cells) == _TMY3_SITE and "Time (HH:MM)" in rows[1].cells:
        return zone_named(rows[0].cells[_TMY3_ZONE])
    # Open-Meteo names a zone too, but keeps one offset through the year.
    if re.fullmatch(r"-?\d{1,5}", seconds := _under("utc_offset_seconds", rows)):
        return zone_named(f"{int(seconds) / 3600:g}")
    if zone := zone_under(ZONE_HEADER, rows):
        return zone
    for row in rows:
        for stated in _STATEMENT.finditer(", ".join(row.cells)[:500]):
            of_a_zone = re.match(r"(?i)\S* ?zone|tz", stated[0])  # else a figure is no offset
            if zone := (of_a_zone and zone_named(stated[1])) or zone_in(stated[1]):
                return zone
    return None


def zone_under(label: str, rows: Sequence[Row]) -> tzinfo | None:
    return zone_named(_under(label, rows))


def _under(label: str, rows: Sequence[Row]) -> str:
    """From a row of labels over a row of their values, as NSRDB writes them."""
    for labels, values in pairwise(rows):
        for cell, value in zip(labels.cells, values.cells, strict=False):
            if re.fullmatch(label, cell.lower()) and len(labels.cells) > 2:
                return value
    return ""


def given_zones(value: object) -> list[tzinfo]:
    """The one or two zones of --time-zone."""
    parts = list(value) if isinstance(value, list | tuple) else str(value).split(",")
    zones = [zone for part in parts if (zone := zone_named(str(part)))]
    if len(zones) != len(parts) or not 1 <= len(zones) <= 2:
        raise InputError(
            "--time-zone takes a zone such as Europe/Berlin or UTC-8, or the load's and the "
            f"output's, such as Europe/Berlin,UTC; not {value!r}."
        )
    return zones
