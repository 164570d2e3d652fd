"""Grows the tree of a certificate over periods and in regions.

The checker is quick only on many leaves at once. So nodes are cut while the search's estimate is
too low, and the others are checked in batches. One that then falls short is cut after all.
"""

import heapq
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from dgplace._arrays import Floats
from dgplace.budget import OutOfTimeError
from dgplace.checker.placements import Node
from dgplace.checker.region_claim import RegionClaim
from dgplace.checker.schema import Statement
from dgplace.checker.tree import Reference, RegionLeaf, read_cut
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.certifying.offers import Offer, Offers, Start
from dgplace.proof.certifying.pace import SECONDS_TO_RANGE_A_BUS, Pace, seconds_to_check_a_leaf
from dgplace.proof.certifying.proposals import MOST_NUMBERS, enough

_MOST_REGIONS = 4000  # of one site set, or of one node of them
_VISITS_AT_ONCE = 2_000_000  # to a bus in a period: of a batch, and of the open nodes
_VISITS_OF_A_CHECK = 15_000_000  # between two looks at the clock
_OF_A_RANGE = 120  # the ranges of one period take as long as so many periods' prices
_FEW_NODES = 100  # are checked even when time is up
_NOTHING, _NO_OFFER = RegionLeaf(None, None, ()), Offer(-math.inf, [])


@dataclass(eq=False)
class _Part:
    node: Node
    offer: Offer
    numbers: int  # that it takes in the file, as a leaf
    bound: float = -math.inf  # the checker's, of `leaf`
    leaf: RegionLeaf = _NOTHING
    floor: Offer = _NO_OFFER  # the best of a node above it, for when its own fall short for good
    coarse: Offer = _NO_OFFER  # the same on the coarsest periods, for when time is up
    tried: int = 0  # of the offer's leaves
    seconds: float = 0.0  # that its check takes when time is up
    is_last: bool = False  # it is to be a leaf, whatever its bound
    cut: dict[str, Any] | None = None
    halves: list["_Part"] = field(default_factory=list)


def _is_coarse(offer: Offer) -> bool:
    return not any(leaf.reference and leaf.reference.grouping for leaf in offer.leaves)


def _when_late(part: _Part) -> list[RegionLeaf] | None:
    """The leaves that stand in for its own once time is up, if those are slow to check."""
    return (part.coarse.leaves or [_NOTHING]) if part.node and not _is_coarse(part.offer) else None


