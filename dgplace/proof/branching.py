"""The inner loop of the search: halve nodes and drop those that the bound rules out.

A node gives each unit an interval of the candidates, in their depth-first order. It stands for
all site sets that take one candidate from each interval, in increasing order.
"""

from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import kernel, lean_kernel
from dgplace.cases.tree import Network, path_sums
from dgplace.powerflow.newton import State
from dgplace.proof.bound import earnings
from dgplace.proof.frontier import HEAP, STACK, Frontier, pop, push
from dgplace.proof.frozen import Frozen
from dgplace.proof.pins import Scratch
from dgplace.proof.pricing import Goal, node_bound
from dgplace.proof.rules import Rules

_QUICK = np.False_  # not a literal, for which Numba would compile `node_bound` once more
_MEAN_STEP = 100


class Explored(NamedTuple):
    at_leaf: bool  # a single site set survived, and is in `node`
    leaf_bound: float
    nodes: int  # bounds computed
    least_dropped: float


def milestones(net: Network, idle: State, candidates: Ints) -> Ints:
    """How far along a walk of the tree each candidate lies, with r |I|^1.5 as a branch's length.

    Widths and middles are measured by this, so cuts fall where the order jumps to another
    lateral. That needs far fewer nodes than counting buses.
    """
    length = net.r * idle.l**0.75  # between voltage drop and loss; it measured best
    depth = path_sums(net.parent, length)
    steps = np.maximum(length + np.roll(depth, 1) - depth[net.parent], 0)[candidates]
    return np.cumsum(1 + (_MEAN_STEP * steps / (steps.mean() or 1.0)).astype(np.int64))


@kernel
def explore(
    net: Network,
    rules: Rules,
    attempts: tuple[Frozen, ...],
    worth: Floats,
    best_rate: Floats,
    best_dual: float,
    marks: Ints,
    scratch: Scratch,
    frontier: Frontier,
    node: Ints,
    box: Floats,
    goal: Goal,
    most_visits: int,
) -> Explored:
    """Search until a site set needs sizing, the frontier is empty, or the work is done.

    Work is counted in visits to a bus in a period. `Attempts` explains its four arguments.
    """
    child, enough, no_levels = np.empty_like(node), goal.enough, np.empty((0, 2, 0))
    nodes, visits, least_dropped = 0, 0, np.inf
    while frontier.sizes[HEAP] + frontier.sizes[STACK] and visits < most_visits:
        inherited = pop(frontier, node)
        if inherited >= enough:
            least_dropped = min(least_dropped, inherited)
            continue
        widest, width = -1, 0
        for at in range(0, len(node), 2):
            if marks[node[at + 1]] - marks[node[at]] > width:
                widest, width = at, marks[node[at + 1]] - marks[node[at]]
        if widest < 0:
            return Explored(True, inherited, nodes, least_dropped)

        middle = node[widest]
        while 2 * (marks[middle + 1] - marks[node[widest]]) <= width:
            middle += 1
        for half in range(2):
            for at in range(len(node)):
                child[at] = node[at]
            child[widest + 1 - half] = middle + half
            _keep_increasing(child)
            as_is = best_dual - earnings(
                rules, best_rate, child, box, goal.ceiling, scratch.work[0]
            )
            bound = as_is if as_is > inherited else inherited
            for at in range(len(attempts)):
                if bound < enough <= bound + worth[at]:
                    frozen = attempts[at]
                    found = node_bound(
                        net, rules, frozen, scratch, child, box, no_levels, goal, _QUICK
                    )
                    bound, nodes = max(bound, found), nodes + 1
                    visits += len(net.parent) * len(frozen.by_period)
            if bound >= enough:
                least_dropped = min(least_dropped, bound)
            else:
                push(frontier, bound, child)
    return Explored(False, 0.0, nodes, least_dropped)


@lean_kernel
def _keep_increasing(node: Ints) -> None:
    """Trim what no increasing choice can use. Halving a trimmed node leaves no interval empty."""
    for at in range(2, len(node), 2):
        node[at] = max(node[at], node[at - 2] + 1)
    for at in range(len(node) - 3, 0, -2):
        node[at] = min(node[at], node[at + 2] - 1)
