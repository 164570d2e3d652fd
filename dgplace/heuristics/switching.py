"""Open branches for the swarm to search, and the exchange of one open branch for another."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import takewhile

import numpy as np

from dgplace._arrays import Floats
from dgplace.heuristics.common import Stop
from dgplace.heuristics.encoding import Encoding, ranked_cost
from dgplace.network.tree import path_sums
from dgplace.plan import Plan
from dgplace.powerflow.judge import Verdict, judge
from dgplace.problem.instance import Instance, with_switches_set

_BUSES_KEPT = 200_000  # in the networks of the trees that were flown through last


def encoding_of(instance: Instance) -> Encoding:
    return _WithSwitches(instance) if instance.switches else Encoding(instance)


class _WithSwitches(Encoding):
    """A point holds its units, and then a place along each loop of the feeder, where that opens.

    If those openings would leave a loop or cut a bus off, the nearest radial plan stands in.
    """

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        assert instance.switches is not None
        self._switches = switches = instance.switches
        closed = switches.closed_by(switches.radial_like(None))
        ties = sorted(set(switches.usable) - closed)
        paths = switches.loops_of(closed, ties)
        depth = _depths(instance)
        self._loops = [_round(path, tie, depth) for path, tie in zip(paths, ties, strict=True)]
        self._lengths = np.array([len(loop) for loop in self._loops], int)
        self._on_tree = lru_cache(_BUSES_KEPT // len(instance.network.ids) + 1)(self._of_tree)

    def random_points(self, count: int, generator: np.random.Generator) -> Floats:
        """A long way round seldom pays, so loops mostly open far from where they are fed."""
        places = generator.triangular(0.0, 0.5, 1.0, (count, len(self._loops)))
        return np.hstack([super().random_points(count, generator), places])

    def point_of(self, plan: Plan) -> Floats:
        from scipy.optimize import linear_sum_assignment

        switches = self._switches
        opened = sorted(set(switches.usable) - switches.closed_by(switches.radial_like(plan.open)))
        lies_in = np.array([[at in loop for at in opened] for loop in self._loops], float)
        _, chosen = linear_sum_assignment(lies_in.reshape(len(opened), len(opened)), maximize=True)
        steps = [loop.index(opened[at]) for loop, at in zip(self._loops, chosen, strict=True)]
        return np.r_[super().point_of(plan), (np.array(steps) + 0.5) / self._lengths]

    def _parts(self, points: Floats) -> tuple[Floats, list[frozenset[int]]]:
        """The units' coordinates, and the branches that each point would open."""
        first = points.shape[1] - len(self._loops)
        steps = np.minimum((points[:, first:] * self._lengths).astype(int), self._lengths - 1)
        return points[:, :first], [
            frozenset(loop[step] for loop, step in zip(self._loops, row, strict=True))
            for row in steps.tolist()
        ]

    def _tree_of(self, opened: frozenset[int]) -> tuple[str, ...]:
        switches = self._switches
        return switches.open_of(switches.tree(at for at in switches.free if at not in opened))

    def _of_tree(self, opened: tuple[str, ...]) -> Encoding:
        return Encoding(with_switches_set(self.instance, opened, in_the_same_order=True))

    def plans(self, points: Floats) -> Iterator[Plan]:
        units, openings = self._parts(points)
        plans = super().plans(units) if units.size else [Plan()] * len(openings)
        pairs = zip(plans, map(self._tree_of, openings), strict=True)
        return (replace(plan, open=tree) for plan, tree in pairs)

    def costs_in_time(self, points: Floats, stop: Callable[[], bool], untried: float) -> Floats:
        units, openings = self._parts(points)
        costs, alike = np.full(len(points), untried), defaultdict(list)
        for at, opened in enumerate(openings):
            alike[opened].append(at)
        for count, (opened, rows) in enumerate(alike.items()):
            if count and stop():
                break
            own = self._on_tree(self._tree_of(opened))
            costs[rows] = own.cost(units[rows]) if units.size else _idle_cost(own.instance)
        return costs

    def cost(self, points: Floats) -> Floats:
        return self.costs_in_time(points, lambda: False, np.inf)


def _depths(instance: Instance) -> dict[int, float]:
    """How far each closed branch lies from its source."""
    network = instance.network
    depth = path_sums(network.tree.parent, np.ones(len(network.ids)))
    return dict(zip(network.branch.tolist(), depth.tolist(), strict=True))


def _round(path: list[int], tie: int, depth: dict[int, float]) -> list[int]:
    """A loop's branches in their order, from the one that is nearest a source."""
    top = min(range(len(path)), key=lambda at: depth.get(path[at], np.inf), default=0)
    return [*path[top:], tie, *path[:top]]


def _idle_cost(instance: Instance) -> float:
    nothing = np.zeros((1, 1))
    return float(ranked_cost(instance, instance.network.fed[None, :1], nothing, nothing)[0])


def exchanged(
    instance: Instance, start: Plan, stop: Stop, admitted: Callable[[Verdict], Verdict]
) -> Plan:
    """Closes an open branch and opens another of its loop, while that pays. The units stay.

    This is the branch exchange of Baran and Wu (1989), with a load flow for each trial.
    """
    assert instance.switches is not None
    switches = instance.switches
    best = admitted(judge(instance, replace(start, open=switches.radial_like(start.open))))
    before = None
    while best is not before:
        before = best
        for tie in sorted(set(switches.usable) - switches.closed_by(best.plan.open)):
            closed = switches.closed_by(best.plan.open)
            for other in switches.loops_of(closed, [tie])[0]:
                if stop():
                    return best.plan
                opened = switches.open_of((closed | {tie}) - {other})
                trial = judge(instance, replace(start, open=opened))
                if is_clearly_better(trial, best) and is_clearly_better(admitted(trial), best):
                    best = admitted(trial)
    return best.plan


def nearby_trees(instance: Instance, plan: Plan, stop: Stop) -> list[tuple[str, ...]]:
    """The plan's tree and those one exchange away, in the order of how its units do on them."""
    assert instance.switches is not None
    switches = instance.switches
    closed = switches.closed_by(own := switches.radial_like(plan.open))
    ties = sorted(set(switches.usable) - closed)
    trees = (
        switches.open_of((closed | {tie}) - {other})
        for tie, loop in zip(ties, switches.loops_of(closed, ties), strict=True)
        for other in loop
    )
    in_time = takewhile(lambda _: not stop(), trees)
    ranks = {tree: judge(instance, replace(plan, open=tree)).rank for tree in in_time}
    return [own, *sorted(ranks, key=ranks.__getitem__)]


def is_clearly_better(one: Verdict, other: Verdict) -> bool:
    """Openings along a chain without load differ only by rounding."""
    return (one.excess * (1 + 1e-9), one.objective + 1e-9 * abs(one.objective)) < other.rank
