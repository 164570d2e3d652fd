"""A script is run as OpenDSS runs it, and nothing of it reaches outside the engine."""

import re
from itertools import takewhile

import numpy as np
import pytest

import dgplace
from dgplace import InputError
from dgplace.cases.readers.opendss import syntax, words
from dgplace.cases.readers.opendss.engine import Engine
from tests.cases.readers.opendss.village import VILLAGE, engine_loss, loss, notes

TIE = "New Line.tie bus1=grid bus2=farm r1=1 x1=1 c1=0 c0=0\n"
REGULATOR = """Edit Line.lane bus1=boost
New Transformer.boost buses=[mill boost] kvs=[20 20] kvas=[4000 4000] xhl=0.2 ppm=0
New RegControl.boost transformer=boost winding=2 vreg=122 band=1 ptratio=100 """
DAY = "New Loadshape.day npts=3 interval=1 mult=[0.4 0.7 0.2]\nLoad.farm.daily=day\n"
AS_WRITTEN = {
    "a relay holds a tie open": TIE + "New Relay.r MonitoredObj=Line.tie state=open",
    "a switch is open": TIE + "New SwtControl.s SwitchedObj=Line.tie state=open\nSet ControlM=Off",
    "a switch is closed": TIE + "New SwtControl.s SwitchedObj=Line.tie action=close",
    "a fuse blows": TIE + "New Fuse.f MonitoredObj=Line.tie RatedCurrent=1",
    "a regulator acts": REGULATOR,
    "a tap number": REGULATOR + "tapnum=-7\nSet ControlMode=Off",
    "controls act and are then off": REGULATOR + "\nSolve\nSet ControlMode=Off LoadMult=0.5",
    "a capacitor is switched": "New Capacitor.c bus1=farm kv=20 kvar=900\n"
    "New CapControl.c element=Line.lane capacitor=c type=current ctratio=1 on=900 off=800",
    "allocation factors": "Edit Load.farm xfkva=1500 pf=0.95\nSet AllocationFactors=0.8",
    "allocation by a meter": "Edit Load.farm xfkva=1500 pf=0.95\nCalcV\n"
    "New EnergyMeter.m Line.lane 1 peakcurrent=[50 50 50]\nSolve\nAllocateLoads",
    "a corrected line": "Set LongLineCorrection=yes\n"
    "New Line.sea bus1=farm bus2=isle r1=0.04 x1=0.1 c1=300 length=9 units=km",
    "the element in hand": "Edit Load.mill kw=1400\nSet element=Load.farm\n~ kw=250",
    "a bare property": "Select Load.mill\nkw=300",
    "a short setting": "Set loadmu=0.6",
    "a setting by its position": "Set LoadModel=PowerFlow 0.6",
    "a moment of the day": DAY + "Set mode=daily number=2",
    "an actual shape": "New Loadshape.a npts=2 mult=[150 420] useactual=yes\nLoad.farm.yearly=a",
    "growth": "Set %growth=4 year=6",
    "a store": "New Storage.s bus1=farm kv=20 kwrated=400 kva=400 kwhrated=900 state=discharging",
    "a smart inverter": "New PVSystem.p bus1=farm kv=20 pmpp=500 kva=700\nSet VoltageBases=[20]\n"
    "CalcV\nNew XYcurve.v npts=3 xarray=[0.9 1 1.1] yarray=[1 0 -1]\n"
    "New InvControl.i mode=voltvar vvc_curve1=v\nSet MaxControlIter=99",
    "variables": "Var @kw=620 @who=farm\nEdit Load.farm kw=(@kw 2 *)\nLoad.mill.bus1=@who.1.2.3",
    "brackets in names": "New Line.l(r:x-y) bus1=farm bus2=y[1] r1=3\nLoad.farm.bus1=y[1]",
    "an empty value": "New Line.spur bus1=farm bus2=barn Linecode=, r1=9\nLoad.farm.bus1=barn",
    "a short command": "Load.farm.kw=400\nSolve\nupdate",
    "a bracket left open": "Edit Load.farm kw=(200 3 *",
    "a cable open at one end": "New Line.c bus1=farm bus2=grid r1=1 c1=4000\nOpen Line.c 2",
    "phases that change places": "Line.lane.bus2=farm.2.3.1",
    "a source that turns backwards": "Vsource.source.sequence=negative\nLoad.farm.kw=100",
}  # fmt: skip


