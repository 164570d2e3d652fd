"""Ranges that hold every stable AC solution of a region. docs/certificates.md lists the steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Flags, Floats, Ints
from dgplace.checker.collapse import Branch, by_the_circle, by_the_roots, short_of_collapse
from dgplace.checker.common import WHOLE
from dgplace.checker.periods import PeriodNetwork, by_bus
from dgplace.checker.spans import is_empty, narrow, squared, times, up

SIZE, OTHER = 0, 1
_MOST_PASSES = 40
_SLOW = 0.99  # a pass that leaves so much of the widths is a leaf's last
_TAME = 0.02  # of |z|² l: with no more than that, a branch is far from collapse


class Units(NamedTuple):
    """What holds for the units of every leaf."""

    axis: int  # of the size: 0 for P, and 1 for Q
    ratios: tuple[float, float]  # the least and the greatest of the other power over the size
    step: float
    total: float

    @property
    def room(self) -> float:
        """The total, with what `is_empty` of `Placements` lets pass."""
        return self.total * (1 + 1e-9)

    def keep(self, region: Floats) -> None:
        """Narrow a `region` [end, size or other power, unit, leaf] to these limits."""
        size, other, (low, high) = region[:, SIZE], region[:, OTHER], self.ratios
        narrow(size[0], 0.0)
        if self.total < math.inf:
            narrow(size[1], up(self.room + size[0].sum(axis=0) - size[0]))
        for end, ratio in enumerate((low, high) if high < math.inf else ()):
            narrow(other[end], times(ratio, size)[end])
            if ratio:  # ratio × size lies on this side of the other power's far end
                beyond = np.full_like(other, math.inf)
                beyond[1 - end] = other[1 - end]
                narrow(size, times(1 / ratio, beyond))
        if self.step:
            narrow(size, up(self.step * np.floor(up(size / self.step) + WHOLE)))


@dataclass
class Ranges:
    """Leaves are on the last axis. The network's ranges are [bus, end, …, period, leaf]."""

    region: Floats  # [end, size or other power, unit, leaf]
    sites: Flags  # [unit, bus, leaf]: where each may stand
    reach: Ints  # the same: how many of its sites are at or beyond the bus
    load: Floats  # [period, leaf], like the share
    share: Floats
    output: Floats  # P and Q of a bus's unit
    arriving: Floats  # P and Q that its branch delivers, or its source supplies
    sent: Floats  # P and Q that enter that branch
    voltage: Floats  # squared, like the current
    current: Floats
    empty: Flags

    @property
    def is_within(self) -> Flags:
        """Like `sites`: the unit must stand at or beyond the bus."""
        within: Flags = self.reach == self.sites.sum(axis=1, keepdims=True)
        return within

    def of(self, leaves: Flags) -> "Ranges":
        return Ranges(*(getattr(self, p.name).compress(leaves, axis=-1) for p in fields(self)))

    def put(self, leaves: Ints, others: "Ranges") -> None:
        for part in fields(self):
            getattr(self, part.name)[..., leaves] = getattr(others, part.name)


