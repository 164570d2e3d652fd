"""For an instant of the load, the output's row at the same time of year and of day."""

import numpy as np

from dgplace._arrays import Ints
from dgplace.cases.readers.profiles.stamps import DAY, HOUR
from dgplace.cases.readers.profiles.timeline import Timeline, moment

_LONGEST_SAMPLE = 31 * DAY  # up to this long, a file may stand for a time of year of its own


class UncoveredError(Exception):
    """The output lacks some of the load's time; `day` is the first, where it has others."""

    def __init__(self, day: int | None = None) -> None:
        self.day = day


def rows_at(periods: Ints, into: Ints, load: Timeline, output: Timeline, notes: list[str]) -> Ints:
    """Each instant is given by a period of the load, and the seconds `into` it."""
    clock, behind = load.starts[periods] + into, _behind(load, output)[periods]
    if load.dated and output.dated and output.span != DAY:
        rows = _by_calendar(clock, behind, load, output)
        if not (load.zone and output.zone) and not np.ptp(load.ahead) and (rows >= 0).any():
            seasons = np.unique(output.ahead[rows[rows >= 0]])
            if len(seasons) > 1:
                notes.append("the load's clock never changes, so it is taken as standard time")
            elif seasons[0] != behind[0]:  # a load from within the summer is on the summer's clock
                behind = 0 * behind + seasons[0]
                rows = _by_calendar(clock, behind, load, output)
        if (rows >= 0).any() or not load.span == output.span <= _LONGEST_SAMPLE:
            return _completed(rows, clock, behind, load, output, notes)
    if DAY < output.span != load.span:
        raise UncoveredError
    elapsed = clock - behind - (output.starts[0] - output.ahead[0])
    if output.span != DAY:  # day for day, whichever days either skips
        lead = (elapsed[0] + DAY // 2) % DAY - DAY // 2
        elapsed = lead + (np.cumsum(load.lengths) - load.lengths)[periods] + into
    if output.span % DAY == 0:
        elapsed %= output.span
    elif elapsed.min() < 0 or elapsed.max() >= output.span:
        raise UncoveredError
    repeated = ", and the output's day is repeated" * (output.span == DAY < load.span)
    notes.append(
        f"load ({load.extent}) and output ({output.extent}) are joined by the time of day "
        f"alone{repeated}"
    )
    return np.searchsorted(np.cumsum(output.lengths), elapsed, side="right")


def _behind(load: Timeline, output: Timeline) -> Ints:
    """What to take from the load's clock to get the output's, less its `ahead`."""
    if load.zone and output.zone:
        return load.ahead
    return load.ahead - load.ahead.min() + output.ahead.min()


def _by_calendar(clock: Ints, behind: Ints, load: Timeline, output: Timeline) -> Ints:
    """The output's row on the same day of the nearest year that has it, or else -1."""
    starts = output.starts - output.ahead
    order = np.argsort(starts, kind="stable")
    starts, ends = starts[order], (starts + output.lengths)[order]
    months = clock.astype("M8[s]").astype("M8[M]")
    into = clock - months.astype("M8[s]").astype(np.int64)
    ours, theirs = (moment(times.starts[len(times.starts) // 2]).year for times in (load, output))
    first, last = moment(starts[0]).year - 1, moment(ends[-1]).year + 1
    reach = range(first - moment(clock.max()).year, last - moment(clock.min()).year + 1)
    # A year that the output only touches, as in another zone, comes after its whole years.
    own = range(moment(starts[0] + DAY).year, moment(ends[-1] - DAY).year + 1)
    aim = min(own or [theirs], key=lambda year: abs(year - ours)) - ours
    rows = np.full(len(clock), -1)
    for years in sorted(reach, key=lambda years: abs(years - aim)):
        if not len(wanted := np.flatnonzero(rows < 0)):
            break
        start, end = (
            (months[wanted] + 12 * years + later).astype("M8[s]").astype(np.int64)
            for later in (0, 1)
        )
        moved = start + into[wanted]
        moved = moved - DAY * (moved >= end) - behind[wanted]  # 29 February becomes the 28th
        at = np.searchsorted(starts, moved, side="right") - 1
        rows[wanted] = np.where((at >= 0) & (moved < ends[at]), order[at], -1)
    return rows


def _completed(
    rows: Ints, clock: Ints, behind: Ints, load: Timeline, output: Timeline, notes: list[str]
) -> Ints:
    """Hours that the output lacks, at its ends or on a leap day, come from the day beside them."""
    lacking = rows < 0
    hours = lacking.mean() * load.span / HOUR
    days = np.unique(clock[lacking] // DAY * DAY).tolist()
    leap = [day for day in days if f"{moment(day):%m-%d}" == "02-29"]
    if round(hours - 24 * len(leap), 6) >= 24:
        raise UncoveredError(next((day for day in days if day not in leap), days[0]))
    for shift in (-DAY, DAY):
        if (wanted := rows < 0).any():
            rows[wanted] = _by_calendar(clock[wanted] + shift, behind[wanted], load, output)
    if (rows < 0).any():
        raise UncoveredError
    year = moment(output.starts[rows[len(rows) // 2]]).year
    of_year = "" if output.typical else f" (of {year})"
    notes.append(f"load and output{of_year} are joined by the time of year and of day")
    if hours:
        notes.append(f"{hours:.4g} h that the output lacks are taken from the day beside them")
    return rows
