"""A balanced tree over periods, as arrays: its load flows, and the prices at a reference.

Arrays go by bus first, each after its parent. Their further axes are cases, all worked at once.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dgplace._arrays import Complexes, Floats
from dgplace.checker.common import NO_LOSS, ROUNDING, require_sound_flow
from dgplace.checker.network import Network
from dgplace.checker.schema import A_MOMENT, StatedProblem, Statement
from dgplace.checker.tree import Reference
from dgplace.checker.values import require, shown
from dgplace.feeder.model import Feeder

AT_ONCE = 500_000  # buses times cases
MOST_BUS_PERIODS = 6_000_000  # of one leaf, which bounds the memory
_SWEEPS_FOR_A_PLAN, _SWEEPS_FOR_PRICES = 2000, 100


class Periods(NamedTuple):
    """Each has the mean load and share of output of the problem's periods that it stands for."""

    load: Floats
    share: Floats
    weight: Floats  # its part of the hours
    alone: Mapping[int, int]  # a period of the problem that shares its group with none: that group


class Prices(NamedTuple):
    """At references, as [bus, reference, period]. Of two parts, λ is real and ν imaginary."""

    cost: Floats  # [reference, period]: the weight of the loss
    eta: Floats
    rho: Floats
    own: Complexes  # λ and ν, where the Lagrangian is stationary
    stiffness: Floats  # 2 |κ| / u, by which they part along a branch as its flow grows
    rise: Complexes  # along each branch, at that stiffness
    sending: Floats  # u


