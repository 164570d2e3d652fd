"""A certificate's problem on a feeder: what its plan is worth, and what a node's prices prove."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from dgplace.checker.network import ROUNDING, Flow, Network, least_sum
from dgplace.checker.schema import Cut, Leaf, RejectedError, Statement, require
from dgplace.feeder.model import Feeder

NO_LOSS = 1e-9  # per unit; a smaller objective is measured against this
_ON_THE_LIMIT = 1e-8  # per unit
_MOST_NOISE = 1e-9  # of the plan's loss, relative, and of its voltages
_WHOLE = 1e-9  # a count of steps this near a whole number is that number

Node = list[list[float]]  # each unit's first and last candidate, and its least and greatest size


class Claim:
    """In per unit. The problem's objective is `scale` times the one here.

    Making one checks the statement against the feeder, and its plan against the limits.
    `ceiling` is the plan's objective.
    """

    def __init__(self, statement: Statement, feeder: Feeder) -> None:
        problem, base = statement.problem, statement.base_kva
        self._problem, self._buses, self._order = problem, statement.buses, statement.candidates
        self._network, self.scale = Network(feeder, base, problem.load_scale), base * problem.per_kw
        self._require_fit(feeder, base)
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
        self.ceiling = self._objective({j: kva / base for j, kva in statement.output_kva.items()})

    def _require_fit(self, feeder: Feeder, base_kva: float) -> None:
        problem, fed = self._problem, set(self._network.fed)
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
        require(set(self._buses) == set(self._network.buses), "its buses are not the feeder's")
        require(
            {*(problem.sites or ()), *(problem.candidates or ())} <= fed,
            "its problem names a bus that cannot take a unit",
        )
        require(
            set(self._order) == set(problem.sites or problem.candidates or fed),
            "its candidates are not those of its problem",
        )
        require(problem.units <= len(self._order), "its problem has more units than candidates")
        require(
            not problem.ratings or any(b.closed and b.rating_kva for b in feeder.branches),
            "its problem has ratings, but the feeder has none",
        )

    def _objective(self, output: dict[str, complex]) -> float:
        require(len(output) <= self._problem.units, "its plan has a unit too many")
        require(
            set(output) <= set(self._order), "its plan has a unit at a bus that is no candidate"
        )
        if self._every_site:
            output = dict.fromkeys(self._order, 0j) | output
        # A size that is short by the tolerance costs in full, or a high price would pay for it.
        size = sum(max(size, self._least) for size in self._checked_sizes(output))
        loss = self._checked_loss(self._network.flow(output))
        objective = loss + self._unit_cost * len(output) + self._size_cost * size
        require(math.isfinite(self.scale * objective), "its plan's objective is not finite")
        return objective

    def _checked_sizes(self, output: Mapping[str, complex]) -> list[float]:
        sizes, margins = [], []
        for power in output.values():
            size, other = (power.imag, power.real) if self._axis else (power.real, power.imag)
            require(math.isfinite(size + other), "its plan has a unit too large to compute with")
            margins += [size - self._least, self._most - size]
            if self._step:
                margins.append(-abs(math.remainder(size, self._step)))
            if self._ratios[1] < math.inf:
                margins += [other - self._ratios[0] * size, self._ratios[1] * size - other]
            sizes.append(size)
        require(
            all(m >= -_ON_THE_LIMIT for m in [*margins, self._total - sum(sizes)]),
            "its plan breaks a limit of the units",
        )
        return sizes

    def _checked_loss(self, flow: Flow) -> float:
        problem, margins = self._problem, []
        loss = loss_noise = 0.0
        voltage_noise = dict.fromkeys(self._network.buses, 0.0)
        for j, bus in self._network.buses.items():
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
        require(
            loss_noise <= _MOST_NOISE * max(loss, NO_LOSS)
            and all(noise <= _MOST_NOISE for noise in voltage_noise.values()),
            "its plan's load flow is lost in rounding",
        )
        require(
            all(margin >= -_ON_THE_LIMIT for margin in margins),
            "its plan breaks a limit of the network",
        )
        return loss

    def roots(self) -> list[Node]:
        """One for each count of units, the least first.

        Fewer units are the same as units of size 0, unless there is a least size or a cost.
        """
        problem, least, most = self._problem, self._least, self._in_steps(self._most)
        if self._step:
            least = 0.0 - self._in_steps(-least)
        fewer = (problem.min_size or problem.unit_cost) and not self._every_site
        return [
            [[unit, len(self._order) - count + unit, least, most] for unit in range(count)]
            for count in range(0 if fewer else problem.units, problem.units + 1)
        ]

    def _in_steps(self, size: float) -> float:
        """Rounded down, but not past a multiple by a rounding error."""
        count = size / self._step if self._step else math.inf
        if not abs(count) < 1 / ROUNDING:
            return size
        return self._step * math.floor(count + _WHOLE + ROUNDING * abs(count))

    def bounds(self, tree: Iterable[Cut | Leaf]) -> Iterator[float]:
        """Of each leaf. The entries come in preorder, and must end exactly with the trees."""
        entries, pending = iter(tree), self.roots()
        while pending:
            node, entry = pending.pop(), next(entries, None)
            if entry is None:
                raise RejectedError("its tree does not cover every placement")
            if isinstance(entry, Leaf):
                yield self.bound(node, entry.prices)
            else:
                pending += reversed(self.parts(node, entry))
        require(next(entries, None) is None, "its tree has entries left over")

    def parts(self, node: Node, cut: Cut) -> list[Node]:
        low, high = ([list(unit) for unit in node] for _ in range(2))
        unit, of_sites, at = cut
        require(unit < len(node), "its tree cuts a unit that the node does not have")
        if of_sites:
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

    def bound(self, node: Node, vectors: Sequence[Sequence[float]]) -> float:
        """On every plan of the node whose objective is at most the ceiling. Never NaN."""
        empty = any(first > last or least > most * (1 + 1e-9) for first, last, least, most in node)
        if empty or sum(unit[2] for unit in node) > self._total * (1 + 1e-9):
            return math.inf
        prices = [dict(zip(self._buses, vector, strict=True)) for vector in vectors]
        own, other = prices[self._axis], prices[1 - self._axis]
        rates = []
        for first, last, _, _ in node:
            of_buses = [
                self._rate(own[j], other[j]) for j in self._order[int(first) : int(last) + 1]
            ]
            if not all(map(math.isfinite, of_buses)):
                return -math.inf
            rates.append(max(of_buses))
        if 0 < (ratio := abs(self._ratios[1])) < math.inf:
            # A rate of 0 may be a rounded product, and a size without a cap would multiply that
            # error. Any prices give a bound, so take some for which the rates are safe.
            prices[self._axis] = {j: own[j] - ROUNDING * abs(other[j] * ratio) for j in own}
        dual = self._network.dual(prices, self._problem)
        return least_sum([dual, self._least_payment(node, rates), self._unit_cost * len(node)])

    def _rate(self, own: float, other: float) -> float:
        """The most that a bus with these prices pays for a unit of size, rounded up."""
        paid = own + (max(other * self._ratios[0], other * self._ratios[1]) if other else 0.0)
        return paid - self._size_cost + ROUNDING * (abs(paid) + self._size_cost)

    def _least_payment(self, node: Node, rates: Sequence[float]) -> float:
        """Minus the most that the units can earn. A cap on the total is a toll on every rate."""
        affordable = self.ceiling / self._size_cost if self._size_cost else math.inf
        total = self._in_steps(self._total)

        def with_toll(toll: float) -> float:
            terms = [
                (toll - rate) * (min(most, affordable) if rate > toll else least)
                for rate, (_, _, least, most) in zip(rates, node, strict=True)
            ]
            return least_sum([*terms, -toll * total if toll else 0.0])

        return max(map(with_toll, [0.0, *(rate for rate in rates if rate > 0)]))
