"""Both routes to Ipopt, on problems with known answers."""

import math

import pyomo.environ as pyo
import pytest

import dgplace.solvers  # noqa: F401  (registers the solvers)
from dgplace import SolverError
from tests.optional import CYIPOPT, needs_cyipopt


@pytest.fixture(params=[CYIPOPT, "dgplace_casadi"])
def solver(request):
    return pyo.SolverFactory(request.param)


def hs071():
    """Problem 71 of Hock and Schittkowski (1981)."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(value**2 for value in x.values()) == 40)
    return m


def one_variable(objective, sense=pyo.minimize, **variable):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1, **variable)
    m.cost = pyo.Objective(expr=objective(m.x), sense=sense)
    return m


def test_hs071_has_its_published_solution(solver, capfd):
    model = hs071()
    assert pyo.check_optimal_termination(solver.solve(model))
    assert pyo.value(model.cost) == pytest.approx(17.0140173)
    assert [x.value for x in model.x.values()] == pytest.approx(
        [1, 4.7429994, 3.8211503, 1.3794082]
    )
    assert capfd.readouterr() == ("", "")


def test_ipopts_own_checker_accepts_first_and_second_derivatives(solver, tmp_path):
    log = tmp_path / "ipopt.log"
    options = {"derivative_test": "second-order", "output_file": str(log), "file_print_level": 5}
    with solver:
        solver.solve(hs071(), options=options)
    assert "No errors detected by derivative checker" in log.read_text()


@needs_cyipopt
def test_each_route_says_which_ipopt_it_is():
    assert "through cyipopt" in pyo.SolverFactory("dgplace_ipopt").solve(hs071()).solver.name
    assert "inside CasADi" in pyo.SolverFactory("dgplace_casadi").solve(hs071()).solver.name


@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_duals_are_the_slope_of_the_objective_in_the_bound(solver, sense, sign):
    model = one_variable(lambda x: sign * x**2, sense)
    model.floor = pyo.Constraint(expr=model.x >= 3)
    model.dual, model.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    solver.solve(model)
    assert model.dual[model.floor] == pytest.approx(6 * sign)
    model.floor.deactivate()
    model.x.setlb(2)
    solver.solve(model)
    assert model.ipopt_zL_out[model.x] == pytest.approx(4 * sign)


@pytest.mark.parametrize(
    ("objective", "best"),
    [
        (lambda x: pyo.exp(x) - 2 * x, math.log(2)),
        (lambda x: x - 3 * pyo.log(x), 3),
        (lambda x: x + 4 / x, 2),
        (lambda x: x / 4 - pyo.sqrt(x), 4),
        (lambda x: -pyo.sin(x) - pyo.cos(x), math.pi / 4),
        (lambda x: x**x, 1 / math.e),
    ],
)
def test_functions_have_their_calculus_minimum(solver, objective, best):
    model = one_variable(objective, bounds=(0.01, 10))
    solver.solve(model)
    assert model.x.value == pytest.approx(best, rel=1e-5)


def test_every_kind_of_change_is_seen_by_the_next_solve(solver):
    m = pyo.ConcreteModel()
    m.x, m.y, m.target = pyo.Var(), pyo.Var(initialize=0), pyo.Param(initialize=1, mutable=True)
    m.miss = pyo.Expression(expr=m.x - m.target - m.y)
    m.cost = pyo.Objective(expr=m.miss**2)
    m.cap = pyo.Constraint(expr=m.x <= 100)
    m.y.fix()
    for change, x in (
        (lambda: None, 1),
        (lambda: m.target.set_value(2), 2),
        (lambda: m.y.fix(3), 5),
        (lambda: m.miss.set_value(m.x - 7), 7),
        (lambda: m.cap.set_value(2 * m.x <= 12), 6),
        (m.cap.deactivate, 7),
        (lambda: m.cost.set_value((m.x + 1) ** 2), -1),
    ):
        change()
        solver.solve(m)
        assert m.x.value == pytest.approx(x)


def test_stopping_early_or_failing_is_never_called_optimal(solver):
    ended = pyo.TerminationCondition
    limited = solver.solve(hs071(), options={"max_iter": 1})
    assert limited.solver.termination_condition == ended.maxIterations
    assert solver.solve(hs071(), timelimit=0).solver.termination_condition == ended.maxTimeLimit
    model = hs071()
    model.tiny = pyo.Constraint(expr=model.x[0] + model.x[1] <= 1)
    assert solver.solve(model).solver.termination_condition == ended.infeasible


def test_what_ipopt_cannot_take_is_refused_by_name(solver):
    with pytest.raises(SolverError, match="cost uses 'abs'"):
        solver.solve(one_variable(abs))
    with pytest.raises(SolverError, match="x is discrete"):
        solver.solve(one_variable(lambda x: x**2, domain=pyo.Integers))


@pytest.mark.parametrize("name", [CYIPOPT, "dgplace_casadi", "dgplace_sqp"])
def test_hs035_in_blocks_with_a_range_and_a_settled_row(name):
    m = pyo.ConcreteModel()
    m.inner = pyo.Block()
    x = m.inner.x = pyo.Var(range(3), bounds=(0, None), initialize=0.5)
    m.inner.square = pyo.Expression(
        expr=2 * x[0] ** 2 + 2 * x[1] ** 2 + x[2] ** 2 + 2 * x[0] * (x[1] + x[2])
    )
    m.cost = pyo.Objective(expr=9 - 8 * x[0] - 6 * x[1] - 4 * x[2] + m.inner.square)
    m.inner.range = pyo.Constraint(expr=(-5, x[0] + x[1] + 2 * x[2], 3))
    m.held = pyo.Var()
    m.held.fix(2)
    m.settled = pyo.Constraint(expr=m.held**2 == 4)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(pyo.SolverFactory(name).solve(m))
    assert [pyo.value(m.cost), m.dual[m.inner.range]] == pytest.approx([1 / 9, -2 / 9], abs=1e-7)
    m.held.fix(3)
    assert pyo.SolverFactory(name).solve(m).solver.termination_condition == "infeasible"


def test_bonmin_solves_duran_and_grossmanns_first_problem(capfd):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(3), bounds=lambda _, at: (0, 1 if at == 2 else 2), initialize=0)
    y = m.y = pyo.Var(range(3), domain=pyo.Binary, initialize=0)
    a, b = pyo.log(x[1] + 1), pyo.log(x[0] - x[1] + 1)
    m.cost = pyo.Objective(
        expr=5 * y[0] + 6 * y[1] + 8 * y[2] + 10 * x[0] - 7 * x[2] - 18 * a - 19.2 * b + 10
    )
    m.rows = pyo.ConstraintList()
    for row in (
        0.8 * a + 0.96 * b >= 0.8 * x[2], a + 1.2 * b - x[2] - 2 * y[2] >= -2, x[1] <= x[0],
        x[1] <= 2 * y[0], x[0] - x[1] <= 2 * y[1], y[0] + y[1] <= 1,
    ):  # fmt: skip
        m.rows.add(row)
    assert pyo.check_optimal_termination(pyo.SolverFactory("dgplace_bonmin").solve(m))
    assert pyo.value(m.cost) == pytest.approx(6.00976, abs=1e-4)
    assert capfd.readouterr() == ("", "")
