"""On a clock that moves only when a test moves it."""

import re
from dataclasses import replace

import numpy as np
import pytest

import dgplace
from dgplace import InputError, Plan, Problem, Profile, Schedule, Unit, budget
from dgplace.budget import Budget
from dgplace.heuristics.pso import pso
from dgplace.models.placement import build_by_period
from dgplace.numerics import arrow_qp
from dgplace.powerflow import judge, load_flow, pace
from dgplace.problem import sample
from dgplace.problem.problem import instance_of
from dgplace.problem.switches import Switches
from dgplace.proof import proving
from dgplace.proof.nodal import expansion
from dgplace.proof.proving import search
from dgplace.proof.search import overtime, shards
from dgplace.proof.sizing import steps
from dgplace.proof.sizing.sqp import Sizer
from dgplace.proof.switching import search as switching
from dgplace.runners import check, formulations
from dgplace.runners.stages import admission, building, conclusion, last_check, resizing
from tests.reference import sunny_profile


class Clock:
    def __init__(self):
        self.now, self.tick = 1000.0, 0.0

    def __call__(self):
        self.now += self.tick
        return self.now

    def slow_method(self, problem, stop, seed=0):
        while not stop():
            self.now += 0.1
        return [Unit(problem.candidates[0] if problem.candidates else "9", 100)]


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in (budget, admission):
        monkeypatch.setattr(module, "working_clock", clock)
    return clock


@pytest.fixture
def long_year(monkeypatch):
    """As on a feeder where a load flow of every period takes 20 s."""
    monkeypatch.setattr(sample, "_MOST_SCANNED", 0)
    for module in (pace, last_check, proving, switching, check):
        monkeypatch.setattr(module, "seconds_to_check", lambda _: 20.0)
    return sunny_profile(500)


def test_all_the_methods_and_seeds_of_a_comparison_share_one_limit(clock):
    found = dgplace.compare("das12", methods=[clock.slow_method] * 3, seeds=4, time_limit=10)
    assert clock.now <= 1010
    assert all(row.units and "out of time after 1 runs" in row.notes for row in found.rows)
    assert found.optimum.status == "optimal"


def test_the_methods_of_a_table_of_sites_share_one_limit(clock):
    table = dgplace.sites("das12", methods=[clock.slow_method] * 2, time_limit=10)
    assert clock.now == pytest.approx(1010, abs=0.2)
    assert len({row.method for row in table.rows if row.status != "not_tried"}) == 2


def test_the_reading_counts_towards_the_limit(clock, monkeypatch):
    def slowly(case, _options):
        clock.now += 7
        return dgplace.load_case(case)

    monkeypatch.setattr("dgplace.cases.loading.as_feeder", slowly)
    dgplace.solve("das12", method=clock.slow_method, time_limit=10)
    assert clock.now == pytest.approx(1010, abs=0.2)


def test_the_time_to_judge_the_plan_in_every_period_is_kept_back(clock, long_year):
    result = dgplace.solve("das12", method=clock.slow_method, profile=long_year, time_limit=60)
    assert 1030 < clock.now <= 1040
    assert not any("of the 500 periods" in note for note in result.notes)


def test_a_plan_that_there_is_no_time_to_judge_in_every_period_is_not_optimal(clock, long_year):
    hurried = dgplace.solve("das12", profile=long_year, time_limit=10)
    (note,) = hurried.notes
    assert (hurried.status, "of the 500 periods" in note) == ("feasible", True)
    advised = dgplace.solve("das12", profile=long_year, time_limit=int(note.split()[-3]))
    assert (advised.status, advised.notes) == ("optimal", ())
    assert hurried.objective == pytest.approx(advised.objective, rel=1e-8)


def test_a_schedule_that_is_not_judged_in_every_period_is_not_the_answer(clock, long_year):
    result = dgplace.solve("das12", profile=Profile(long_year.load), dispatch=True, time_limit=10)
    assert (result.status, result.schedules) == ("feasible", ())
    assert any("plans with schedules are left out" in note for note in result.notes)


def test_once_the_time_is_up_no_long_sizing_begins_and_the_start_is_kept(monkeypatch):
    problem = Problem(
        dgplace.load_case("ieee33"), units=3, dispatch=True, min_pf=0.9, max_size=500,
        profile=sunny_profile(20_000),
    )  # fmt: skip
    periods, evaluate = [], Sizer._evaluate
    monkeypatch.setattr(
        Sizer, "_evaluate", lambda *own: periods.append(len(own[0]._weights)) or evaluate(*own)
    )
    proof = search(instance_of(problem), Plan(), 1e-6, Budget.of(0))
    assert max(periods) < 20_000
    assert proof.plan.units
    assert not proof.finished


def test_a_users_model_that_there_is_no_time_to_build_is_refused_with_advice(clock):
    clock.tick = 0.2
    with pytest.raises(InputError, match=r"over all 500 periods.* Raise `time_limit`"):
        dgplace.solve("das12", profile=sunny_profile(500), constraints=lambda _: None)


