"""The feeder in per unit, its load flow, and the bound for given prices."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dgplace.checker.schema import RejectedError, StatedProblem, require
from dgplace.feeder.model import Feeder

# Eight roundings. No expression that it guards has more than seven in a row.
ROUNDING = 8 * 2.0**-53
_DIGESTED = {  # part of the format: stored certificates depend on it
    "buses": "id kv p_kw q_kvar shunt_kw shunt_kvar v_set_pu",
    "branches": "from_bus to_bus r_ohm x_ohm b_siemens tap shift_deg closed rating_kva",
    "sources": "bus v_pu angle_deg",
}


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


def digest(feeder: Feeder) -> str:
    """Of the figures, to ten digits and in any order."""

    def text(value: Any) -> str:
        return f"{value + 0.0:.10g}" if isinstance(value, int | float) else repr(value)

    rows = (
        " ".join(text(getattr(item, name)) for name in names.split())
        for part, names in _DIGESTED.items()
        for item in getattr(feeder, part)
    )
    return hashlib.sha256("\n".join(sorted(rows)).encode()).hexdigest()


def _require_known_fields(feeder: Feeder) -> None:
    """A field that is in use but not digested is a feature that nothing here has checked."""
    known = {"feeder": "name meshed notes _origin buses branches sources", **_DIGESTED}
    known["buses"] += " generation_kw generation_kvar xy"  # none changes a load flow
    for part, names in known.items():
        for item in [feeder] if part == "feeder" else getattr(feeder, part):
            for name in item.__dataclass_fields__.keys() - set(names.split()):
                default = item.__dataclass_fields__[name].default
                off = not default and getattr(item, name) == default
                require(off, f"the checker does not know the feeder's {name}")


class Network:
    def __init__(self, feeder: Feeder, base_kva: float, load_scale: float) -> None:
        _require_known_fields(feeder)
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
        self.fed = [j for j, bus in self.buses.items() if bus.parent is not None]

    def flow(self, output: Mapping[str, complex]) -> Flow:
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

    def dual(self, prices: Sequence[Mapping[str, float]], problem: StatedProblem) -> float:
        """At most D, for λ, ν, η and ρ by bus. Raises if a price has no limit to belong to.

        Since v and l are never negative, the bound holds for any lower μ and κ. So each is lowered
        by what rounding can have added, and prices that only cancel each other prove nothing.
        """
        lam, nu, eta, rho = prices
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


def least_sum(terms: Sequence[float]) -> float:
    """The sum, less what the rounding of its terms can have added. Never NaN, and never +∞."""
    magnitude = sum(map(abs, terms))
    return math.fsum(terms) - ROUNDING * magnitude if magnitude < 1e300 else -math.inf