@pytest.mark.parametrize("more", AS_WRITTEN.values(), ids=AS_WRITTEN)
def test_the_feeder_is_what_the_engine_has_after_the_script(script, more):
    path = script(more + "\nSolve")
    flow = dgplace.flow(path)
    assert flow.loss_kw + flow.shunt_kw == pytest.approx(engine_loss(path), rel=1e-6)


@pytest.mark.parametrize("more", [REGULATOR, REGULATOR + "\nSolve\nSet LoadMult=3"])
def test_a_script_that_ends_unsolved_is_solved_with_its_controls(script, more):
    expected = engine_loss(script(more + "\nSolve"))
    assert loss(script(more)) == pytest.approx(expected, rel=1e-6)


def test_a_moment_is_named_and_the_advice_gives_the_loads_as_defined(script):
    expected, daily = engine_loss(script("Solve")), DAY + "Solve mode=daily number=2\n"
    assert "mode=daily at hour 2" in notes(script(daily + "Set Tolerance=1e-9"))
    assert loss(script(daily + "Set Mode=Snapshot")) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["village.dss", "master.dss"])
def test_a_stray_nul_is_a_space(script, tmp_path, name):
    expected = engine_loss(script("Load.farm.kw=70\nSolve"))
    script("Load.farm.kw=70\0\n! exported\0")
    (tmp_path / "master.dss").write_text("Redirect village.dss")
    assert loss(tmp_path / name) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("given", ["mult=(file=Data\\DAY.csv)", "csvfile=data/day.csv"])
def test_a_shape_comes_from_its_file_which_is_needed_only_if_it_matters(script, tmp_path, given):
    snapshot = engine_loss(script("Solve"))
    expected = engine_loss(script(DAY + "Solve mode=daily number=2"))
    shape = DAY.replace("mult=[0.4 0.7 0.2]", given)
    assert loss(script(shape)) == pytest.approx(snapshot, rel=1e-6)
    for matters in ("Loadshape.day.useactual=yes", "Solve mode=daily number=2"):
        with pytest.raises(InputError, match="line 8: file not found"):
            dgplace.load_case(script(shape + matters))
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "day.csv").write_text("0.4\n0.7\n0.2\n")
    assert loss(tmp_path / "village.dss") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("more", "note"),
    [
        ("Edit Load.farm yearly=, kw=5", "all after the empty value in .*line 8"),
        ("Edit Circuit.village pu=1.05", "circuit.village in place of vsource.source"),
        ("Edit Load.nobody kw=5", "load.nobody before it is defined"),
    ],
)
def test_what_the_engine_ignores_is_named(script, more, note):
    path = script(more + "\nSolve")
    assert loss(path) == pytest.approx(engine_loss(path), rel=1e-6)
    assert re.search(note, notes(path))


