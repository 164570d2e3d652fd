"""The bound for any network, at a leaf's prices. docs/second-bound.md derives it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.checker.common import ROUNDING, Allowed
from dgplace.checker.equations import Equations, Row
from dgplace.checker.ports import Ports, Region, Terms, current_caps
from dgplace.checker.quadratic import Quadratic
from dgplace.checker.schema import Statement
from dgplace.checker.tree import PortLeaf
from dgplace.checker.values import require, shown
from dgplace.feeder.model import Feeder


class PortNetwork:
    """A `PricedNetwork` for any feeder."""

    def __init__(self, statement: Statement, feeder: Feeder) -> None:
        self._statement = statement
        self._equations = Equations(feeder, statement.base_kva, statement.problem)
        self.fed, self.sites = self._equations.fed, self._equations.sites
        self.rated = bool(self._equations.ratings)
        held = {c.name: c.position for c in (feeder.circuit.controls if feeder.circuit else ())}
        require(statement.controls == held, "its controls are not in the feeder's positions")

    @cached_property
    def _ports(self) -> Ports:
        """Made only once the candidates are known to be sites."""
        names, own = self._statement.places, ports_of(self._equations, self._statement.candidates)
        require(set(names) == set(own), "its ports are not the feeder's")
        return Ports(self._equations, names)

    @cached_property
    def _at(self) -> dict[str, list[int]]:
        place = self._ports.place
        return {site: [place[p] for p in self.sites[site]] for site in self._statement.candidates}

    def at_load(self, factor: float) -> "PortNetwork":
        """With every load times `factor`. The two share their matrices."""
        ports = copy(self._ports)
        ports.loads = ports.loads._replace(power=factor * ports.loads.power)
        other = copy(self)
        other._ports = ports
        return other

    @np.errstate(all="ignore")
    def checked_loss(self, output: Mapping[str, complex]) -> float:
        return self._ports.checked_loss(output)

    def breaks_a_limit_in_the_dark(self) -> bool:
        return False  # its one period has output

    @np.errstate(all="ignore")
    def breaks_a_limit_without_units(self) -> bool:
        return self._ports.breaks_a_limit_without_units()

    @np.errstate(all="ignore")
    def confine(self, most_loss: float, allowed: Allowed) -> None:
        weights = np.array(self._statement.confinement)
        self._discs = self._ports.discs(self._most_output(allowed), weights)
        self._most_loss = most_loss

    def _active(self, sites: Iterable[Sequence[str]]) -> Ints:
        """The ports that a leaf has figures for, if its units may stand at these sites."""
        with_units = [at for some in sites for site in some for at in self._at[site]]
        return np.union1d(self._ports.loads.at, np.array(with_units, np.int64))

    def _most_output(self, allowed: Allowed) -> Floats:
        """By port. Where sites share one, it has at most one unit of each, and each unit once."""
        by_site: dict[str, float] = {}
        of_sites, of_units = np.zeros((2, len(self._ports.names)))
        for sites, most in zip(allowed.sites, allowed.most_output, strict=True):
            by_site |= {site: max(by_site.get(site, 0.0), most) for site in sites}
            shares = {at: 1 / len(self._at[site]) for site in sites for at in self._at[site]}
            of_units[list(shares)] += most * np.array(list(shares.values()))
        for site, most in by_site.items():
            of_sites[self._at[site]] += most / len(self._at[site])
        return np.minimum(of_sites, of_units)

    def _most_apart(self, allowed: Allowed, active: Ints, output: Complexes) -> Floats:
        """By active port: how far the units' output can be from this. Infinite if Q is a choice."""
        (ratio, other), ends = allowed.ratios, np.zeros((2, len(self._ports.names)))
        for sites, (least, most) in zip(allowed.sites, allowed.sizes, strict=True):
            shares = np.zeros(len(self._ports.names))
            for at in (self._at[site] for site in sites):
                shares[at] = np.maximum(shares[at], 1 / len(at))
            ends += [least * shares * (len(sites) == 1), np.where(shares > 0, most * shares, 0.0)]
        given = ends[:, active] * (1j if allowed.axis else complex(1, ratio))
        apart = np.abs(given - output) + 1e-12 * (np.abs(given) + np.abs(output))
        return apart.max(axis=0) if ratio == other else np.full(len(active), math.inf)

    def paid(self, leaf: PortLeaf, allowed: Allowed) -> list[dict[str, float]]:
        return self.paid_in_all([(1.0, leaf)], allowed)

    def paid_in_all(
        self, weighted: Iterable[tuple[float, PortLeaf]], allowed: Allowed
    ) -> list[dict[str, float]]:
        """The weighted sum of the means of each site's ports' prices, moved by a rounding.

        A size without a cap would multiply a rate that is 0 but for rounding. D allows for prices
        that are off by more than this.
        """
        paid: list[dict[str, float]] = [{}, {}]
        active = self._active(allowed.sites).tolist()
        by_port: dict[int, list[complex]] = {at: [] for at in active}
        for weight, leaf in weighted:
            given = len(leaf.prices)
            require(given in (0, len(active)), f"a leaf has {given} prices for {len(active)} ports")
            for at, price in zip(active, leaf.prices, strict=False):
                by_port[at].append(weight * price)
        for site in {site for sites in allowed.sites for site in sites}:
            prices = [p / len(self._at[site]) for at in self._at[site] for p in by_port[at]]
            rounding = 4 * ROUNDING * sum(abs(p.real) + abs(p.imag) for p in prices)
            mean = complex(math.nan, math.nan)
            if rounding < math.inf:
                mean = complex(math.fsum(p.real for p in prices), math.fsum(p.imag for p in prices))
            for axis, part in enumerate((mean.real, mean.imag)):
                if axis == allowed.axis:
                    paid[axis][site] = part - rounding
                else:
                    paid[axis][site] = part if abs(part) > rounding else 0.0
        return paid

    @np.errstate(all="ignore")
    def dual(self, leaf: PortLeaf, allowed: Allowed, spared: float = 0.0) -> float:
        """At most D, where the plans lose so much less than they were confined to.

        Without prices it is 0, since no loss is negative.
        """
        active, sites = self._active(allowed.sites), {s for some in allowed.sites for s in some}
        if len(active) and not leaf.prices:
            return 0.0
        for site in (*leaf.outputs, *leaf.equal_phases):
            require(site in sites, f"a leaf counts on a unit at {shown(site)}, where it has none")
        place = {self._ports.names[at]: k for k, at in enumerate(active)}
        within = {site: np.array([place[port] for port in self.sites[site]]) for site in sites}
        output, has_units = np.zeros(len(active), complex), np.zeros(len(active), bool)
        for site, at in within.items():
            output[at] += leaf.outputs.get(site, 0) / len(at)
            has_units[at] = True
        region, ratios = self._discs.region(self._most_loss - spared), np.array(leaf.reference)
        require(
            len(ratios) == len(active), f"a leaf has {len(ratios)} prices for {len(active)} ports"
        )
        total = _Lagrangian(self._ports, region, active, ratios, output)
        if self._most_loss < math.inf:
            total.add_loss()
        total.add_balances(np.array(leaf.prices))
        for name, price in leaf.limits.items():
            total.add_limit(name, price)
        multipliers = np.array(leaf.multipliers)
        total.add_loads_alone(np.where(has_units, 0.0, multipliers))
        total.add_caps(np.where(has_units, multipliers, 0.0), self._most_output(allowed)[active])
        for site, multiplier in leaf.equal_phases.items():
            require(len(within[site]) == 3, f"a leaf counts on three phases at {shown(site)}")
            total.add_equal_phases(within[site], multiplier)
        require(set(leaf.near_outputs) <= set(place), "a leaf has a port that draws nothing")
        if leaf.near_outputs:
            near = np.array([leaf.near_outputs.get(name, 0.0) for name in place])
            total.add_near_outputs(near, self._most_apart(allowed, active, output))
        half_angle = (math.atan(allowed.ratios[1]) - math.atan(allowed.ratios[0])) / 2
        for names, multiplier in leaf.like_units:
            require(set(names) <= set(place), "a leaf has a group with a port that draws nothing")
            total.add_like_units(np.array([place[n] for n in names]), multiplier, half_angle)
        return total.least()


