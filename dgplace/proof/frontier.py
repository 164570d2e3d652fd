"""The nodes still to be searched, least bound first, in bounded memory.

They live in a binary heap. Once that is as large as it may get, new nodes go on a stack that is
emptied first, so the search dives instead of growing.
"""

from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import kernel, lean_kernel

MOST_BYTES = 64_000_000
HEAP, STACK = 0, 1


class Frontier(NamedTuple):
    """The heap fills the first `room` rows, and the stack the rest."""

    bounds: Floats
    nodes: Ints  # [row, first and last candidate of each unit]
    sizes: Ints  # [HEAP, STACK]
    room: int


def new_frontier(units: int, width: int, room: int) -> Frontier:
    """`width` is the widest interval, in whole steps."""
    deepest = units * (width.bit_length() + 1) + 2  # each level halves one interval
    rows = room + deepest
    return Frontier(
        np.empty(rows), np.empty((rows, 2 * units), np.int64), np.zeros(2, np.int64), room
    )


def with_space(frontier: Frontier, extra: int) -> Frontier:
    """The frontier with heap room for `extra` more nodes, as far as memory allows."""
    used, width = int(frontier.sizes[HEAP]), frontier.nodes.shape[1]
    most = MOST_BYTES // (8 * (width + 1))
    if used + extra <= frontier.room or frontier.room >= most:
        return frontier
    room = min(2 * (used + extra), most)
    rows = room + len(frontier.bounds) - frontier.room
    grown = Frontier(np.empty(rows), np.empty((rows, width), np.int64), frontier.sizes, room)
    grown.bounds[:used], grown.nodes[:used] = frontier.bounds[:used], frontier.nodes[:used]
    grown.bounds[room:] = frontier.bounds[frontier.room :]
    grown.nodes[room:] = frontier.nodes[frontier.room :]
    return grown


def least_bound(frontier: Frontier) -> float:
    heap_top = frontier.bounds[: min(frontier.sizes[HEAP], 1)]
    stack = frontier.bounds[frontier.room : frontier.room + frontier.sizes[STACK]]
    return float(min([*heap_top, *stack], default=np.inf))


@kernel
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
