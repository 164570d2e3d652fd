"""The search's small algorithms, each against a plain way to the same answer."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import dgplace
from dgplace.problem.problem import instance_of
from dgplace.proof.arrays import arrays_of
from dgplace.proof.bounds.cutoff import Cutoff
from dgplace.proof.bounds.dual import earnings
from dgplace.proof.bounds.pins import solve_pinned
from dgplace.proof.bounds.price_equations import RISE, W, complete
from dgplace.proof.bounds.workspace import new_workspace
from dgplace.proof.search.branching import halves
from dgplace.proof.search.frontier import frontier_of, least_bound, pop, push
from dgplace.proof.search.laterals.choices import least_totals
from dgplace.proof.search.laterals.options import Table

IEEE33 = instance_of(dgplace.Problem(dgplace.load_case("ieee33")))


@pytest.mark.parametrize("room", [40, 10])
def test_the_frontier_loses_no_node_and_gives_the_least_first_while_it_has_room(room):
    bounds = np.random.default_rng(0).permutation(30).astype(float)
    frontier, row = frontier_of(np.zeros(0), np.zeros((0, 1), int), room, 30), np.zeros(1, int)
    for bound in bounds:
        push(frontier, bound, np.array([int(bound)]))
    assert least_bound(frontier) == 0
    popped = [(pop(frontier, row), row[0]) for _ in bounds]
    assert popped == [(bound, bound) for bound in [*bounds[room:][::-1], *sorted(bounds[:room])]]


def site_sets(node):
    spans = (range(first, last + 1) for first, last in node.reshape(-1, 2))
    return [sites for sites in itertools.product(*spans) if (np.diff(sites) > 0).all()]


def test_the_halves_of_a_node_share_out_its_site_sets():
    node = np.array([0, 5, 1, 6, 2, 7])
    for unit, offset in itertools.product(range(3), range(5)):
        low, high = map(site_sets, halves(node, unit, unit + offset))
        assert min(len(low), len(high)) > 0
        assert sorted(low + high) == site_sets(node)


@pytest.mark.parametrize("seed", range(5))
def test_pinned_prices_solve_their_linear_system(seed):
    rng, parent, arrays = np.random.default_rng(seed), IEEE33.network.tree.parent, arrays_of(IEEE33)
    system, workspace = np.zeros((6, 33)), new_workspace(33, 1, arrays)
    system[RISE, 1:], system[W, 1:] = rng.normal(size=32), rng.uniform(0.1, 1, 32)
    complete(parent, system)
    pins = rng.choice(np.arange(1, 33), 4, replace=False)
    workspace.group[:], workspace.level[0, 0] = -1, 0.3
    workspace.group[pins], workspace.pinned[0, pins] = 0, True
    solve_pinned(parent, system, workspace, 0, 1.0, np.False_)
    path = np.eye(33)  # [bus, branch on its way to the source]
    for j in range(1, 33):
        path[j] += path[parent[j]]
    idle, fall = path @ system[RISE], (path * system[W]) @ path[pins].T
    output = np.linalg.solve(fall[pins], idle[pins] - 0.3)
    assert workspace.relaxed.output[pins] == pytest.approx(output)
    assert workspace.relaxed.price[0] == pytest.approx(idle - fall @ output)


@pytest.mark.parametrize("seed", range(20))
def test_earnings_are_those_of_a_linear_program(seed):
    rng, arrays = np.random.default_rng(seed), arrays_of(IEEE33)
    total = rng.uniform(1, 4) if seed % 2 else np.inf
    capability = arrays.capability._replace(total=total)
    arrays = arrays._replace(capability=capability, size_cost=0.5, unit_cost=0.1)
    rate, node = rng.normal(size=33), np.array([0, 1, 5, 9, 20, 20])
    box = np.array([rng.uniform(0, 0.3, 3), rng.uniform(0.5, 2, 3)])
    best = [rate[arrays.candidates[a : b + 1]].max() - 0.5 for a, b in node.reshape(-1, 2)]
    most = -linprog(np.negative(best), [[1, 1, 1]], [min(total, 99)], bounds=box.T).fun
    assert earnings(arrays, rate, node, box, np.inf, np.zeros(3)) == pytest.approx(most - 0.3)


@pytest.mark.parametrize("seed", range(5))
def test_the_least_total_over_laterals_is_that_of_trying_every_choice(seed):
    rng, lateral = np.random.default_rng(seed), np.repeat(np.arange(3), 4)
    units, costs = np.tile([0, 1, 1, 2], 3), rng.normal(size=12)
    totals = least_totals(Table(np.zeros((12, 1, 3)), lateral, units, units > 9), costs, 3, 3)
    choices = [list(c) for c in itertools.product(*np.split(np.arange(12), 3))]
    choices = [choice for choice in choices if units[choice].sum() == 3]
    through = [min(costs[c].sum() for c in choices if option in c) for option in range(12)]
    assert totals.through == pytest.approx(through)
    assert totals.rest[0, 3] == pytest.approx(min(through))


def test_a_node_that_is_pruned_before_there_is_an_incumbent_has_no_plan_at_any_cost():
    assert Cutoff(upper_bound=5.0, prune_at=10.0).pruned(11.0) == np.inf
    assert Cutoff(upper_bound=5.0, prune_at=4.99).pruned(11.0) == 11.0