def ports_of(equations: Equations, candidates: Iterable[str]) -> list[str]:
    """Those that may draw a current."""
    used = {port for (port, _), power in equations.loads.items() if power}
    used.update(port for site in candidates for port in equations.sites[site])
    return [port for port in equations.ports if port in used]


class _Lagrangian:
    """In δ, the active ports' currents less those at the reference.

    An inequality whose constants are not finite says nothing, and is left out.
    """

    def __init__(
        self, ports: Ports, region: Region, active: Ints, ratios: Complexes, output: Complexes
    ) -> None:
        self._ports, self._active, self._output = ports, active, output
        self._loads = loads = ports.loads._replace(at=np.searchsorted(active, ports.loads.at))
        self._u = u = ratios * ports.voltages[active, -1]
        self._rho = rho = np.abs(u)
        self._low, self._high = region.low[active], region.high[active]
        self._wide = np.minimum(self._low, rho), np.maximum(self._high, rho)
        self._theta = (np.abs(region.centre[active] - u) + region.radius[active]) / rho
        self._current = ((loads.drawn(rho) - output) / u).conj()
        self._voltages = self._in_delta(ports.voltages[active])
        self._w = self._voltages.copy()
        self._w[:, -1] -= u
        self._sum = Quadratic(len(active))
        self._on_w, self._on_w_magnitudes = np.zeros((2, len(active)))  # the weights of |w|²
        self._k_of_loads = self._steepness(loads)
        constant = loads.exponent == 0
        net = Terms(
            np.arange(len(u)),
            loads.summed(loads.power * constant, len(u)) - output,
            np.zeros(len(u)),
        )
        varying = loads._replace(power=loads.power * ~constant)
        self._k = self._steepness(varying) + self._steepness(net)

    def _steepness(self, terms: Terms) -> Floats:
        """k: the most that their current changes, over the change of the voltage."""
        return terms.most(2, *self._wide, np.maximum(1, np.abs(terms.exponent - 1)))

    def _in_delta(self, rows: Complexes) -> Complexes:
        own = rows[:, self._active]
        return np.column_stack([own, own @ self._current + rows[:, -1]])

    def _of_state(self, rows: Sequence[Row]) -> Complexes:
        return self._in_delta(self._ports.equations.rows(rows) @ self._ports.state)

    def _add_on_w(self, weights: Floats, at: Any = ...) -> None:
        self._on_w[at] += weights
        self._on_w_magnitudes[at] += np.abs(weights)

    def add_loss(self) -> None:
        self._ports.add_loss(self._sum, self._active, self._current)

    def add_balances(self, prices: Complexes) -> None:
        """Re Σ conj(λ) [s(|u|) − u conj(i)], with each load's tangent less c |w|² in its place."""
        loads, count, a = self._loads, len(prices), self._loads.exponent
        worth, rho = (prices[loads.at].conj() * loads.power).real, self._rho[loads.at]
        bends = [
            worth * a * (np.where(a == 1, 0, (a - 1) * end[loads.at] ** (a - 2)) - rho ** (a - 2))
            for end in self._wide
        ]
        c = np.where(worth * a == 0, 0.0, np.maximum(-np.minimum(*bends) / 2, 0.0))
        slope = loads.summed(worth * a * rho ** (a - 2) / 2, count)
        self._add_on_w(slope)  # since ρ² − ρ̄² = |w|² + 2 Re conj(ū) w
        self._add_on_w(-loads.summed(c, count))
        gross = np.abs(prices[loads.at] * loads.power) * rho**a
        gross_slope = loads.summed(gross * np.abs(a) / rho**2, count)
        self._on_w_magnitudes += gross_slope
        taken = -prices.conj()[:, None] * self._voltages
        last = self._current.conj() @ taken + (2 * slope * self._u.conj()) @ self._w
        last[-1] += worth @ rho**a
        magnitudes = np.abs(self._current) @ np.abs(taken)
        magnitudes += (gross_slope * self._rho) @ np.abs(self._voltages)
        magnitudes[-1] += gross.sum()
        self._sum.add_block(np.vstack([taken, last]), np.vstack([np.abs(taken), magnitudes]))

    def add_limit(self, name: str, price: float) -> None:
        equations = self._ports.equations
        if conductors := equations.supplies.get(name):
            voltages = self._of_state([row for row, _ in conductors])
            currents = price * self._of_state([{current: 1} for _, current in conductors])
            self._sum.add_block(currents.conj().T @ voltages, np.abs(currents).T @ np.abs(voltages))
            return
        require(name in equations.limits, f"a leaf has a price on {shown(name)}, which is no limit")
        row, sign, level = equations.limits[name]
        self._sum.add_squares(self._of_state([row]), np.array([sign * price]), np.array([price]))
        self._sum.add_diagonal(np.zeros(len(self._u)), np.array([-sign * price * level**2]))

    def add_loads_alone(self, multipliers: Floats) -> None:
        """|δ|² ≤ k² |w|², at ports without a unit."""
        used = (multipliers > 0) & np.isfinite(self._k)
        self._sum.add_diagonal(multipliers * used, np.zeros(0))
        self._add_on_w(-(multipliers * self._k**2)[used], used)

    def add_caps(self, multipliers: Floats, most_output: Floats) -> None:
        """|δ|² ≤ (I + |φ(ū)|)²."""
        caps = current_caps(self._loads, most_output, self._low, self._high) + np.abs(self._current)
        used = (multipliers > 0) & np.isfinite(caps)
        self._sum.add_diagonal(multipliers * used, -(multipliers * caps**2)[used])

    def add_near_outputs(self, multipliers: Floats, apart: Floats) -> None:
        """|δ|² ≤ 2 k² |w|² + 2 ε² / ρ₋², where the output is within ε of the reference's."""
        off = apart / self._low
        used = (multipliers > 0) & np.isfinite(off + self._k)
        self._sum.add_diagonal(multipliers * used, -2 * (multipliers * off**2)[used])
        self._add_on_w(-2 * (multipliers * self._k**2)[used], used)

    def add_equal_phases(self, at: Ints, multiplier: float) -> None:
        """‖P δ‖² ≤ 1.25 θ² ‖δ‖² + 5 (1 + θ)² ‖k w‖², at the ports of one site."""
        theta, k = self._theta[at].max(), self._k[at]
        if np.isfinite(theta + k.sum()):
            along = 1 / self._u[at].conj()
            along /= np.linalg.norm(along)
            block = (1 - 1.25 * theta**2) * np.eye(3) - np.outer(along, along.conj())
            self._sum.add_gram(multiplier * block, np.full(3, multiplier * (2 + 2 * theta**2)), at)
            self._add_on_w(-multiplier * 5 * (1 + theta) ** 2 * k**2, at)

    def add_like_units(self, at: Ints, multiplier: float, half_angle: float) -> None:
        """‖ẽ‖² ≤ 2 |dᴴ ẽ|² / cos² β + 2 (1 + √n / cos β)² ‖k w‖², with the k of the loads."""
        theta, k, count = self._theta[at].max(), self._k_of_loads[at], len(at)
        cosine = math.cos(half_angle + math.asin(theta)) - ROUNDING if theta < 1 else 0.0
        if cosine > 0 and np.isfinite(k.sum()):
            currents = np.column_stack([-np.eye(count), (self._output / self._u)[at].conj()])
            rows = np.vstack([currents, (self._u / self._rho)[at].conj() @ currents])
            weights = multiplier * np.r_[np.ones(count), -2 / cosine**2]
            block = rows.conj().T @ (weights[:, None] * rows)
            self._sum.add_gram(block, np.abs(weights) @ np.abs(rows) ** 2, np.r_[at, -1])
            self._add_on_w(-multiplier * 2 * (1 + math.sqrt(count) / cosine) ** 2 * k**2, at)

    def least(self) -> float:
        self._sum.add_squares(self._w, self._on_w, self._on_w_magnitudes)
        found = self._sum.minimum()
        return -math.inf if found is None else found.value
