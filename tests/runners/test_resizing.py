"""The stage in which a model sizes one site set."""

import numpy as np
import pytest

import dgplace
from dgplace import Problem, Unit
from dgplace.budget import Budget
from dgplace.runners.stages.resizing import Resizer
from tests.oracle import Circuit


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


def test_a_model_of_many_periods_is_given_up_when_the_time_is_spent():
    problem = Problem(dgplace.load_case("das12"), levels="1:1,0.5:1")
    with pytest.raises(dgplace.SolverError, match="not time enough"):
        Resizer(problem, "polar", "auto").resize(dgplace.Plan([Unit("9", 200)]), Budget.of(0))