def test_nothing_is_written_however_it_is_asked_for(script, tmp_path):
    expected = engine_loss(script("Solve"))
    path = script(
        """Set rec=yes tracec=yes demand=yes diverb=yes overloadr=yes voltex=yes queryl=yes log=yes
        Var @how=dblsave @verb=export
        New Loadshape.s npts=2 mult=[1 1] action=@how
        ~ stddev=1 act=s
        New TShape.t npts=1 temp=[20] action=d
        New Generator.g bus1=farm kv=20 kw=0 dutystart=0 yes
        debug=yes
        BatchEdit Generator..* debugt=yes
        New Monitor.m Line.main action=save
        New Monitor.lost Line.nowhere
        New EnergyMeter.lost Line.nowhere
        New EnergyMeter.e Line.main 1 save
        Solve mode=daily number=2
        EnergyMeter.e.action=zonedump
        ? Load.farm.kw
        Solve mode=snap
        @verb voltages
        sa circuit
        Dump
        CloseDI
        Solve mode=dynamic number=3
        Solve mode=harmonics"""
    )
    assert loss(path) == pytest.approx(expected, rel=1e-6)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("more", "message", "mended"),
    [
        ("DOS echo", "'doscmd' reaches outside.*Remove it", ""),
        ("Distribute kw=5", "'distribute' reaches outside.*Remove it", ""),
        ("Frobnicate", "no command 'frobnicate'. Remove it", ""),
        ("Set colour=red", "no setting 'colour'. Remove it", ""),
        ("Load.farm.colour=red", "no load property 'colour'. Remove it", ""),
        ("Load.farm.kww=300", "'kww'.*respell it", "Load.farm.kw=300"),
        ("New Windmill.w", "no class 'windmill'. Remove the element", ""),
        (
            f"{REGULATOR}\nSolve\nSolve mode=dynamic",
            "regcontrol.boost could act in it. End the script before",
            f"{REGULATOR}\nSolve",
        ),
        ("Solve mode=autoadd", "mode=autoadd is no load flow.*Remove it", ""),
        ("New Generator.g bus1=farm d=1 own.dll", "usermodel of generator.g.*Remove it", ""),
        ("New Storage.s bus1=farm\nMore dynad=own.dll", "dynadll of storage.s.*Remove it", ""),
        ("New barn bus1=farm", "as Class.name", "New Load.barn bus1=farm kv=20"),
        ("Load.farm.kw=@p", "@p has no value.*'Var'", "Var @p=3\nLoad.farm.kw=@p"),
        ("Line.lane.linecode=none2", "line 8: OpenDSS says", ""),
        (
            "Set AllowDuplicates=yes\nNew Load.farm bus1=mill kv=20",
            "load.farm is defined twice",
            "Set AllowDuplicates=yes\nNew Load.barn bus1=mill kv=20",
        ),
        (
            f"{REGULATOR} maxtapchange=1 vreg=125\nSet MaxControlIter=2\nSolve",
            "do not settle. Raise 'Set MaxControlIter'",
            f"{REGULATOR} maxtapchange=1 vreg=125\nSet MaxControlIter=50\nSolve",
        ),
        (
            f"{REGULATOR} maxtapchange=1 vreg=125\nSet MaxControlIter=2",
            "'Set ControlMode=Off' before the first Solve",
            f"{REGULATOR} maxtapchange=1 vreg=125\nSet MaxControlIter=2\nSet ControlMode=Off",
        ),
    ],
)
def test_what_is_not_run_is_named_and_the_advice_works(script, more, message, mended):
    with pytest.raises(InputError, match=message):
        dgplace.load_case(script(more))
    if mended:  # without the line it is the village, which the other tests read
        assert loss(script(mended)) == pytest.approx(engine_loss(script(mended + "\nSolve")), 1e-6)


def test_a_part_of_a_circuit_asks_for_its_master(script):
    part = "New Linecode.bare r1=1\n"
    with pytest.raises(InputError, match="Give the master file"):
        dgplace.load_case(script(start=part))
    assert loss(script(part, start=VILLAGE)) > 0


def test_every_setting_of_the_engine_is_in_one_list():
    listed = [*words.RUN_SETTINGS, *words.IDLE_SETTINGS, "mode", "datapath"]
    assert sorted(listed) == sorted(Engine().settings)


def test_a_rebuilt_line_means_to_the_engine_what_it_means_to_dgplace():
    parser, rng = Engine().dss.Parser, np.random.default_rng(1)
    pieces = ["a", "b1", "kw=", " ", " ", ",", "=", "(", ")", "[", "]", '"', "'", "!", "/", "\t"]

    def by_engine(line):
        parser.CmdString(line)
        pairs = iter(lambda: (parser.NextParam(), parser.StrValue()), None)
        return [(name, value) for name, value in takewhile(lambda pair: pair[1], pairs)]

    for _ in range(2000):
        line = "".join(rng.choice(pieces, 9)).rstrip()
        ours = list(takewhile(lambda parameter: parameter.value, syntax.split(line)))
        assert by_engine(syntax.joined(ours)) == [parameter[:2] for parameter in ours], line
