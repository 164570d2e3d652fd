"""The dgplace solvers as a user of Pyomo's `ipopt` calls them.

The statuses, signs and counts of iterations are those of the Ipopt 3.14.19 executable.
"""

import io
import re
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from dgplace import SolverError
from tests.optional import CYIPOPT, needs_cyipopt
from tests.solvers.test_bridge import hs071, one_variable

SOLUTION = [1, 4.7429994, 3.8211503, 1.3794082]  # Hock and Schittkowski's


@pytest.fixture(params=[CYIPOPT, "dgplace_casadi"])
def solver(request):
    return pyo.SolverFactory(request.param)


def values(model):
    return [x.value for x in model.x.values()]


def with_suffixes(model):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    for side in "LU":
        model.add_component(f"ipopt_z{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        model.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    return model


@pytest.mark.parametrize("name", [CYIPOPT, "dgplace_casadi", "dgplace_sqp"])
def test_a_solution_that_is_not_loaded_can_be_loaded_later(name):
    model = with_suffixes(hs071())
    results = pyo.SolverFactory(name).solve(model, load_solutions=False)
    assert (values(model), len(model.dual), len(results.solution)) == ([1, 5, 5, 1], 0, 1)
    model.solutions.load_from(results)
    assert values(model) == pytest.approx(SOLUTION, abs=1e-6)
    assert [model.dual[model.product], model.ipopt_zL_out[model.x[0]]] == pytest.approx(
        [0.5523, 1.0879], abs=1e-4
    )


def test_the_results_describe_the_solve_and_can_be_stored(solver):
    model = hs071()
    results = solver.solve(model, symbolic_solver_labels=True, warmstart=True)
    assert (results.solver.status, results.solver.id, len(results.solution)) == ("ok", 0, 0)
    assert results.solver.time > 0
    assert (results.problem.number_of_variables, results.problem.number_of_constraints) == (4, 2)
    model.solutions.store_to(results)
    assert results.solution(0).variable["x[1]"]["Value"] == pytest.approx(SOLUTION[1])


def test_the_solver_describes_itself(solver, capfd):
    with solver as entered:
        assert entered
        assert (3, 11) <= entered.version() < (4,)
        assert (len(entered.version()), entered.has_capability("integer")) == (4, False)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "give",
    [
        lambda solver: setattr(solver.options, "max_iter", 2),
        lambda solver: solver.options.update({"max_iter": "2"}),
        lambda solver: solver.set_options("mu_strategy=monotone max_iter=2"),
        lambda solver: {"options_string": "max_iter=2 halt_on_ampl_error=yes"},
        lambda solver: {"options": {"OF_max_iter": np.int64(2)}},
        lambda solver: {"options": {"max_iter": 2.0}},
    ],
)
def test_options_are_taken_in_each_of_pyomos_ways(solver, give):
    report = solver.solve(hs071(), **(give(solver) or {})).solver
    assert (report.termination_condition, report.iterations) == ("maxIterations", 2)


def test_the_options_of_one_solve_do_not_outlast_it(solver):
    solver.solve(hs071(), options={"max_iter": 2})
    assert pyo.check_optimal_termination(solver.solve(hs071()))


def test_a_whole_number_serves_for_a_real_option(solver, capfd):
    options = {"max_cpu_time": 100, "obj_scaling_factor": -1, "acceptable_iter": 5}
    model = one_variable(lambda x: x, bounds=(0, 3))
    solver.solve(model, options=options)
    assert model.x.value == pytest.approx(3)
    assert capfd.readouterr() == ("", "")


