"""The engine's state as a feeder: what has no model is named, and so is every difference."""

import re
from dataclasses import replace
from itertools import pairwise

import pytest

import dgplace
from dgplace import InputError
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss.agreement import balances
from dgplace.cases.readers.opendss.capture import state_after
from dgplace.cases.readers.opendss.circuit import fill_draft
from dgplace.cases.readers.opendss.sequence import Sequence
from tests.cases.readers.opendss.village import engine_loss, loss, notes

THREE = "New Transformer.t windings=3 buses=[farm a b] kvs=[20 6 0.4]"
TWO = "New Transformer.t buses=[farm a] kvs=[20 6] ppm=0"
SPENT = (
    "New Storage.s bus1=farm kv=20 kwrated=300 kva=300 kwhrated=200 state=discharging\n"
    "Solve mode=daily number=1"
)
HOLDING = "New Generator.g bus1=farm kv=20 kw=100 model="
CVR = "Edit Load.farm model=4 cvrwatts="
AJAR = "Open Vsource.source 1 2"
BY_PHASE = "Disable Load.farm" + "".join(
    f"\nNew Load.f{node} phases=1 bus1=farm.{node} kv=11.547 kw=300 vminpu=0.6" for node in (1, 3)
)
DARK = "Vsource.source.frequency=50\nNew PVSystem.p bus1=farm kv=20"


@pytest.mark.parametrize(
    ("more", "message", "mended"),
    [
        ("Set loadm=0.5", "LoadModel=Admittance", "Set loadm=0.5\nSet LoadModel=PowerFlow"),
        ("Set loadm=0.5", "If LoadMult was meant", "Set LoadMult=0.5"),
        ("Solve mode=direct", "Mode=Direct", "Solve mode=direct\nSet Mode=Snapshot"),
        ("Set CktModel=Positive", "CktModel=Positive. Remove it", ""),
        ("MakePosSeq", "any MakePosSeq", ""),
        (HOLDING + "3", "generator.g.*model=3.*model=1", HOLDING + "1"),
        ("New Isource.i farm 3", "isource.*Disable", "New Isource.i farm 3\nDisable Isource.i"),
        (SPENT, "storage.s changes as the last time step ends", SPENT + "\nSolve Mode=Snapshot"),
        ("New Reactor.r farm z r=0 x=0", "Correct or disable it", "New Reactor.r farm z r=0 x=1"),
        (CVR + "40", "cvrwatts and cvrvars must lie within", CVR + "0.8"),
        (AJAR, "open in some phases. Close them", AJAR + "\nClose Vsource.source 1 2"),
        ("Vsource.source.bus1=grid.0.0.0", "ground. Correct its bus1", "Vsource.source.bus1=grid"),
        ("Open Load.farm 1 2", "Write it phase by phase", BY_PHASE),
        ("Load.farm.kv=0", "Give it its rated voltage", "Load.farm.kv=20"),
        (DARK, "pvsystem.p: its power is unknown", DARK + "\nVsource.source.frequency=60"),
    ],
)  # fmt: skip
def test_what_has_no_model_is_named_and_the_advice_works(script, more, message, mended):
    with pytest.raises(InputError, match=message):
        dgplace.load_case(script(more))
    assert loss(script(mended)) == pytest.approx(engine_loss(script(mended + "\nSolve")), rel=1e-6)


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        (THREE + "\nNew Load.a bus1=a kv=6 kw=300 vminpu=0.6", "transformer.t with 3 windings"),
        (TWO + "\nNew RegControl.r transformer=t winding=2 ptratio=28", "regcontrol.r"),
        ("New AutoTrans.t buses=[farm a] kvs=[20 6] kvas=[900 900]", "autotrans.t"),
        ("New Vsource.v bus1=grid basekv=20", "a second source at bus grid"),
    ],
)
def test_what_has_no_balanced_model_is_read_as_three_phase(script, more, reason):
    feeder = dgplace.load_case(path := script(more + "\nSolve"))
    flow = dgplace.flow(feeder)
    assert flow.loss_kw + flow.shunt_kw == pytest.approx(engine_loss(path), rel=1e-6)
    assert feeder.circuit
    assert any("read as three-phase" in note and reason in note for note in feeder.notes)


def test_a_regulator_that_is_held_leaves_a_circuit_balanced(script):
    more = "\nNew RegControl.r transformer=t winding=2 ptratio=28\nSet ControlMode=Off"
    assert dgplace.load_case(script(TWO + more)).circuit is None


