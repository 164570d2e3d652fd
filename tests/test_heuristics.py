import math

import pytest

import dgplace
from dgplace import Plan, Problem, Unit
from dgplace.heuristics import current_injection, pso


def problem_of(name, **options):
    return Problem(dgplace.load_case(name), **options)


@pytest.mark.parametrize(
    ("name", "kind", "bus", "size"),
    [
        # Kaur and Jain's tables 1 and 3. Their first two 33-bus sizes fit Kashem's data.
        ("ieee33-kashem", "p", "6", 2490.8),
        ("ieee33-kashem", "q", "30", 1229.8),
        ("ieee33", "pq", "6", 3013.9),
        ("ieee69", "p", "61", 1808.2),
        ("ieee69", "q", "61", 1291.8),
        ("ieee69", "pq", "61", 2222.3),
    ],
)
def test_current_injection_gives_the_published_unit(name, kind, bus, size):
    (unit,) = current_injection(problem_of(name, kind=kind)).units
    assert unit.bus == bus
    assert math.hypot(unit.p_kw, unit.q_kvar) == pytest.approx(size, rel=3e-4)


def test_the_swarm_alone_comes_near_the_optimum():
    plan = pso(problem_of("ieee33", units=2))
    assert dgplace.flow("ieee33", place=plan).loss_kw == pytest.approx(85.9101, rel=0.01)


def test_the_swarm_keeps_a_start_that_it_cannot_beat():
    optimum = Plan([Unit("11", 526.81), Unit("18", 380.36), Unit("61", 1718.96)])
    plan = pso(problem_of("ieee69", units=3), starts=[optimum])
    assert dgplace.flow("ieee69", place=plan).loss_kw == pytest.approx(69.4260, abs=1e-4)


def test_the_swarm_respects_a_binding_limit():
    plan = pso(problem_of("ieee33", units=3, vmin=0.98))
    assert dgplace.flow("ieee33", place=plan).v_min_pu >= 0.98 - 1e-9


def test_the_seed_alone_decides_the_swarm():
    problem = problem_of("ieee69", units=3, kind="pq")
    assert pso(problem, seed=4) == pso(problem, seed=4) != pso(problem, seed=5)
