"""The engine's state as a feeder: what has no model is named, and so is every difference."""

from dataclasses import replace
from itertools import pairwise

import pytest

import dgplace
from dgplace import InputError
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss.agreement import compare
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
DARK = "Vsource.source.frequency=50\nNew PVSystem.p bus1=farm kv=20"


@pytest.mark.parametrize(
    ("more", "message", "mended"),
    [
        ("Set loadm=0.5", "LoadModel=Admittance", "Set loadm=0.5\nSet LoadModel=PowerFlow"),
        ("Set loadm=0.5", "If LoadMult was meant", "Set LoadMult=0.5"),
        ("Solve mode=direct", "Mode=Direct", "Solve mode=direct\nSet Mode=Snapshot"),
        ("Set CktModel=Positive", "CktModel=Positive. Remove it", ""),
        ("MakePosSeq", "any MakePosSeq", ""),
        ("Load.farm.model=5", "load.farm.*model=5.*model=1", "Load.farm.model=1"),
        ("New Isource.i farm 3", "isource.*Disable", "New Isource.i farm 3\nDisable Isource.i"),
        (SPENT, "storage.s changes as the last time step ends", SPENT + "\nSolve Mode=Snapshot"),
        (
            "New Load.x bus1=farm.1.2.3.1 kv=20 kw=300 vminpu=0 vmaxpu=9",
            r"^[^ ]*dss: a balanced.*Check the phases and connections of.*load.x",
            "New Load.x bus1=farm.1.2.3.0 kv=20",
        ),
        ("New Reactor.r farm z r=0 x=0", "Correct or disable it", "New Reactor.r farm z r=0 x=1"),
        (THREE, "three windings", TWO),
        ("New Vsource.v bus1=farm bus2=a basekv=1", "between two buses", "New Vsource.v bus1=a"),
        (DARK, "pvsystem.p: its power is unknown", DARK + "\nVsource.source.frequency=60"),
        ("Open Line.lane 1", "farm has load but no path", "Open Line.lane 1\nClose Line.lane 1"),
    ],
)  # fmt: skip
def test_what_has_no_model_is_named_and_the_advice_works(script, more, message, mended):
    with pytest.raises(InputError, match=message):
        dgplace.load_case(script(more))
    assert loss(script(mended)) == pytest.approx(engine_loss(script(mended + "\nSolve")), rel=1e-6)


def test_a_long_line_is_refused_and_its_sections_have_its_loss(script):
    cable = "r1=0.04 x1=0.1 c1=300 units=km"
    path = script(f"Set LongLineCorrection=yes\nNew Line.sea farm n30 {cable} length=60\nSolve")
    expected = engine_loss(path)
    with pytest.raises(InputError, match=r"LongLineCorrection.*line.sea.*several short ones"):
        dgplace.load_case(path)
    ends = pairwise(["farm", *(f"n{at + 1}" for at in range(30))])
    sections = "\n".join(f"New Line.{end} {start} {end} {cable} length=2" for start, end in ends)
    assert loss(script(sections)) == pytest.approx(expected, rel=1e-3)


def test_iron_loss_is_named_as_the_difference_from_the_engines_loss(script):
    path = script(TWO + " kvas=[900 900] %noloadloss=0.5\nSolve")
    assert f"includes {engine_loss(path) - loss(path):.4g} kW" in notes(path)
    assert "no-load loss of transformer.t" in notes(path)


def test_a_load_of_constant_impedance_is_a_shunt(script):
    path = script("Edit Load.farm model=2 kv=22\nSolve")
    assert loss(path) == pytest.approx(engine_loss(path), rel=1e-6)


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


def test_a_generator_without_a_path_is_left_out_by_name(script):
    assert "generator.g has no path" in notes(script("New Generator.g bus1=isle kv=20 kw=5"))


def test_a_disabled_line_is_left_out_by_name(script):
    feeder = dgplace.load_case(script("New Line.t grid farm r1=4 x1=3 enabled=no"))
    assert [branch.label for branch in feeder.branches] == ["grid-mill", "mill-farm"]
    assert "open or disabled, and left out: line.t" in feeder.notes


def test_an_open_line_is_an_open_branch(script):
    tie = dgplace.load_case(script("New Line.t grid farm r1=4 x1=3\nOpen Line.t 1")).branches[-1]
    assert (tie.label, tie.closed) == ("grid-farm", False)
    assert (tie.r_ohm, tie.x_ohm) == pytest.approx((4, 3))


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
def test_a_feeder_without_the_engines_solution_is_refused(script, part, slip):
    path, draft = script(), Draft("village")
    fill_draft(draft, state := state_after(path.read_text(), path))
    assert not draft.faults
    getattr(draft, part)[-1] = replace(getattr(draft, part)[-1], **slip)
    with pytest.raises(InputError, match="does not give OpenDSS's solution"):
        compare(draft, state, Sequence.of(state.elements[0]))
