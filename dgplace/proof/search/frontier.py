"""The nodes still to be searched, least bound first, in bounded memory.

They live in a binary heap. Once that is as large as it may get, new nodes go on a stack that is
emptied first, so the search dives instead of growing.
"""

from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import lean_kernel

HEAP, STACK = 0, 1


class Frontier(NamedTuple):
    """The heap fills the first `room` rows, and the stack the rest."""

    bounds: Floats
    nodes: Ints
    sizes: Ints  # [HEAP, STACK]
    room: int


def frontier_of(bounds: Floats, nodes: Ints, room: int, deepest: int) -> Frontier:
    """`bounds` must be a heap, as any sorted array is. A dive cuts at most `deepest` times."""
    room = max(room, len(bounds))
    rows = room + deepest + 2
    frontier = Frontier(
        np.empty(rows), np.empty((rows, nodes.shape[1]), np.int64), np.array([len(bounds), 0]), room
    )
    frontier.bounds[: len(bounds)], frontier.nodes[: len(bounds)] = bounds, nodes
    return frontier


def with_space(frontier: Frontier, extra: int, most_bytes: int) -> Frontier:
    """The frontier with heap room for `extra` more nodes, as far as memory allows."""
    used, most = int(frontier.sizes[HEAP]), most_bytes // (8 * (frontier.nodes.shape[1] + 1))
    if used + extra <= frontier.room or frontier.room >= most or frontier.sizes[STACK]:
        return frontier
    deepest = len(frontier.bounds) - frontier.room - 2
    return frontier_of(
        frontier.bounds[:used], frontier.nodes[:used], min(2 * (used + extra), most), deepest
    )


def contents(frontier: Frontier) -> tuple[Floats, Ints]:
    rows = np.r_[: frontier.sizes[HEAP], frontier.room : frontier.room + frontier.sizes[STACK]]
    return frontier.bounds[rows], frontier.nodes[rows]


def least_bound(frontier: Frontier) -> float:
    heap_top = frontier.bounds[: min(frontier.sizes[HEAP], 1)]
    stack = frontier.bounds[frontier.room : frontier.room + frontier.sizes[STACK]]
    return float(min([*heap_top, *stack], default=np.inf))


@lean_kernel
def push(frontier: Frontier, bound: float, node: Ints) -> None:
    if frontier.sizes[HEAP] == frontier.room:
        row = frontier.room + frontier.sizes[STACK]
        frontier.sizes[STACK] += 1
    else:
        row = frontier.sizes[HEAP]
        frontier.sizes[HEAP] += 1
        while row > 0 and frontier.bounds[(row - 1) // 2] > bound:
            _move(frontier, (row - 1) // 2, row)
            row = (row - 1) // 2
    frontier.bounds[row] = bound
    for k in range(len(node)):
        frontier.nodes[row, k] = node[k]


@lean_kernel
def pop(frontier: Frontier, node: Ints) -> float:
    """Copy the next node to `node`, and return its bound. The frontier must not be empty."""
    source = STACK if frontier.sizes[STACK] else HEAP
    frontier.sizes[source] -= 1
    row = frontier.room + frontier.sizes[STACK] if source == STACK else 0
    bound = float(frontier.bounds[row])
    for k in range(len(node)):
        node[k] = frontier.nodes[row, k]
    if source == HEAP:
        last = frontier.sizes[HEAP]
        while 2 * row + 1 < last:
            child = 2 * row + 1
            if child + 1 < last and frontier.bounds[child + 1] < frontier.bounds[child]:
                child += 1
            if frontier.bounds[child] >= frontier.bounds[last]:
                break
            _move(frontier, child, row)
            row = child
        _move(frontier, last, row)
    return bound


@lean_kernel
def _move(frontier: Frontier, source: int, target: int) -> None:
    frontier.bounds[target] = frontier.bounds[source]
    for k in range(frontier.nodes.shape[1]):
        frontier.nodes[target, k] = frontier.nodes[source, k]
