"""What a leaf's prices prove, one leaf at a time: in every version of the format but the third."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from dgplace.checker.common import ROUNDING, Allowed, PricedNetwork, least_sum
from dgplace.checker.network import Network
from dgplace.checker.placements import Node, Placements
from dgplace.checker.schema import OF_A_TREE, OF_PORTS, Statement
from dgplace.checker.tree import PricedLeaf
from dgplace.feeder.model import Feeder


class Claim(Placements):
    def __init__(self, statement: Statement, feeder: Feeder) -> None:
        self._network = _network_of(statement, feeder)
        super().__init__(statement, feeder, self._network)
        anywhere = [0, len(self._order) - 1, 0.0, self._most]
        most_loss = math.inf if statement.output_kva is None else self.ceiling
        self._network.confine(most_loss, self._allowed([anywhere] * self._problem.units))
        self._holds_no_plan = most_loss == math.inf and self._network.breaks_a_limit_in_the_dark()

    def _without_a_plan(self) -> float:
        """The bounds then leave out the loss."""
        return 0.0

    def bounds(self, leaves: Iterable[tuple[Node, PricedLeaf]]) -> list[float]:
        return [self.bound(node, leaf) for node, leaf in leaves]

    def bound(self, node: Node, leaf: PricedLeaf) -> float:
        if self._holds_no_plan or self.is_empty(node):
            return math.inf
        paid = self._network.paid(leaf, allowed := self._allowed(node))
        own, other, rates = paid[self._axis], paid[1 - self._axis], []
        for sites in allowed.sites:
            of_sites = [self._rate(own[j], other[j]) for j in sites]
            if not all(map(math.isfinite, of_sites)):
                return -math.inf
            rates.append(max(of_sites))
        dual = self._network.dual(leaf, allowed)
        return least_sum([dual, self._least_payment(node, rates), self._unit_cost * len(node)])

    def _allowed(self, node: Node) -> Allowed:
        per_size = math.hypot(1, self._ratios[1]) * (1 + 1e-9)
        room = max(self._total * (1 + 1e-9) - sum(unit[2] for unit in node), 0.0)
        sizes = [
            (least, min(most, least + room, self._total, self._affordable))
            for _, _, least, most, *_ in node
        ]
        return Allowed(
            [self._order[int(first) : int(last) + 1] for first, last, *_ in node],
            [most * per_size if per_size < math.inf else math.inf for _, most in sizes],
            self._axis,
            self._ratios,
            sizes,
        )

    def _rate(self, own: float, other: float) -> float:
        """The most that a bus with these prices pays for a unit of size, rounded up."""
        paid = own + (max(other * self._ratios[0], other * self._ratios[1]) if other else 0.0)
        return paid - self._size_cost + ROUNDING * (abs(paid) + self._size_cost)

    def _least_payment(self, node: Node, rates: Sequence[float]) -> float:
        """Minus the most that the units can earn. A cap on the total is a toll on every rate."""
        affordable, total = self._affordable, self._in_steps(self._total)

        def with_toll(toll: float) -> float:
            terms = [
                (toll - rate) * (min(most, affordable) if rate > toll else least)
                for rate, (_, _, least, most, *_) in zip(rates, node, strict=True)
            ]
            return least_sum([*terms, -toll * total if toll else 0.0])

        return max(map(with_toll, [0.0, *(rate for rate in rates if rate > 0)]))


def _network_of(statement: Statement, feeder: Feeder) -> PricedNetwork[Any]:
    if statement.version == OF_A_TREE:
        return Network(statement, feeder)
    from dgplace.checker.lagrangian import PortNetwork  # a tree needs no sparse matrices
    from dgplace.checker.levels import LevelsNetwork

    return (PortNetwork if statement.version == OF_PORTS else LevelsNetwork)(statement, feeder)
