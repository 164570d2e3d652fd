"""Results as pandas tables, and as a notebook shows them."""

from dataclasses import replace

import pytest

import dgplace
from dgplace import InputError, Unit


def test_the_tables_of_a_load_flow_balance():
    flow = dgplace.flow("ieee33", place=[Unit("6", 1000)])
    branches = flow.to_frame("branches")
    supplied = branches.p_kw[0] + flow.to_frame("units").p_kw.sum()
    assert supplied - branches.loss_kw.sum() == pytest.approx(3715)
    voltages = dgplace.flow("ieee33").to_frame().set_index("bus").v_pu
    assert (voltages.idxmin(), voltages.min()) == ("18", pytest.approx(0.9131, abs=1e-4))
    with pytest.raises(InputError, match="Did you mean 'buses'"):
        flow.to_frame("bus")


def test_a_result_has_the_published_plan():
    result = dgplace.solve("ieee33", units=3, best=2)
    assert list(result.to_frame().bus) == ["14", "24", "30"]
    (row,) = result.to_frame("summary").itertuples()
    assert (row.status, row.objective_kw) == ("optimal", pytest.approx(71.457, abs=1e-3))
    assert list(result.to_frame("alternatives").buses) == ["14 24 30", "13 24 30"]
    assert result.to_frame("steps").stage.iloc[0] == "warm_starts"
    assert "71.46" in result._repr_html_()


def test_the_objective_column_is_named_for_its_unit():
    options = {"levels": "1:1000,0.5:7760", "dispatch": True}
    result = dgplace.solve("das12", **options)
    schedule = result.to_frame("schedules")
    kwh = sum(
        hours * dgplace.flow("das12", place=[Unit(row.bus, row.p_kw)], load_scale=scale).loss_kw
        for row, scale, hours in zip(schedule.itertuples(), (1, 0.5), (1000, 7760), strict=True)
    )
    assert result.to_frame("summary").objective_mwh[0] == pytest.approx(kwh / 1e3)
    assert "objective_per_year" in dgplace.solve("das12", unit_cost=1).to_frame("summary")


def test_without_a_plan_the_table_is_empty_and_the_display_says_so():
    result = dgplace.solve("das12", vmin=0.999, max_size=10)
    assert (list(result.to_frame()), len(result.to_frame())) == (["bus", "p_kw", "q_kvar"], 0)
    assert result.to_frame("summary").loss_kw.isna().all()
    assert "No plan meets the limits" in result._repr_html_()


def test_a_comparison_gives_gaps_in_percent_and_keeps_a_failed_method():
    def idle(problem):
        return dgplace.Plan()

    def broken(problem):
        raise RuntimeError("<b>")

    comparison = dgplace.compare("ieee33", methods=[idle, broken])
    table = comparison.to_frame().set_index("method")
    assert table.gap_percent["idle"] == pytest.approx(100 * (202.677 / 103.966 - 1), abs=0.01)
    assert table.feasible.to_dict() == {"idle": True, "broken": False, "optimum": True}
    assert "&lt;b&gt;" in comparison._repr_html_()


def test_a_curve_gives_what_each_unit_saves():
    curve = dgplace.curve("ieee33", units=2)
    assert list(curve.to_frame().saving_kw) == pytest.approx([98.71, 18.06], abs=0.01)
    assert ">13 30<" in curve._repr_html_()


def test_experiments_and_reproductions_have_a_row_each():
    runs = dgplace.formulations("ieee33", formulation="polar", solver="auto", starts="flat")
    assert list(runs.to_frame().objective_kw) == pytest.approx([103.966], abs=1e-3)
    assert ">polar<" in runs._repr_html_()
    papers = dgplace.reproduce("energy-saving")
    assert list(papers.to_frame().published) == [row.published for row in papers.rows]
    assert papers._repr_html_().count("<tr>") == len(papers.rows) + 1


def test_a_notebook_shows_a_name_as_text():
    shown = replace(dgplace.flow("das12"), case="<i>", units=(Unit("<i>", 1),))._repr_html_()
    assert (shown.count("&lt;i&gt;"), "<i>" in shown) == (2, False)
