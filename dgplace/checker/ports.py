"""The equations solved for the ports' currents: a plan's load flow, and where the voltages lie."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.checker.common import ON_THE_LIMIT, ROUNDING, require_sound_flow
from dgplace.checker.equations import Equations, Groups
from dgplace.checker.quadratic import Quadratic
from dgplace.checker.values import RejectedError, require

MOST_PORTS = 3600


class Terms(NamedTuple):
    """The port `at` draws `power` times its voltage to the `exponent`."""

    at: Ints
    power: Complexes
    exponent: Floats

    def summed(self, values: Any, count: int) -> Any:
        total = np.zeros(count, values.dtype)
        np.add.at(total, self.at, values)
        return total

    def drawn(self, voltage: Floats) -> Complexes:
        return self.summed(self.power * voltage[self.at] ** self.exponent, len(voltage))

    def most(self, less: int, low: Floats, high: Floats, factor: Any = 1.0) -> Floats:
        """By port, Σ factor |S| max ρ^(a − less) over the range. It may be infinite."""
        power = self.exponent - less
        peak = np.maximum(low[self.at] ** power, high[self.at] ** power)
        values = np.where(self.power != 0, factor * np.abs(self.power) * peak, 0.0)
        return self.summed(values, len(low))


class Region(NamedTuple):
    """By port: the disc of its voltage, and the range of that voltage's magnitude."""

    centre: Complexes
    radius: Floats
    low: Floats
    high: Floats


class Discs(NamedTuple):
    """A plan's voltages are within `reach` × √(its loss − `floor`) of their centres."""

    centre: Complexes
    reach: Floats
    floor: float
    low: Floats  # by the limits, like `high`
    high: Floats

    def region(self, most_loss: float) -> Region:
        """Of every plan that loses no more."""
        spread = (1 + 1e-6) * math.sqrt(max(most_loss - self.floor, 0.0))
        radius = np.where(self.reach == 0, 0.0, self.reach * spread) + 1e-12
        middle = np.abs(self.centre)
        low, high = np.fmax(self.low, middle - radius), np.fmin(self.high, middle + radius)
        return Region(self.centre, radius, low, high)


