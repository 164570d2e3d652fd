"""The published methods on feeders that they were not published for."""

from dataclasses import replace
from functools import cache
from itertools import product

import pytest

import dgplace
from dgplace import Branch, InputError, Problem, Unit, heuristics
from dgplace.powerflow.judge import judge
from dgplace.problem.problem import instance_of

PUBLISHED = [name for name in heuristics.__all__ if name != "pso"]
WIDE = {"vmin": 0.8, "vmax": 1.3}
feeder = cache(dgplace.load_case)


def run(name, problem):
    brief = {"particles": 24, "iterations": 20, "most_sqp_buses": 0} if name == "pso_sqp" else {}
    return getattr(heuristics, name)(problem, **brief)


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_method_comes_near_the_optimum_of_a_three_phase_feeder_and_says_how(name):
    plan = run(name, Problem(feeder("ieee13"), **WIDE))
    # 34.1895 kW at bus 671 is the best of all buses, each sized in OpenDSS.
    assert dgplace.flow(feeder("ieee13"), place=plan, controls="hold").loss_kw < 1.03 * 34.1895
    assert plan.notes[0].startswith("run on a balanced equivalent with loads of constant power")


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_method_keeps_to_the_buses_that_have_three_phases(name):
    problem = Problem(feeder("ieee13"), units=5, **WIDE)
    assert not {"611", "645", "646", "652", "684"} & set(run(name, problem).sites)


@pytest.mark.parametrize("name", PUBLISHED)
def test_with_laws_and_a_loop_a_method_gives_its_plan_for_the_plain_tree(name):
    tree = feeder("das12")
    looped = replace(tree, branches=[*tree.branches, Branch("3", "12", 2.0, 1.0)], meshed=True)
    plan = run(name, Problem(looped, units=2, load_model="commercial"))
    assert plan.units == run(name, Problem(tree, units=2)).units
    assert plan.notes[0].startswith("run on a spanning tree of a copy with loads of constant")
    with pytest.raises(InputError, match="needs a radial feeder"):
        run(name, Problem(looped))


def test_a_single_phase_unit_gets_the_phase_that_loses_least():
    ieee13 = feeder("ieee13")
    (whole,) = heuristics.energy_saving(Problem(ieee13, candidates="675", **WIDE)).units
    tried = [
        Unit("675", whole.p_kw / parts, phases=(phase,))
        for phase, parts in product((1, 2, 3), (1, 3))
    ]
    instance = instance_of(problem := Problem(ieee13, candidates="675", phases=1, **WIDE))
    best = min(tried, key=lambda unit: judge(instance, dgplace.Plan([unit])).rank)
    (unit,) = heuristics.energy_saving(problem).units
    assert (unit.site, unit.p_kw) == (best.site, pytest.approx(best.p_kw))
    assert heuristics.energy_saving(replace(problem, candidates="675.2")).sites == ("675.2",)


def test_a_schedule_goes_with_its_unit_to_a_phase():
    options = {"levels": "0.5:4000,1:4760", "dispatch": True, "phases": 1, "units": 2}
    problem = Problem(feeder("ieee13"), **options, **WIDE)
    plan = run("pso_sqp", problem)
    assert [schedule.bus for schedule in plan.schedules] == list(plan.sites)
    assert [s.p_kw for s in plan.schedules] == [
        pytest.approx((unit.p_kw / 2, unit.p_kw)) for unit in plan.units
    ]


def test_ratings_and_more_units_than_buses_do_not_trip_the_equivalent():
    problem = Problem(feeder("ieee13"), sites="671.1,671.3", phases=1, ratings=True, **WIDE)
    assert set(heuristics.clustering(problem).sites) < {"671.1", "671.3"}
