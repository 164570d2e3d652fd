"""What one unit, and all units together, may put out: the options, checked and in per unit."""

import math
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats
from dgplace._checks import number, positive
from dgplace.errors import InputError, unknown
from dgplace.options import KINDS, ProblemOptions

_ROUNDING = 1e-9


class Capability(NamedTuple):
    """A unit's size is its P, or its Q if `size_axis` is 1. Its other power is a multiple of that.

    Without a limit a field is 0 or infinite. With a step, the sizes here are multiples of it.
    """

    size_axis: int
    low_ratio: float  # of the other power to the size
    high_ratio: float
    least: float
    most: float
    step: float
    total: float

    @property
    def has_choice(self) -> bool:
        """Whether the other power is a decision of its own."""
        return self.low_ratio < self.high_ratio

    def split(self, p: Floats, q: Floats) -> tuple[Floats, Floats]:
        """Size and other power from P and Q, or the reverse."""
        return (q, p) if self.size_axis else (p, q)

    def allows(self, size: float, other: float) -> bool:
        """As to signs and the power factor, and without any tolerance."""
        return size > 0 and self.low_ratio * size <= other <= self.high_ratio * size

    def other_near(self, size: Floats, other: Floats) -> Floats:
        if math.isinf(self.high_ratio):
            return other
        return np.clip(other, self.low_ratio * size, self.high_ratio * size) + 0.0

    def sizes_near(self, size: Floats) -> Floats:
        """Allowed sizes near these, as [plan, unit]. Under half the least, a unit is dropped."""
        size = np.where(size < self.least / 2, 0.0, np.clip(size, self.least, self.most))
        if self.step:
            size = self.step * np.round(size / self.step)
        over = size.sum(axis=1) > self.total * (1 + _ROUNDING / 10)
        if over.any():
            size[over] = self._within_total(size[over])
        return size

    def size_to_give(self, output: Floats, shares: Floats, slack: float) -> Floats:
        """The least allowed sizes for outputs [period, unit], at these shares of the size.

        An output may pass a whole number of steps by `slack`.
        """
        size: Floats = (output / np.where(shares > 0, shares, np.inf)).max(axis=0)
        if self.step:
            size = self.step * np.ceil((size - slack) / self.step) + 0.0
        return np.maximum(size, self.least)

    def _within_total(self, size: Floats) -> Floats:
        floor = np.where(size > 0, self.least, 0.0)
        floor[np.cumsum(floor, axis=1) > self.total * (1 + _ROUNDING / 10)] = 0.0
        extra = np.where((floor > 0) | (self.least == 0), size - floor, 0.0)
        room = np.maximum(self.total - floor.sum(axis=1), 0.0)
        extra *= (room / np.maximum(extra.sum(axis=1), np.maximum(room, 1e-300)))[:, None]
        if self.step:  # rounding the running sum keeps the total
            running = np.round(np.cumsum(extra, axis=1) / self.step)
            extra = self.step * np.diff(running, axis=1, prepend=0.0)
        return floor + extra


def checked_kind(kind: str | None, pf: float | None, min_pf: float | None) -> str:
    if pf is not None and min_pf is not None:
        raise InputError(
            "--pf fixes the power factor and --min-pf gives a range. Give one of them."
        )
    if pf is not None and not 0 < abs(number("--pf", pf)) <= 1:
        raise InputError(
            f"--pf must be from -1 to 1 and not 0 (use --kind q for that), not {pf:g}."
        )
    if min_pf is not None and not 0 < number("--min-pf", min_pf) <= 1:
        raise InputError(f"--min-pf must be above 0 and at most 1, not {min_pf:g}.")
    flag = "--pf" if pf is not None else "--min-pf" if min_pf is not None else None
    if kind is None:
        return "pq" if flag else "p"
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown("--kind", kind, KINDS)
    if flag and kind != "pq":
        raise InputError(f"{flag} needs units with both P and Q. Drop --kind {kind}.")
    return kind


def checked_total(total: float | str | None, load: float) -> float | None:
    """A number, or text that may end in % for a share of `load`."""
    if not isinstance(total, str):
        return None if total is None else positive("--max-total", total)
    try:
        value = float(total.strip().removesuffix("%"))
    except ValueError:
        raise InputError(
            f"--max-total takes a size or a share, such as 1500 or 40%, not {total!r}."
        ) from None
    if not total.strip().endswith("%"):
        return positive("--max-total", value)
    if load <= 0:
        raise InputError(f"--max-total {total} is a share of no load. Give it as a size.")
    return positive("--max-total", value) * load / 100


def capability_of(options: ProblemOptions, base_kva: float) -> Capability:
    least, step = options.min_size or 0.0, options.step or 0.0
    most, total = options.max_size or math.inf, float(options.max_total or math.inf)
    for flag, cap in (("--max-size", most), ("--max-total", total)):
        if least > cap:
            raise InputError(f"--min-size ({least:g}) is above {flag} ({cap:g}).")
        if step and _rounded_down(cap, step) < max(least, step) * (1 - _ROUNDING):
            raise InputError(
                f"no multiple of --step {step:g} lies from {max(least, step):g} to {flag} "
                f"({cap:g})."
            )
    if step:
        least = 0.0 - _rounded_down(-least, step)
        most, total = (_rounded_down(cap, step) for cap in (most, total))
    if options.sites and len(options.sites) * least > total * (1 + _ROUNDING):
        raise InputError(
            f"{len(options.sites)} --sites of at least {least:g} each are more than "
            f"--max-total ({total:g})."
        )
    low = high = 0.0
    if (pf := options.pf or options.min_pf) is not None:
        high = math.sqrt(1 - pf * pf) / pf + 0.0
        low = high if options.pf else 0.0 - high
    elif options.kind == "pq":
        low, high = -math.inf, math.inf
    sizes = (value / base_kva for value in (least, most, step, total))
    return Capability(int(options.kind == "q"), low, high, *sizes)


def _rounded_down(value: float, step: float) -> float:
    """To a multiple of `step`, but not past one by a rounding error."""
    return value if math.isinf(value) else step * math.floor(value / step + _ROUNDING)
