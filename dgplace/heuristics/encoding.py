"""Plans as points of the unit box, and their cost, for swarms to search."""

from collections.abc import Sequence

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.plan import Plan
from dgplace.powerflow.judge import judge_batch
from dgplace.problem import FREE, KINDS, OFF, Problem, problem_periods, tree_of

_HEADROOM = 1.25  # the box's largest unit, over the feeder's load
BROKEN_LIMIT = 1e3  # per unit: above any loss, so that feasible plans always rank first
_DIVERGED = 1e9


class Encoding:
    """A point holds each unit's site, then its P and its Q where the kind has them.

    Sites run through the buses in depth-first order, so near points are mostly near buses.
    Two units on one bus act as one.
    """

    def __init__(self, problem: Problem, most_total: float = np.inf) -> None:
        """Active power beyond `most_total`, in per unit, is scaled down to it."""
        self._most_total = most_total
        self.problem, self._tree = problem, tree_of(problem)
        self._candidates = self._tree.fed
        net = self._tree.network
        load = problem_periods(problem).load.max() * np.hypot(net.p, net.q) + np.hypot(net.g, net.b)
        self._largest = _HEADROOM * float(load[self._candidates].sum()) or 1.0
        modes = KINDS[problem.kind]
        self._axes = [axis for axis, mode in enumerate(modes) if mode != OFF]
        self._zero = np.array([0.5 if modes[axis] == FREE else 0.0 for axis in self._axes])[:, None]

    def random_points(self, count: int, generator: np.random.Generator) -> Floats:
        """Sites anywhere, and sizes that add up to about the load."""
        units = self.problem.units
        points = generator.random((count, 1 + len(self._axes), units))
        points[:, 1:] = self._zero + (1 - self._zero) * points[:, 1:] * min(1.0, 1.5 / units)
        return points.reshape(count, -1)

    def point_of(self, plan: Plan) -> Floats:
        output = np.zeros((2, self.problem.units))
        index = np.zeros(self.problem.units)
        for at, unit in enumerate(plan.units):
            index[at] = np.searchsorted(self._candidates, self._tree.locate(unit.bus))
            output[:, at] = unit.p_kw, unit.q_kvar
        share = output[self._axes] / (self._tree.base_kva * self._largest)
        rows = [(index + 0.5) / len(self._candidates), *(self._zero + (1 - self._zero) * share)]
        return np.clip(np.concatenate(rows), 0.0, 1.0)

    def decode(self, points: Floats) -> tuple[Ints, Floats, Floats]:
        """Bus positions, P and Q, each [point, unit]."""
        rows = points.reshape(len(points), -1, self.problem.units)
        count = len(self._candidates)
        sites = self._candidates[np.minimum((rows[:, 0] * count).astype(np.int64), count - 1)]
        output = np.zeros((len(points), 2, self.problem.units))
        output[:, self._axes] = self._largest * (rows[:, 1:] - self._zero) / (1 - self._zero)
        total = output[:, 0].sum(axis=1)
        over = total > self._most_total
        output[over, 0] *= (self._most_total / total[over])[:, None]
        return sites, output[:, 0], output[:, 1]

    def plans(self, points: Floats) -> Sequence[Plan]:
        columns = (column.tolist() for column in self.decode(points))
        return [self._tree.plan(*row) for row in zip(*columns, strict=True)]

    def cost(self, points: Floats) -> Floats:
        return ranked_cost(self.problem, *self.decode(points))


def ranked_cost(problem: Problem, sites: Ints, p: Floats, q: Floats) -> Floats:
    """Per-unit loss for a feasible plan; more than any loss, and finite, for the others."""
    loss, excess = judge_batch(problem, sites, p, q)
    return np.minimum(np.where(excess > 0, BROKEN_LIMIT * (1 + excess), loss), _DIVERGED)
