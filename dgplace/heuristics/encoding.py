"""Plans as points of the unit box, and their cost, for swarms to search."""

from collections.abc import Callable, Iterator
from itertools import pairwise, starmap

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.features import HELD_VOLTAGES
from dgplace.plan import Plan, together
from dgplace.powerflow.judge import judge_batch
from dgplace.problem.instance import Instance
from dgplace.problem.membership import in_groups
from dgplace.problem.sample import flow_cost
from dgplace.problem.units import UnitGroup

_BUSES_A_BATCH = 500_000  # times periods and points, between two looks at the time
_HEADROOM = 1.25  # the box's largest unit, over the feeder's load
BROKEN_LIMIT = 1e3  # per unit: above any loss, so that feasible plans always rank first
_DIVERGED = 1e9


class Encoding:
    """A point holds each unit's site, then its size, then its other power if any has that choice.

    Sites run through the candidates in depth-first order, so near points are mostly near buses.
    Single-phase sites do so for one phase after another. Groups follow each other.
    Every point decodes to units within their own limits. Dispatched units follow the load.
    """

    def __init__(self, instance: Instance, most_total: float = np.inf) -> None:
        """`most_total`, in per unit, caps the sum of each group's sizes further."""
        self.instance = instance
        self._groups = [_OfAGroup(instance, group, most_total) for group in instance.groups]
        ends = np.cumsum([0, *(group.count for group in instance.groups)]).tolist()
        self._columns = list(zip(self._groups, starmap(slice, pairwise(ends)), strict=True))
        self._shape = 2 + any(group.capability.has_choice for group in instance.groups), ends[-1]
        self._shares = np.hstack([own.shares for own in self._groups])

    def random_points(self, count: int, generator: np.random.Generator) -> Floats:
        """Sites anywhere, and sizes that add up to about the load."""
        points = generator.random((count, *self._shape))
        for own, columns in self._columns:
            own.scale_to_the_load(points[:, :, columns])
        return points.reshape(count, -1)

    def point_of(self, plan: Plan) -> Floats:
        plan = in_groups(self.instance, plan)
        return np.hstack([own.rows_of(plan) for own in self._groups])[: self._shape[0]].ravel()

    def decode(self, points: Floats) -> tuple[Ints, Floats, Floats]:
        """Sites, P and Q, each [point, unit]."""
        rows = points.reshape(len(points), *self._shape)
        parts = [own.decode(rows[:, :, columns]) for own, columns in self._columns]
        sites, p, q = parts[0] if len(parts) == 1 else map(np.hstack, zip(*parts, strict=True))
        return sites, p, q

    def plans(self, points: Floats) -> Iterator[Plan]:
        for sites, p, q in zip(*self.decode(points), strict=True):
            parts = [own.plan(sites[at], p[at], q[at]) for own, at in self._columns]
            yield together(parts) if len(parts) > 1 else parts[0]

    def cost(self, points: Floats) -> Floats:
        return ranked_cost(self.instance, *self.decode(points), self._shares)

    def costs_in_time(self, points: Floats, stop: Callable[[], bool], untried: float) -> Floats:
        """The first batch is always done. Points that there is no time for cost `untried`."""
        costs = np.full(len(points), untried)
        batch = _BUSES_A_BATCH // (flow_cost(self.instance) * len(self._shares)) + 1
        for first in range(0, len(points), batch):
            if first and stop():
                break
            costs[first : first + batch] = self.cost(points[first : first + batch])
        return costs


