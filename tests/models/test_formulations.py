"""The formulations side by side, and a user's own."""

import pytest

import dgplace
from dgplace import InputError, Problem, solve_model
from dgplace.models import (
    build_model,
    register_formulation,
    registry,
)
from tests.oracle import Circuit
from tests.reference import case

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


@pytest.mark.parametrize("formulation", ["socp", "linear"])
def test_the_pipeline_proves_the_ac_optimum_whatever_the_formulation(formulation):
    result = dgplace.solve("ieee33", units=2, formulation=formulation)
    assert (result.status, result.loss_kw) == ("optimal", pytest.approx(85.9101, abs=1e-4))
    assert f"the {formulation} model's best objective" in result.notes[0]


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
