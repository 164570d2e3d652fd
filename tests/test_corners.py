"""Where options meet: binding limits with steps, held voltages, weak sun, and little time."""

import numpy as np
import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, InputError, Problem, Profile, Source, Unit
from dgplace.budget import Budget
from dgplace.models import build_model, warm_start
from dgplace.runners.stages.resizing import Resizer
from tests.oracle import Circuit
from tests.reference import case

NAMED = Feeder(
    "named",
    buses=[Bus("sub", 0.4), Bus("Mill Rd", 0.4, 4, 1), Bus("$hop", 0.4, 3, 1)],
    branches=[Branch("sub", "Mill Rd", 0.1, 0.05), Branch("sub", "$hop", 0.1, 0.05)],
    sources=[Source("sub")],
)


@pytest.mark.parametrize("method", ["pipeline", "pso", "model"])
@pytest.mark.parametrize("options", [{"kind": "pq"}, {"min_pf": 0.8}, {"kind": "q"}])
def test_no_q_is_spent_where_a_generator_would_cancel_it(method, options):
    result = dgplace.solve(case("case4_dist"), sites=["400"], method=method, **options)
    assert result.status == "feasible"
    assert not any(unit.q_kvar for unit in result.units)


def test_sizes_are_rounded_up_where_the_nearest_step_breaks_a_limit():
    feeder = dgplace.load_case("das12")
    circuit = Circuit(feeder)
    least = next(
        size
        for size in range(100, 900, 100)
        if np.abs(circuit.solve([Unit("9", size)]).voltage).min() >= 0.989
    )
    problem = Problem(feeder, sites=["9"], step=100, vmin=0.989)
    start = dgplace.Plan([Unit("9", 300)])
    (unit,) = Resizer(problem, "branch-flow", "auto").resize(start, Budget()).plan.units
    assert unit.p_kw == pytest.approx(least)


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


def test_a_table_of_formulations_with_steps_takes_a_solver_for_integers():
    table = dgplace.formulations("das12", step=50, formulation="branch-flow", starts="flat")
    circuit = Circuit(dgplace.load_case("das12"))
    plans = ([Unit(bus, size)] for bus in range(2, 13) for size in range(50, 500, 50))
    least = min(circuit.solve(plan).loss_kw for plan in plans)
    assert [row.result.loss_kw for row in table.rows] == [pytest.approx(least)]


@pytest.mark.parametrize("method", ["current-injection", "critical-bus"])
def test_a_tenth_of_the_output_takes_ten_times_the_size(method):
    full, weak = (
        dgplace.solve("ieee33", method=method, profile=Profile([1, 0.5], [share, share])).units[0]
        for share in (1, 0.1)
    )
    assert (weak.bus, weak.p_kw) == (full.bus, pytest.approx(10 * full.p_kw))


def test_a_size_that_the_dimmest_hour_sets_is_pointed_out():
    options = {"profile": Profile([1, 1], [1, 0.01]), "dispatch": True}
    assert "--max-size" in dgplace.solve("das12", **options).notes[-1]
    assert not dgplace.solve("das12", max_size=300, **options).notes


def test_a_model_of_many_periods_is_given_up_when_the_time_is_spent():
    problem = Problem(dgplace.load_case("das12"), levels="1:1,0.5:1")
    with pytest.raises(dgplace.SolverError, match="not time enough"):
        Resizer(problem, "polar", "auto").resize(dgplace.Plan([Unit("9", 200)]), Budget.of(0))


def test_a_checked_plan_may_have_more_units_than_there_are_candidates():
    found = dgplace.check("das12", place=[Unit(bus, 10) for bus in "456"], candidates="4,5")
    assert ("candidates", "6") in [(broken.limit, broken.bus) for broken in found.violations]


def test_an_option_shared_with_a_method_that_does_not_apply_ends_no_comparison():
    found = dgplace.compare(
        case("case4_dist"), methods=["pso-sqp", "pso"], method_options={"iterations": 2}
    )
    assert "needs a radial feeder" in found.rows[0].error
    assert len(found.rows[1].details["swarm_history"]) == 2


def test_a_limit_that_is_barely_broken_shows_by_how_much():
    assert "at 0.94999999 pu" in str(dgplace.Violation("vmin", "5", 0.94999999, 0.95))


def test_tables_keep_names_with_spaces_apart_and_small_sizes_readable():
    text = dgplace.compare(NAMED, units=2, methods=["clustering"]).to_text("markdown")
    assert r"\$hop, Mill Rd" in text
    assert "| 3.00 4.00 |" in text  # each unit serves the load of its own bus


def test_no_best_plan_is_spoken_of_where_there_is_none(run):
    ended = run("check", "das12", "--place", "9:10:0", "--vmin", 0.99, "--max-size", 10)
    assert ended.status == 3
    assert "infeasible, proved" in ended.out
    assert "best plan" not in ended.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve das12 --energy-price 1e308", "--energy-price must be below"),
        ("solve das12 --levels 1:1e308,1:1e308", "hours of a period must be below"),
        ("solve das12 --report plan.pdf", "should end in .html"),
        ("plot das12 --bare --solver sqp --to a.png", "--solver has no effect"),
        ("plot das12 --figure sites --units 2 --to a.png", "--units has no effect"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(
    run, monkeypatch, tmp_path, arguments, message
):
    monkeypatch.chdir(tmp_path)
    ended = run(*arguments.split())
    assert (ended.status, ended.out) == (2, "")
    assert message in ended.err


@pytest.mark.parametrize(
    "call",
    [
        lambda: dgplace.solve(NAMED, progress=True),
        lambda: dgplace.solve(NAMED, solver=5),
        lambda: dgplace.solve(NAMED, formulation=["polar"]),
        lambda: dgplace.solve(NAMED, method_options=["particles=3"]),
        lambda: dgplace.solve(NAMED, warm_starts=5),
        lambda: dgplace.heuristics.clustering(NAMED),
        lambda: build_model(NAMED),
        lambda: warm_start(build_model(Problem(NAMED)), "Mill Rd"),
        lambda: dgplace.solve_model(build_model(Problem(NAMED)), "bonmin", duals=True),
    ],
)
def test_a_slip_in_python_gets_an_input_error(call):
    with pytest.raises(InputError):
        call()