def test_ipopt_confirms_a_large_optimal_plan_only_if_asked_to(monkeypatch):
    monkeypatch.setattr(resizing, "LARGE_MODEL", 5)
    plain, asked = (dgplace.solve("das12", solver=name) for name in ("auto", "casadi"))
    assert (plain.status, plain.solver) == ("optimal", None)
    assert [step.stage for step in asked.steps[-2:]] == ["proof", "nlp"]
    assert asked.steps[-1].objective == pytest.approx(plain.objective, rel=1e-8)


def calls_of(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or function(*a, **k))
    return calls


def advised(text):
    return int(re.search(r"to (\d+) or more", str(text))[1])


def test_prove_keeps_back_the_time_for_every_period_or_names_a_limit_that_has_it(
    clock, long_year, monkeypatch
):
    problem = Problem("das12", profile=long_year)
    hurried = proving.prove(problem, time_limit=10)
    assert (hurried.feasible, hurried.finished) == (True, False)
    searches, limit = calls_of(monkeypatch, proving, "search"), advised(hurried.sampled)
    proof = proving.prove(problem, time_limit=limit)
    assert proof.sampled is None
    assert hurried.objective == pytest.approx(proof.objective, rel=1e-6)
    assert searches[0][3].seconds_left <= limit - 20
    whole = dgplace.flow(problem, place=proof.plan).energy_loss_mwh
    assert proof.objective == pytest.approx(whole, rel=1e-13)


def test_prove_gives_back_its_start_if_the_search_cannot_begin(clock, monkeypatch):
    monkeypatch.setattr(overtime, "_SECONDS_TO_ORDER", 1.0)
    problem, start = Problem("das12"), Plan((Unit("9", 200),))
    proof = proving.prove(problem, start, time_limit=5)
    assert (proof.plan, proof.lower_bound, proof.finished) == (start, 0, False)
    assert proof.objective == pytest.approx(dgplace.flow(problem, place=start).loss_kw)
    assert proving.prove(problem, start, time_limit=advised(proof.no_bound)).finished


def test_check_refuses_a_schedule_that_it_has_no_time_to_judge(clock, long_year):
    p_kw = np.full(500, 50.0)
    plan = Plan((Unit("9", 50),), schedules=(Schedule("9", p_kw, 0 * p_kw),))
    options = {"place": plan, "profile": Profile(long_year.load), "dispatch": True, "sites": [9]}
    with pytest.raises(InputError, match="plan with schedules") as refusal:
        dgplace.check("das12", time_limit=10, **options)
    assert not dgplace.check("das12", time_limit=advised(refusal.value), **options).violations


@pytest.mark.parametrize("options", [{}, {"reconfigure": True}, {"load_model": "current"}])
def test_a_search_that_cannot_begin_in_time_is_left_out(clock, monkeypatch, options):
    monkeypatch.setattr(overtime, "_SECONDS_TO_ORDER", 1.0)
    monkeypatch.setattr("dgplace.runners.stages.pipeline.search", None)
    result = dgplace.solve("das12", time_limit=5, **options)
    assert (result.status, result.gap, result.stopped) == ("feasible", None, "time_limit")
    assert result.units
    assert not any(step.traceback for step in result.steps)
    (note,) = (note for note in result.notes if "no time for a bound" in note)
    monkeypatch.setattr("dgplace.runners.stages.pipeline.search", search)
    assert dgplace.solve("das12", time_limit=advised(note), **options).status == "optimal"


def test_no_method_begins_that_would_end_long_after_the_limit(clock, monkeypatch):
    monkeypatch.setattr(pace, "_SECONDS_TO_PROPOSE", 1.0)
    result = dgplace.solve("das12", time_limit=5)
    assert (result.status, result.units, result.steps) == ("feasible", (), ())
    assert "no time to seek a plan" in result.notes[0]
    assert dgplace.solve("das12", time_limit=advised(result.notes[0])).status == "optimal"
    rows = dgplace.compare("das12", time_limit=30).rows
    assert [bool(row.units) for row in rows] == [True] * 2 + [False] * 4
    for units in (1, 2):
        table = dgplace.sites("das12", units=units, methods=["clustering"], time_limit=5)
        assert ({row.status for row in table.rows}, table.stopped) == ({"not_tried"}, "time_limit")


def test_a_list_that_there_is_no_time_to_judge_is_cut_and_not_called_proved(clock, monkeypatch):
    monkeypatch.setattr(conclusion, "seconds_to_judge", lambda _: 2.5)
    result = dgplace.solve("das12", best=8, time_limit=10)
    assert (len(result.alternatives), result.alternatives_proved) == (4, False)
    assert "no time to judge all the plans" in result.notes[0]


