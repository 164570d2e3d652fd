"""The feeder in per unit, its load flow, and the bound for given prices."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dgplace.cases.feeder import Feeder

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


class Network:
    def __init__(self, feeder: Feeder, base_kva: float, load_scale: float) -> None:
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
                    raise ValueError("the feeder has a loop or a voltage-controlled bus")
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

    def flow(self, output: Mapping[str, complex]) -> tuple[dict[str, complex], dict[str, complex]]:
        """Each bus's voltage, and the current into it, by backward and forward sweeps."""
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
                return voltage, current
        raise ValueError("the plan's load flow does not converge")

    def dual(self, prices: Sequence[Mapping[str, float]], limits: Mapping[str, Any]) -> float:
        """D, for λ, ν, η and ρ by bus. Raises if a price has no limit to belong to."""
        lam, nu, eta, rho = prices
        total, mu = 0.0, dict.fromkeys(self.buses, 0.0)
        for j, (i, load, k, z, most_current) in reversed(self.buses.items()):
            total += lam[j] * load.real + nu[j] * load.imag
            m = mu[j] + lam[j] * self.shunt[j].real + nu[j] * self.shunt[j].imag
            if i is None:
                if nu[j] != 0 or lam[j] > 0 or (lam[j] < 0 and not limits["no_export"]):
                    raise ValueError(f"source {j} has a price")
                total += m * k**2
                continue
            if rho[j] < 0 or (rho[j] > 0 and not limits["ratings"]):
                raise ValueError(f"the current into bus {j} has a price, but no limit")
            total += eta[j] * limits["vmin" if eta[j] > 0 else "vmax"] ** 2
            total -= rho[j] * most_current**2 if rho[j] else 0.0
            m -= eta[j]
            kappa = z.real * (1 + lam[j]) + z.imag * nu[j] + m * abs(z) ** 2 + rho[j]
            pull = abs(complex(lam[i] - lam[j], nu[i] - nu[j]) - 2 * z * m) ** 2
            if not (kappa > 0 or kappa == pull == 0):
                return -math.inf
            mu[i] += k**2 * (m - (pull / (4 * kappa) if pull else 0.0))
        return total if math.isfinite(total) else -math.inf
