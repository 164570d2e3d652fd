"""Writing OpenDSS circuits: the engine finds the feeder in them, and nothing is dropped unsaid."""

import cmath
import math

import pytest

import dgplace
from dgplace import Branch, Bus, Feeder, InputError, Source
from dgplace.plan import Plan, Schedule, Unit
from tests.cases.readers.opendss.village import engine_after

SHIFTS = (30, -30, 150, -150, 90, 270, 120, -120)


def star(more):
    """Each shift towards and away from the source, up, down and at one voltage."""
    buses, branches = [Bus("hub", 11)], []
    for shift in SHIFTS:
        for kv in (0.4, 11, 33):
            for way in (1, -1):
                buses.append(Bus(f"n{len(buses)}", kv, 50, 20))
                ends = ("hub", buses[-1].id)[::way]
                ohm = (kv if way == 1 else 11) ** 2 / 100
                branches.append(Branch(*ends, ohm, 3 * ohm, shift_deg=shift, rating_kva=500))
    return Feeder("star", buses, [*branches, *more], [Source("hub")])


def test_phase_shifts_reach_the_engine_and_come_back(tmp_path):
    feeder = star(more=[Branch("n3", "n4", 2, 1, closed=False)])
    assert dgplace.save_case(feeder, tmp_path / "star.dss") == ()
    engine = engine_after(tmp_path / "star.dss")
    for bus in dgplace.flow(feeder).buses:
        engine.Circuit.SetActiveBus(bus.bus)
        ours = cmath.rect(bus.v_pu, math.radians(bus.angle_deg))
        assert complex(*engine.Bus.PuVoltage()[:2]) == pytest.approx(ours, abs=1e-6)
    back = dgplace.load_case(tmp_path / "star.dss").branches
    closed = feeder.branches[:-1]
    assert [(b.label, b.shift_deg % 360) for b in back] == [
        (b.label, b.shift_deg % 360) for b in closed
    ]
    assert [b.r_ohm for b in back] == pytest.approx([b.r_ohm for b in closed])


def test_whatever_the_file_does_not_hold_is_said(tmp_path):
    buses = [Bus("Grid", 11), Bus("a.1", 11, 90), Bus("b", 0.4, 9), Bus("c", 11, shunt_kvar=5)]
    branches = [
        Branch("Grid", "a.1", 0, 0, shift_deg=7),
        Branch("a.1", "b", 0.01, 0.02, b_siemens=1e-4),
    ]
    feeder = Feeder("odd", buses, branches, [Source("Grid")])
    plan = Plan([Unit("b", 5)], schedules=[Schedule("b", (5, 2), (0, 0))])
    notes = "\n".join(dgplace.save_case(feeder, tmp_path / "odd.dss", place=plan))
    for said in (
        "a.1 is a_1",
        "lower case, so also those of bus Grid",
        "branch Grid-a.1 (7 degrees)",
        "a trace is given to branch Grid-a.1",
        "kVA is given to branch a.1-b",
        "stand for that of branch a.1-b",
        "the schedule of the unit at bus b",
        "with no branch: bus c",
        "the shunt at bus c",
    ):
        assert said in notes


def test_a_mesh_with_a_free_shift_needs_another_format(tmp_path):
    buses = [Bus("1", 11), Bus("2", 11, 500, 100)]
    branches = [Branch("1", "2", 1, 2), Branch("1", "2", 1, 2, shift_deg=0.5)]
    feeder = Feeder("ring", buses, branches, [Source("1")], meshed=True)
    with pytest.raises(InputError, match=r"phase shift of branch 1-2.*another format"):
        dgplace.save_case(feeder, tmp_path / "ring.dss")
    dgplace.save_case(feeder, tmp_path / "ring.m")
    assert dgplace.load_case(tmp_path / "ring.m").branches[1].shift_deg == 0.5
