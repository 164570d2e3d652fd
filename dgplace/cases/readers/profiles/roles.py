"""Which columns are the load and the output, and their figures as multipliers."""

import re
from collections.abc import Sequence

import numpy as np

from dgplace._arrays import Floats
from dgplace.cases.readers.profiles.columns import (
    BESIDE,
    ENERGY,
    IRRADIANCE,
    LOAD,
    OUTPUT,
    WIND_READING,
    Column,
)
from dgplace.cases.readers.profiles.series import Series
from dgplace.cases.readers.profiles.stamps import CLOCK
from dgplace.errors import InputError, listing, unknown

_CLEAR_SKY = re.compile(r"clear ?sky|clrsky|\betrn?\b|\btoa\b")
# The better measure of a unit's output first: its power, then the light on its plane, then on the
# ground. Each comes with what it must not be.
_OUTPUTS = (
    (re.compile(r"^ac\b.*(output|power)"), None),
    (re.compile(rf"{OUTPUT.pattern}|^(electricity|p)$"), IRRADIANCE),
    (re.compile(r"plane of array|\bpoa\b|^g i$"), _CLEAR_SKY),
    (re.compile(r"\bghi\b|global|^g h$|allsky sfc sw dwn"), _CLEAR_SKY),
    (IRRADIANCE, _CLEAR_SKY),
)
# Parts of the light on a plane, which add up to the whole: of PVGIS and of Renewables.ninja.
_PARTS = ({"gb i", "gd i", "gr i"}, {"irradiance direct", "irradiance diffuse"})
_SUN = re.compile(rf"\bpv|pv\b|\bsol(ar\w*|eil|e)?\b|\bsun|sonne|光伏|{IRRADIANCE.pattern}")
_WIND = re.compile(r"wind|\bvent|viento|\beol|风")
_METERED = re.compile(rf"{ENERGY.pattern}|\b(meter|reading|register|cumul|odometer|zahler)")
_FEWEST_READINGS = 10
_SPIKE = 10  # times what 95 % of the periods stay under
_NIGHT_DRAW = 0.05  # of the peak: how far below 0 a meter or an inverter may read
_MOST_MULTIPLIER = {"load": 3.0, "output": 1.5}  # above this, a column holds power


def load_in(table: Series, name: str | None, output: Column | None) -> Column | None:
    """None if the file holds only the output."""
    if name is not None:
        if (column := table.named(str(name))) is None:
            raise unknown("--load-column", name, table.names)
        return column
    rest = [
        column
        for column in table.columns
        if column is not output and not column.says(OUTPUT, unless=LOAD)
        if not column.says(BESIDE) and not column.says(IRRADIANCE)
    ]
    found = [column for column in rest if column.says(LOAD)] or rest
    if len(found) > 2 and all(CLOCK.match(column.header) for column in found):
        raise InputError(
            f"{table.sheet.name} has a column for each time of day. Give each period one row, "
            "with its date, time and load."
        )
    if len(found) != 1 and (found or not output):
        raise _which(table, "load", "Name it with --load-column")
    return found[0] if found else None


def output_named(table: Series, name: str) -> Column | None:
    column = table.named(name)
    if column and column.says(WIND_READING):
        raise _no_output(table, [column.name])
    return column


def output_in(table: Series) -> list[Column]:
    """The best measure of output in a second file: one column, or those that add up to it."""
    columns = [column for column in table.columns if not column.says(BESIDE)]
    if not columns:
        raise _no_output(table, table.names)
    tiers = [[c for c in columns if c.says(role, unless)] for role, unless in _OUTPUTS]
    for parts in _PARTS:
        if not any(tiers[:3]) and parts <= {column.words for column in columns}:
            return [column for column in columns if column.words in parts]
    found = next(filter(None, tiers), columns)
    if len(found) > 1:
        raise _which(table, "output", "Keep that column alone in the file, with its times")
    return found


def is_sun(column: Column, values: Floats) -> bool:
    """By its header or else by its shape: dark for part of the time, and otherwise uneven."""
    if column.says(_WIND) or column.says(_SUN):
        return not column.says(_WIND)
    lit = values[values > 0.001 * values.max()]
    return bool(0.3 < len(lit) / len(values) < 0.75 and lit.mean() < 0.8 * lit.max())


def scaled(columns: Sequence[Column], role: str, notes: list[str]) -> Floats:
    values = np.sum([column.values(_NIGHT_DRAW * (role == "output")) for column in columns], axis=0)
    if below := np.count_nonzero(values < 0):
        notes.append(f"the output is slightly below 0 in {below:,} periods, and counts as 0 there")
    column, words = columns[0], columns[0].words
    peak, divisor, reading = float(values.max()), 1.0, "a multiplier"
    if (
        "%" in column.header
        or column.first.endswith("%")
        or re.search(r"\b(percent|pct|prozent)", words)
    ):
        divisor, reading = 100.0, "a percentage"
    elif peak > _MOST_MULTIPLIER[role] or (
        re.search(r"\b[kmg]?(w|wh|va)\b", words) and not re.search(r"kwp|\bpu\b", words)
    ):
        stands_for = "the feeder's load" if role == "load" else "a unit's size"
        divisor, reading = peak or 1.0, f"power, whose peak of {peak:g} stands for {stands_for}"
        usual = float(np.quantile(values, 0.95, method="lower"))
        if role == "load" and peak > _SPIKE * usual > 0:
            line = column.rows[int(values.argmax())].line
            notes.append(f"the peak in row {line} is over {_SPIKE} times the usual load: check it")
    names = " + ".join(f"'{column.name}'" for column in columns)
    notes.append(f"the {role} is {names}, read as {reading}")
    return np.maximum(values, 0.0) / divisor


def require_no_running_total(column: Column, values: Floats, notes: list[str]) -> None:
    """In the order of time, a meter's count only rises, or falls when it is reset."""
    steps = np.diff(values)
    falls = steps < 0
    if int((steps > 0).sum()) < max(_FEWEST_READINGS, 3 * int(falls.sum())):
        return
    if column.says(_METERED) and (values[1:][falls] < values[:-1][falls] / 10).all():
        raise InputError(
            f"{column.sheet.name}: '{column.name}' keeps rising, like a meter's running total. "
            "Give the differences between its rows or, if it is each period's own, head it kW."
        )
    if not falls.any():
        notes.append(f"'{column.name}' never falls: if it is a running total, give its differences")


def _which(table: Series, what: str, way_out: str) -> InputError:
    if len(table.names) == 1:
        return InputError(
            f"{table.sheet.name} has only {table.names[0]}, which looks like no {what}. "
            f"{way_out} if it is."
        )
    return InputError(
        f"{table.sheet.name}: which of {listing(table.names)} is the {what}? {way_out}."
    )


def _no_output(table: Series, names: Sequence[str]) -> InputError:
    return InputError(
        f"{table.sheet.name}: neither power nor irradiance is in {listing(names)}. Add a column "
        "'output' with the unit's power; for wind, its turbine's power curve gives that."
    )
