"""A solver's status, point and duals are what it really has."""

import itertools
from pathlib import Path

import pyomo.environ as pyo
import pytest

import dgplace
from dgplace import InputError, Problem, SolverError, Unit, solve_model
from dgplace.models import build_model, warm_start
from dgplace.solvers.by_name import NamedSolver

DAS12 = dgplace.load_case("das12")


def test_scip_at_a_wide_gap_is_only_feasible():
    model = build_model(Problem(DAS12, units=3), "socp", siting="binary")
    warm_start(model, [Unit("4", 100), Unit("7", 100), Unit("10", 100)])
    found = solve_model(model, "scip", options={"limits/absgap": 50})
    assert found.model_bound < 0.999 * found.model_objective
    assert (found.status, found.termination) == ("feasible", "gapLimit")


def test_scip_names_the_limit_that_stopped_it_despite_earlier_duals():
    model = build_model(Problem(DAS12, units=3), "socp", siting="binary")
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    found = solve_model(model, "scip", options={"limits/solutions": 1})
    assert (found.status, found.termination, found.converged) == ("feasible", "sollimit", False)
    assert model.dual.import_enabled()


WEIGHTS = [31, 47, 53, 68, 74, 89, 97, 113, 127, 131, 149, 163]
WORTH = [weight + 10 + at % 3 for at, weight in enumerate(WEIGHTS)]


def knapsack():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(WEIGHTS)), domain=pyo.Binary)
    m.room = pyo.Constraint(expr=sum(w * m.x[at] for at, w in enumerate(WEIGHTS)) <= 570)
    m.worth = pyo.Objective(expr=sum(w * m.x[at] for at, w in enumerate(WORTH)), sense="maximize")
    return m


def test_a_maximum_is_proved_only_where_the_gap_is_closed():
    best = max(
        sum(itertools.compress(WORTH, taken))
        for taken in itertools.product((0, 1), repeat=len(WEIGHTS))
        if sum(itertools.compress(WEIGHTS, taken)) <= 570
    )
    for solver in ("highs", "scip"):
        report = NamedSolver(solver).solve(knapsack(), 60, bool)
        assert (report.proved, report.bound) == (True, pytest.approx(best))
    report = NamedSolver("highs", {"mip_rel_gap": 0.9}).solve(knapsack(), 60, bool)
    assert (report.has_point, report.proved) == (True, False)
    assert report.bound >= best


def nearest_whole_numbers():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), domain=pyo.Integers, bounds=(0, 9), initialize=7)
    targets = [1.4, 2.45, 3.6, 1.3, 2.2, 1.55]
    m.miss = pyo.Objective(expr=sum((m.x[at] - to) ** 2 for at, to in enumerate(targets)))
    m.total = pyo.Constraint(expr=sum(m.x.values()) <= 11.5)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize(
    ("options", "condition", "has_point"),
    [
        ({"time_limit": 1e-9}, "maxTimeLimit", False),
        ({"node_limit": 0}, "maxIterations", False),
        ({"bonmin.solution_limit": 1}, "maxIterations", True),
        ({"allowable_fraction_gap": 0.9}, "feasible", True),
        ({}, "locallyOptimal", True),
    ],
)
def test_bonmin_says_why_it_stopped_and_loads_only_a_point_of_its_own(
    options, condition, has_point
):
    model = nearest_whole_numbers()
    results = pyo.SolverFactory("dgplace_bonmin").solve(model, options=options)
    assert results.solver.termination_condition == condition
    assert pyo.check_optimal_termination(results) == (not options)
    total = sum(x.value for x in model.x.values())
    assert 0 < total <= 11.5 if has_point else total == 6 * 7
    assert len(model.dual) == 0


@pytest.mark.parametrize(
    ("limit", "level", "rise"),
    [("vmin", 0.99, 1e-5), ("max_size", 120.0, 0.1), ("min_size", 300.0, 0.1)],
)
def test_highs_prices_a_bound_at_the_slope_of_the_objective(limit, level, rise):
    def solved(value):
        model = build_model(Problem(DAS12, **{limit: value}), "linear", sites=["9"])
        return solve_model(model, "highs", duals=True)

    (price,) = solved(level).duals.limits
    slope = (solved(level + rise).model_objective - solved(level - rise).model_objective) / rise / 2
    assert (price.limit, price.price) == (limit.replace("_", "-"), pytest.approx(slope, rel=1e-3))


def test_highs_with_loose_tolerances_proves_nothing():
    model = build_model(Problem(DAS12, units=2), "linear", sites=["6", "10"])
    least = solve_model(model.clone()).model_objective
    found = solve_model(model, "highs", options={"dual_feasibility_tolerance": 1e3})
    assert found.model_objective > 1.01 * least
    assert (found.status, found.model_bound) == ("feasible", None)


def test_an_option_that_highs_does_not_know_is_refused():
    with pytest.raises(SolverError, match="mip_gap"):
        solve_model(
            build_model(Problem(DAS12), "linear", sites=["9"]), "highs", options={"mip_gap": 1}
        )


def test_duals_of_a_model_with_integers_are_refused():
    model = build_model(Problem(DAS12), "linear", siting="binary")
    with pytest.raises(InputError, match="free integer variables"):
        solve_model(model, "highs", duals=True)


def test_a_stray_option_file_does_not_steer_dgplaces_own_solves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text("max_iter 0\n")
    assert solve_model(build_model(Problem(DAS12), sites=["9"])).converged
