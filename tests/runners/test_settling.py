"""The commands on a circuit whose regulators and capacitor answer to the plan."""

from dataclasses import astuple

import pytest

import dgplace
from dgplace import InputError, Unit
from dgplace.runners.stages import settling
from dgplace.views.text.solve import result_text
from tests.regulated import positions, with_units, write


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    return dgplace.load_case(write(tmp_path_factory.mktemp("valley")))


@pytest.fixture(scope="module")
def best(valley):
    return dgplace.solve(valley, gap=1e-4)


def total_kw(valley, units, **options):
    flow = dgplace.flow(valley, place=units, **options)
    return flow.loss_kw + flow.shunt_kw, flow.loss_kw


def test_a_solve_ends_where_the_engine_leaves_the_controls_with_its_plan(valley, best, tmp_path):
    expected, idle = with_units(tmp_path, best.units), with_units(tmp_path)
    assert positions(best) == expected.positions != idle.positions
    assert astuple(best.engine) == pytest.approx(expected[:3], rel=1e-6)
    assert total_kw(valley, best.units) == pytest.approx((expected.loss_kw, best.loss_kw), rel=1e-6)
    assert total_kw(valley, ()) == pytest.approx((idle.loss_kw, best.base_loss_kw), rel=1e-6)
    assert best.status == "optimal"
    assert "with the controls at these positions" in best.bound_for
    assert dgplace.Result.from_dict(best.to_dict()) == best


def test_a_voltage_limit_that_held_taps_would_break_does_not_keep_the_unit_small(valley, best):
    vmax = best.v_max_pu + 1e-3
    settled, held = (dgplace.solve(valley, vmax=vmax, gap=1e-4, controls=c) for c in (None, "hold"))
    assert settled.loss_kw == pytest.approx(best.loss_kw, rel=1e-3)
    assert held.controls == valley.circuit.controls
    assert held.loss_kw is None or held.loss_kw > 1.1 * best.loss_kw


def test_a_plan_that_sends_the_controls_back_and_forth_is_judged_where_it_leaves_them(
    valley, tmp_path
):
    seen = []

    def contrary(problem):
        seen.append(problem.feeder.circuit.controls)
        return [Unit("farm", 1500 if seen[-1] == seen[0] else 1)]

    result = dgplace.solve(valley, method=contrary)
    expected = with_units(tmp_path, [Unit("farm", 1500)])
    assert len(seen) == 2
    assert (result.units, positions(result)) == ((Unit("farm", 1500),), expected.positions)
    assert result.v_max_pu == pytest.approx(expected.v_max_pu)
    assert "do not stay put: they come back to earlier positions" in result.notes[-1]


def test_the_rounds_end_and_a_plan_that_needs_held_taps_says_so(valley, monkeypatch):
    monkeypatch.setattr(settling, "MOST_ROUNDS", 1)
    units = [Unit("farm", 1500)]
    held, acting = (dgplace.flow(valley, place=units, controls=c) for c in ("hold", None))
    vmin = (held.v_min_pu + acting.v_min_pu) / 2
    result = dgplace.solve(valley, method=lambda _: units, vmin=vmin)
    assert result.controls == held.controls
    assert result.engine.v_min_pu < vmin < result.v_min_pu
    assert "after round 1. The plan needs them held here" in result.notes[0]


def test_a_plan_is_not_lost_when_the_controls_move_to_where_there_is_none(valley):
    units = [Unit("farm", 1500)]
    held, acting = (dgplace.flow(valley, place=units, controls=c) for c in ("hold", None))
    result = dgplace.solve(
        valley, method=lambda _: units, vmin=(held.v_min_pu + acting.v_min_pu) / 2
    )
    assert (result.status, result.controls) == ("feasible", held.controls)
    assert "where no plan was found. The plan needs them held here" in result.notes[0]


def test_the_loss_and_what_shunts_draw_add_up_to_the_engines_total(best):
    assert best.shunt_kw > 0.5
    assert best.loss_kw + best.shunt_kw == pytest.approx(best.engine.loss_kw, rel=1e-6)
    assert f"{best.shunt_kw:.3f}"[:4] in result_text(best).partition("Shunts")[2]


@pytest.mark.parametrize("site", ["pump.1.2", "Pump.4", "pump.b"])
def test_a_site_with_other_conductors_is_told_how_to_name_a_phase(valley, site):
    with pytest.raises(InputError, match=r"pump\.1, pump\.2 or pump\.3"):
        dgplace.flow(valley, place=[Unit(site, 10)])


def test_check_takes_the_phases_of_the_plan_and_settles_the_controls_for_it(run, tmp_path):
    given = ["--place", "BARN.2:150:0", "--claimed-loss", "1", "--gap", "1e-4", "--json"]
    found = run("check", write(tmp_path), *given)
    expected, check = with_units(tmp_path, [Unit("barn", 150, phases=(2,))]), found.json
    assert (check["optimum"]["options"]["phases"], check["violations"]) == (1, [])
    assert [control["position"] for control in check["controls"]] == expected.positions
    assert check["measures"]["v_min_pu"] == pytest.approx(expected.v_min_pu)
    assert check["controls"] != check["optimum"]["controls"]
    assert (check["claim_holds"], check["claim_below_bound"]) == (False, None)
    assert "no bound covers it or its claim" in found.err
    assert run("check", write(tmp_path), *given, "--controls", "hold").json["claim_below_bound"]


def test_compare_judges_each_plan_where_it_leaves_the_controls(valley, best, tmp_path):
    units = [Unit("pump", 400)]
    comparison = dgplace.compare(valley, methods=[lambda _: units], gap=1e-4)
    (row,), expected = comparison.rows, with_units(tmp_path, units)
    assert positions(row) == expected.positions != positions(best)
    assert row.measures.v_min_pu == pytest.approx(expected.v_min_pu)
    assert "no bound covers it" in comparison.to_text("markdown")
    assert row.polished_loss_kw == pytest.approx(total_kw(valley, row.polished_units)[1])
    assert comparison.optimum_measures.v_min_pu == pytest.approx(best.v_min_pu, rel=1e-4)


def test_a_curve_counts_from_the_feeder_at_its_own_positions(valley, best):
    (point,) = dgplace.curve(valley, gap=1e-4).rows
    assert point.saving == pytest.approx(best.base_loss_kw - best.loss_kw, rel=1e-4)


def test_sites_tries_each_phase_with_the_controls_held(valley):
    table = dgplace.sites(valley, methods=["optimum"], phases=1, candidates="barn,farm", gap=1e-4)
    assert table.buses == ("farm.1", "farm.2", "farm.3", "barn.2")
    row = table.rows[-1]
    assert row.units == (Unit("barn", row.p_kw, phases=(2,)),)
    assert row.objective == pytest.approx(total_kw(valley, row.units, controls="hold")[1])
    assert "the controls are held" in table.notes[0]
    with pytest.raises(InputError, match="sites holds the controls"):
        dgplace.sites(valley, controls="settle")
