"""Loads that depend on voltage, in the formulations of balanced feeders."""

from dataclasses import replace

import pytest

import dgplace
from dgplace import InputError, Problem, solve_model
from dgplace.feeder.elements import LoadPart
from dgplace.models import LOAD_LAWS, Formulation, build_model, register_formulation, registry
from tests.models.test_formulations import EXACT, problem_of


@pytest.mark.parametrize(
    ("formulation", "load_model", "loss_kw"),  # by enumeration, on an independent load flow
    [
        ("branch-flow", "residential", 60.1362),
        ("polar", "current", 68.0793),
        ("rectangular", "impedance", 64.8940),
        ("loss-formula", "residential", 60.1362),
    ],
)
def test_an_exact_formulation_gives_the_enumerated_optimum(formulation, load_model, loss_kw):
    problem = problem_of("ieee33", sites="14,24,30", load_model=load_model)
    result = solve_model(build_model(problem, formulation))
    assert result.model_objective == pytest.approx(loss_kw, abs=1e-4)


@pytest.mark.parametrize("formulation", EXACT[:3])
def test_the_laws_follow_the_load_scale_and_the_levels(formulation):
    options = {"load_model": "industrial", "load_scale": 1.5, "levels": "0.4:3000,1:5760"}
    result = solve_model(build_model(problem_of("das12", sites="9", **options), formulation))
    assert result.model_objective == pytest.approx(result.objective, rel=1e-8)


def test_the_linear_formulation_takes_an_impedance_load_as_the_shunt_that_it_is():
    plain = dgplace.load_case("das12")
    shunts = [
        replace(b, p_kw=0, q_kvar=0, shunt_kw=b.p_kw, shunt_kvar=-b.q_kvar) for b in plain.buses
    ]
    by_law, by_shunt, bent = (
        solve_model(build_model(Problem(feeder, sites="9", load_model=model), "linear"))
        for feeder, model in (
            (plain, "impedance"), (replace(plain, buses=shunts), None), (plain, "industrial"),
        )
    )  # fmt: skip
    assert by_law.model_objective == pytest.approx(by_shunt.model_objective, rel=1e-8)
    assert bent.model_objective == pytest.approx(bent.loss_kw, rel=0.05)


@pytest.mark.parametrize("formulation", ["branch-flow", "polar"])
def test_the_price_of_load_is_that_of_one_more_constant_kw(formulation):
    plain = dgplace.load_case("das12")

    def solved(more_kw):
        buses = [
            replace(b, p_kw=b.p_kw + more_kw * (b.id == "6"), parts=(LoadPart(*load, 3.0),))
            for b in plain.buses
            for load in [(b.p_kw, b.q_kvar)]
        ]
        problem = Problem(replace(plain, buses=buses), sites="10", vmin=0.988)
        return solve_model(build_model(problem, formulation), duals=True)

    slope = (solved(0.01).model_objective - solved(-0.01).model_objective) / 0.02
    assert solved(0).duals.per_kw[0]["6"] == pytest.approx(slope, rel=1e-4)


def test_a_formulation_that_does_not_declare_the_laws_is_refused(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    algebra = registry.POLAR.add_network, registry.POLAR.start_values
    register_formulation("silent", Formulation(*algebra))
    register_formulation("aware", Formulation(*algebra, supports=frozenset({LOAD_LAWS})))
    problem = problem_of("das12", sites="9", load_model="current")
    for name in ("silent", "socp"):
        with pytest.raises(InputError, match="does not support loads that depend on voltage"):
            build_model(problem, name)
    result = solve_model(build_model(problem, "aware"))
    assert result.model_objective == pytest.approx(result.loss_kw, rel=1e-8)