def test_a_tree_that_is_judged_on_a_sample_alone_gives_no_bound(clock, long_year, monkeypatch):
    scans = calls_of(monkeypatch, judge, "scan_periods")
    ring = dgplace.load_case("das12")
    ring = replace(ring, ties=(dgplace.Branch("1", "12", 1.0, 1.0, closed=False),))
    options = {"units": 0, "reconfigure": True, "profile": long_year}
    hurried = dgplace.solve(ring, time_limit=10, **options)
    assert max(len(periods.load) for _, _, periods, _ in scans) < 500
    best = dgplace.solve(ring, time_limit=100, **options)
    assert (hurried.status, best.status) == ("feasible", "optimal")
    assert hurried.lower_bound <= best.objective


def test_a_swarm_that_is_stopped_builds_no_tree_for_its_other_particles(monkeypatch):
    problem = Problem("ieee33", units=0, reconfigure=True)
    trees = calls_of(monkeypatch, Switches, "tree")
    assert len(pso(problem, stop=lambda: True).open) == 5
    assert len(trees) <= 3


def test_no_shard_takes_its_turn_once_the_time_is_up(clock, monkeypatch):
    turns, take_turn = [], shards._Shard.take_turn

    def slowly(shard, context, visits, most_bytes):
        if most_bytes < shards.MOST_BYTES:  # the search has been dealt out
            turns.append(shard)
            clock.now += 4
        return take_turn(shard, context, visits // 50, most_bytes)

    monkeypatch.setattr(shards._Shard, "take_turn", slowly)
    monkeypatch.setenv("DGPLACE_THREADS", "1")
    problem = Problem("zhang118", units=7, vmin=0.85)
    hurried = search(instance_of(problem), Plan(), 1e-6, Budget.of(10))
    assert (len(turns), hurried.finished) == (3, False)
    assert hurried.lower_bound < hurried.objective


def test_a_long_step_of_a_dispatch_is_given_up_when_the_time_is(monkeypatch):
    monkeypatch.setattr(steps, "_LONG_STEP", 0)
    problem = Problem(
        "das12", sites=[6, 9], dispatch=True, size_cost=0.5, profile=sunny_profile(24)
    )  # fmt: skip
    best = search(instance_of(problem), Plan(), 1e-6, Budget())
    asked = iter([True] * 5)
    monkeypatch.setattr(overtime.Overtime, "allows_a_step", lambda *_: next(asked, False))
    iterations = calls_of(monkeypatch, arrow_qp, "_Newton")
    hurried = search(instance_of(problem), Plan(), 1e-6, Budget())
    assert 0 < len(iterations) < 5
    assert hurried.lower_bound <= best.objective < hurried.objective


def test_a_large_expansion_does_not_begin_once_the_time_is_up(monkeypatch):
    instance = instance_of(Problem("das12", units=2, load_model="current"))
    assert search(instance, Plan(), 1e-6, Budget.of(0)).lower_bound > 0
    monkeypatch.setattr(expansion, "_MOST_UNSTOPPED", 0)
    assert search(instance, Plan(), 1e-6, Budget.of(0)).lower_bound == 0


def test_a_large_model_that_took_long_to_build_is_not_translated(clock, monkeypatch):
    module, built = formulations, []

    def slowly(*arguments):
        built.append(build_by_period(*arguments))
        clock.now += 4
        return built[-1]

    for owner in (module, building):
        monkeypatch.setattr(owner, "LARGE_MODEL", 5)
    monkeypatch.setattr(module, "build_by_period", slowly)
    table = dgplace.formulations("das12", formulation="polar", solver="auto", time_limit=10)
    assert (len(built), [row.error for row in table.rows]) == (1, ["there was not time enough"])


def test_a_result_makes_no_record_of_each_bus_and_branch(monkeypatch):
    with monkeypatch.context() as patched:
        for record in ("BusFlow", "BranchFlow"):
            patched.setattr(load_flow, record, None)
        result = dgplace.solve("das12", profile=sunny_profile(24))
    flow = dgplace.flow("das12", place=result.plan, profile=sunny_profile(24))
    for name in ("v_min_pu", "v_min_bus", "v_max_pu", "v_max_bus"):
        assert getattr(result, name) == getattr(flow, name)


def test_a_dispatch_without_time_for_its_schedules_falls_back_on_the_start(monkeypatch):
    problem = Problem("das12", dispatch=True, vmax=1.02, profile=sunny_profile(200))
    allows = []
    begin = overtime.Overtime.__init__

    def slow_in_full(own, instance, time):
        begin(own, instance, time)
        allows.append(len(instance.periods.load) < 200)
        own._of_a_period *= 1 if allows[-1] else 1e9

    monkeypatch.setattr(overtime.Overtime, "__init__", slow_in_full)
    proof = proving.prove(problem)
    assert allows == [True, False]
    assert proof.feasible
    assert proof.objective <= dgplace.flow(problem).energy_loss_mwh * (1 + 1e-9)
