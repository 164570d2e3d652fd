"""A certificate holds a plan, and a tree of cuts whose leaves cover every placement.

Each leaf has prices. The checker recomputes the plan's loss and each leaf's bound.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from dgplace.cases.feeder import Feeder
from dgplace.checker.network import Network, digest

FORMAT, VERSION = "dgplace-certificate", 1
_ON_THE_LIMIT = 1e-8  # per unit
_AGREEMENT = 1e-8  # of the certificate's figures with those recomputed


@dataclass(frozen=True)
class Verification:
    """If `valid`, the plan meets the limits of `problem`, and none that does is below the bound."""

    valid: bool
    reason: str | None = None
    problem: Mapping[str, Any] | None = None
    objective: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    optimal: bool = False
    leaves: int = 0


def verify_certificate(certificate: Mapping[str, Any], feeder: Feeder) -> Verification:
    try:
        _require(
            (certificate["format"], certificate["format_version"]) == (FORMAT, VERSION),
            "it has another format",
        )
        _require(certificate["feeder_sha256"] == digest(feeder), "it is for another feeder")
        claim = Claim(certificate, feeder)
        objective, bounds = claim.objective_of_plan(), list(claim.bounds())
        bound, slack = min([objective, *bounds]), _AGREEMENT * objective + 1e-12 * claim.scale
        _require(
            abs(objective - certificate["objective"]) <= slack,
            f"its plan gives {objective:.10g}, not what it states",
        )
        _require(
            certificate["lower_bound"] <= max(bound, 0) + slack,
            f"its prices prove only {bound:.10g}",
        )
        gap = (objective - max(bound, 0)) / max(objective, 1e-9 * claim.scale)
        _require(
            certificate["status"] == "feasible" or gap <= certificate["gap_asked"] < 1,
            f"its gap is {gap:.3g}",
        )
        optimal = certificate["status"] == "optimal"
        return Verification(
            True, None, claim.problem, objective, max(bound, 0), gap, optimal, len(bounds)
        )
    except ValueError as error:
        return Verification(False, str(error))
    except (LookupError, TypeError, AttributeError, ArithmeticError) as error:
        return Verification(False, f"it is damaged ({error!r})")


def _require(condition: bool, reason: str) -> None:
    if not condition:
        raise ValueError(reason)


class Claim:
    """The certificate's problem, in per unit. Its objective is `scale` times the one here."""

    def __init__(self, certificate: Mapping[str, Any], feeder: Feeder) -> None:
        self._certificate, problem, base = (
            certificate,
            certificate["problem"],
            certificate["base_kva"],
        )
        self.problem, self._order = problem, certificate["candidates"]
        _require(
            0 < base < math.inf and problem["per_kw"] > 0 and problem["units"] >= 1,
            "its problem is not one",
        )
        _require(
            min(problem["unit_cost"], problem["size_cost"], problem["vmin"]) >= 0,
            "it has a negative figure",
        )
        self.network, self._base, self.scale = (
            Network(feeder, base, problem["load_scale"]),
            base,
            base * problem["per_kw"],
        )
        fed = [j for j, bus in self.network.buses.items() if bus.parent is not None]
        allowed = problem["sites"] or problem["candidates"] or fed
        _require(
            sorted(self._order) == sorted(set(allowed) & set(fed)), "it leaves out a candidate"
        )
        self._least, self._step = (problem["min_size"] or 0) / base, (problem["step"] or 0) / base
        self._most, self._total = (
            (problem[name] or math.inf) / base for name in ("max_size", "max_total")
        )
        _require(
            min(self._least, self._step, self._most, self._total) >= 0, "it has a negative size"
        )
        self._unit_cost, self._size_cost = (
            problem["unit_cost"] / self.scale,
            problem["size_cost"] / problem["per_kw"],
        )
        self._axis, self._ratios = int(problem["kind"] == "q"), (0.0, 0.0)
        if pf := problem["pf"] or problem["min_pf"]:
            ratio = math.sqrt(1 - pf * pf) / pf
            self._ratios = (ratio if problem["pf"] else -ratio, ratio)
        elif problem["kind"] == "pq":
            self._ratios = (-math.inf, math.inf)
        self.ceiling = math.inf

    def objective_of_plan(self) -> float:
        output = {
            u["bus"]: complex(u["p_kw"], u["q_kvar"]) / self._base
            for u in self._certificate["units"]
        }
        _require(
            len(output) <= self.problem["units"] and set(output) <= set(self._order),
            "its plan has a unit too many",
        )
        sizes = self._checked_sizes(output)
        self.ceiling = (
            self._checked_loss(output)
            + self._unit_cost * len(output)
            + self._size_cost * sum(sizes)
        )
        return self.scale * self.ceiling

    def _checked_sizes(self, output: Mapping[str, complex]) -> list[float]:
        sizes, margins = [], []
        for power in {**dict.fromkeys(self.problem["sites"] or (), 0j), **output}.values():
            size, other = (power.imag, power.real) if self._axis else (power.real, power.imag)
            margins += [size - self._least, self._most - size]
            margins += [-abs(math.remainder(size, self._step))] if self._step else []
            margins += (
                [other - self._ratios[0] * size, self._ratios[1] * size - other]
                if self._ratios[1] < math.inf
                else []
            )
            sizes.append(size)
        _require(
            all(m >= -_ON_THE_LIMIT for m in [*margins, self._total - sum(sizes)]),
            "its plan breaks a limit of the units",
        )
        return sizes

    def _checked_loss(self, output: Mapping[str, complex]) -> float:
        voltage, current = self.network.flow(output)
        margins, problem = [], self.problem
        for j, bus in self.network.buses.items():
            if bus.parent is None:
                margins += [(voltage[j] * current[j].conjugate()).real] * problem["no_export"]
            else:
                margins += [abs(voltage[j]) - problem["vmin"], problem["vmax"] - abs(voltage[j])]
                margins += [1 - abs(current[j]) / bus.most_current] * problem["ratings"]
        _require(
            all(margin >= -_ON_THE_LIMIT for margin in margins),
            "its plan breaks a limit of the network",
        )
        return sum(bus.z.real * abs(current[j]) ** 2 for j, bus in self.network.buses.items())

    def counts(self) -> range:
        """Fewer units are the same as units of size 0, unless there is a least size or a cost."""
        most = min(self.problem["units"], len(self._order))
        every = (self._least or self._unit_cost) and not (self.problem["sites"] and self._least)
        return range(most, -1 if every else most - 1, -1)

    def root(self, units: int) -> list[list[float]]:
        """Each unit's first and last candidate, and its least and greatest size."""
        least, most = self._least, self._most
        if self._step:
            least = self._step * math.ceil(least / self._step - 1e-9)
            most = most if most == math.inf else self._step * math.floor(most / self._step + 1e-9)
        return [[unit, len(self._order) - units + unit, least, most] for unit in range(units)]

    def bounds(self) -> Iterator[float]:
        """Of each leaf. The entries come in preorder, and must end exactly with the trees."""
        entries = iter(self._certificate["tree"])
        pending = [self.root(units) for units in reversed(self.counts())]
        while pending:
            node, entry = pending.pop(), next(entries, None)
            if entry is None:
                raise ValueError("its tree does not cover every placement")
            if "prices" in entry:
                yield self.scale * self.bound(
                    node, [self._certificate["vectors"][at] for at in entry["prices"]]
                )
            else:
                pending += reversed(self.parts(node, entry))
        _require(not list(entries), "its tree has entries left over")

    def parts(self, node: list[list[float]], cut: Mapping[str, int]) -> list[list[list[float]]]:
        """A unit stands up to a candidate or after it; or has up to so many steps, or more."""
        low, high = ([list(unit) for unit in node] for _ in range(2))
        unit, at = cut["unit"], cut.get("site", cut.get("steps"))
        if not isinstance(at, int) or not ("site" in cut or self._step):
            raise ValueError("it has a cut that is not one")
        if "site" in cut:
            low[unit][1], high[unit][0] = min(at, node[unit][1]), max(at + 1, node[unit][0])
        else:
            low[unit][3], high[unit][2] = (
                min(at * self._step, node[unit][3]),
                max((at + 1) * self._step, node[unit][2]),
            )
        for part in (low, high):  # sites increase
            for before, after in pairwise(part):
                after[0] = max(after[0], before[0] + 1)
            for after, before in pairwise(reversed(part)):
                before[1] = min(before[1], after[1] - 1)
        return [low, high]

    def bound(self, node: list[list[float]], vectors: list[list[float]]) -> float:
        """On every plan of the node whose objective is at most that of the certificate's."""
        empty = any(first > last or least > most * (1 + 1e-9) for first, last, least, most in node)
        if empty or sum(unit[2] for unit in node) > self._total * (1 + 1e-9):
            return math.inf
        prices = [dict(zip(self._certificate["buses"], vector, strict=True)) for vector in vectors]
        _require(
            all(math.isfinite(value) for vector in vectors for value in vector),
            "it has a price that is no number",
        )
        own, other = prices[self._axis], prices[1 - self._axis]

        def rate(j: str) -> float:
            return (
                own[j]
                + (max(other[j] * ratio for ratio in self._ratios) if other[j] else 0.0)
                - self._size_cost
            )

        rates = [
            max(map(rate, self._order[int(first) : int(last) + 1])) for first, last, _, _ in node
        ]
        if math.inf in rates:
            return -math.inf
        affordable = self.ceiling / self._size_cost if self._size_cost else math.inf
        total = (
            self._step * math.floor(self._total / self._step + 1e-9)
            if self._step and self._total < math.inf
            else self._total
        )
        earnings = min(
            (toll * total if toll else 0.0)
            + sum(
                (r - toll) * (min(most, affordable) if r > toll else least)
                for r, (_, _, least, most) in zip(rates, node, strict=True)
            )
            for toll in [0.0, *(r for r in rates if r > 0)]
        )
        return self.network.dual(prices, self.problem) - earnings + self._unit_cost * len(node)
