"""`reproduce`: each figure is pinned, and each verdict and explanation is computed a second way."""

import csv
import functools
import json
import math
import shlex
from dataclasses import replace

import pytest

import dgplace
from dgplace import Problem, Unit
from dgplace.heuristics import clustering
from dgplace.runners.published import PAPERS, published_rows
from dgplace.runners.stages.methods import METHODS
from dgplace.views.text.reproduce import reproduction_summary, reproduction_text
from tests.enumeration import best_sizes
from tests.oracle import Circuit
from tests.reference import DATA, ROOT

LOAD_AND_KILOHOURS = ((1.0, 1.5), (0.7, 5.0), (0.5, 2.26))  # Prakash et al., table A6


@functools.cache
def reproduced(method):
    return dgplace.reproduce(method)


@functools.cache
def circuit(case):
    return Circuit(dgplace.load_case(case))


def entry(method, table, label):
    return next(r for r in reproduced(method).rows if (r.table, r.label) == (table, label))


def source(method, table, label):
    return next(r for r in published_rows(method) if (r.table, r.label) == (table, label))


def loss(row, units):
    """By the oracle, in kW or, with levels, in MWh."""
    levels = LOAD_AND_KILOHOURS if row.problem.get("levels") else ((1.0, 1.0),)
    scale = row.problem.get("load_scale", 1.0)
    return sum(w * circuit(row.case).solve(units, scale * load).loss_kw for load, w in levels)


def numbers(text):
    return [float(part) for part in text.split()]


@pytest.mark.parametrize("method", PAPERS)
def test_every_verdict_and_recomputed_figure_is_pinned(method):
    """The pins guard against change. The next test and the papers' figures say they are right."""
    with (DATA / "reproduced.csv").open(encoding="utf-8") as file:
        pins = [pin for pin in csv.DictReader(file) if pin["method"] == method]
    for row, pin in zip(reproduced(method).rows, pins, strict=True):
        names = "table", "label", "basis", "verdict"
        assert [getattr(row, name) for name in names] == [pin[name] for name in names]
        found = {
            "figures": numbers(" ".join(figure.recomputed for figure in row.figures)),
            "runs": list(row.runs),
            "optimum": [row.optimum] * (row.optimum is not None),
        }
        for name, values in found.items():
            assert values == pytest.approx(numbers(pin[name]), rel=2e-5), (row, name)


@pytest.mark.parametrize("method", PAPERS)
def test_every_loss_is_that_of_an_independent_load_flow(method):
    for published, row in zip(published_rows(method), reproduced(method).rows, strict=True):
        if row.quantity not in ("loss_kw", "energy_loss_mwh") or row.basis == "bound":
            continue
        assert row.recomputed == pytest.approx(loss(published, row.units), rel=1e-8), row
        assert (row.optimum or 0) <= row.recomputed * (1 + 1e-6), row
        if published.plan is not None:
            assert row.published_plan == pytest.approx(loss(published, published.plan), rel=1e-8)


@pytest.mark.parametrize("method", PAPERS)
def test_a_method_that_gives_a_token_unit_changes_every_row_that_runs_it(method, monkeypatch):
    true_rows = reproduced(method).rows
    monkeypatch.setitem(METHODS, method, lambda problem, **options: [Unit("2", 1)])
    for true, row in zip(true_rows, dgplace.reproduce(method).rows, strict=True):
        changed = abs((row.recomputed or 0) - (true.recomputed or 0)) > 1e-3 * row.published
        assert changed == (row.basis == "method"), row
        assert not (changed and row.verdict in ("reproduced", "close")), row


def test_the_docs_show_the_commands_summary(run):
    whole = dgplace.Reproduction(tuple(row for name in PAPERS for row in reproduced(name).rows))
    page = (ROOT / "docs" / "methods.md").read_text("utf-8")
    assert page.endswith(f"\n\n{reproduction_summary(whole)}\n")
    shown = run("reproduce", "current-injection", "--summary").out
    assert shown.strip() == reproduction_summary(reproduced("current-injection"))


@pytest.mark.parametrize("method", PAPERS)
def test_a_row_has_an_explanation_exactly_where_it_fails(method):
    rows = reproduced(method).rows
    for row in rows:
        assert (row.verdict in ("differs", "below the bound")) == bool(row.explanation), row
    shown = " ".join(row.explanation or "" for row in rows)
    assert all(row.why in shown for row in published_rows(method) if row.why)


def test_a_result_survives_json():
    result = reproduced("pso-sqp")
    assert dgplace.Reproduction.from_dict(json.loads(json.dumps(result.to_dict()))) == result


def test_rows_that_run_no_method_say_so():
    rows = [entry("clustering", *at) for at in (("4", "2P"), ("4", "1P"), ("5", "1P, AM [8]"))]
    assert [row.basis for row in rows] == ["method", "load flow", "bound"]
    lines = reproduction_text(dgplace.Reproduction(tuple(rows)), False).splitlines()
    assert "load flow" in next(line for line in lines if line.startswith("1P "))
    assert [line.split()[-5:] for line in lines[-3:]] == [
        list("10000"),
        list("10000"),
        list("00001"),
    ]