class Ports:
    """Those with a load or a candidate. Each matrix is of their currents, followed by a 1."""

    def __init__(self, equations: Equations, names: Sequence[str]) -> None:
        require(len(names) <= MOST_PORTS, f"the feeder has more than {MOST_PORTS:,} ports")
        self.equations, self.names = equations, names
        self.place = {name: at for at, name in enumerate(names)}
        terms = [(self.place[p], s, a) for (p, a), s in equations.loads.items() if s]
        self.loads = Terms(
            *(np.array([t[k] for t in terms], kind) for k, kind in enumerate((int, complex, float)))
        )
        held, rows = equations.held(), [equations.ports[name] for name in names]
        self._ends = [[*row.keys() - held, -1, -1][:2] for row in rows]  # −1 is the ground
        self.state = self._solved(equations.rows([*rows, equations.emf]).T.toarray())
        # What a source holds is the same whatever flows, and what flows there changes no voltage.
        self.state[list(held), :-1] = 0.0
        for at in (at for at, ends in enumerate(self._ends) if max(ends) < 0):
            self.state[np.abs(self.state[:, at]) < 1e-12, at] = 0.0
        self.voltages = equations.rows(rows) @ self.state
        lossy = np.unique(equations.resistances.indices)
        self._currents, self._resistances = (
            self.state[lossy],
            equations.resistances[lossy][:, lossy],
        )
        self._loss = self._currents.conj().T @ (self._resistances @ self._currents)
        self._loss_magnitudes = abs(self._resistances).sum(axis=1) @ np.abs(self._currents) ** 2

    def _solved(self, given: Complexes) -> Complexes:
        matrix = self.equations.matrix
        given[:, :-1] *= -1
        try:
            factors = splu(matrix.tocsc())
        except RuntimeError:
            raise RejectedError("the feeder's equations are singular") from None
        state: Complexes = factors.solve(given)
        state += factors.solve(given - matrix @ state)
        return state

    def add_loss(self, total: Quadratic, active: Ints, current: Complexes) -> None:
        """In the currents of these ports, less `current`. The others draw none."""
        at, point = np.r_[active, -1], np.r_[current, 1]
        block, magnitudes = self._loss[np.ix_(at, at)], self._loss_magnitudes[at]
        block[:, -1] = block @ point
        block[-1] = point.conj() @ block
        magnitudes[-1] = (np.sqrt(magnitudes) @ np.abs(point)) ** 2
        total.add_gram(block, magnitudes)

    def checked_loss(self, output: Mapping[str, complex]) -> float:
        """Of the units at these sites, whose load flow must keep the network's limits."""
        given, gross = np.zeros((2, len(self.names)), complex)
        for site, power in output.items():
            at = [self.place[port] for port in self.equations.sites[site]]
            given[at] += power / len(at)
            gross[at] += abs(power) / len(at)
        point = np.r_[self._flow(given), 1]
        # Vast currents that cancel each other take the loads beside them along.
        blur = ROUNDING * (np.abs(point) + np.r_[np.abs(gross), 0])
        current, off = self._currents @ point, np.abs(self._currents) @ blur
        loss = float(np.vdot(current, self._resistances @ current).real)
        loss_noise = off @ (abs(self._resistances) @ (2 * np.abs(current) + off))
        margins = self._margins(point, blur)
        require_sound_flow(loss, loss_noise, np.abs(self.voltages) @ blur, margins)
        return max(loss, 0.0)

    def breaks_a_limit_without_units(self) -> bool:
        """By more than a plan may. Newton's method is not asked, since it can pass collapse."""
        try:
            point = np.r_[self._flow(np.zeros(len(self.names), complex), ways=1), 1]
        except RejectedError:
            return False
        return bool(min(self._margins(point, -ROUNDING * np.abs(point))) < -ON_THE_LIMIT)

    def _margins(self, point: Complexes, blur: Floats) -> list[float]:
        """Of each limit, less what so much doubt about the currents can take."""
        equations, state, noise = self.equations, self.state @ point, np.abs(self.state) @ blur
        limits = list(equations.limits.values())
        meters = equations.rows([limit.row for limit in limits])
        signs, levels = np.array([limit[1:] for limit in limits]).reshape(-1, 2).T
        margins = [*(signs * (levels - np.abs(meters @ state)) - abs(meters) @ noise)]
        for conductors in equations.supplies.values():
            voltage = equations.rows([row for row, _ in conductors]) @ state
            at = [current for _, current in conductors]
            margins.append(-np.vdot(state[at], voltage).real - np.abs(voltage) @ noise[at])
        return margins

    def _flow(self, given: Complexes, ways: int = 2) -> Complexes:
        """The ports' currents: by substitution or, where that fails, by Newton's method."""
        transfer, unloaded, loads = self.voltages[:, :-1], self.voltages[:, -1], self.loads

        def current(u: Complexes) -> Complexes:
            net = loads.drawn(np.abs(u)) - given
            return np.where(net != 0, net / u, 0).conj()

        def substitution(u: Complexes) -> Complexes:
            return unloaded + transfer @ current(u) - u

        def newton(u: Complexes) -> Complexes:
            slope = loads._replace(power=loads.power * loads.exponent / 2).drawn(np.abs(u)).conj()
            with_u = transfer * (slope / np.abs(u) ** 2) - np.eye(len(u))
            with_conj = transfer * ((slope / u.conj() - current(u)) / u.conj())
            plus, minus = with_u + with_conj, with_u - with_conj
            jacobian = np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])
            miss = substitution(u)
            real, imag = np.linalg.solve(jacobian, -np.r_[miss.real, miss.imag]).reshape(2, -1)
            return np.asarray(real + 1j * imag)

        methods = (substitution, 400, 1e-14), (newton, 40, 1e-10)
        for step_from, most_steps, settled in methods[:ways]:
            u = unloaded
            for _ in range(most_steps):
                try:
                    u = u + (step := step_from(u))
                except np.linalg.LinAlgError:
                    break
                if np.abs(step).max() < settled:
                    return current(u)
        raise RejectedError("its plan's load flow does not converge")

    def discs(self, most_output: Floats, weights: Floats) -> Discs:
        """`weights` has each port's ω."""
        count, ranges = len(self.names), self.equations.ranges
        low, high = np.array([ranges.get(name, (0, math.inf)) for name in self.names], float).T
        caps = current_caps(self.loads, most_output, low, high)
        basis, on_no_loop = self._basis()
        weights = np.where(on_no_loop & (caps < math.inf), weights, 0.0)[basis]
        self.add_loss(loss := Quadratic(len(basis)), basis, np.zeros(len(basis), complex))
        loss.add_diagonal(weights, -(weights * caps[basis] ** 2)[weights > 0])
        if (least := loss.minimum()) is None:
            return Discs(self.voltages[:, -1], np.full(count, math.inf), -math.inf, low, high)
        transfer = self.voltages[:, basis]
        centre = self.voltages[:, -1] + transfer @ least.at
        reach = np.zeros(count)
        if len(basis):
            spread = solve_triangular(
                least.factor, transfer.conj().T, lower=True, check_finite=False
            )
            reach = np.linalg.norm(spread, axis=0)
        return Discs(centre, reach, least.value, low, high)

    def _basis(self) -> tuple[Ints, Any]:
        """Ports whose currents stand for all; and whether each port's is then its own."""
        joined, basis = Groups(), []
        beside = defaultdict(list)  # a loop stays within the conductors of one bus, and the ground
        for at, name in enumerate(self.names):
            beside[name if self.equations.port_at else name.rsplit(".", 2)[0]].append(at)
            if joined.join(*self._ends[at]):
                basis.append(at)
        on_no_loop = np.zeros(len(self.names), bool)
        for ports in beside.values():
            for at in ports:
                others = Groups()
                for other in set(ports) - {at}:
                    others.join(*self._ends[other])
                on_no_loop[at] = others.join(*self._ends[at])
        return np.array(basis, np.int64), on_no_loop


def current_caps(loads: Terms, most_output: Floats, low: Floats, high: Floats) -> Floats:
    return loads.most(1, low, high) + np.where(most_output > 0, most_output / low, 0.0)
