import numpy as np
import pyomo.environ as pyo
import pytest

import dgplace
from dgplace import InputError, Plan, Problem, Unit
from dgplace.models import build_model, read_plan, set_sites, warm_start
from dgplace.solvers import Ipopt
from tests.enumeration import best_sizes
from tests.optional import CYIPOPT
from tests.oracle import FEATURES, Circuit, random_feeder
from tests.reference import case

pytestmark = pytest.mark.parametrize(
    "formulation", ["branch-flow", "polar", "rectangular", "loss-formula"]
)


def solved(model, solver=None):
    assert pyo.check_optimal_termination((solver or Ipopt()).solve(model, options={"tol": 1e-10}))
    return pyo.value(model.objective)


@pytest.mark.parametrize("route", [CYIPOPT, "dgplace_casadi"])
@pytest.mark.parametrize(
    ("name", "options", "sites", "loss_kw"),
    [
        ("das12", {"kind": "q"}, "4 7 10", 11.1476),
        ("das12", {"kind": "pq"}, "4 7 10", 0.4251),
        ("ieee33", {"vmin": 0.98}, "14 24 30", 75.7616),
        ("ieee33", {"pf": 0.9}, "14 24 30", 18.3007),
        ("ieee33", {"max_size": 800}, "13 25 31", 74.8099),
        ("ieee33", {"max_total": 1500}, "10 16 31", 90.5794),
    ],
)
def test_sizing_from_a_flat_start_reaches_the_known_optimum(
    formulation, route, name, options, sites, loss_kw
):
    problem = Problem(dgplace.load_case(case(name)), units=len(sites.split()), **options)
    model = build_model(problem, formulation, sites=sites.split())
    assert solved(model, pyo.SolverFactory(route)) == pytest.approx(loss_kw, abs=3e-4)
    assert dgplace.flow(problem.feeder, place=read_plan(model)).loss_kw == pytest.approx(
        loss_kw, abs=3e-4
    )


@pytest.mark.parametrize("seed", range(6))
def test_shunts_taps_and_switches_agree_with_nodal_analysis(formulation, seed):
    feeder = random_feeder(np.random.default_rng(seed), 10, FEATURES)
    problem = Problem(feeder, units=2, kind=["p", "q", "pq"][seed % 3])
    model = build_model(problem, formulation, sites=["b6", "b9"])
    loss_kw = solved(model)
    assert loss_kw == pytest.approx(Circuit(feeder).solve(read_plan(model).units).loss_kw, rel=1e-6)
    assert loss_kw == pytest.approx(best_sizes(problem, ["b6", "b9"])[0], rel=1e-5)


def test_a_warm_start_satisfies_every_equation(formulation):
    feeder = random_feeder(np.random.default_rng(0), 12, FEATURES)
    plan = Plan([Unit("b4", 300, -100), Unit("b8", 200, 150)])
    model = build_model(Problem(feeder, units=2, kind="pq"), formulation)
    warm_start(model, plan)
    for row in model.component_data_objects(pyo.Constraint):
        assert pyo.value(row.body) == pytest.approx(row.ub, abs=1e-10)
    assert pyo.value(model.objective) == pytest.approx(Circuit(feeder).solve(plan.units).loss_kw)


def test_one_model_serves_many_site_sets_and_a_users_constraint(formulation):
    model, solver = build_model(Problem(dgplace.load_case("ieee33"), units=3), formulation), Ipopt()
    for sites, loss_kw in ((["6"], 103.9659), (["13", "30"], 85.9101)):
        set_sites(model, sites)
        assert solved(model, solver) == pytest.approx(loss_kw, abs=1e-4)
    set_sites(model, ["10", "16", "31"])
    model.cap = pyo.Constraint(expr=model.base_kva * sum(model.unit_p.values()) <= 1500)
    assert solved(model, solver) == pytest.approx(90.5794, rel=1e-5)


@pytest.mark.parametrize(
    ("sites", "message"),
    [(["1"], "is a source"), (["99"], "unknown bus"), (["2", "3"], "more than")],
)
def test_impossible_sites_are_refused(formulation, sites, message):
    with pytest.raises(InputError, match=message):
        build_model(Problem(dgplace.load_case("das12")), formulation, sites=sites)