@pytest.mark.parametrize(
    "at",
    [
        ("clustering", "4", "3S"),
        ("clustering", "3", "3P, 200 kVA"),
        ("energy-saving", "A2", "4 units, in turn"),
        ("current-injection", "1 and 2", "P, absorbing Q"),
        ("current-injection", "1 and 2", "the same, by equations 7 and 8"),
    ],
)
def test_the_flags_that_a_row_shows_repeat_its_run(run, at):
    row = entry(*at)
    text = reproduction_text(reproduced(row.method), False)
    assert all(flag in text for flag in row.flags)
    flags = shlex.split(" ".join(row.flags))
    result = run("solve", row.case, "--method", row.method, *flags, "--json").json
    assert result["objective"] == pytest.approx(row.recomputed, rel=1e-9)


@pytest.mark.parametrize(
    ("at", "verdict"),
    [
        (("clustering", "5", "1P, LSF-SSA [33]"), "below the bound"),
        (("clustering", "5", "1P, MFO [37]"), "possible"),
        (("clustering", "4", "1P"), "reproduced"),
        (("pso-sqp", "6", "PIPSO [37], 1"), "below the bound"),
        (("pso-sqp", "6", "PSO [44], 1"), "close"),
        (("pso-sqp", "3", "water drop [15], 1"), "differs"),
        (("current-injection", "3 and 4", "P and Q"), "below the bound"),
    ],
)
def test_verdicts_agree_with_check(at, verdict):
    row, published = entry(*at), source(*at)
    checked = dgplace.check(
        row.case,
        place=published.plan or [Unit("61", 1872.7)],
        claimed_loss=published.figures["loss_kw"],
        **published.problem,
    )
    assert row.verdict == verdict
    assert checked.claim_below_bound == (verdict == "below the bound")
    if published.plan:
        assert checked.claim_holds == row.claim_holds == (verdict == "reproduced")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("pso-sqp --seeds 0", "--seeds must"),
        ("clustering --seeds 3", "is for a swarm"),
        ("--summary --json", "cannot be combined"),
    ],
)
def test_a_flag_that_cannot_be_honoured_is_refused(run, arguments, message):
    ended = run("reproduce", *arguments.split())
    assert ended.status == 2
    assert message in ended.err


def test_the_swarm_shows_its_spread_and_is_judged_by_its_best_run():
    row = entry("pso-sqp", "7", "3 units")
    alone = dgplace.solve("zhang118", units=3, vmax=1.05, method="pso-sqp", seed=1)
    assert (len(row.runs), row.runs[1]) == (5, pytest.approx(alone.loss_kw))
    assert row.recomputed == pytest.approx(min(row.runs))
    text = reproduction_text(reproduced("pso-sqp"), False)
    assert f"{min(row.runs):.6g} at best, {sum(row.runs) / 5:.6g} on average" in text
    assert f"{max(row.runs):.6g} at worst" in text


def test_a_weak_run_of_the_swarm_is_not_blamed_on_the_paper(run):
    rows = run("reproduce", "pso-sqp", "--seeds", 1, "--json").json["rows"]
    row = next(row for row in rows if row["published"] == 17.7977)
    assert row["recomputed"] > 18 > row["published_plan"]
    assert row["claim_holds"]
    assert row["explanation"] == (
        "dgplace's swarm did worse than the paper's, which is no fault of the paper"
    )


@pytest.mark.parametrize(
    "at",
    [
        ("1", "4 units"),
        ("2", "3 units, load 0.5"),
        ("2", "3 units, load 1.6"),
        ("7", "2 units"),
        ("7", "3 units"),
    ],
)
def test_a_published_plan_that_resizing_improves_is_not_called_a_local_optimum(at):
    row, published = entry("pso-sqp", *at), source("pso-sqp", *at)
    problem = Problem(dgplace.load_case(row.case), **published.problem)
    resized = best_sizes(problem, [unit.bus for unit in published.plan])[0]
    assert row.recomputed < resized < row.published_plan
    assert "local optimum" not in row.explanation
    assert f"at the published sites lose {resized:.6g} kW" in row.explanation


@pytest.mark.parametrize(
    ("label", "other"), [("2 units", "proposed, 2"), ("3 units", "proposed, 3")]
)
def test_the_printed_deviation_lies_between_those_of_the_papers_two_plans(label, other):
    rows = source("pso-sqp", "1", label), source("pso-sqp", "3", other)
    high, low = (abs(1 - abs(circuit(r.case).solve(r.plan).voltage)).sum() for r in rows)
    assert low < float(rows[0].figures["voltage_deviation_pu"]) < high


def test_most_69_bus_losses_of_the_swarms_paper_are_two_percent_low():
    rows = [r for r in published_rows("pso-sqp") if r.table in ("4", "5") and r.plan is not None]
    low = [r for r in rows if 0.015 < 1 - float(r.figures["loss_kw"]) / loss(r, r.plan) < 0.025]
    assert len(low) > len(rows) / 2
    assert sum(row.plan == () for row in low) == 2


