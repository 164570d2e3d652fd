"""A search of the site sets of some nodes, in turns of a few milliseconds, on all cores.

A long search is dealt out to a fixed number of shards. Each takes its turn alone, and what they
find is taken up in their order, so the result does not depend on the number of cores.
"""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace.network.tree import Tree
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.workspace import new_workspace
from dgplace.proof.roster import Intervals, Roster
from dgplace.proof.search.branching import UNBOUNDED, Explored, PriceTrials
from dgplace.proof.search.frontier import contents, frontier_of, least_bound, with_space

MOST_BYTES = 128_000_000
VISITS_PER_TURN = 400_000
_SHARDS = 32
_TURNS_PER_DEAL = 16  # a new deal keeps the least bounds in every shard


class SearchContext(NamedTuple):
    """What a turn needs. `arrays`, `trials` and `cutoff` change as better plans are found."""

    tree: Tree
    arrays: ProblemArrays
    trials: PriceTrials
    distances: Floats
    cutoff: Cutoff
    sites: int
    explore: Callable[..., Explored]  # as `branching.explore`, after its first two arguments
    roster: Roster


def root_node(units: int, candidates: int) -> Intervals:
    return [(unit, candidates - units + unit) for unit in range(units)]


class _Shard:
    def __init__(self, context: SearchContext, box: Floats, bounds: Floats, rows: Ints) -> None:
        units = box.shape[1]
        self.frontier = frontier_of(bounds, rows, 0, units * len(context.distances))
        self.workspace = new_workspace(context.sites, context.roster.levels, context.arrays)
        self.rows, self.box = np.empty((2, rows.shape[1]), np.int64), box

    def take_turn(self, s: SearchContext, visits: int, most_bytes: int) -> Explored:
        self.frontier = with_space(self.frontier, visits // s.sites + 32, most_bytes)
        return s.explore(
            s.tree,
            s.arrays,
            s.trials,
            s.distances,
            self.workspace,
            self.frontier,
            self.rows,
            self.box,
            s.cutoff,
            visits,
        )


class NodeSearch:
    """`solve_leaf(sites, bound)` sizes a site set that survives, and returns its bound.

    All roots have as many units of each group.
    """

    def __init__(
        self,
        context: SearchContext,
        roots: Iterable[Intervals],
        solve_leaf: Callable[[list[int], float], float],
    ) -> None:
        rows = np.array([[*np.ravel(root), UNBOUNDED, 0] for root in roots], np.int64)
        self._box, self._solve_leaf = context.roster.lineup(rows[0, :-2]).box, solve_leaf
        self._shards = [_Shard(context, self._box, np.zeros(len(rows)), rows)]
        self._least_closed, self._turns = math.inf, 0
        self.nodes = 0

    @property
    def finished(self) -> bool:
        return not any(shard.frontier.sizes.any() for shard in self._shards)

    @property
    def bound(self) -> float:
        """On every feasible plan of the roots that is at most the upper bound."""
        return min(self._least_closed, *(least_bound(shard.frontier) for shard in self._shards))

    def take_turn(
        self,
        context: SearchContext,
        pool: ThreadPoolExecutor | None = None,
        stop: Callable[[], bool] = lambda: False,
    ) -> None:
        """Without a `pool`, the search stays in one piece.

        Each shard bounds a node at least, which over a year takes long. So each asks `stop` first.
        """
        if pool:
            self._deal(context)
        busy = [shard for shard in self._shards if shard.frontier.sizes.any()]
        visits, most_bytes = (
            VISITS_PER_TURN // min(len(self._shards), 6),
            MOST_BYTES // len(self._shards),
        )
        each = pool.map if pool and len(busy) > 1 else map
        turns = list(
            each(lambda own: None if stop() else own.take_turn(context, visits, most_bytes), busy)
        )
        for shard, turn in zip(busy, turns, strict=True):
            if turn is None:
                continue
            self.nodes += turn.nodes
            self._least_closed = min(self._least_closed, context.cutoff.pruned(turn.least_pruned))
            if turn.at_leaf:
                bound = self._solve_leaf(shard.rows[0, :-2:2].tolist(), turn.leaf_bound)
                self._least_closed = min(self._least_closed, max(turn.leaf_bound, bound))

    def emptied(self) -> list[tuple[float, Ints]]:
        """Each open node with its bound. The search then no longer answers for them."""
        taken: list[tuple[float, Ints]] = []
        for shard in self._shards:
            bounds, rows = contents(shard.frontier)
            taken += zip(bounds.tolist(), rows[:, :-2].copy(), strict=True)
            shard.frontier.sizes[:] = 0
        return taken

    def _deal(self, context: SearchContext) -> None:
        counts = [int(shard.frontier.sizes.sum()) for shard in self._shards]
        self._turns += 1
        uneven = (len(counts) == 1 or min(counts) == 0) and sum(counts) >= 2 * _SHARDS
        if uneven or (len(counts) > 1 and self._turns >= _TURNS_PER_DEAL + sum(counts) // 20_000):
            bounds, rows = map(
                np.concatenate,
                zip(*(contents(shard.frontier) for shard in self._shards), strict=True),
            )
            order, self._turns = np.argsort(bounds, kind="stable"), 0
            self._shards = [
                _Shard(context, self._box, bounds[order[at::_SHARDS]], rows[order[at::_SHARDS]])
                for at in range(_SHARDS)
            ]
