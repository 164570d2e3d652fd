"""A small unbalanced circuit with regulators and a switched capacitor, and OpenDSS's own answer."""

from typing import NamedTuple

import numpy as np

from tests.cases.readers.opendss.village import engine_after

BAND = "vminpu=0 vmaxpu=9"
MASTER = """Clear
New Circuit.valley basekv=12.47 bus1=grid pu=1.01 mvasc3=400 mvasc1=400
Redirect parts/lines.dss
{regulators}
New Capacitor.bank bus1=mill kv=12.47 kvar=[200 200] numsteps=2
New CapControl.bank element=Line.out capacitor=bank type=current ctratio=1 on=105 off=85
{loads}
Set VoltageBases=[12.47 4.16] MaxIterations=100 MaxControlIter=100
CalcVoltageBases
Solve
"""
LINES = """New Linecode.oh r1=0.45 x1=0.5 r0=0.9 x0=1.4 units=km
New Line.in bus1=grid bus2=gate linecode=oh length=4 units=km
New Line.out bus1=held bus2=mill linecode=oh length=4 units=km
New Line.lane bus1=mill bus2=farm linecode=oh length=3 units=km
New Line.spur phases=1 bus1=farm.2 bus2=barn.2 r1=1.5 x1=1 r0=1.5 x0=1
New Transformer.pump buses=[mill pump] conns=[delta delta] kvs=[12.47 4.16] kvas=[900 900] xhl=4
"""
_REGULATORS = "\n".join(
    f"New Transformer.r{k} phases=1 buses=[gate.{k} held.{k}] kvs=[7.2 7.2] kvas=[3000 3000] "
    f"xhl=0.1 %loadloss=0.02 %noloadloss=0.01\n"
    f"New RegControl.r{k} transformer=r{k} winding=2 vreg=122 band=2 ptratio=60 ctprim=100 r=2 x=2"
    for k in (1, 2, 3)
)
_LOADS = {
    "mill": ("bus1=mill kv=12.47", 1100, 500),
    "farm": ("bus1=farm.1 phases=1 kv=7.2", 350, 120),
    "barn": ("bus1=barn.2 phases=1 kv=7.2", 200, 90),
    "pump": ("bus1=pump conn=delta kv=4.16", 400, 200),
}


def write(folder, more="", scale=1.0, law="", name="master.dss"):
    """The loads are written out at `scale` and with `law`, as a user would have to."""
    loads = "\n".join(
        f"New Load.{name} {at} kw={scale * kw} kvar={scale * kvar} {BAND} {law}"
        for name, (at, kw, kvar) in _LOADS.items()
    )
    (folder / "parts").mkdir(exist_ok=True)
    (folder / "parts" / "lines.dss").write_text(LINES)
    (folder / name).write_text(MASTER.format(regulators=_REGULATORS, loads=loads) + more + "\n")
    return folder / name


def generators(units):
    """The pump's bus has no ground."""
    lines = []
    for at, unit in enumerate(units):
        (phase, *others), is_delta = unit.phases, unit.bus == "pump"
        nodes = "" if others else f".{phase}" + f".{phase % 3 + 1}" * is_delta
        lines.append(
            f"New Generator.u{at} bus1={unit.bus}{nodes} phases={len(unit.phases)} "
            f"conn={'delta' if is_delta else 'wye'} kv={4.16 if is_delta else 12.47} "
            f"kw={unit.p_kw} kvar={unit.q_kvar} {BAND}"
        )
    return "\n".join(lines)


class Found(NamedTuple):
    loss_kw: float
    v_min_pu: float
    v_max_pu: float
    positions: list[int]


def found_by_engine(path):
    engine, v_pu, positions = engine_after(path), [], []
    for bus in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(bus)
        V = np.array(engine.Bus.PuVoltage()).view(complex)
        v_pu += list(abs(V - np.roll(V, 1)) / 3**0.5 if bus == "pump" else abs(V))
    for name in engine.RegControls.AllNames():
        engine.RegControls.Name(name)
        positions.append(engine.RegControls.TapNumber())
    engine.Capacitors.Name("bank")
    positions.append(sum(engine.Capacitors.States()))
    return Found(engine.Circuit.Losses()[0] / 1e3, min(v_pu), max(v_pu), positions)


def with_units(folder, units=(), hold=False, more="", **load):
    lines = [more, "Set ControlMode=Off" * hold, generators(units), "Solve Tolerance=1e-10"]
    return found_by_engine(write(folder, "\n".join(lines), name="reference.dss", **load))


def positions(of):
    return [control.position for control in of.controls]
