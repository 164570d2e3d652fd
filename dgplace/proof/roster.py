"""Whose the units of a node are, and what follows from that for the search.

The candidates of the groups follow each other in one list. So sites that increase along it keep
each unit in its group, and let two groups share a bus. Among groups, a site is a bus plus its group
times the count of buses.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.plan import Plan, together
from dgplace.problem.capability import Capability
from dgplace.problem.instance import Instance

Intervals = Sequence[tuple[int, int]]
Counts = tuple[int, ...]  # of units, by group
_ROUNDING = 1e-9


class Lineup(NamedTuple):
    """The units of a node. Arrays are by unit, and costs are shares of the objective's prices."""

    counts: Counts
    capabilities: tuple[Capability, ...]
    box: Floats  # [least or greatest size, unit]
    step: Floats
    unit_cost: Floats
    size_cost: Floats
    members: Floats  # [group, unit]: 1 for its own
    totals: Floats  # by group

    def fits(self, sizes: Floats) -> bool:
        return bool((self.members @ sizes <= self.totals * (1 + _ROUNDING)).all())


class Roster:
    def __init__(self, instance: Instance, candidates: Ints, listing: bool) -> None:
        """`candidates` are in the search's order. `listing` is for more than the best site set."""
        self._network, self._groups, self._candidates = (
            instance.network,
            instance.groups,
            candidates,
        )
        self._stride = len(instance.network.ids) * instance.has_groups
        self._ends = list(accumulate((len(group.candidates) for group in self._groups), initial=0))
        self.capabilities = [
            _counted_in_steps(group.capability)
            if listing or (group.dispatched and not group.fixed_sites)
            else group.capability
            for group in self._groups
        ]
        # Otherwise a unit of size 0 is as good as none, and one search covers every count.
        self._counted = [
            bool(capability.least) or instance.counts_units_of(group)
            for group, capability in zip(self._groups, self.capabilities, strict=True)
        ]
        each = list(product(*map(self._counts_of, range(len(self._groups)))))
        self.counts_matter, self.has_spare_units = any(self._counted), not all(self._counted)
        self.counts: list[Counts] = [counts for counts in each if any(counts)] or each
        self._lineups: dict[Counts, Lineup] = {}

    def _counts_of(self, at: int) -> list[int]:
        group, capability = self._groups[at], self.capabilities[at]
        is_fixed = not self._counted[at] or (group.fixed_sites and group.capability.least)
        counts = range(group.count, group.count - 1 if is_fixed else -1, -1)
        return [k for k in counts if k * capability.least <= capability.total * (1 + _ROUNDING)]

    @property
    def roots(self) -> list[Intervals]:
        """For each of the `counts`, the node of all its site sets."""
        return [
            [
                (first + unit, end - count + unit)
                for count, first, end in zip(counts, self._ends, self._ends[1:], strict=False)
                for unit in range(count)
            ]
            for counts in self.counts
        ]

    @property
    def levels(self) -> int:
        """The most that a node's prices can be pinned to, on each axis."""
        return max(sum(group.count for group in self._groups), len(self._groups), self._stride)

    def group_of(self, index: int) -> int:
        return bisect_right(self._ends, index) - 1

    def counts_in(self, indices: Iterable[int]) -> Counts:
        groups = list(map(self.group_of, indices))
        return tuple(map(groups.count, range(len(self._groups))))

    def lineup(self, node: Ints) -> Lineup:
        counts = self.counts_in(node[::2].tolist()) if self._stride else (len(node) // 2,)
        if counts not in self._lineups:
            of_unit = np.repeat(np.arange(len(counts)), counts)
            rows = [
                (own.least, own.most, own.step, group.relative_unit_cost, group.relative_size_cost)
                for group, own in zip(self._groups, self.capabilities, strict=True)
            ]
            table = np.array(rows)[of_unit].T.copy()
            self._lineups[counts] = Lineup(
                counts, tuple(self.capabilities[at] for at in of_unit), table[:2], table[2],
                table[3], table[4], np.eye(len(counts))[:, of_unit],
                np.array([own.total for own in self.capabilities]),
            )  # fmt: skip
        return self._lineups[counts]

    def sites_of(self, plan: Plan) -> list[int]:
        """By unit. Each must be in a group of the problem, if that has groups."""
        offset = {group.name: at * self._stride for at, group in enumerate(self._groups)}
        return [self._network.locate(u.site) + offset.get(u.group, 0) for u in plan.units]

    def indices(self, plan: Plan) -> list[int]:
        """Of the plan's sites among the candidates."""
        found = (np.nonzero(self._candidates == site)[0].tolist() for site in self.sites_of(plan))
        return sorted({index for indices in found for index in indices})

    def plan(self, sites: Ints, p: Floats, q: Floats, by_period: Floats | None = None) -> Plan:
        """As `Network.plan`."""
        if not self._stride:
            return self._network.plan(sites.tolist(), p.tolist(), q.tolist(), by_period)
        of_unit, buses = np.divmod(sites, self._stride)
        return together(
            self._network.plan(
                buses[own].tolist(), p[own].tolist(), q[own].tolist(), None, group.name
            )
            for at, group in enumerate(self._groups)
            for own in [of_unit == at]
        )

    def unit_costs_of(self, plan: Plan) -> float:
        cost = {group.name: group.relative_unit_cost for group in self._groups}
        return sum(cost[unit.group] for unit in plan.units)

    def completed(self, indices: list[int]) -> list[int]:
        """The nearest site set that a search has, with the first free candidates added."""
        have = self.counts_in(indices)
        counts = min(self.counts, key=lambda ks: (-sum(map(min, have, ks)), sum(ks)))
        chosen: list[int] = []
        for at, count in enumerate(counts):
            own = [index for index in indices if self.group_of(index) == at][:count]
            spare = (i for i in range(self._ends[at], self._ends[at + 1]) if i not in own)
            chosen += [*own, *(next(spare) for _ in range(count - len(own)))]
        return sorted(chosen)

    def may_drop(self, index: int) -> bool:
        """Whether a site set without this unit is a plan of the set with it, at size 0."""
        return not self._counted[self.group_of(index)]

    def with_room(self, indices: list[int]) -> list[int]:
        """The groups in which a site set may have one more unit."""
        have = self.counts_in(indices)
        return [at for at in range(len(have)) if have[at] < self.counts[0][at]]

    def moves(self, held: list[int], group: int) -> Iterator[Intervals]:
        """Nodes that hold these units still, and let one more of the group range between two."""
        first, end = self._ends[group : group + 2]
        others, before = [(site, site) for site in held], sum(site < first for site in held)
        fences = [first - 1, *(site for site in held if first <= site < end), end]
        for at in range(len(fences) - 1):
            if fences[at + 1] - fences[at] > 1:
                between = fences[at] + 1, fences[at + 1] - 1
                yield [*others[: before + at], between, *others[before + at :]]


def _counted_in_steps(capability: Capability) -> Capability:
    """No steps are no unit. A list would lack the best plan that has one at every site, and
    dispatch would size the same plan again for each site of the unit that it does not have."""
    if capability.step and capability.high_ratio < math.inf:
        return capability._replace(least=capability.least or capability.step)
    return capability