class Encloser:
    """For the plans whose objective is at most `ceiling`."""

    def __init__(self, network: PeriodNetwork, units: Units, ceiling: float) -> None:
        self._network, self._units, self._ceiling = network, units, ceiling
        self._parts = slice(None, None, -1 if units.axis else 1)  # size and other power as P and Q

    def ranges(
        self, region: Floats, sites: Flags, periods: Ints, pause: Callable[[], None] = lambda: None
    ) -> Ranges:
        """In `periods` [period, leaf]. A leaf's ranges do not depend on the leaves beside it."""
        found = going = self._widest(region, sites, periods)
        leaves, before = np.arange(periods.shape[1]), np.full(periods.shape, math.inf)
        for passes in range(1, _MOST_PASSES + 1):
            pause()
            width = self._pass(going)
            done = going.empty | (width > before + math.log(_SLOW)).all(axis=0)
            done |= passes == _MOST_PASSES
            if done.any():
                found.put(leaves[done], going.of(done))
                going, leaves, width = going.of(~done), leaves[~done], width[:, ~done]
            if not len(leaves):
                break
            before = width
        return found

    def _widest(self, region: Floats, sites: Flags, periods: Ints) -> Ranges:
        network, problem = self._network, self._network.problem
        shape = len(network.parent), 2, *periods.shape
        output, arriving, sent = (np.full((shape[0], 2, *shape[1:]), math.inf) for _ in range(3))
        voltage, current = np.empty(shape), np.zeros(shape)
        weight = problem.mean_share * network.periods.weight[periods] + problem.peak_share
        for j, i in enumerate(network.parent):
            low, high = (problem.vmin, problem.vmax) if i >= 0 else (network.k[j],) * 2
            voltage[j, 0], voltage[j, 1] = min(up(-low * low), 0.0), up(high * high)
            if i < 0:
                arriving[j, 0, 0] = 0.0 if problem.no_export else math.inf
                continue
            z, most = network.z[j], network.most_current[j]
            most = min(most, network.most_across(j) / abs(z)) if z else most
            current[j, 1] = up(most * most)
            if z.real:
                narrow(current[j, 1], up(self._ceiling / weight / z.real))
        reach = sites.astype(np.int64)
        for j, i in reversed(network.branches):
            reach[:, i] += reach[:, j]
        load, share = network.periods.load[periods], network.periods.share[periods]
        return Ranges(
            region.copy(), sites, reach, load, share, output, arriving, sent, voltage, current,
            np.zeros(periods.shape[1], bool),
        )  # fmt: skip

    def _pass(self, ranges: Ranges) -> Floats:
        """Returns the mean logarithm of the widths, by period and leaf."""
        self._to_the_buses(ranges)
        given = self._given_beyond(ranges)
        drawn, before, taken = self._upwards(ranges, self._in_all(ranges, given))
        self._downwards(ranges, drawn, before)
        self._keep_stable(ranges)
        self._to_the_units(ranges, given, taken)
        of_buses = ranges.output, ranges.arriving, ranges.sent, ranges.voltage, ranges.current
        for spans in (ranges.region, *(own.swapaxes(0, 1) for own in of_buses)):
            ranges.empty |= is_empty(spans)
        widths = ranges.arriving[:, :, 0], ranges.arriving[:, :, 1], ranges.voltage
        logarithms = sum(np.log(1e-7 + np.clip(own.sum(axis=1), 0, 1e7)) for own in widths)
        width: Floats = np.mean(logarithms, axis=0)
        return width

    def _to_the_buses(self, ranges: Ranges) -> None:
        """A bus has one unit's output or, unless some unit has no other site, none."""
        sure = (ranges.sites & (ranges.sites.sum(axis=1, keepdims=True) == 1)).any(axis=0)
        given = np.where(sure, -math.inf, 0.0)[:, None, None]
        for unit, sites in enumerate(ranges.sites):
            own = ranges.region[:, self._parts, unit]
            given = np.maximum(given, np.where(sites[:, None, None], own, -math.inf))
        given = given[:, :, :, None] * ranges.share
        narrow(ranges.output, np.where(ranges.share > 0, up(given), 0.0))

    def _given_beyond(self, ranges: Ranges) -> list[Floats]:
        """What each unit puts out at or beyond each bus: all of its output, none, or either."""
        given = []
        for unit, within in enumerate(ranges.is_within):
            own = ranges.region[:, self._parts, unit, None] * ranges.share
            own = np.where(ranges.share > 0, up(own), 0.0)
            either = np.where(
                ranges.reach[unit, :, None, None, None] > 0, np.maximum(own, 0.0), 0.0
            )
            given.append(np.where(within[:, None, None, None], own, either))
        return given

    def _in_all(self, ranges: Ranges, given: list[Floats]) -> Floats:
        whole = np.zeros_like(ranges.output)
        for own in given:
            whole = up(whole + own)
        narrow(whole[:, 1, self._units.axis], up(self._units.room * ranges.share))
        return whole

    def _to_the_units(self, ranges: Ranges, given: list[Floats], taken: Floats) -> None:
        """By the balance of each site that it may have, and of each subtree that must hold it."""
        of_all = up(taken + ranges.arriving[:, ::-1])
        for unit, (sites, within) in enumerate(zip(ranges.sites, ranges.is_within, strict=True)):
            own = of_all
            for other in given[:unit] + given[unit + 1 :]:
                own = up(own + other[:, ::-1])
            output = np.fmin(
                np.where(sites[:, None, None, None], ranges.output, -math.inf).max(axis=0),
                np.fmin.reduce(np.where(within[:, None, None, None], own, math.inf)),
            )
            by_period = np.where(ranges.share > 0, up(output / ranges.share), math.inf)
            narrow(ranges.region[:, self._parts, unit], np.fmin.reduce(by_period, axis=2))
        self._units.keep(ranges.region)

    def _lost(self, j: int, current: Floats) -> Floats:
        z = self._network.z[j]
        return np.stack([times(z.real, current), times(z.imag, current)], axis=1)

    def _upwards(self, ranges: Ranges, given: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns what each bus draws; by branch, what its parent draws before it is added; and
        what the loads, shunts and branches at and beyond each bus take.
        """
        network, drawn = self._network, np.empty_like(ranges.output)
        for axis, part in enumerate((np.real, np.imag)):
            load = by_bus(part(network.load), ranges.voltage[:, 0]) * ranges.load
            shunt = by_bus(part(network.shunt), ranges.voltage)
            of_shunt = np.abs(shunt) * np.where(shunt > 0, ranges.voltage, ranges.voltage[:, ::-1])
            drawn[:, :, axis] = up(np.stack([-load, load], axis=1)) + up(of_shunt)
        before, taken = np.empty_like(drawn), drawn.copy()
        for j, i in reversed(list(enumerate(network.parent))):
            arriving, current, voltage = ranges.arriving[j], ranges.current[j], ranges.voltage[j]
            narrow(
                arriving, up(np.fmin(drawn[j] + ranges.output[j, ::-1], taken[j] + given[j, ::-1]))
            )
            if i < 0:
                continue
            # l v = P² + Q², at the branch's far end.
            narrow(arriving, up(np.sqrt(current[1] * voltage[1])))
            self._if_vast(ranges, j, by_the_circle)
            apparent = squared(arriving).sum(axis=1)
            narrow(current, up(apparent / np.abs(voltage[::-1])))
            lost = self._lost(j, current)
            narrow(ranges.sent[j], up(arriving + lost))
            before[j] = drawn[i]
            drawn[i], taken[i] = up(drawn[i] + ranges.sent[j]), up(taken[i] + up(taken[j] + lost))
        return drawn, before, taken

    def _may_be_vast(self, ranges: Ranges, j: int) -> Flags:
        """By leaf."""
        vast: Flags = (abs(self._network.z[j]) ** 2 * ranges.current[j, 1] > _TAME).any(axis=0)
        return vast

    def _branch(self, ranges: Ranges, j: int, leaves: Flags) -> Branch:
        """With copies of these leaves' ranges."""
        network, voltage = self._network, ranges.voltage
        spans = ranges.arriving[j], voltage[network.parent[j]], voltage[j], ranges.current[j]
        return Branch(network.k[j], network.z[j], *(own.compress(leaves, axis=-1) for own in spans))

    def _if_vast(self, ranges: Ranges, j: int, *steps: Callable[[Branch], None]) -> None:
        if (leaves := self._may_be_vast(ranges, j)).any():
            branch = self._branch(ranges, j, leaves)
            for step in steps:
                step(branch)
            ranges.arriving[j][..., leaves] = branch.arriving
            ranges.voltage[j][..., leaves] = branch.voltage

    def _keep_stable(self, ranges: Ranges) -> None:
        """The slopes are bounded from the leaves of the feeder up, and begin with the shunts'."""
        network = self._network
        leaves = np.any([self._may_be_vast(ranges, j) for j in range(len(network.parent))], axis=0)
        if not leaves.any():
            return
        of_shunts = np.array([network.shunt.real, network.shunt.imag]).T[..., None, None]
        slopes = list(np.stack([-of_shunts, of_shunts], axis=1))
        for j, i in reversed(network.branches):
            branch = self._branch(ranges, j, leaves)
            slopes[i] = up(slopes[i] + short_of_collapse(branch, slopes[j]))
            ranges.current[j][..., leaves] = branch.current

    def _downwards(self, ranges: Ranges, drawn: Floats, before: Floats) -> None:
        left = np.empty_like(drawn)  # what a bus has, less what its branches so far take
        for j, i in enumerate(self._network.parent):
            arriving, sent, output = ranges.arriving[j], ranges.sent[j], ranges.output[j]
            if i >= 0:
                narrow(sent, up(left[i] + before[j, ::-1]))
                left[i] = up(left[i] + sent[::-1])
                narrow(arriving, up(sent + self._lost(j, ranges.current[j])[::-1]))
                z, lost = self._network.z[j], up(sent + arriving[::-1])
                for axis, part in enumerate((z.real, z.imag)):
                    if part:
                        narrow(ranges.current[j], times(1 / part, lost[:, axis]))
                self._by_the_drop(ranges, j, i)
                self._if_vast(ranges, j, by_the_circle, by_the_roots)
            narrow(output, up(drawn[j] + arriving[::-1]))
            left[j] = up(arriving + output)

    def _by_the_drop(self, ranges: Ranges, j: int, i: int) -> None:
        """v_j + 2 r P + 2 x Q + |z|² l − k² v_i = 0, with the P and Q that arrive."""
        k, z, arriving = self._network.k[j], self._network.z[j], ranges.arriving[j]
        factors = 1.0, 2 * z.real, 2 * z.imag, z.real * z.real + z.imag * z.imag, -k * k
        spans = ranges.voltage[j], *arriving.swapaxes(0, 1), ranges.current[j], ranges.voltage[i]
        terms = list(map(times, factors, spans))
        for at, (factor, span) in enumerate(zip(factors, spans, strict=True)):
            if factor:
                first, *others = terms[:at] + terms[at + 1 :]
                narrow(span, times(-1 / factor, sum(others, first)))
