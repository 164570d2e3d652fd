"""The prices of load and of limits."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest

import dgplace
from dgplace import Problem, solve_model
from dgplace.models import (
    build_model,
    set_sites,
)
from tests.models.test_formulations import EXACT, problem_of


@pytest.mark.parametrize("formulation", [*EXACT, "socp", "linear"])
@pytest.mark.parametrize(
    ("limit", "name", "at", "step"),
    [
        ("vmin", "vmin", 0.995, 1e-5),
        ("max-size", "max_size", 100, 0.01),
        ("ratings", "rating", 420, 0.01),
    ],
)
def test_duals_agree_with_finite_differences(formulation, limit, name, at, step):
    plain = dgplace.load_case("das12")

    def solved(value, load=0j):
        buses = [
            replace(b, p_kw=b.p_kw + load.real, q_kvar=b.q_kvar + load.imag) if b.id == "6" else b
            for b in plain.buses
        ]
        feeder, options = replace(plain, buses=buses), {name: value}
        if name == "rating":
            rated = replace(plain.branches[0], rating_kva=value)
            feeder = replace(feeder, branches=[rated, *plain.branches[1:]])
            options = {"ratings": True}
        model = build_model(Problem(feeder, sites="7,10", **options), formulation)
        return solve_model(model, duals=True)

    def slope(step=0.0, load=0j):
        rise = solved(at + step, load).model_objective - solved(at - step, -load).model_objective
        return rise / abs(2 * (step + load))

    duals = solved(at).duals
    assert duals.per_kw[0]["6"] == pytest.approx(slope(load=0.01), rel=1e-3)
    assert duals.per_kvar[0]["6"] == pytest.approx(slope(load=0.01j), rel=1e-3)
    assert {price.limit for price in duals.limits} == {limit}
    assert sum(price.price for price in duals.limits) == pytest.approx(slope(step), rel=1e-3)


def test_a_users_constraint_has_a_price_and_the_objective_can_be_swapped():
    model = build_model(problem_of("ieee33", units=3), sites=["10", "16", "31"])
    model.limit = pyo.Param(initialize=1500, mutable=True)
    model.cap = pyo.Constraint(expr=model.base_kva * sum(model.unit_p.values()) <= model.limit)
    result = solve_model(model, duals=True)
    model.limit = 1500.1
    (price,) = result.duals.limits
    assert (result.loss_kw, price.limit) == (pytest.approx(90.5794, abs=1e-4), "cap")
    assert price.price == pytest.approx(
        10 * (solve_model(model).loss_kw - result.loss_kw), rel=1e-3
    )

    hosting = model.clone()
    set_sites(hosting, ["18"])
    hosting.cap.deactivate()
    hosting.objective.deactivate()
    hosting.most = pyo.Objective(expr=hosting.unit_p["18"], sense=pyo.maximize)
    assert dgplace.flow("ieee33", place=solve_model(hosting).plan).v_max_pu == pytest.approx(1.1)