def test_a_long_line_is_three_phase_and_its_sections_have_its_loss(script):
    cable = "r1=0.04 x1=0.1 c1=300 units=km"
    path = script(f"Set LongLineCorrection=yes\nNew Line.sea farm n30 {cable} length=60\nSolve")
    expected, flow = engine_loss(path), dgplace.flow(path)
    assert flow.loss_kw + flow.shunt_kw == pytest.approx(expected, rel=1e-6)
    assert re.search(r"LongLineCorrection.*line.sea.*several short ones", notes(path))
    ends = pairwise(["farm", *(f"n{at + 1}" for at in range(30))])
    sections = "\n".join(f"New Line.{end} {start} {end} {cable} length=2" for start, end in ends)
    assert loss(script(sections)) == pytest.approx(expected, rel=1e-3)


def test_iron_loss_is_named_as_the_difference_from_the_engines_loss(script):
    path = script(TWO + " kvas=[900 900] %noloadloss=0.5\nSolve")
    assert f"includes {engine_loss(path) - loss(path):.4g} kW" in notes(path)
    assert "no-load loss of transformer.t" in notes(path)


@pytest.mark.parametrize(
    "law",
    [
        "model=2", "model=3", "model=4 cvrwatts=0.7 cvrvars=3", "model=5",
        "model=8 zipv=[0.2 0.3 0.5 1.5 -1.1 0.6 0.5]",
    ],
)  # fmt: skip
def test_a_balanced_load_keeps_its_law_and_follows_the_load_scale(script, law):
    feeder = dgplace.load_case(script(f"Edit Load.farm kv=22 {law}"))
    expected = engine_loss(script(f"Edit Load.farm kv=22 {law}\nSolve LoadMult=1.7"))
    assert feeder.circuit is None
    assert dgplace.flow(feeder, load_scale=1.7).loss_kw == pytest.approx(expected, rel=1e-6)


def test_a_load_model_leaves_generation_constant(script):
    more = "New Generator.g bus1=farm kv=20 kw=1200 kvar=100\n"
    found = dgplace.flow(script(more), load_model="impedance").loss_kw
    expected = engine_loss(script(more + "BatchEdit Load..* model=2\nSolve"))
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("mend", ["kv=20", "vmaxpu=2"])
def test_a_generator_outside_its_band_is_named_with_the_engines_loss(script, mend):
    generator = "New Generator.g bus1=farm kv=11.547 kw=600 pf=0.95"
    path = script(generator + "\nSolve")
    read, said = loss(path), notes(path)
    assert f"OpenDSS finds a loss of {engine_loss(path):.2f} kW, not {read:.2f} kW" in said
    assert "generator.g at 1.7" in said
    path = script(f"{generator} {mend}\nSolve")
    assert read == pytest.approx(engine_loss(path), rel=1e-6)
    assert "OpenDSS finds" not in notes(path)


def test_a_feeder_that_collapses_is_read_and_said_not_to_be_compared(script):
    path = script("Set LoadMult=40\nBatchEdit Load..* vminpu=0.95 vlowpu=0.9\nSolve")
    feeder = dgplace.load_case(path)
    assert feeder.load_kw == 40 * 2300
    assert "not compared" in feeder.notes[-1]
    assert f"loses {engine_loss(path):.2f} kW" in feeder.notes[-1]


def test_what_has_no_path_to_a_source_is_left_out_by_name(script):
    path = script("New Generator.g bus1=farm kv=20 kw=5\nOpen Line.lane 1\nSolve")
    assert "no path to a source: load.farm, generator.g, of 895 kW" in notes(path)
    assert loss(path) == pytest.approx(engine_loss(path), rel=1e-6)


@pytest.mark.parametrize("how", ["Disable Line.t", "Open Line.t 1"])
def test_a_tie_that_is_out_of_service_is_left_out_by_name(script, how):
    feeder = dgplace.load_case(script(f"New Line.t grid farm switch=yes\n{how}"))
    assert feeder == dgplace.load_case(script())
    assert "open or disabled, and left out: line.t" in feeder.notes


def test_an_unbalanced_circuit_has_the_engines_loss(script):
    path = script("New Load.shed bus1=farm.2 phases=1 kv=11.547 kw=200\nSolve")
    assert loss(path) == pytest.approx(engine_loss(path), rel=1e-6)


@pytest.mark.parametrize(
    ("part", "slip"),
    [
        ("branches", {"r_ohm": 2.11}),
        ("branches", {"closed": False}),
        ("branches", {"shift_deg": 1.0}),
        ("buses", {"p_kw": 900.05}),
        ("buses", {"shunt_kvar": 2.0}),
    ],
)
def test_a_feeder_without_the_engines_solution_is_found_out(script, part, slip):
    path, draft = script(), Draft("village")
    fill_draft(draft, state := state_after(path.read_text(), path))
    assert balances(draft, state, sequence := Sequence.of(state.elements[0]), {})
    getattr(draft, part)[-1] = replace(getattr(draft, part)[-1], **slip)
    assert not balances(draft, state, sequence, {})
