"""Formulations side by side, sites as variables, duals, export, and meshed networks."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest

import dgplace
from dgplace import InputError, Plan, Problem, Unit, solve_model
from dgplace.models import (
    build_model,
    export_model,
    register_formulation,
    registry,
    set_sites,
    warm_start,
)
from tests.enumeration import enumerate_sites
from tests.oracle import Circuit, random_mesh
from tests.reference import LEVELS, case

EXACT = ["polar", "rectangular", "branch-flow", "loss-formula"]


def problem_of(name, **options):
    return Problem(dgplace.load_case(case(name)), **options)


@pytest.mark.parametrize(
    ("name", "sites"),
    [
        ("das12", "7 10"), ("ieee33", "13 30"), ("ieee33-kashem", "13 30"), ("ieee69", "17 61"),
        ("zhang118", "71 109"), ("zhang118-popova", "71 109"), ("case18", "6 24"),
        ("case85", "9 34"), ("case141", "15 55"),
    ],
)  # fmt: skip
def test_the_exact_formulations_agree_with_each_other_and_with_nodal_analysis(name, sites):
    problem = problem_of(name, sites=sites.split())
    results = [solve_model(build_model(problem, formulation)) for formulation in EXACT]
    loss_kw = Circuit(problem.feeder).solve(results[0].units).loss_kw
    assert [result.model_objective for result in results] == pytest.approx([loss_kw] * 4, rel=1e-7)
    assert all(result.status == "feasible" and result.model_bound is None for result in results)


def test_a_relaxation_and_an_approximation_report_their_own_objective_and_error():
    problem = problem_of("ieee33", sites=["6"])
    cone, linear = (solve_model(build_model(problem, name)) for name in ("socp", "linear"))
    assert (cone.model_objective, cone.model_error) == (
        pytest.approx(103.9659, abs=1e-4),
        pytest.approx(0, abs=1e-7),
    )
    assert linear.loss_kw == pytest.approx(Circuit(problem.feeder).solve(linear.units).loss_kw)
    assert linear.model_objective < 103.9659 < linear.loss_kw
    assert linear.model_error > 1e-4
    assert solve_model(build_model(problem, "linear"), "highs").model_objective == pytest.approx(
        linear.model_objective
    )
    loose = solve_model(build_model(problem_of("das12", sites=["9"], vmax=0.99), "socp"))
    assert loose.model_error > 1e-3
    assert loose.violations[0].limit == "vmax"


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


@pytest.mark.parametrize("formulation", ["socp", "linear"])
def test_the_pipeline_proves_the_ac_optimum_whatever_the_formulation(formulation):
    result = dgplace.solve("ieee33", units=2, formulation=formulation)
    assert (result.status, result.loss_kw) == ("optimal", pytest.approx(85.9101, abs=1e-4))
    assert f"the {formulation} model's best objective" in result.notes[0]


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


def test_a_formulation_registers_by_a_call_or_an_entry_point(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_registered", {})
    info = tmp_path / "theirs-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[dgplace.formulations]\ntheirs = dgplace.models.formulations.polar:POLAR\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    register_formulation("mine", registry.LINEAR)
    rows = dgplace.formulations("das12", solver="auto", starts="flat").rows
    assert [row.formulation for row in rows[6:]] == ["mine", "theirs"]
    assert rows[-1].result.loss_kw == pytest.approx(10.7744, abs=1e-4)
    with pytest.raises(InputError, match="built-in"):
        register_formulation("polar", registry.LINEAR)


def test_the_table_covers_formulations_solvers_and_starts(run):
    rows = run("formulations", "das12", "--units", 2, "--json").json["rows"]
    assert len({(row["formulation"], row["solver"], row["start"]) for row in rows}) == 6 * 2 * 6
    for row in rows:
        # The cone has no interior at a flat start, which can defeat an active-set method.
        assert row["result"]["converged"] or (row["formulation"], row["solver"]) == ("socp", "sqp")
        if row["start"] == "flat" and row["formulation"] in EXACT:
            assert row["result"]["loss_kw"] == pytest.approx(9.4163, abs=1e-4)
    for format in ("table", "csv", "markdown", "latex"):
        assert (
            "10.774"
            in run(
                "formulations",
                "das12",
                "--formulation",
                "polar",
                "--start",
                "flat",
                "--format",
                format,
            ).out
        )


@pytest.mark.parametrize("ending", ["nl", "lp"])
def test_scip_solves_an_exported_model_to_the_optimum(tmp_path, ending):
    export_model(
        build_model(problem_of("das12"), "socp", siting="binary"), tmp_path / f"model.{ending}"
    )
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / f"model.{ending}"))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(10.7744, rel=1e-3)


def test_a_form_that_the_format_cannot_hold_leaves_no_file(tmp_path):
    model = build_model(problem_of("das12"), "polar", sites=["9"])
    with pytest.raises(InputError, match=r"cannot be written as \.lp"):
        export_model(model, tmp_path / "polar.lp")
    export_model(model, tmp_path / "polar.gms")
    assert [path.name for path in tmp_path.iterdir()] == ["polar.gms"]
    assert "cos(" in (tmp_path / "polar.gms").read_text()


@pytest.mark.parametrize("formulation", ["polar", "rectangular"])
@pytest.mark.parametrize("seed", range(3))
def test_placement_on_a_mesh_reaches_enumeration_but_claims_no_proof(formulation, seed):
    feeder = random_mesh(np.random.default_rng(seed), 8)
    result = dgplace.solve(feeder, units=2, formulation=formulation)
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert result.loss_kw == pytest.approx(
        min(enumerate_sites(Problem(feeder, units=2)).values()), rel=1e-5
    )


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
    with pytest.raises(InputError, match="needs a radial feeder"):
        dgplace.solve(case("case9"), **options)
