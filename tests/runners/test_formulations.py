"""The table of formulations, solvers and starts."""

import pytest

import dgplace
from dgplace import Unit
from tests.models.test_formulations import EXACT
from tests.oracle import Circuit


def test_the_table_covers_formulations_solvers_and_starts(run, monkeypatch):
    monkeypatch.setattr("dgplace.models.registry._registered", {})  # whatever other tests added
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


def test_a_table_of_formulations_with_steps_takes_a_solver_for_integers():
    table = dgplace.formulations("das12", step=50, formulation="branch-flow", starts="flat")
    circuit = Circuit(dgplace.load_case("das12"))
    plans = ([Unit(bus, size)] for bus in range(2, 13) for size in range(50, 500, 50))
    least = min(circuit.solve(plan).loss_kw for plan in plans)
    assert [row.result.loss_kw for row in table.rows] == [pytest.approx(least)]
