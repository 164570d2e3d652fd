"""A certificate's problem on a feeder: what its plan is worth, and which plans a node holds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

from dgplace.checker.common import ON_THE_LIMIT, ROUNDING, WHOLE, CheckedNetwork
from dgplace.checker.schema import A_MOMENT, Statement
from dgplace.checker.tree import Cut, Entry, RegionCut
from dgplace.checker.values import RejectedError, require
from dgplace.feeder.model import Feeder

# By unit, the first and last candidate, the least and greatest size, and those of its other power.
Node = list[list[float]]


class Placements(ABC):
    """In per unit. The problem's objective is `scale` times the one here.

    Making one checks the statement against the feeder, and its plan against the limits.
    `ceiling` is the plan's objective. Without a plan, the units' costs are left out, and a bound
    above it shows that there is none.
    """

    def __init__(self, statement: Statement, feeder: Feeder, network: CheckedNetwork) -> None:
        problem, base = statement.problem, statement.base_kva
        self._problem, self._order = problem, statement.candidates
        self.scale = base * problem.per_kw
        self._schedules = {j: [kva / base for kva in own] for j, own in statement.schedules.items()}
        self._require_fit(feeder, network, base)
        self._least, self._step = (problem.min_size or 0) / base, (problem.step or 0) / base
        self._most, self._total = (
            (cap or math.inf) / base for cap in (problem.max_size, problem.max_total)
        )
        self._unit_cost = problem.unit_cost / self.scale
        self._size_cost = problem.size_cost / problem.per_kw
        self._every_site = bool(problem.sites and problem.min_size)  # must hold a unit
        self._axis, self._ratios = int(problem.kind == "q"), (0.0, 0.0)
        if pf := problem.pf or problem.min_pf:
            ratio = math.sqrt(1 - pf * pf) / pf
            self._ratios = (ratio if problem.pf else -ratio, ratio)
        elif problem.kind == "pq":
            self._ratios = (-math.inf, math.inf)
        if statement.output_kva is None:
            self.ceiling, self._unit_cost, self._size_cost = self._without_a_plan(), 0.0, 0.0
        else:
            output = {j: kva / base for j, kva in statement.output_kva.items()}
            self.ceiling = self._objective(network, output)
        self._affordable = self.ceiling / self._size_cost if self._size_cost else math.inf

    @abstractmethod
    def bounds(self, leaves: Iterable[tuple[Node, Any]]) -> list[float]:
        """Each on every plan of its node whose objective is at most the ceiling. Never NaN."""

    @abstractmethod
    def _without_a_plan(self) -> float:
        """The ceiling."""

    def _require_fit(self, feeder: Feeder, network: CheckedNetwork, base_kva: float) -> None:
        problem, fed, sites = self._problem, set(network.fed), set(network.sites)
        load_kva = sum(
            problem.load_scale * math.hypot(bus.p_kw, bus.q_kvar)
            + math.hypot(bus.shunt_kw, bus.shunt_kvar)
            for bus in feeder.buses
            if bus.id in fed
        )
        # Tolerances are per unit, so the base must be the power of ten nearest the load.
        power = min(max(math.log10(load_kva or 1e3), -6), 12)
        bases = {10.0 ** round(power + tie) for tie in (-1e-9, 1e-9)}
        require(
            base_kva in bases,
            f"its base_kva is {base_kva:.10g}, but the feeder's load makes it {max(bases):g}",
        )
        require(
            {*(problem.sites or ()), *(problem.candidates or ())} <= sites,
            "its problem names a bus that cannot take a unit",
        )
        require(
            set(self._order) == set(problem.sites or problem.candidates or sites),
            "its candidates are not those of its problem",
        )
        require(problem.units <= len(self._order), "its problem has more units than candidates")
        require(
            not problem.ratings or network.rated,
            "its problem has ratings, but the feeder has none",
        )

    def _objective(self, network: CheckedNetwork, output: dict[str, complex]) -> float:
        require(len(output) <= self._problem.units, "its plan has a unit too many")
        require(
            set(output) <= set(self._order), "its plan has a unit at a bus that is no candidate"
        )
        if self._every_site:
            output = dict.fromkeys(self._order, 0j) | output
        # A size that is short by the tolerance costs in full, or a high price would pay for it.
        size = sum(max(size, self._least) for size in self._checked_sizes(output))
        loss = network.checked_loss(output)
        objective = loss + self._unit_cost * len(output) + self._size_cost * size
        require(math.isfinite(self.scale * objective), "its plan's objective is not finite")
        return objective

    def _checked_sizes(self, output: Mapping[str, complex]) -> list[float]:
        sizes, margins = [], []
        for bus, power in output.items():
            size, other = self._split(power)
            margins += [size - self._least, self._most - size]
            if self._step:
                margins.append(-abs(math.remainder(size, self._step)))
            outputs = [(size, other)]
            if bus in self._schedules:
                require(not other, "its plan has a dispatched unit with more than a size")
                outputs = list(map(self._split, self._schedules[bus]))
                shares = (self._problem.periods or A_MOMENT).output
                for (given, _), share in zip(outputs, shares, strict=True):
                    margins += [given, share * max(size, 0.0) - given]
            for given, other in outputs if self._ratios[1] < math.inf else ():
                margins += [other - self._ratios[0] * given, self._ratios[1] * given - other]
            sizes.append(size)
        require(
            all(m >= -ON_THE_LIMIT for m in [*margins, self._total - sum(sizes)]),
            "its plan breaks a limit of the units",
        )
        return sizes

    def _split(self, power: complex) -> tuple[float, float]:
        """Into the part that counts as size, and the other power."""
        size, other = (power.imag, power.real) if self._axis else (power.real, power.imag)
        require(math.isfinite(size + other), "its plan has a unit too large to compute with")
        return size, other

    def roots(self) -> list[Node]:
        """One for each count of units, the least first.

        Fewer units are the same as units of size 0, unless there is a least size or a cost.
        """
        problem, least, most = self._problem, self._least, self._in_steps(self._most)
        if self._step:
            least = 0.0 - self._in_steps(-least)
        fewer = (problem.min_size or problem.unit_cost) and not self._every_site
        return [
            [
                [unit, len(self._order) - count + unit, least, most, -math.inf, math.inf]
                for unit in range(count)
            ]
            for count in range(0 if fewer else problem.units, problem.units + 1)
        ]

    def _in_steps(self, size: float) -> float:
        """Rounded down, but not past a multiple by a rounding error."""
        count = size / self._step if self._step else math.inf
        if not abs(count) < 1 / ROUNDING:
            return size
        return self._step * math.floor(count + WHOLE + ROUNDING * abs(count))

    def leaves(self, tree: Iterable[Entry]) -> Iterator[tuple[Node, Any]]:
        """With their nodes. The entries come in preorder, and must end exactly with the trees."""
        entries, pending = iter(tree), self.roots()
        while pending:
            node, entry = pending.pop(), next(entries, None)
            if entry is None:
                raise RejectedError("its tree does not cover every placement")
            if isinstance(entry, Cut | RegionCut):
                pending += reversed(self.parts(node, entry))
            else:
                yield node, entry
        require(next(entries, None) is None, "its tree has entries left over")

    def parts(self, node: Node, cut: Cut | RegionCut) -> list[Node]:
        low, high = ([list(unit) for unit in node] for _ in range(2))
        unit, at = cut.unit, cut.at
        require(unit < len(node), "its tree cuts a unit that the node does not have")
        if isinstance(cut, RegionCut):
            least = 2 if cut.of_size else 4
            low[unit][least + 1] = min(at, node[unit][least + 1])
            high[unit][least] = max(at, node[unit][least])
        elif cut.of_sites:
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

    def is_empty(self, node: Node) -> bool:
        """By its sites and sizes alone."""
        empty = any(unit[0] > unit[1] or unit[2] > unit[3] * (1 + 1e-9) for unit in node)
        return empty or sum(unit[2] for unit in node) > self._total * (1 + 1e-9)
