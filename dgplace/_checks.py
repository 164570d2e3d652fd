"""Checks of single option values, shared by everything that takes them from a user."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real

from dgplace.errors import InputError, unknown


def is_finite(value: object) -> bool:
    return isinstance(value, float | Real) and not isinstance(value, bool) and math.isfinite(value)


def number(name: str, value: float, *, least: float = -math.inf, below: float = math.inf) -> float:
    """`value` as a float, if it is finite and in [least, below)."""
    if not is_finite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if value < least:
        raise InputError(f"{name} must be at least {least:g}, not {value:g}.")
    if value >= below:
        raise InputError(f"{name} must be below {below:g}, not {value:g}.")
    return float(value)


def positive(name: str, value: float) -> float:
    if number(name, value) <= 0:
        raise InputError(f"{name} must be above 0, not {value:g}.")
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def whole(name: str, value: object, *, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def among(choices: Iterable[str]) -> Callable[[str, object], str]:
    """The check that a value is one of these words, in any case."""

    def check(name: str, value: object) -> str:
        if (word := str(value).lower()) not in choices:
            raise unknown(name, value, choices)
        return word

    return check


def listed(_name: str, value: object, separator: str = ",") -> tuple[str, ...]:
    """From a list, or from text that is one."""
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(
        part.strip() for item in items for part in str(item).split(separator) if part.strip()
    )
