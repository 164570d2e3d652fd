"""Reading OpenDSS circuits with the engine in a process of its own."""

import os
from contextvars import ContextVar

import pytest

import dgplace
from dgplace import InputError
from dgplace.cases.readers.opendss import process
from tests.cases.readers.opendss.village import engine_loss

MASTER = r"""
Clear
Set DataPath="C:\Users\someone\Feeder"
New Circuit.town basekv=33 pu=1.02 bus1=Grid MVAsc3=900 MVAsc1=900
New Transformer.sub phases=3 windings=2 xhl=7 %noloadloss=0
~ wdg=1 bus=Grid conn=delta kv=33 kva=5000 %r=0.4
~ wdg=2 bus=A conn=wye kv=11 kva=5000 %r=0.4 tap=1.025   ! a fixed tap
Redirect Parts\LINES.dss
/* New Load.gone bus1=B kw=9000
*/
New Loadshape.day npts=2 mult=(1 0.5) action=dblsave
New Load.b bus1=B kv=11 kw=900 pf=0.9 vminpu=0.5 daily=day
New Load.c1 bus1=C.1 phases=1 kv=6.351 kw=200 kvar=90 vminpu=0.5 vmaxpu=1.2
New Load.c2 like=c1 bus1=C.2
New Load.c3 like=c1 bus1=C.3
New Capacitor.c bus1=C kv=11 kvar=300
New Generator.g bus1=B kv=11 kw=150 pf=1
Load.b.vmaxpu=1.2
Set VoltageBases=[33 11] Tolerance=1e-9
CalcVoltageBases
Solve
"""
LINES = (
    "New Linecode.oh r1=0.6 x1=0.4 c1=10 units=km\nNew Line.ab A B linecode=oh length=3 "
    "units=km\nNew Line.bc bus1=B bus2=C linecode=oh length=2500 units=m\n"
)


@pytest.fixture
def circuit(tmp_path):
    def write(extra=""):
        (tmp_path / "parts").mkdir(exist_ok=True)
        (tmp_path / "parts" / "lines.dss").write_text(LINES)
        (tmp_path / "master.dss").write_text(MASTER + extra)
        return tmp_path / "master.dss"

    return write


def test_an_opendss_circuit_agrees_with_the_engine_and_writes_nothing(
    circuit, tmp_path, monkeypatch
):
    plain = (
        MASTER.replace(r"Redirect Parts\LINES.dss", LINES)
        .replace("Set DataPath", "! ")
        .replace("action=dblsave", "")
    )
    (tmp_path / "plain.dss").write_text(plain)
    expected = engine_loss(tmp_path / "plain.dss")
    path = circuit("New Monitor.m line.ab\nShow voltages\nPlot profile\nExport losses\n")
    monkeypatch.chdir(tmp_path)
    before, feeder = sorted(tmp_path.rglob("*")), dgplace.load_case(path)
    flow = dgplace.flow(feeder)
    assert flow.loss_kw + flow.shunt_kw == pytest.approx(expected, rel=1e-5)
    assert sorted(tmp_path.rglob("*")) == before
    assert any("export" in note for note in feeder.notes)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("DOScmd echo hello", "is not run"),
        ("Edit Generator.g usermodel=own.dll", "could run a program"),
        ("Redirect master.dss", "redirect to itself"),
        ("New Line.x bus1=C bus2=D linecode=red", "line 22: OpenDSS says"),
    ],
)
@pytest.mark.usefixtures("script")
def test_what_an_opendss_circuit_must_not_hold_is_named(circuit, extra, message):
    with pytest.raises(InputError, match=message):
        dgplace.load_case(circuit(extra))


def test_a_refusal_comes_back_from_the_engines_process(circuit):
    with pytest.raises(InputError, match="line 22: OpenDSS has no command 'mend'"):
        dgplace.load_case(circuit("Mend"))


@pytest.fixture
def no_engine_yet(monkeypatch):
    monkeypatch.setattr(process, "_kept", ContextVar("engine", default=None))
    monkeypatch.setattr(process, "_resting", {})
    yield
    process._close_the_resting()


@pytest.mark.usefixtures("no_engine_yet")
def test_the_engines_process_serves_the_next_call_unless_it_has_ended_or_failed(monkeypatch):
    first = process.apart("", os.getpid)
    monkeypatch.setattr(process, "_MOST_REST_SECONDS", 0.05)
    assert process.apart("", os.getpid) == first
    process._resting[os.getpid()]._process.wait(60)  # it ends itself
    assert process.apart("", os.getpid) != first
    with pytest.raises(InputError, match="refused"), process.engine_kept():
        process.apart("", InputError, "refused")
    assert not process._resting


@pytest.mark.usefixtures("no_engine_yet")
def test_an_engine_that_dies_is_reported_with_its_last_words(circuit, monkeypatch):
    monkeypatch.setattr(process, "_PROGRAM", "raise SystemExit('access violation')")
    with pytest.raises(InputError, match=r"master.dss: the OpenDSS engine crashed.*violation"):
        dgplace.load_case(circuit())


@pytest.mark.usefixtures("script")
def test_an_opendss_source_at_another_frequency_keeps_its_voltage(circuit):
    feeder = dgplace.load_case(circuit("Select Vsource.source\n~ frequency=50\nRelCalc"))
    assert feeder.sources[0].v_pu == pytest.approx(1.02)
    assert feeder.load_kw == pytest.approx(900 + 3 * 200 - 150)
