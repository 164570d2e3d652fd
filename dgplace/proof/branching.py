"""The inner loop of the search: cut nodes in two, and drop those that the bound rules out.

A node gives each unit an interval of the candidates. It stands for all site sets that take one
candidate from each interval, in increasing order. Its row in the frontier ends with its cut: the
unit, and the last candidate of that unit's first part.
"""

from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats, Ints
from dgplace._compiled import lean_entry, lean_kernel
from dgplace.network.tree import Tree
from dgplace.proof.bound import earnings
from dgplace.proof.frontier import HEAP, STACK, Frontier, pop, push
from dgplace.proof.frozen import Frozen
from dgplace.proof.pins import Scratch
from dgplace.proof.pricing import Goal, node_bound
from dgplace.proof.rules import Rules

UNBOUNDED, LEAF = -2, -1  # in place of the unit to cut
_QUICK = np.False_  # not a literal, for which Numba would compile `node_bound` once more


class Attempts(NamedTuple):
    """The frozen systems that a node is tried with, in turn.

    One is tried only if the bound so far plus its `worth` would be enough. Before them come the
    best plan's own prices as they are, which rule out a node where no unit would pay. Their
    `best_dual` must hold for every node.
    """

    frozen: tuple[Frozen, ...]
    worth: Floats
    best_rate: Floats
    best_dual: float
    no_levels: Floats


class Explored(NamedTuple):
    at_leaf: bool  # a single site set survived, and is in `rows[0]`
    leaf_bound: float
    nodes: int  # bounds computed
    least_dropped: float


@lean_entry
def explore(
    tree: Tree, rules: Rules, attempts: Attempts, marks: Floats, scratch: Scratch,
    frontier: Frontier, rows: Ints, box: Floats, goal: Goal, most_visits: int,
) -> Explored:  # fmt: skip
    """Search until a site set needs sizing, the frontier is empty, or the work is done.

    Work is counted in visits to a bus in a period. `rows` is room for two rows.
    """
    row, child, enough = rows[0], rows[1], goal.enough
    node, nodes, visits, least_dropped = child[:-2], 0, 0, np.inf
    while frontier.sizes[HEAP] + frontier.sizes[STACK] and visits < most_visits:
        inherited = pop(frontier, row)
        if inherited >= enough:
            least_dropped = min(least_dropped, inherited)
            continue
        unit, middle = row[-2], row[-1]
        if unit == LEAF:
            return Explored(True, inherited, nodes, least_dropped)
        for half in range(1 if unit == UNBOUNDED else 2):
            for at in range(len(node)):
                node[at] = row[at]
            if unit != UNBOUNDED:
                node[2 * unit + 1 - half] = middle + half
                _keep_increasing(node)
            bound = inherited
            if attempts.best_dual > -np.inf:
                earned = earnings(
                    rules, attempts.best_rate, node, box, goal.ceiling, scratch.work[0]
                )
                bound = (
                    attempts.best_dual - earned if attempts.best_dual - earned > bound else bound
                )
            visits += len(node)
            for at in range(len(attempts.frozen)):
                if bound < enough <= bound + attempts.worth[at]:
                    frozen = attempts.frozen[at]
                    found = node_bound(
                        tree, rules, frozen, scratch, node, box, attempts.no_levels, goal, _QUICK
                    )
                    bound, nodes = max(bound, found), nodes + 1
                    visits += len(tree.parent) * len(frozen.by_period)
            if bound >= enough:
                least_dropped = min(least_dropped, bound)
            else:
                child[-2], child[-1] = choose_cut(rules.candidates, marks, scratch, node)
                push(frontier, bound, child)
    return Explored(False, 0.0, nodes, least_dropped)


@lean_entry
def choose_cut(candidates: Ints, marks: Floats, scratch: Scratch, node: Ints) -> tuple[int, int]:
    """Where the relaxation, as last solved, has most output on both sides, and far apart.

    One unit cannot serve both, so the bound rises in both parts.
    """
    share = scratch.work[0]  # by candidate
    for at in range(0, len(node), 2):
        for index in range(node[at], node[at + 1] + 1):
            share[index] = 0.0
    for at in range(0, len(node), 2):
        for index in range(node[at], node[at + 1] + 1):
            share[index] += 1.0
    best_score, best_unit, best_index = -1.0, LEAF, 0
    for unit in range(len(node) // 2):
        first, last = node[2 * unit], node[2 * unit + 1]
        total = moment = 0.0
        for index in range(first, last + 1):
            output = scratch.output[candidates[index]]
            mass = scratch.work[1, index] = 1e-5 + (
                output / share[index] ** 2 if 0 < output < 1e3 else 0.0
            )
            total, moment = total + mass, moment + mass * (marks[index] - marks[first])
        left = left_moment = 0.0
        for index in range(first, last):
            left += scratch.work[1, index]
            left_moment += scratch.work[1, index] * (marks[index] - marks[first])
            both = left * (total - left)
            pull = abs(left * moment - total * left_moment)  # `both` × the centres' distance
            if pull**3 > best_score * both or best_unit == LEAF:
                best_score, best_unit, best_index = pull**3 / both, unit, index
    return best_unit, best_index


@lean_kernel
def _keep_increasing(node: Ints) -> None:
    """Trim what no increasing choice can use. Cutting a trimmed node leaves no interval empty."""
    for at in range(2, len(node), 2):
        node[at] = max(node[at], node[at - 2] + 1)
    for at in range(len(node) - 3, 0, -2):
        node[at] = min(node[at], node[at + 2] - 1)


def halves(node: Ints, unit: int, middle: int) -> list[Ints]:
    """The two parts of a node, for a search that Python drives."""
    parts = [node.copy(), node.copy()]
    parts[0][2 * unit + 1], parts[1][2 * unit] = middle, middle + 1
    for part in parts:
        _keep_increasing(part)
    return parts