def test_the_second_of_two_printed_sizes_fits_the_118_bus_loss():
    row = source("pso-sqp", "7", "3 units")
    other = [replace(unit, p_kw=1390.4) if unit.bus == "71" else unit for unit in row.plan]
    assert loss(row, row.plan) == pytest.approx(820.703, rel=1e-4) != loss(row, other)


@pytest.mark.parametrize(
    ("at", "slip"),
    [
        (("pso-sqp", "8", "whale optimisation [48], 1"), "bus 111 fits"),
        (("pso-sqp", "3", "improved analytical [43], 2"), "1.8 MW at bus 6 fits"),
        (("critical-bus", "6", "hybrid"), "21.813 % at bus 13 fits"),
        (("critical-bus", "6", "PSO"), "printed to two digits"),
        (("critical-bus", "7", "hybrid"), "printed to two digits"),
        (("critical-bus", "9", "PSO"), "printed to two digits"),
    ],
)
def test_a_slip_or_a_rounding_is_named_with_the_plan_that_fits(at, slip):
    row, published = entry(*at), source(*at)
    fitted = loss(published, published.fitting_plan)
    last_digit = 10.0 ** -len(published.figures["loss_kw"].partition(".")[2])
    assert abs(fitted - row.published) <= last_digit / 2 + 1e-3 * row.published
    assert slip in row.explanation
    assert row.explanation.endswith(f"gives {fitted:.6g}")
    if "two digits" in slip:
        for units in zip(published.plan, published.fitting_plan, strict=True):
            printed, other = (complex(unit.p_kw, unit.q_kvar) for unit in units)
            assert abs(other) == pytest.approx(abs(printed), abs=0.1)
            assert round(other.real / abs(other), 2) == round(printed.real / abs(printed), 2)


@pytest.mark.parametrize("label", ["1 unit", "2 units, in turn", "3 units, in turn"])
def test_energy_savings_printed_energies_are_near_its_equation_5(label):
    row, feeder = entry("energy-saving", "A3", label), circuit("ieee33")
    plan = source("energy-saving", "A3", label).plan
    assert all(figure.agrees for figure in row.figures[1:])  # "gives the paper's plan"
    at_one_pu = sum(
        hours * feeder.r @ abs(feeder.solve(plan, load).sent_kva) ** 2 / 1e3
        for load, hours in LOAD_AND_KILOHOURS
    )
    assert at_one_pu == pytest.approx(row.published, rel=5e-3)
    assert "equation 5" in row.explanation


def test_energy_savings_69_bus_table_is_whole_and_runs_at_a_third_of_the_load():
    rows = [row for row in reproduced("energy-saving").rows if row.table == "A2"]
    assert [row.published for row in rows] == [93.22, 14.55, 7.62, 6.88, 6.21, 5.36]
    assert all(row.recomputed == pytest.approx(row.published, rel=0.12) for row in rows)
    assert [unit.bus for unit in rows[-1].units] == ["11", "17", "50", "61"]
    assert all("only stands in" in row.explanation for row in rows)


@pytest.mark.parametrize(("table", "optimum"), [("1 and 2", 177.95), ("3 and 4", 196.57)])
def test_an_absorbing_unit_is_set_beside_the_optimum_for_absorbing(table, optimum):
    row = entry("current-injection", table, "P, absorbing Q")
    assert (row.optimum, row.verdict) == (pytest.approx(optimum, abs=0.005), "below the bound")
    assert row.units[0].q_kvar < 0
    to_the_letter = entry("current-injection", table, "the same, by equations 7 and 8")
    assert to_the_letter.units[0].q_kvar > 0
    assert to_the_letter.recomputed == pytest.approx(row.published, rel=0.01)


def test_clustering_by_the_papers_text_alone_misses_a_row_that_its_program_gives():
    row = entry("clustering", "3", "3P, 200 kVA")
    by_text = clustering(Problem(dgplace.load_case("ieee69"), units=3), unit_kva=200)
    assert row.verdict == "reproduced"
    assert by_text.sites != tuple(unit.bus for unit in row.units)


def test_a_twelfth_injection_would_still_raise_the_lowest_voltage_of_clusterings_table_2():
    (unit,) = entry("clustering", "2", "1S, 200 kVA").units
    more = Unit(unit.bus, unit.p_kw + 200 * math.cos(math.pi / 6), unit.q_kvar + 100)
    before, after = (abs(circuit("ieee69").solve([u]).voltage).min() for u in (unit, more))
    assert after > before


def test_clusterings_printed_base_is_that_of_zhang118_and_its_plans_are_not():
    assert circuit("zhang118").solve().loss_kw == pytest.approx(1298, abs=0.5)
    for row in published_rows("clustering"):
        if row.table == "6" and row.plan:
            printed = pytest.approx(float(row.figures["loss_kw"]), rel=3e-4)
            assert loss(row, row.plan) == printed != circuit("zhang118").solve(row.plan).loss_kw


def test_clusterings_printed_cost_of_three_units_is_that_of_the_rounded_loss():
    figures = source("clustering", "4", "3S").figures
    assert round(float(figures["loss_kw"]) * (0.067 * 8760 + 16)) == int(figures["yearly_cost"])