class RegionTree:
    """`least` is the least bound of its leaves."""

    def __init__(
        self, statement: Statement, claim: RegionClaim, proposals: Offers, gap: float, pace: Pace
    ) -> None:
        self._pace, self._seconds_to_close, self._has_ranges = pace, 0.0, False
        self._statement, self._claim, self._proposals = statement, claim, proposals
        self._gap, self.least, ceiling = gap, math.inf, claim.ceiling
        # What the checker's bounds must reach, and a little more for the estimates.
        self._target, self._aim = enough(ceiling, gap), enough(ceiling, 0.9 * gap)
        self._has_no_plan = statement.output_kva is None
        if self._has_no_plan:
            self._target, self._aim = math.nextafter(ceiling, math.inf), 2 * ceiling
        self._open: list[tuple[float, int, _Part]] = []
        self._unchecked: list[_Part] = []
        self._order, self._regions = count(), Counter[tuple[float, ...]]()
        self._buses = len(statement.places)
        self._at_once, self._numbers = min(max(_VISITS_AT_ONCE // proposals.visits, 8), 4000), 0
        self._nodes = 0
        self._roots = [self._part(node, Start(), _NO_OFFER, _NO_OFFER) for node in claim.roots()]

    def grow(self, pauses: Callable[[], bool] = lambda: False) -> bool:
        """False if it has paused. Once time is up, open nodes are checked as they are."""
        while self._open or self._unchecked:
            while self._open and len(self._unchecked) < self._at_once:
                if pauses():
                    return False
                part = heapq.heappop(self._open)[2]
                if part.offer.estimate >= self._aim or not self._cut(part, part.offer.cut):
                    self._unchecked.append(part)
                self._pace.budget.report(f"certificate: {self._nodes:,} nodes")
            self._check()
        return True

    def _is_late(self) -> bool:
        of_ranges = SECONDS_TO_RANGE_A_BUS * self._buses * self._has_ranges
        return self._pace.is_late(self._seconds_to_close + of_ranges, self._numbers)

    def _periods(self, leaf: RegionLeaf) -> int:
        return self._statement.group_counts[leaf.reference.grouping] if leaf.reference else 0

    def _owe(self, part: _Part, is_open: bool = True) -> None:
        """Keep count of the time that the parts without a final bound will take."""
        self._seconds_to_close -= part.seconds
        part.seconds = 0.0
        if is_open:
            leaf = (_when_late(part) or part.offer.leaves[part.tried :])[0]
            periods, ranged = self._periods(leaf), len(leaf.ranges)
            part.seconds = seconds_to_check_a_leaf(self._buses, periods, ranged, part.numbers)
            self._has_ranges |= bool(leaf.ranges)
        self._seconds_to_close += part.seconds

    def _queue(self, part: _Part) -> None:
        self._owe(part)
        self._unchecked.append(part)

    def _part(self, node: Node, start: Start, floor: Offer, coarse: Offer) -> _Part:
        self._nodes += 1
        if self._claim.is_empty(node):
            return _Part(node, Offer(math.inf, []), 0, math.inf)
        offer = self._proposals.of(node, start, Cutoff(self._claim.ceiling, self._aim))
        if floor.estimate > offer.estimate:  # its prices serve any of its parts
            offer = offer._replace(estimate=floor.estimate, leaves=floor.leaves)
        if offer.objective < math.inf:  # a better plan: no bound can be higher
            self._settle_for(offer.objective * (1 - self._gap))
        _, prices, _, apart = offer.leaves[0]
        numbers = 0 if prices is None else int(np.size(prices)) * (1 + len(apart))
        coarse = offer if _is_coarse(offer) and offer.estimate > coarse.estimate else coarse
        part = _Part(node, offer, 10 + numbers, floor=floor, coarse=coarse)
        self._numbers += part.numbers
        self._owe(part)
        if offer.estimate >= self._aim:
            self._unchecked.append(part)
        else:  # the least bound goes first, but the newest where too many are open
            first = offer.estimate if len(self._open) < self._at_once else -math.inf
            heapq.heappush(self._open, (first, -next(self._order), part))
        return part

    def _settle_for(self, bound: float) -> None:
        self._target, self._aim = min(self._target, bound), min(self._aim, bound)

    def _cut(self, part: _Part, cut: dict[str, Any] | None) -> bool:
        if not cut or self._is_late() or self._numbers > MOST_NUMBERS or self._is_lost():
            return False
        if "site" not in cut:
            self._regions[sites := tuple(end for unit in part.node for end in unit[:2])] += 1
            if self._regions[sites] > _MOST_REGIONS:
                return False
        halves = self._claim.parts(part.node, read_cut("cut", cut, self._statement))
        self._numbers -= part.numbers
        self._owe(part, is_open=False)
        parent = part.offer
        if part.tried:  # the checker's word counts
            parent = parent._replace(estimate=part.bound, leaves=[part.leaf])
        floor = max(parent, part.floor, key=lambda offer: offer.estimate)
        part.halves = [self._part(node, parent.start, floor, part.coarse) for node in halves]
        part.offer = part.floor = part.coarse = _NO_OFFER
        part.cut, part.leaf = cut, _NOTHING
        return True

    def _is_lost(self) -> bool:
        """A proof that there is no plan is worth nothing in part."""
        return self._has_no_plan and self._target <= self._claim.ceiling

    def _batch(self, is_late: bool) -> list[_Part]:
        """The parts to check next."""
        parts, visits = [], 0
        while self._unchecked and visits < _VISITS_OF_A_CHECK:
            parts.append(part := self._unchecked.pop())
            self._owe(part, is_open=False)
            if is_late and (leaves := _when_late(part)):
                part.offer, part.floor, part.tried = Offer(math.inf, leaves), _NO_OFFER, 0
            leaf = part.offer.leaves[part.tried]
            visits += self._buses * (self._periods(leaf) + _OF_A_RANGE * len(leaf.ranges))
        return parts

    def _check(self) -> None:
        if self._has_no_plan and self._is_late() and self._nodes > _FEW_NODES:
            self._settle_for(0.0)
        if self._is_lost():
            self._open, self._unchecked, self.least = [], [], 0.0
            return
        parts = self._batch(self._is_late())
        leaves, found = self._assessed(parts)
        for part, leaf, (bound, region) in zip(parts, leaves, found, strict=True):
            part.tried += 1
            if bound > part.bound:
                part.bound, part.leaf = bound, leaf
            has_more = part.tried < len(part.offer.leaves) and not self._is_late()
            if part.bound < self._target and has_more:
                self._queue(part)
            elif part.bound >= self._target or not self._cut_after_all(part, region):
                self._close(part)

    def _assessed(self, parts: list[_Part]) -> tuple[list[RegionLeaf], list[tuple[float, Floats]]]:
        """Their next leaves, with the bounds. If time runs out on ranges, others stand in."""
        nodes = [part.node for part in parts]
        leaves = [part.offer.leaves[part.tried] for part in parts]
        try:
            return leaves, self._claim.assessed(
                zip(nodes, leaves, strict=True),
                lambda: self._pace.require_time_for_ranges(self._numbers),
            )
        except OutOfTimeError:
            cutoff = Cutoff(self._claim.ceiling, self._aim)
            leaves = [
                self._proposals.without_ranges(node, cutoff) if leaf.ranges else leaf
                for node, leaf in zip(nodes, leaves, strict=True)
            ]
            return leaves, self._claim.assessed(zip(nodes, leaves, strict=True))

    def _close(self, part: _Part) -> None:
        if part.bound < min(self._target, part.floor.estimate):
            part.offer, part.floor, part.tried = Offer(math.inf, part.floor.leaves), _NO_OFFER, 0
            part.is_last = True
            self._queue(part)
            return
        self.least = min(self.least, part.bound)
        if part.bound < self._target:
            self._settle_for(part.bound)

    def _cut_after_all(self, part: _Part, left: Floats) -> bool:
        if part.is_last or self._is_late():
            return False
        cutoff = Cutoff(self._claim.ceiling, self._aim)
        offer = self._proposals.after_a_miss(part.node, part.offer, left, cutoff)
        if not offer.leaves:
            part.offer = part.offer._replace(start=offer.start)
            return self._cut(part, offer.cut)
        part.offer, part.tried = offer, 0
        self._queue(part)
        return True

    def written(self) -> dict[str, Any]:
        """The certificate's tree, and the tables that its leaves refer to."""
        vectors: dict[bytes, int] = {}
        references: dict[Reference, int] = {}

        def indices(rows: Any) -> list[int]:
            return [vectors.setdefault(row.tobytes(), len(vectors)) for row in np.array(rows)]

        def entry(leaf: RegionLeaf) -> dict[str, Any]:
            reference, prices, ranges, apart = leaf
            return {
                "reference": reference and references.setdefault(reference, len(references)),
                "prices": None if prices is None else indices(prices),
                "ranges": list(ranges),
            } | ({"apart": [[period, indices(own)] for period, own in apart]} if apart else {})

        entries, pending = [], list(self._roots)
        while pending:
            part = pending.pop()
            pending += reversed(part.halves)
            entries.append(part.cut or entry(part.leaf))
        return {
            "tree": entries,
            "vectors": [np.frombuffer(row).tolist() for row in vectors],
            "references": [
                {
                    "grouping": at.grouping,
                    "outputs": {bus: [power.real, power.imag] for bus, power in at.outputs.items()},
                    "limits": list(map(list, at.limits)),
                    "peak": list(map(list, at.peak)),
                }
                for at in references
            ],
        }
