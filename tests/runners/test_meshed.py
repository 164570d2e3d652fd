"""Placement with loops and voltage-controlled buses."""

import itertools
from functools import cache

import numpy as np
import pytest

import dgplace
from dgplace import InputError, Problem, solve_model
from dgplace.models import build_model
from tests.enumeration import enumerate_sites
from tests.models.test_formulations import problem_of
from tests.oracle import random_mesh
from tests.reference import case


@cache
def mesh_and_least_loss(seed):
    feeder = random_mesh(np.random.default_rng(seed), 8)
    return feeder, min(enumerate_sites(Problem(feeder, units=2)).values())


@pytest.mark.parametrize("formulation", ["polar", "rectangular"])
@pytest.mark.parametrize("seed", range(3))
def test_placement_on_a_mesh_is_proved_and_agrees_with_enumeration(formulation, seed):
    feeder, least = mesh_and_least_loss(seed)
    result = dgplace.solve(feeder, units=2, formulation=formulation)
    assert (result.status, result.loss_kw) == ("optimal", pytest.approx(least, rel=1e-5))
    assert least * (1 - 1e-5) <= result.lower_bound <= least * (1 + 1e-9)


@pytest.mark.parametrize("name", ["case4_dist", "case9"])
def test_voltage_controlled_buses_keep_their_voltage_under_placement(name):
    problem = problem_of(name, units=2, kind="pq")
    result = dgplace.solve(problem.feeder, units=2, kind="pq")
    voltage = {bus.bus: bus.v_pu for bus in dgplace.flow(problem.feeder, place=result.plan).buses}
    assert result.status == "feasible"
    assert all(
        voltage[bus.id] == pytest.approx(bus.v_set_pu)
        for bus in problem.feeder.buses
        if bus.v_set_pu
    )
    sets = itertools.combinations(build_model(problem).candidates, 2)
    losses = [
        solve_model(build_model(problem, "rectangular", sites=sites)).loss_kw for sites in sets
    ]
    assert result.loss_kw <= min(filter(None, losses)) * (1 + 1e-4) + 1e-6


@pytest.mark.parametrize(
    "options", [{"formulation": "socp"}, {"method": "clustering"}, {"best": 2}]
)
def test_what_needs_a_tree_refuses_a_mesh(options):
    with pytest.raises(InputError, match="feeder without voltage-controlled buses"):
        dgplace.solve(case("case9"), **options)


@pytest.mark.parametrize("method", ["pipeline", "pso", "model"])
@pytest.mark.parametrize("options", [{"kind": "pq"}, {"min_pf": 0.8}, {"kind": "q"}])
def test_no_q_is_spent_where_a_generator_would_cancel_it(method, options):
    result = dgplace.solve(case("case4_dist"), sites=["400"], method=method, **options)
    assert result.status == "feasible"
    assert not any(unit.q_kvar for unit in result.units)