class _OfAGroup:
    """One group's columns of a point, as rows of site, size and other power."""

    def __init__(self, instance: Instance, group: UnitGroup, most_total: float) -> None:
        self._group, self._network = group, instance.network
        self._candidates, capability = group.candidates, group.capability
        self._has_a_cost = bool(instance.objective.weight("units") * group.relative_unit_cost)
        if most_total < capability.total:
            capability = capability._replace(
                total=most_total - most_total % capability.step if capability.step else most_total
            )
        self._capability, tree, periods = capability, self._network.tree, instance.periods
        load = periods.load.max() * np.hypot(tree.p, tree.q) + np.hypot(tree.g, tree.b)
        shares = periods.output_of(group.name)
        self._reach = _HEADROOM * float(load[self._network.fed].sum()) / shares.max() or 1.0
        self._largest = (
            min(
                max(self._reach, 2 * capability.least, capability.step),
                capability.most,
                capability.total,
            )
            or 1.0
        )
        self._held = (
            np.isfinite(self._network.v_set) if HELD_VOLTAGES in instance.features else None
        )
        if group.dispatched:
            shares = np.minimum(periods.load / (periods.load.max() or 1.0), shares)
        self.shares = np.repeat(shares[:, None], group.count, axis=1)  # [period, unit]

    def scale_to_the_load(self, points: Floats) -> None:
        # A single-phase unit serves a third of the load at most, unless the phases are far apart.
        share = 1.5 / max(self._group.count, 3 if self._group.asked.phases else 1)
        points[:, 1] *= min(1.0, share * self._reach / self._largest)
        points[:, 2:] = 0.5 + 0.5 * points[:, 2:] * (min(1.0, share) if self._free else 1.0)

    @property
    def _free(self) -> bool:
        return self._capability.high_ratio == np.inf

    def _span(self, size: Floats) -> Floats:
        """The most other power, either way."""
        return np.full_like(size, self._reach) if self._free else self._capability.high_ratio * size

    def rows_of(self, plan: Plan) -> Floats:
        output, index = np.zeros((2, self._group.count)), np.zeros(self._group.count)
        for at, unit in enumerate(u for u in plan.units if u.group == self._group.name):
            found = min(
                int(np.searchsorted(self._candidates, self._network.locate(unit.site))),
                len(self._candidates) - 1,
            )
            slot = found if self._group.fixed_sites else at
            index[slot], output[:, slot] = found, (unit.p_kw, unit.q_kvar)
        size, other = self._capability.split(*output / self._network.base_kva)
        rows = [(index + 0.5) / len(self._candidates), size / self._largest]
        rows.append(0.5 + 0.5 * other / np.maximum(self._span(size), 1e-12))
        return np.clip(rows, 0.0, 1.0)

    def decode(self, rows: Floats) -> tuple[Ints, Floats, Floats]:
        capability, count = self._capability, len(self._candidates)
        sites = self._candidates[np.minimum((rows[:, 0] * count).astype(np.int64), count - 1)]
        size = self._largest * rows[:, 1]
        if self._group.fixed_sites:
            sites, size = (
                np.tile(self._candidates, (len(rows), 1)),
                np.maximum(size, capability.least),
            )
        # Where a generator holds the voltage it cancels any Q, so none is spent there.
        if self._held is not None and capability.size_axis:
            size = np.where(self._held[sites], capability.least * self._group.fixed_sites, size)
        # Two units on one bus act as one, which only a cap on the size or a cost forbids.
        repeated = None
        if capability.most < np.inf or self._has_a_cost or self._group.dispatched:
            repeated = np.tril(sites[:, :, None] == sites[:, None, :], -1).any(axis=2)
            size = np.where(repeated, 0.0, size)
        size = capability.sizes_near(size)
        other = (
            self._span(size) * (2 * rows[:, 2] - 1)
            if capability.has_choice
            else capability.low_ratio * size + 0.0
        )
        if self._held is not None and capability.has_choice:
            other = np.where(self._held[sites], 0.0, other)
        if capability.least:
            other = np.where(size > 0, other, 0.0)
        return sites, *capability.split(
            size, other if repeated is None else np.where(repeated, 0.0, other)
        )

    def plan(self, sites: Ints, p: Floats, q: Floats) -> Plan:
        schedules = self.shares[:, None] * [p, q] if self._group.dispatched else None
        return self._network.plan(
            sites.tolist(), p.tolist(), q.tolist(), schedules, self._group.name
        )


def ranked_cost(
    instance: Instance, sites: Ints, p: Floats, q: Floats, shares: Floats | None = None
) -> Floats:
    """The per-unit objective of a feasible plan; more than any, and finite, for the others."""
    loss, excess = judge_batch(instance, sites, p, q, shares)
    return np.minimum(np.where(excess > 0, BROKEN_LIMIT * (1 + excess), loss), _DIVERGED)
