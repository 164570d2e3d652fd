"""A circuit's script, run again with units and another load."""

import os
import pickle
import subprocess
import sys
from dataclasses import astuple, replace

import pytest

import dgplace
from dgplace import InputError, Unit
from dgplace.cases.readers.opendss.reruns import feeder_at
from dgplace.feeder.circuit import Control
from tests.regulated import BAND, found_by_engine, positions, with_units, write

UNITS = [
    Unit("farm", 900, 200), Unit("barn", 0, 60, phases=(2,)), Unit("pump", 150, -40),
    Unit("pump", 50, 0, phases=(3,)),
]  # fmt: skip


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    return dgplace.load_case(write(tmp_path_factory.mktemp("valley")))


def own_figures(flow):
    return flow.loss_kw + flow.shunt_kw, flow.v_min_pu, flow.v_max_pu


@pytest.mark.parametrize("units", [[], UNITS])
def test_the_controls_settle_with_the_units_as_in_the_engine(valley, tmp_path, units):
    flow, expected = dgplace.flow(valley, place=units), with_units(tmp_path, units)
    assert positions(flow) == expected.positions
    assert expected.positions[-1] == (0 if units else 2)
    assert own_figures(flow) == pytest.approx(expected[:3], rel=1e-6)
    assert astuple(flow.engine) == pytest.approx(expected[:3], rel=1e-6)
    assert not flow.notes


def test_a_capacitor_that_was_off_is_switched_on(tmp_path):
    more = "Set LoadMult=0.4\nSolve"
    feeder = dgplace.load_case(write(tmp_path, more))
    flow = dgplace.flow(feeder, load_scale=2.5)
    expected = with_units(tmp_path, more=f"{more}\nSet LoadMult=1")
    assert (positions(feeder.circuit)[-1], positions(flow)[-1]) == (0, 2)
    assert own_figures(flow) == pytest.approx(expected[:3], rel=1e-6)


def test_held_controls_stay_where_they_settle_without_units_at_that_load(valley, tmp_path):
    flow = dgplace.flow(valley, place=UNITS, controls="hold", load_scale=1.4)
    heavier = "Set LoadMult=1.4\nSolve"
    held, acting = (with_units(tmp_path, UNITS, hold, heavier) for hold in (True, False))
    assert positions(valley.circuit) != positions(flow) == held.positions != acting.positions
    assert own_figures(flow) == pytest.approx(held[:3], rel=1e-6)
    assert astuple(flow.engine) == pytest.approx(acting[:3], rel=1e-6)
    assert "once the controls act, they move (regcontrol.r" in flow.notes[0]


def test_with_periods_the_controls_are_those_of_the_heaviest(valley, tmp_path):
    flow = dgplace.flow(valley, levels=[(0.3, 5000), (1.4, 100)])
    assert positions(flow) == with_units(tmp_path, more="Set LoadMult=1.4").positions
    assert "stay there in every period" in flow.notes[0]


@pytest.mark.parametrize("model", [None, (0.9, 3.5)])
def test_the_load_scale_and_model_reach_all_that_dgplace_applies_them_to(tmp_path, model):
    def others(k, law=""):
        on_the_mill = f"bus1=mill kv=12.47 {BAND}"
        return f"""Set ControlMode=Off
New Load.fixed {on_the_mill} kw={90 * k} kvar={40 * k} status=fixed {law}
New Load.six {on_the_mill} kw={80 * k} kvar={70 * k} model=6 {law}
New Generator.one {on_the_mill} kw={70 * k} kvar={20 * k}
New Generator.fixed {on_the_mill} kw={60 * k} kvar={-30 * k} status=fixed
New Generator.four {on_the_mill} kw={50 * k} kvar={45 * k} model=4
New PVSystem.roof {on_the_mill} pmpp={100 * k} kva={130 * k} kvar={50 * k}
New Storage.cell {on_the_mill} kwrated={80 * k} kva={99 * k} state=discharging pf=0.9
"""

    feeder = dgplace.load_case(write(tmp_path, others(1)))
    flow = dgplace.flow(feeder, load_scale=0.6, load_model=model)
    law = "model=4 cvrwatts=0.9 cvrvars=3.5" * bool(model)
    each = [
        f"Edit Transformer.r{k} wdg=2 tap={1 + n / 160}" for k, n in enumerate(positions(flow), 1)
    ]
    taps = "\n".join([*each[:3], "Edit Capacitor.bank states=[1 1]", "Close Capacitor.bank 1"])
    expected = with_units(tmp_path, more=others(0.6, law) + taps, scale=0.6, law=law)
    assert own_figures(flow) == pytest.approx(expected[:3], rel=1e-6)
    assert astuple(flow.engine) == pytest.approx(expected[:3], rel=1e-6)
    assert flow.notes == (
        "the circuit's regulators and capacitors stay where they are, since the script turns its "
        "controls off",
    )


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("Edit Load.farm vmaxpu=0.97", "outside their band from vminpu to vmaxpu"),
        (
            "New XYCurve.vv npts=2 xarray=[0.9 1.1] yarray=[1 -1]\n"
            f"New PVSystem.roof bus1=farm kv=12.47 pmpp=300 kva=900 {BAND}\n"
            "New InvControl.vv mode=voltvar vvc_curve1=vv",
            "invcontrol.vv does not act",
        ),
    ],
)
def test_a_difference_from_the_engine_is_noted_with_its_cause(tmp_path, more, cause):
    (note,) = dgplace.flow(write(tmp_path, more), place=UNITS).notes
    assert cause in note