def test_an_option_file_has_the_last_word_and_is_read_at_each_solve(solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = hs071()
    for count in (2, 1):
        Path("ipopt.opt").write_text(f"# few\nmax_iter {count}\n")
        assert solver.solve(model, options={"max_iter": 4}).solver.iterations == count
    with pytest.raises(SolverError, match=r"option file missing\.opt"):
        solver.solve(model, options={"option_file_name": "missing.opt"})


@pytest.mark.parametrize("option", [{"tolerance": 1}, {"linear_solver": "none such"}])
def test_a_bad_option_is_refused_by_name(solver, option):
    with pytest.raises(SolverError, match=next(iter(option))):
        solver.solve(hs071(), options=option)


@pytest.mark.parametrize("tee", [False, True])
def test_the_log_goes_to_the_file_and_with_tee_to_pythons_output(solver, tmp_path, capfd, tee):
    with redirect_stdout(io.StringIO()) as shown:  # as in a notebook
        solver.solve(hs071(), tee=tee, logfile=tmp_path / "log")
    log = (tmp_path / "log").read_text()
    assert "EXIT: Optimal Solution Found" in log
    assert (shown.getvalue(), capfd.readouterr().out) == (log * tee, "")


def test_without_tee_nothing_is_printed_at_any_level(solver, capfd):
    solver.solve(hs071(), options={"print_level": 5})
    assert capfd.readouterr() == ("", "")


def test_keepfiles_keeps_the_log_and_says_where(solver, capfd, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    solver.solve(hs071(), keepfiles=True)
    (path,) = re.findall("Solver log file: '(.*)'", capfd.readouterr().out)
    assert "Number of Iterations" in Path(path).read_text()


def test_running_out_of_cpu_time_is_a_limit_and_leaves_the_last_iterate(solver):
    model = hs071()
    report = solver.solve(model, options={"max_cpu_time": 1e-9}).solver
    assert (report.status, report.termination_condition) == ("warning", "maxIterations")
    assert (report.message, report.id) == ("Maximum_CpuTime_Exceeded", 401)
    assert values(model) != [1, 5, 5, 1]


def test_the_acceptable_level_counts_as_solved_and_is_named(solver):
    results = solver.solve(hs071(), options={"tol": 1e-30, "acceptable_iter": 1})
    assert pyo.check_optimal_termination(results)
    assert results.solver.message == "Solved_To_Acceptable_Level"


def test_a_stop_that_was_asked_for_is_no_time_limit(solver):
    assert solver.solve(hs071(), stop=lambda: True).solver.termination_condition == "userInterrupt"


@pytest.mark.parametrize(
    ("objective", "status", "condition"),
    [
        (lambda x: -(x**2), "warning", "unbounded"),
        (lambda x: pyo.log(x - 5), "error", "internalSolverError"),
    ],
)
def test_an_end_without_a_point_loads_none_and_warns(solver, caplog, objective, status, condition):
    model = one_variable(objective)
    report = solver.solve(model).solver
    assert (report.status, report.termination_condition, model.x.value) == (status, condition, 1)
    assert report.message in caplog.text


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_multipliers_that_are_handed_back_start_it_at_the_optimum(solver, sense):
    model = with_suffixes(hs071())
    model.cost.set_value(int(sense) * model.cost.expr)
    model.cost.sense = sense
    solver.solve(model)
    model.ipopt_zL_in.update(model.ipopt_zL_out)
    model.ipopt_zU_in.update(model.ipopt_zU_out)
    solver.set_options("warm_start_bound_push=1e-9 warm_start_mult_bound_push=1e-9 mu_init=1e-9")
    with redirect_stdout(io.StringIO()) as log:
        results = solver.solve(model, tee=True, options={"warm_start_init_point": "yes"})
    first_iteration = re.search("^ +0 .*", log.getvalue(), re.M)[0].split()
    assert float(first_iteration[3]) < 1e-8  # the dual infeasibility
    assert results.solver.iterations == 1


def scaled():
    model = hs071()
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.cost] = 1e-3
    return model


@needs_cyipopt
def test_the_users_scaling_reaches_ipopt(capfd):
    solver = pyo.SolverFactory("dgplace_cyipopt")
    solver.solve(scaled(), tee=True, options={"nlp_scaling_method": "user-scaling"})
    assert re.search(r"Objective\.+: +1\.7014\d+e-02 +1\.7014\d+e\+01", capfd.readouterr().out)


def test_scaling_that_cannot_reach_ipopt_is_refused():
    solver = pyo.SolverFactory("dgplace_casadi")
    with pytest.raises(SolverError, match="scaling_factor"):
        solver.solve(scaled(), options={"nlp_scaling_method": "user-scaling"})


def test_a_block_without_an_objective_is_solved_as_equations(solver):
    model = pyo.ConcreteModel()
    block = model.growth = pyo.Block()
    block.t = ContinuousSet(bounds=(0, 1))
    block.x = pyo.Var(block.t, initialize=1)
    block.rate = DerivativeVar(block.x)
    block.law = pyo.Constraint(block.t, rule=lambda b, t: b.rate[t] == b.x[t])
    block.x[0].fix(1)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=4, ncp=3)
    assert pyo.check_optimal_termination(solver.solve(block))
    assert block.x[1].value == pytest.approx(np.e)
