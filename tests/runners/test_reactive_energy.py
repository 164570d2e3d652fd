"""The reactive energy loss, against the paper's figure and a separate load flow."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, Profile, Source, Unit
from tests.oracle import FEATURES, Circuit, random_feeder, random_mesh
from tests.reference import LEVELS

HOURS = {1.0: 1500, 0.7: 5000, 0.5: 2260}


def kvar(feeder, units, scale):
    kv = {bus.id: bus.kv for bus in feeder.buses}
    closed = [branch for branch in feeder.branches if branch.closed]
    currents = Circuit(feeder).solve(units, scale).current_kva
    pairs = zip(closed, currents, strict=True)
    return sum(branch.x_ohm * (kva / kv[branch.to_bus]) ** 2 for branch, kva in pairs) / 1e3


def mvarh(name, units=()):
    feeder = dgplace.load_case(name)
    return sum(hours * kvar(feeder, units, scale) for scale, hours in HOURS.items()) / 1e3


def test_the_base_case_is_that_of_prakash_et_al(run):
    """Section 4.2 prints 884.95 MWh and 589.77 MVARh."""
    flow = run("flow", "ieee33", "--levels", LEVELS, "--json").json
    assert flow["energy_loss_mwh"] == pytest.approx(884.95, rel=3e-4)
    assert flow["energy_loss_mvarh"] == pytest.approx(589.77, rel=3e-4)
    assert f"{mvarh('ieee33'):.2f} Mvarh" in run("flow", "ieee33", "--levels", LEVELS).out


@pytest.mark.parametrize(
    "make", [lambda rng: random_feeder(rng, 14, FEATURES), lambda rng: random_mesh(rng, 9)]
)
def test_each_period_has_the_loss_of_a_separate_load_flow(make):
    feeder = make(rng := np.random.default_rng(3))
    load, sun, hours = rng.uniform(0.2, 1, (3, 40))  # more periods than one sweep has lanes
    flow = dgplace.flow(
        feeder, place=[Unit("b5", 400, 90)], profile=Profile(load, sun, hours=hours)
    )
    expected = [
        kvar(feeder, [Unit("b5", 400 * share, 90 * share)], scale)
        for scale, share in zip(load, sun, strict=True)
    ]
    assert [period.loss_kvar for period in flow.periods] == pytest.approx(expected, rel=1e-9)
    assert flow.energy_loss_mvarh == pytest.approx(hours @ expected / 1e3, rel=1e-9)


def test_a_period_near_collapse_counts_too():
    """Only Newton's method solves it. With x = 2r the reactive loss is twice the active."""
    buses = [Bus("s", 10), Bus("a", 10, 15_450)]
    flow = dgplace.flow(
        Feeder("f", buses, [Branch("s", "a", 1, 2)], [Source("s")]), levels="1:9,0.5:9"
    )
    assert flow.energy_loss_mvarh == pytest.approx(2 * flow.energy_loss_mwh, rel=1e-9)


def test_solve_and_its_report_give_it_with_and_without_the_units(run, tmp_path):
    flags = ("das12", "--levels", LEVELS, "--method", "current-injection")
    result = dgplace.Result.from_dict(run("solve", *flags, "--json").json)
    before, after = mvarh("das12"), mvarh("das12", result.units)
    assert (result.base_energy_loss_mvarh, result.energy_loss_mvarh) == pytest.approx(
        (before, after)
    )
    assert result.to_frame("summary").energy_loss_mvarh[0] == pytest.approx(after)
    text = run("solve", *flags, "--report", tmp_path / "r.html").out
    assert f"{before:.2f} Mvarh -> {after:.2f} Mvarh" in text
    row = (tmp_path / "r.html").read_text("utf-8").partition("(Mvarh)")[2].partition("</tr>")[0]
    assert f"{before:.2f}" in row
    assert f"{after:.2f}" in row


def test_check_gives_it_for_the_plan_and_on_a_sister_feeder(run):
    flags = ("ieee33", "--levels", LEVELS, "--place", "6:1000:0", "--claimed-energy", 1)
    check, units = run("check", *flags, "--json").json, [Unit("6", 1000)]
    assert check["energy_loss_mvarh"] == pytest.approx(mvarh("ieee33", units))
    sister = check["sisters"][0]
    assert sister["energy_loss_mvarh"] == pytest.approx(mvarh(sister["case"], units))
    assert f"{mvarh('ieee33', units):.2f} Mvarh" in run("check", *flags).out


def test_compare_gives_it_for_each_method_and_the_optimum():
    found = dgplace.compare("das12", levels=LEVELS, methods=[lambda problem: [Unit("5", 100)]])
    expected = [mvarh("das12", units) for units in ([Unit("5", 100)], found.optimum.units)]
    assert list(found.to_frame().energy_loss_mvarh) == pytest.approx(expected)
    rows = csv.DictReader(found.to_text("csv").splitlines())
    assert [float(row["energy_loss_mvarh"]) for row in rows] == pytest.approx(expected)
    assert all(f"{value:.2f}" in found.to_text() for value in expected)


def test_without_periods_or_in_an_older_result_there_is_none():
    from dgplace.views.text.flow import flow_text

    assert dgplace.flow("das12").energy_loss_mvarh is None
    older = replace(dgplace.flow("das12", levels=LEVELS), energy_loss_mvarh=None)
    assert "Mvarh" not in flow_text(older, details=False) + older._repr_html_()
