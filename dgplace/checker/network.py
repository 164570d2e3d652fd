"""A balanced tree in per unit, its load flow, and the first bound for given prices."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dgplace.checker.common import ROUNDING, Allowed, least_sum, require_sound_flow
from dgplace.checker.digests import require_known_fields
from dgplace.checker.schema import Statement
from dgplace.checker.tree import Leaf
from dgplace.checker.values import RejectedError, require
from dgplace.feeder.model import Feeder


class Bus(NamedTuple):
    """With the branch into it: V = k V_parent − z I. A source has no parent, and V = k."""

    parent: str | None
    load: complex
    k: float
    z: complex = 0j
    most_current: float = math.inf


class Flow(NamedTuple):
    """By bus. `noise` estimates the rounding error of the current into it."""

    voltage: dict[str, complex]
    current: dict[str, complex]
    noise: dict[str, float]


class Network:
    def __init__(self, statement: Statement, feeder: Feeder) -> None:
        require_known_fields(feeder)
        self._problem, self._order = statement.problem, statement.places
        base_kva, load_scale = statement.base_kva, statement.problem.load_scale
        by_id = {bus.id: bus for bus in feeder.buses}
        load = {
            bus.id: load_scale * complex(bus.p_kw, bus.q_kvar) / base_kva for bus in feeder.buses
        }
        self.shunt = {
            bus.id: complex(bus.shunt_kw, -bus.shunt_kvar) / base_kva for bus in feeder.buses
        }
        self.buses = {
            source.bus: Bus(None, load[source.bus], source.v_pu) for source in feeder.sources
        }
        touching: dict[str, set[int]] = {bus: set() for bus in by_id}
        for at, branch in enumerate(feeder.branches):
            for end in (branch.from_bus, branch.to_bus) if branch.closed else ():
                touching[end].add(at)
        reached = list(self.buses)
        for near in reached:
            for at in sorted(touching[near]):
                branch = feeder.branches[at]
                far = branch.to_bus if branch.from_bus == near else branch.from_bus
                if far in self.buses or by_id[far].v_set_pu:
                    raise RejectedError("the feeder has a loop or a voltage-controlled bus")
                touching[far].remove(at)
                base_ohm = 1e3 * by_id[branch.to_bus].kv ** 2 / base_kva
                self.shunt[branch.from_bus] -= 0.5j * branch.b_siemens * base_ohm / branch.tap**2
                self.shunt[branch.to_bus] -= 0.5j * branch.b_siemens * base_ohm
                k, across = (
                    (1 / branch.tap, 1.0) if far == branch.to_bus else (branch.tap, branch.tap)
                )
                z, rating = (
                    complex(branch.r_ohm, branch.x_ohm) / base_ohm,
                    (branch.rating_kva or math.inf) / base_kva,
                )
                self.buses[far] = Bus(near, load[far], k, z * across**2, rating / across)
                reached.append(far)
        # A feeder may hold NumPy's numbers, which warn of overflow and are not JSON.
        self.shunt = {j: complex(shunt) for j, shunt in self.shunt.items()}
        self.buses = {
            j: Bus(parent, complex(power), float(ratio), complex(impedance), float(most))
            for j, (parent, power, ratio, impedance, most) in self.buses.items()
        }
        self.fed = self.sites = [j for j, bus in self.buses.items() if bus.parent is not None]
        self.rated = any(branch.closed and branch.rating_kva for branch in feeder.branches)
        require(set(self._order) == set(self.buses), "its buses are not the feeder's")

    def checked_loss(self, output: Mapping[str, complex]) -> float:
        problem, flow, margins = self._problem, self._flow(output), []
        loss = loss_noise = 0.0
        voltage_noise = dict.fromkeys(self.buses, 0.0)
        for j, bus in self.buses.items():
            voltage, current, noise = abs(flow.voltage[j]), abs(flow.current[j]), flow.noise[j]
            if bus.parent is None:
                supply = (flow.voltage[j] * flow.current[j].conjugate()).real
                margins += [supply - voltage * noise] * problem.no_export
                continue
            margins += [voltage - problem.vmin, problem.vmax - voltage]
            margins += [1 - (current + noise) / bus.most_current] * problem.ratings
            loss += bus.z.real * current * current
            loss_noise += bus.z.real * noise * (2 * current + noise)
            voltage_noise[j] = bus.k * voltage_noise[bus.parent] + abs(bus.z) * noise
        require_sound_flow(loss, loss_noise, voltage_noise.values(), margins)
        return loss

    def _flow(self, output: Mapping[str, complex]) -> Flow:
        """By backward and forward sweeps."""
        voltage: dict[str, complex] = dict.fromkeys(self.buses, 1 + 0j)
        for _ in range(2000):
            current = {
                j: (
                    (bus.load - output.get(j, 0)) / voltage[j]
                    + self.shunt[j] * voltage[j].conjugate()
                ).conjugate()
                for j, bus in self.buses.items()
            }
            for j, bus in reversed(self.buses.items()):
                if bus.parent is not None:
                    current[bus.parent] += bus.k * current[j]
            before = dict(voltage)
            for j, bus in self.buses.items():
                voltage[j] = (
                    bus.k
                    if bus.parent is None
                    else bus.k * voltage[bus.parent] - bus.z * current[j]
                )
            if all(abs(voltage[j] - before[j]) < 1e-14 for j in voltage):
                return Flow(voltage, current, self._noise(current))
        raise RejectedError("its plan's load flow does not converge")

    def _noise(self, current: Mapping[str, complex]) -> dict[str, float]:
        """Vast currents that cancel each other take the loads beside them along."""
        noise = {j: ROUNDING * (abs(current[j]) + abs(bus.load)) for j, bus in self.buses.items()}
        for j, bus in reversed(self.buses.items()):
            if bus.parent is not None:
                noise[bus.parent] += bus.k * noise[j]
        return noise

    def breaks_a_limit_in_the_dark(self) -> bool:
        return False  # its one period has output

    def confine(self, most_loss: float, allowed: Allowed) -> None:
        """This bound assumes nothing of the loss."""

    def paid(self, leaf: Leaf, allowed: Allowed) -> list[dict[str, float]]:
        return self._by_bus(leaf.prices[:2])

    def _by_bus(self, vectors: Sequence[Sequence[float]]) -> list[dict[str, float]]:
        return [dict(zip(self._order, vector, strict=True)) for vector in vectors]

    def dual(self, leaf: Leaf, allowed: Allowed) -> float:
        """At most D. Raises if a price has no limit to belong to.

        Since v and l are never negative, the bound holds for any lower μ and κ. So each is lowered
        by what rounding can have added, and prices that only cancel each other prove nothing.
        """
        problem, (lam, nu, eta, rho) = self._problem, self._by_bus(leaf.prices)
        if 0 < (ratio := abs(allowed.ratios[1])) < math.inf:
            # A rate of 0 may be a rounded product, and a size without a cap would multiply that
            # error. Any prices give a bound, so take some for which the rates are safe.
            lam = {j: lam[j] - ROUNDING * abs(nu[j] * ratio) for j in lam}
        terms: list[float] = []
        mu = dict.fromkeys(self.buses, 0.0)
        v_low, v_high = problem.vmin**2, problem.vmax**2
        for j, (i, load, k, z, most_current) in reversed(self.buses.items()):
            terms += (lam[j] * load.real, nu[j] * load.imag)
            of_g, of_b = lam[j] * self.shunt[j].real, nu[j] * self.shunt[j].imag
            of_limit = 0.0 if i is None else eta[j]
            m = mu[j] + of_g + of_b - of_limit
            m -= ROUNDING * (abs(mu[j]) + abs(of_g) + abs(of_b) + abs(of_limit))
            if i is None:
                may_have = lam[j] == 0 or (lam[j] < 0 and problem.no_export)
                require(nu[j] == 0 and may_have, f"source {j} has a price")
                terms.append(m * k * k)
                continue
            if of_limit:
                terms.append(of_limit * (v_low if of_limit > 0 else v_high))
            if rho[j]:
                reason = f"the current into bus {j} has a price, but no limit"
                require(rho[j] > 0 and problem.ratings, reason)
                terms.append(-rho[j] * most_current * most_current)
            drop = _most_drop(z, m, lam[j], nu[j], rho[j], lam[i] - lam[j], nu[i] - nu[j])
            mu[i] += k * k * (m - drop) - ROUNDING * (abs(mu[i]) + k * k * (abs(m) + drop))
        return least_sum(terms)


def _most_drop(
    z: complex, mu: float, lam: float, nu: float, rho: float, lam_rise: float, nu_rise: float
) -> float:
    """(a² + b²) / 4κ, rounded up. Infinite where κ may be too small for the branch to vanish."""
    r, x = z.real, z.imag
    of_r, of_x, of_mu = r * (1 + lam), x * nu, mu * (r * r + x * x)
    kappa = of_r + of_x + of_mu + rho - ROUNDING * (abs(of_r) + abs(of_x) + abs(of_mu) + rho)
    a = abs(lam_rise - 2 * r * mu) + ROUNDING * (abs(lam_rise) + abs(2 * r * mu))
    b = abs(nu_rise - 2 * x * mu) + ROUNDING * (abs(nu_rise) + abs(2 * x * mu))
    if kappa > 0:
        return (a / kappa * a + b / kappa * b) / 4
    return 0.0 if kappa == a == b == 0 else math.inf
