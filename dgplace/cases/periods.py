"""The load levels that one plan must serve."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats
from dgplace._checks import number, positive
from dgplace.errors import InputError

MAX_LEVELS = 100


class Level(NamedTuple):
    load_scale: float
    hours: float


Levels = str | Iterable[tuple[float, float]]


class Periods(NamedTuple):
    """Arrays by period. A problem without levels has one period."""

    load: Floats  # multiplies every load
    weight: Floats  # its share of the time; they add up to 1

    @property
    def heaviest(self) -> int:
        return int(np.argmax(self.load))


def checked_levels(levels: Levels) -> tuple[Level, ...]:
    """From pairs of load scale and hours, or from text such as '1.0:1500,0.7:5000'."""
    try:
        if isinstance(levels, str):
            parts = [part.split(":") for part in levels.split(",")]
            pairs = [(float(scale), float(hours)) for scale, hours in parts]
        else:
            pairs = [(scale, hours) for scale, hours in levels]
    except (TypeError, ValueError):
        raise InputError(
            f"--levels takes pairs of load scale and hours, such as 1.0:1500,0.7:5000, "
            f"not {levels!r}."
        ) from None
    if len(pairs) > MAX_LEVELS:
        raise InputError(f"--levels takes at most {MAX_LEVELS} levels, not {len(pairs)}.")
    return tuple(
        Level(
            number(f"the load scale of level {at} in --levels", scale, least=0),
            positive(f"the hours of level {at} in --levels", hours),
        )
        for at, (scale, hours) in enumerate(pairs, 1)
    )


def periods_of(levels: tuple[Level, ...]) -> Periods:
    load, hours = np.array(levels or [(1.0, 1.0)]).T.copy()
    return Periods(load, hours / hours.sum())


def energy_mwh(levels: tuple[Level, ...], mean_kw: float) -> float | None:
    """The energy of a mean power over the levels' hours; None without levels."""
    return mean_kw * sum(level.hours for level in levels) / 1e3 if levels else None
