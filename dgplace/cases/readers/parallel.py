"""Branches in parallel with the same ratio and shift, as the one branch that is equal to them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from dgplace._checks import is_finite
from dgplace.feeder.elements import Branch, Bus

_ROUNDING = 1e-12


class Merged(NamedTuple):
    members: list[int]  # among the branches; `branch` has the ends of the first
    branch: Branch


class Busbars:
    """Buses that are joined without impedance, and so have one voltage."""

    def __init__(self) -> None:
        self._next: dict[str, str] = {}

    def of(self, bus: str) -> str:
        while (step := self._next.get(bus, bus)) != bus:
            self._next[bus] = self._next.get(step, step)
            bus = self._next[bus]
        return bus

    def join(self, one: str, other: str) -> bool:
        """Whether they were apart."""
        one, other = self.of(one), self.of(other)
        self._next[one] = other
        return one != other


def like_parallels(buses: Sequence[Bus], branches: Sequence[Branch]) -> Iterator[Merged]:
    """Two transformers often stand on busbars that a coupler joins, which counts as one end."""
    kv = {bus.id: bus.kv for bus in buses if is_finite(bus.kv) and bus.kv > 0}
    sound = {at: b for at, b in enumerate(branches) if b.closed and _is_sound(b, kv)}
    busbars = Busbars()
    for branch in filter(_is_coupler, sound.values()):
        busbars.join(branch.from_bus, branch.to_bus)
    groups: dict[frozenset[str], list[int]] = defaultdict(list)
    for at, branch in sound.items():
        ends = frozenset((branch.from_bus, branch.to_bus))
        joined = frozenset(map(busbars.of, ends))
        groups[joined if len(joined) == 2 else ends].append(at)
    for first, *others in (members for members in groups.values() if len(members) > 1):
        lead = branches[first]
        alike = [lead]
        for branch in (branches[at] for at in others):
            same_way = busbars.of(branch.to_bus) == busbars.of(lead.to_bus) and (
                branch.to_bus != lead.from_bus
            )
            alike.append(branch if same_way else _reversed(branch, kv))
        if all(_same_ratio(lead, branch) for branch in alike) and (one := _as_one(alike, kv)):
            yield Merged([first, *others], one)


def _is_sound(branch: Branch, kv: Mapping[str, float]) -> bool:
    """A branch with a defect stays as it is, so that the defect is reported."""
    rating = 1.0 if branch.rating_kva is None else branch.rating_kva
    figures = branch.r_ohm, branch.x_ohm, branch.b_siemens, branch.tap, branch.shift_deg, rating
    return (
        branch.from_bus != branch.to_bus
        and branch.from_bus in kv
        and branch.to_bus in kv
        and all(map(is_finite, figures))
        and branch.r_ohm >= 0
        and 1e-6 <= branch.tap <= 1e6
        and rating > 0
    )


def _is_coupler(branch: Branch) -> bool:
    """Merging moves current between busbars, so a coupler with a rating does not count."""
    idle = not (branch.r_ohm or branch.x_ohm or branch.shift_deg)
    return idle and branch.tap == 1 and branch.rating_kva is None


def _reversed(branch: Branch, kv: Mapping[str, float]) -> Branch:
    """The same branch, with its tap and its impedance referred to the other end."""
    turns = branch.tap * kv[branch.from_bus] / kv[branch.to_bus]
    return Branch(
        branch.to_bus,
        branch.from_bus,
        branch.r_ohm * turns * turns,
        branch.x_ohm * turns * turns,
        b_siemens=branch.b_siemens / turns / turns,
        tap=1 / branch.tap,
        shift_deg=-branch.shift_deg,
        rating_kva=branch.rating_kva and branch.rating_kva / branch.tap,
    )


def _same_ratio(one: Branch, other: Branch) -> bool:
    turn = math.remainder(one.shift_deg - other.shift_deg, 360)
    return math.isclose(one.tap, other.tap, rel_tol=_ROUNDING) and abs(turn) <= 360 * _ROUNDING


def _as_one(alike: list[Branch], kv: Mapping[str, float]) -> Branch | None:
    """Branch k carries the share z / z_k of the current, so it is full at its rating / share."""
    ratios = [kv[alike[0].to_bus] / kv[branch.to_bus] for branch in alike]
    ohms = [complex(b.r_ohm, b.x_ohm) * k * k for b, k in zip(alike, ratios, strict=True)]
    if 0 in ohms:  # how several of those share the current is not known, so each may carry it all
        z, shares = 0j, [float(not ohm) for ohm in ohms]
    elif siemens := sum(1 / ohm for ohm in ohms):
        z = 1 / siemens
        shares = [abs(z / ohm) for ohm in ohms]
    else:  # a reactor and a capacitor in resonance
        return None
    fills_at = [
        branch.rating_kva / share
        for branch, share in zip(alike, shares, strict=True)
        if branch.rating_kva and share
    ]
    return replace(
        alike[0],
        r_ohm=abs(z.real),
        x_ohm=z.imag,
        b_siemens=sum(b.b_siemens / k / k for b, k in zip(alike, ratios, strict=True)),
        rating_kva=min(fills_at, default=None),
    )
