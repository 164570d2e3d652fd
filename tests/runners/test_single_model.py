"""The whole placement as one model, for one solver."""

import numpy as np
import pytest

import dgplace
from dgplace import Plan, Problem, Unit, solve_model
from dgplace.models import (
    build_model,
    warm_start,
)
from tests.models.test_formulations import problem_of
from tests.oracle import Circuit
from tests.reference import LEVELS


@pytest.mark.parametrize(
    ("formulation", "solver", "status", "options"),
    [
        ("socp", "scip", "optimal", {}),
        ("socp", "scip", "optimal", {"kind": "q", "step": 50, "min_size": 100}),
        (
            "socp",
            "scip",
            "optimal",
            {"kind": "pq", "levels": LEVELS, "dispatch": True, "unit_cost": 900},
        ),
        ("branch-flow", "bonmin", "feasible", {}),
        ("polar", "bonmin", "feasible", {"pf": 0.9, "max_size": 150}),
    ],
)
def test_binary_sites_agree_with_the_proof_and_only_a_global_solver_says_optimal(
    formulation, solver, status, options
):
    proved = dgplace.solve("das12", units=2, **options)
    model = build_model(problem_of("das12", units=2, **options), formulation, siting="binary")
    warm_start(model, Plan([Unit("3", 0, 100) if options.get("kind") == "q" else Unit("3", 100)]))
    result = solve_model(model, solver)
    assert (result.status, result.model_bound is None, result.violations) == (
        status,
        solver == "bonmin",
        (),
    )
    assert result.objective == pytest.approx(proved.objective, rel=1e-5)


def test_relaxed_sites_lie_below_the_optimum_and_break_the_count():
    result = solve_model(build_model(problem_of("das12", units=2), siting="relaxed"), "sqp")
    assert result.model_objective < 9.4163
    assert result.violations[0].limit == "units"


def test_the_method_model_claims_no_proof(run):
    result = run("solve", "das12", "--units", 2, "--method", "model", "--json").json
    assert (result["status"], result["lower_bound"]) == ("feasible", None)
    assert result["loss_kw"] == pytest.approx(9.4163, abs=1e-4)


@pytest.mark.parametrize(("solver", "formulation"), [("bonmin", "polar"), ("scip", "socp")])
def test_a_mixed_integer_solvers_plan_meets_a_limit_that_binds(solver, formulation):
    feeder = dgplace.load_case("das12")
    result = dgplace.solve(
        feeder, candidates=["8", "9"], vmin=0.995, method="model", solver=solver,
        formulation=formulation,
    )  # fmt: skip
    assert result.status == "feasible"
    lowest = np.abs(Circuit(feeder).solve(result.units).voltage).min()
    assert 0.995 - 1e-9 <= lowest <= 0.995 + 1e-6


def test_scip_takes_its_warm_start():
    model = build_model(Problem(dgplace.load_case("ieee69"), units=3), "socp", siting="binary")
    warm_start(model, [Unit("11", 500), Unit("18", 400), Unit("61", 1700)])
    found = dgplace.solve_model(model, "scip", options={"limits/solutions": 1})
    assert found.plan.sites == ("11", "18", "61")


def test_a_solver_that_is_cut_short_leaves_its_start_standing():
    result = dgplace.solve("ieee33", units=2, method="model", time_limit=1e-3)
    assert (result.status, result.stopped) == ("feasible", "time_limit")
    assert result.loss_kw < 104  # the published optimum of one unit is 103.97 kW


def test_a_solver_that_finds_no_point_says_so():
    result = dgplace.solve("das12", vmin=0.999, max_size=10, method="model", formulation="polar")
    assert result.status == "not_found"
    assert not any(step.error for step in result.steps)