def test_controls_that_hunt_in_the_engine_are_held_and_give_no_check(tmp_path):
    narrow = "Edit CapControl.bank type=kvar on=700 off=-20 deadtime=0\nSolve"
    steps = "Edit Capacitor.bank numsteps=1 kvar=900 states=[1]\n"
    feeder = dgplace.load_case(write(tmp_path, steps + narrow))
    flow = dgplace.flow(feeder, place=[Unit("mill", 0, 150)])
    assert (flow.engine, flow.controls) == (None, feeder.circuit.controls)
    assert "controls do not settle" in flow.notes[0]


def test_the_feeder_needs_its_files_no_more_and_can_be_pickled(tmp_path):
    feeder = pickle.loads(pickle.dumps(dgplace.load_case(path := write(tmp_path))))
    expected = with_units(tmp_path, UNITS)
    path.write_text("Clear\n")
    (tmp_path / "parts" / "lines.dss").unlink()
    assert dgplace.flow(feeder, place=UNITS).engine.loss_kw == pytest.approx(expected.loss_kw)


def test_a_file_of_figures_that_changed_the_load_flow_is_noticed(tmp_path):
    (day := tmp_path / "day.csv").write_text("0.5\n0.8\n")
    shape = "New Loadshape.day npts=2 mult=(file=day.csv)\nEdit Load.mill daily=day\n"
    feeder = dgplace.load_case(path := write(tmp_path, shape + "Solve Mode=Daily Number=1"))
    flow = dgplace.flow(feeder, place=UNITS)
    assert flow.engine.loss_kw == pytest.approx(own_figures(flow)[0], rel=1e-6)
    assert dgplace.flow(feeder).engine.loss_kw == pytest.approx(
        found_by_engine(path).loss_kw, rel=1e-3
    )
    day.write_text("0.7\n0.8\n")
    with pytest.raises(InputError, match="no longer finds the load flow that was read"):
        dgplace.flow(feeder, place=UNITS)


def test_a_circuit_that_was_changed_in_python_is_not_checked_by_the_old_script(valley):
    lighter = replace(valley, circuit=replace(valley.circuit, loads=valley.circuit.loads[:3]))
    flow = dgplace.flow(lighter, place=UNITS)
    assert (flow.engine, flow.controls) == (None, valley.circuit.controls)
    assert "since it has no script" in flow.notes[0]


def test_positions_give_the_same_feeder_by_any_way_and_must_exist(valley):
    moved, idle = dgplace.flow(valley, place=UNITS).controls, valley.circuit.controls
    assert feeder_at(feeder_at(valley, moved), idle) == valley != feeder_at(valley, moved)
    with pytest.raises(InputError, match=r"cannot have regcontrol\.r1 at 17"):
        feeder_at(valley, [Control("regcontrol.r1", 17), *idle[1:]])
    with pytest.raises(InputError, match=r"cannot have capcontrol\.bank at 3"):
        feeder_at(valley, [*idle[:3], Control("capcontrol.bank", 3)])
    with pytest.raises(InputError, match=r"the positions are for regcontrol\.r1, but"):
        feeder_at(valley, idle[:1])


@pytest.mark.skipif(os.name != "posix", reason="it waits for any child")
def test_a_command_starts_the_engine_once_and_leaves_no_process(tmp_path):
    program = """
import os, sys
from dgplace.commands import cli
started = []
sys.addaudithook(lambda event, given: event == "subprocess.Popen" and started.append(given))
try:
    cli.run(["export", sys.argv[1], "--place", "farm:500", "--to", sys.argv[2]])
finally:
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        print(sum("opendss" in str(given) for given in started), "and none left")
"""
    arguments = [sys.executable, "-c", program, write(tmp_path), tmp_path / "plan.dss"]
    ended = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert ended.stdout == "1 and none left\n"