class PeriodNetwork:
    def __init__(self, statement: Statement, feeder: Feeder) -> None:
        network, problem = Network(statement, feeder), statement.problem
        self.fed, self.sites, self.rated = network.fed, network.sites, network.rated
        self.problem, self._groupings = problem, statement.groupings
        self.place, buses = (
            {name: j for j, name in enumerate(network.buses)},
            network.buses.values(),
        )
        self.parent = [-1 if bus.parent is None else self.place[bus.parent] for bus in buses]
        self.branches = [(j, i) for j, i in enumerate(self.parent) if i >= 0]
        self.sources = [j for j, i in enumerate(self.parent) if i < 0]
        self.k, self.z = [bus.k for bus in buses], [bus.z for bus in buses]
        require(all(z.real >= 0 for z in self.z), "the feeder has a negative resistance")
        self.load = np.array([bus.load for bus in buses])
        self.shunt = np.array([network.shunt[name] for name in network.buses])
        self.most_current = [bus.most_current if problem.ratings else math.inf for bus in buses]
        load, share, self._hours = map(np.array, problem.periods or A_MOMENT)
        self.periods = Periods(load, share, self._hours / math.fsum(self._hours), {})
        self.has_lossless = any(self.z[j].real == 0 for j, _ in self.branches)
        self._schedules = {
            bus: np.array(kva) / statement.base_kva for bus, kva in statement.schedules.items()
        }
        self.grouped = cache(self._grouped)

    def _grouped(self, grouping: int) -> Periods:
        members: dict[int, list[int]] = {}
        for period, group in enumerate(self._groupings[grouping]):
            members.setdefault(group, []).append(period)
        groups = [members[group] for group in range(len(members))]
        require(
            len(groups) * len(self.parent) <= MOST_BUS_PERIODS,
            f"its groupings[{grouping}] has over {MOST_BUS_PERIODS:,} periods times buses",
        )
        hours, load, share = (
            np.array([math.fsum(column[at] for at in group) for group in groups])
            for column in (
                (self._hours * factor).tolist()
                for factor in (1.0, self.periods.load, self.periods.share)
            )
        )
        alone = {group[0]: at for at, group in enumerate(groups) if len(group) == 1}
        return Periods(load / hours, share / hours, hours / math.fsum(hours), alone)

    def most_across(self, j: int) -> float:
        """|z I| is at most the sum of the voltages at a branch's ends."""
        i, vmax = self.parent[j], self.problem.vmax
        return self.k[j] * (self.k[i] if self.parent[i] < 0 else vmax) + vmax

    def beyond_any_loss(self) -> float:
        lossy = [(j, self.z[j]) for j, _ in self.branches if self.z[j].real]
        most = sum(z.real / abs(z) * self.most_across(j) ** 2 / abs(z) for j, z in lossy)
        return 1.001 * most + NO_LOSS

    @np.errstate(all="ignore")
    def most_without_export(self, ceiling: float) -> float:
        """A cap on the units' total P, since what the loads and shunts do not take is lost."""
        problem, (load, share, weight, _) = self.problem, self.periods
        if not problem.no_export or problem.kind == "q" or problem.dispatch:
            return math.inf
        highest = np.where(np.array(self.parent) < 0, self.k, problem.vmax) ** 2
        parts = np.r_[self.load.real, np.maximum(self.shunt.real, 0.0) * highest]
        parts += 4 * ROUNDING * np.abs(parts)
        taken = load * math.fsum(parts[: len(highest)]) + math.fsum(parts[len(highest) :])
        cost = problem.mean_share * weight
        order = np.argsort(taken / share)  # any periods give a cap, and the first few the least
        taken, size, given = np.cumsum((cost * [taken, np.abs(taken), share])[:, order], axis=1)
        noise = (len(load) + 8) * ROUNDING * (ceiling + size)
        caps = (ceiling + taken + noise) / given
        return max(float(caps[np.isfinite(caps) & (given > 1e-100)].min(initial=math.inf)), 0.0)

    @np.errstate(all="ignore")
    def checked_loss(self, output: Mapping[str, complex]) -> float:
        """The blend of mean and peak. Raises unless every period keeps the network's limits."""
        periods, given, losses = self.periods, self._by_bus(output), []
        for some in batches(len(periods.load), len(self.parent)):
            load = self.load[:, None] * periods.load[some]
            by_period = np.outer(given, periods.share[some])
            for bus, schedule in self._schedules.items():
                by_period[self.place[bus]] = schedule[some]
            losses += self._checked_losses(load, by_period).tolist()
        return blended(self.problem, periods.weight, losses)

    def _checked_losses(self, load: Complexes, output: Complexes) -> Floats:
        problem = self.problem
        voltage, current, settled = self._flow(load - output, _SWEEPS_FOR_A_PLAN)
        require(settled, "its plan's load flow does not converge")
        size, amps, fed = np.abs(voltage), np.abs(current), [j for j, _ in self.branches]
        # Vast currents that cancel each other take the loads beside them along.
        noise, voltage_noise = ROUNDING * (amps + np.abs(load)), np.zeros(load.shape)
        for j, i in reversed(self.branches):
            noise[i] += self.k[j] * noise[j]
        for j, i in self.branches:
            voltage_noise[j] = self.k[j] * voltage_noise[i] + abs(self.z[j]) * noise[j]
        loading = (amps + noise) / np.array(self.most_current)[:, None]
        margins = [size[fed] - problem.vmin, problem.vmax - size[fed], 1 - loading[fed]]
        if problem.no_export:
            margins.append(((voltage * current.conj()).real - size * noise)[self.sources])
        r = np.real(self.z)
        losses, loss_noise = r @ amps**2, r @ (noise * (2 * amps + noise))
        worst = np.argmax(loss_noise / np.maximum(losses, NO_LOSS))
        require_sound_flow(
            losses[worst], loss_noise[worst], [voltage_noise.max()], map(np.min, margins)
        )
        return losses

    def _by_bus(self, output: Mapping[str, complex]) -> Complexes:
        given = np.zeros(len(self.parent), complex)
        for bus, power in output.items():
            require(
                bus in self.place, f"a reference has an output at {shown(bus)}, which is no bus"
            )
            given[self.place[bus]] = power
        return given

    def _flow(self, net: Complexes, most_sweeps: int) -> tuple[Complexes, Complexes, bool]:
        """Voltages and currents by backward and forward sweeps, and whether all have settled."""
        voltage, admittance = np.ones_like(net), by_bus(self.shunt.conj(), net)
        for _ in range(most_sweeps):
            current, before = (net / voltage).conj() + admittance * voltage, voltage.copy()
            for j, i in reversed(self.branches):
                current[i] += self.k[j] * current[j]
            for j, i in enumerate(self.parent):
                voltage[j] = self.k[j] * (1.0 if i < 0 else voltage[i]) - self.z[j] * current[j]
            if not ((moved := np.abs(voltage - before)) >= 1e-14).any():
                break
        return voltage, current, bool((moved < 1e-14).all())

    def prices_at(self, references: Sequence[Reference]) -> Prices:
        """Of one grouping. Only the weights and the signs need be right for the bound to hold."""
        periods = self.grouped(references[0].grouping)
        given = np.stack([self._by_bus(reference.outputs) for reference in references], axis=1)
        net = self.load[:, None, None] * periods.load - given[:, :, None] * periods.share
        cost = np.array([costs_of(self.problem, periods.weight, at.peak) for at in references])
        eta, rho = self._limit_prices(references, net.shape)
        voltage, current, _ = self._flow(net, _SWEEPS_FOR_PRICES)
        k, z, shunt = (by_bus(part, net) for part in (self.k, self.z, self.shunt))
        near = k * voltage[self.parent]
        sending = np.abs(near) ** 2
        flow, squared = near * current.conj() / sending, np.abs(current) ** 2 / sending
        own, mu, z2 = np.zeros_like(net), np.zeros(net.shape), np.abs(z) ** 2
        own[self.sources] = -rho[self.sources]
        for _ in range(_SWEEPS_FOR_PRICES):
            kappa = z.real * (cost + own.real) + z.imag * own.imag + rho
            mu, before = (own.conj() * shunt).real - eta, own.copy()
            for j, i in reversed(self.branches):
                kappa[j] += mu[j] * z2[j]
                mu[i] += self.k[j] ** 2 * (mu[j] - kappa[j] * squared[j])
            rise = 2 * (kappa * flow - z * mu)
            for j, i in self.branches:
                own[j] = own[i] + rise[j]
            if not (np.abs(own - before).max(axis=0) > 1e-13 * np.abs(own).max(axis=0)).any():
                break
        rise = 2 * (np.abs(kappa) * flow - z * mu)
        return Prices(cost, eta, rho, own, 2 * np.abs(kappa) / sending, rise, sending)

    def _limit_prices(self, references: Sequence[Reference], shape: Any) -> tuple[Floats, Floats]:
        """η and ρ. At a source, ρ is the price of export."""
        eta, rho = np.zeros(shape), np.zeros(shape)
        for at, reference in enumerate(references):
            for period, limit, bus, price in reference.limits:
                j = self.place.get(bus)
                require(
                    j is not None and self._has(limit, j),
                    f"a reference has a price on {limit} at {shown(bus)}, which is no limit",
                )
                prices = eta if limit in ("vmin", "vmax") else rho
                prices[j, at, period] += -price if limit == "vmax" else price
        return eta, rho

    def _has(self, limit: str, j: int) -> bool:
        if self.parent[j] < 0:
            return limit == "export" and self.problem.no_export
        return self.most_current[j] < math.inf if limit == "rating" else limit != "export"


def blended(problem: StatedProblem, weight: Floats, losses: Sequence[float]) -> float:
    mean = math.fsum(weight * np.array(losses))
    return problem.mean_share * mean + problem.peak_share * max(losses)


def costs_of(problem: StatedProblem, weight: Floats, peak: Sequence[tuple[int, float]]) -> Floats:
    """Weights of the periods' losses, rounded down. The peak is at least any mean of those."""
    cost, whole = problem.mean_share * weight, math.fsum(part for _, part in peak)
    for period, part in dict(peak).items():
        cost[period] += problem.peak_share * part / whole
    return cost * (1 - 4 * ROUNDING)


def by_bus(values: Any, like: Any) -> Any:
    """So that they broadcast over the cases of `like`."""
    return np.reshape(values, (-1,) + (1,) * (like.ndim - 1))


def batches(count: int, each: int) -> Iterator[slice]:
    step = max(AT_ONCE // each, 1)
    return (slice(first, first + step) for first in range(0, count, step))
