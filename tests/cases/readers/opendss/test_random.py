"""Random balanced circuits, with random settings, elements and controls, against the engine."""

import numpy as np
import pytest

import dgplace
from dgplace import InputError
from tests.cases.readers.opendss.village import engine_after

CIRCUITS = 30
BAND = "vminpu=0.6 vmaxpu=1.5"


def random_script(rng):
    def one(*choices):
        return choices[rng.integers(len(choices))]

    def some(low, high):
        return round(rng.uniform(low, high), 3)

    def bus():
        return f"n{rng.integers(1, size + 1)}"

    def line():
        return f"Line.l{rng.integers(1, size + 1)}"

    size, shapes = int(rng.integers(3, 8)), "daily=s yearly=s"
    lines = [
        f"Set DefaultBaseFrequency={one(50, 60)}",
        f"New Circuit.r basekv=66 pu={some(0.98, 1.04)} angle={one(0, 30)} bus1=hv "
        + one("mvasc3=900 mvasc1=800", "r1=0 x1=1e-4 r0=0 x0=1e-4"),
        one(*[""] * 5, "Set LongLineCorrection=yes"),
        f"New Loadshape.s npts=4 interval=1 mult=[{' '.join(str(some(0.2, 1)) for _ in range(4))}]",
        f"New Transformer.t buses=[hv n0] kvs=[66 11] kvas=[9000 9000] xhl={some(4, 9)} "
        f"conns=[{one('wye', 'delta')} wye] leadlag={one('lag', 'lead')} %imag={one(0, 0.5)} "
        f"%noloadloss={one(0, 0.1)} taps=[{one(1, 0.975)} 1]",
    ]
    for at in range(1, size + 1):
        ends = rng.permutation([f"n{rng.integers(at)}", f"n{at}"])
        lines += [
            f"New Line.l{at} {ends[0]} {ends[1]} r1={some(0.1, 0.6)} x1={some(0.1, 0.4)} "
            f"c1={one(0, 10, 300)} length={some(0.5, 3)} units=km",
            f"New Load.d{at} bus1=n{at} kv=11 conn={one('wye', 'delta')} model={one(1, 1, 2)} "
            + one(f"kw={some(50, 700)} kvar=90", "kva=400 pf=-0.95", "xfkva=600", "kwh=50000")
            + f" status={one('variable', 'variable', 'fixed', 'exempt')} {one('', shapes)} {BAND}",
        ]
    tie = f"New Line.tie n0 n{size} r1=1 x1=1 c1={one(0, 900)}\n"
    parts = [
        tie + one(
            "", "Disable Line.tie", f"Open Line.tie {one(1, 2)}",
            f"New SwtControl.w SwitchedObj=Line.tie {one('state', 'action', 'normal')}=open",
            f"New {one('Relay', 'Recloser')}.w MonitoredObj=Line.tie state=open",
            "New Fuse.w MonitoredObj=Line.tie RatedCurrent=0.5",
        ),
        f"New RegControl.r transformer=t winding=2 ptratio=53 band=2 vreg={some(118, 125)}",
        f"New Capacitor.c bus1={bus()} kv=11 kvar=600 numsteps={one(1, 3)} "
        f"conn={one('wye', 'delta')}\n" + one(
            "", "Open Capacitor.c 1",
            f"New CapControl.c element={line()} capacitor=c type=voltage ptratio=53 on=112 off=119",
        ),
        f"New Reactor.x bus1={bus()} kv=11 kvar=200",
        f"New Reactor.y bus1={bus()} bus2=end r=0.2 x=1\nNew Load.e bus1=end kv=11 kw=90 {BAND}",
        f"New Generator.g bus1={bus()} kv=11 kw=300 pf={one(1, 0.9, -0.9)} "
        f"model={one(1, 1, 2, 7)} {one('', shapes)} {BAND}",
        f"New PVSystem.p bus1={bus()} kv=11 pmpp=400 kva={one(300, 500)} pf={one(1, 0.9)} "
        f"irradiance={some(0.1, 1)} {one('', shapes)} {BAND}\n" + one(
            "", "New XYcurve.v npts=3 xarray=[0.8 1 1.2] yarray=[1 0 -1]\n"
            "New InvControl.i mode=voltvar vvc_curve1=v",
        ),
        f"New Storage.b bus1={bus()} kv=11 kwrated=200 kva=200 kwhrated={one(300, 4000)} "
        f"%stored=60 state={one('idling', 'charging', 'discharging')} {BAND}",
        "\n".join(
            f"New Load.p{phase} bus1=n1.{phase} phases=1 kv=6.351 kw=40 {BAND}"
            for phase in (1, 2, 3)
        ),
    ]  # fmt: skip
    lines += [part for part in parts if rng.random() < 0.45]
    lines += ["Set VoltageBases=[66 11] Tolerance=1e-10 MaxIter=200 MaxControlIter=200", "CalcV"]
    steps = [
        f"Set LoadMult={some(0.3, 1.3)}", f"Set GenMult={some(0.3, 1.3)}", "Set year=3", "Solve",
        f"Set AllocationFactors={some(0.3, 1)}", "Set CFactors=3", "Set ControlMode=Off", "Solve",
        f"Set mode={one('daily', 'yearly', 'duty')} stepsize=1h number={rng.integers(1, 5)}",
        "BatchEdit Load.d[12] pf=0.8", f"Select {line()}\n~ length=2", "Set Algorithm=Newton",
        one("Set LoadModel=Admittance", "Load.d1.model=5", "New Isource.i n1 amps=2", "Reset"),
    ]  # fmt: skip
    return "\n".join([*lines, *rng.permutation(steps)[: rng.integers(6)], "Solve"])


def test_a_random_circuit_has_the_engines_loss_and_voltages_or_is_refused(script):
    refused = []
    for seed in range(CIRCUITS):
        path = script(start=random_script(np.random.default_rng(seed)))
        try:
            flow = dgplace.flow(path)
        except InputError as error:
            refused.append(f"{seed}: {error}")
            continue
        engine = engine_after(path)
        engine.Circuit.SetActiveElement("transformer.t")
        iron_kw = engine.Transformers.LossesByType()[4] / 1e3
        # A line that is open at one end is a shunt too.
        for _ in engine.Lines:
            if engine.CktElement.IsOpen(1, 0) or engine.CktElement.IsOpen(2, 0):
                iron_kw += engine.CktElement.Losses()[0] / 1e3
        expected = engine.Circuit.Losses()[0] / 1e3 - iron_kw
        corrected = "LongLineCorrection" in path.read_text()  # a trace of loss is in the shunts
        assert flow.loss_kw == pytest.approx(expected, rel=2e-3 if corrected else 1e-5), seed
        for bus in flow.buses:
            engine.Circuit.SetActiveBus(bus.bus)
            assert bus.v_pu == pytest.approx(engine.Bus.puVmagAngle()[0], abs=1e-6), seed
    assert len(refused) < CIRCUITS / 3, refused
