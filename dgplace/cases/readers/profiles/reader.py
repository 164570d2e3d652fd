"""Reads a profile of load, and of sun or wind, from a table with or without a header and times."""

import os
import re
from collections.abc import Sequence

from dgplace._checks import positive
from dgplace.cases.readers.profiles.series import LOAD, OUTPUT, Series, names
from dgplace.cases.readers.profiles.timing import Column, durations
from dgplace.errors import InputError, listing, unknown
from dgplace.profile import Profile

ProfileSource = Profile | str | os.PathLike[str]

# Columns that stand beside a load or an output, and are neither.
_BESIDE = re.compile(
    r"temp|\bt2m|\bws ?\d|speed|direction|zenith|azimuth|angle|\bh sun|albedo|humid|pressure|"
    r"price|cost|tarif|preis|\bq\b|[km]var\b|reactive"
)
_IRRADIANCE = re.compile(r"irrad|\b(ghi|dni|dhi|poa)\b|^g[bdr]? [ihn]$|allsky")
# The better measure of a unit's output first: its power, then the light on its plane, then any.
_OUTPUTS = (
    (re.compile(r"^ac\b.*(output|power)"), None),
    (re.compile(rf"{OUTPUT.pattern}|^(electricity|p)$"), _IRRADIANCE),
    (re.compile(r"plane of array|\bpoa\b|^g i$"), None),
    (re.compile(r"\bghi\b|global|^g h$|allsky sfc sw dwn"), None),
    (_IRRADIANCE, None),
)
_NIGHT_DRAW = 0.05  # of the peak: how far below 0 a meter or an inverter may read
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
    table = Series(path)
    shares = table.named(str(output)) if output is not None else None
    if output is not None and shares is None:
        if not os.path.exists(os.path.expanduser(output)):
            raise InputError(
                f"{unknown('--output', str(output), table.names)} Or give the path of a file."
            )
        second = Series(output)
        shares = _only(second, _outputs(second), "output", "Keep that column alone in the file")
        if second.hours and table.hours and second.hours != table.hours:
            raise InputError(
                f"{path} has periods of {table.hours:g} h, but {output} of {second.hours:g} h."
            )
    if load_column is None:
        rest = [
            column
            for column in table.columns
            if column is not shares and not names(OUTPUT, column, unless=LOAD)
            if not names(_BESIDE, column) and not names(_IRRADIANCE, column)
        ]
        found = [column for column in rest if names(LOAD, column)] or rest
        load = (
            _only(table, found, "load", "Name it with --load-column")
            if rest or not shares
            else None
        )
    elif (load := table.named(str(load_column))) is None:
        raise unknown("--load-column", load_column, table.names)

    notes: list[str] = []
    loads = _scaled(load, "load", notes) if load else [1.0] * len(table.rows)
    notes += ["the load is constant"] * (load is None)
    outputs = _scaled(shares, "output", notes) if shares else None
    hours = _hours(table, period_hours, notes)
    if unused := [column.name for column in table.columns if column not in (load, shares)]:
        hint = "; output is constant unless --output names its column" * (shares is None)
        notes.append(f"not used: {listing(unused)}{hint}")
    return Profile(loads, outputs, hours=hours, name=str(path), notes=tuple(notes))


def _outputs(table: Series) -> list[Column]:
    columns = [column for column in table.columns if not names(_BESIDE, column)]
    tiers = ([c for c in columns if names(role, c, unless)] for role, unless in _OUTPUTS)
    return next(filter(None, tiers), columns)


def _only(table: Series, found: Sequence[Column], what: str, way_out: str) -> Column:
    if len(found) != 1:
        raise InputError(
            f"{table.sheet.name}: which of {listing(table.names)} is the {what}? {way_out}."
        )
    return found[0]


def _hours(table: Series, given: float | None, notes: list[str]) -> float | list[float]:
    count = len(table.rows)
    if table.durations and given is None:
        lengths = durations(table.durations)
        notes.append(
            f"{count:,} periods of {sum(lengths):,.6g} h in all, by '{table.durations.name}'"
        )
        return lengths
    if table.doubtful and not table.hours and given is None:
        raise InputError(
            f"{table.sheet.name}: the steps of '{table.doubtful.name}' are uneven. If it holds "
            "each period's length, head it 'duration'; else give --period-hours."
        )
    hours = table.hours or _HOURS_BY_ROWS.get(count, 1.0)
    basis = "the time stamps" if table.hours else "the number of rows (--period-hours sets it)"
    if given is not None:
        hours, basis = positive("--period-hours", given), "--period-hours"
    notes.append(f"{count:,} periods of {hours:.4g} h, by {basis}")
    return hours


def _scaled(column: Column, role: str, notes: list[str]) -> list[float]:
    values, words = column.values(_NIGHT_DRAW * (role == "output")), column.words
    if below := sum(value < 0 for value in values):
        notes.append(f"the output is slightly below 0 in {below:,} periods, and counts as 0 there")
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
    return [max(value, 0.0) / divisor for value in values]
