"""Seeded random scripts with each kind of OpenDSS element, and the engine's solution of a script.

Only the engine solves these. `random_circuits.py` draws what the oracle of the bounds solves too.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

KV = 12.47
_TO_NEUTRAL = KV / 3**0.5


class Solved(NamedTuple):
    loss_kw: float
    pu: dict[tuple[str, int], complex]  # of each node, to the ground


def solved(script, more=""):
    """With the controls acting. Then they are held, each load keeps its law, and `more` is run."""
    engine = _engine()
    engine.Text.Commands(["Clear", "Set DefaultBaseFrequency=60", *script.splitlines(), "Solve"])
    kinds = {name.partition(".")[0].lower() for name in engine.Circuit.AllElementNames()}
    for kind in kinds & {"load", "generator", "pvsystem", "storage"}:
        low = "vminpu=0 vlowpu=0" if kind == "load" else "vminpu=0"
        engine.Text.Command(f"BatchEdit {kind}..* {low} vmaxpu=10")
    engine.Text.Commands([*more.splitlines(), "Set ControlMode=Off MaxIterations=300"])
    for tolerance in (1e-10, 1e-8):  # rounding can keep an ungrounded part above the first
        engine.Text.Command(f"Solve Tolerance={tolerance}")
        if engine.Solution.Converged():
            break
    assert engine.Solution.Converged()
    pu = {}
    for bus in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(bus)
        phasors = np.array(engine.Bus.PuVoltage()).view(complex)
        pu |= {(bus, node): V for node, V in zip(sorted(engine.Bus.Nodes()), phasors, strict=True)}
    return Solved(engine.Circuit.Losses()[0] / 1e3, pu)


@cache
def _engine():
    from opendssdirect import dss

    dss.Basic.AllowChangeDir(False)
    return dss.NewContext()


def unbalanced_script(seed, size=None, parts=None):
    """A script: a loaded three-phase trunk n0 ... n`size`, with some of PARTS, or those named."""
    rng = np.random.default_rng(seed)
    circuit = _Circuit(rng, size or int(rng.integers(3, 7)))
    lines = list(circuit.trunk())
    for name in [name for name in PARTS if rng.random() < 0.3] if parts is None else parts:
        lines += getattr(circuit, name)()
    levels = f"69 {KV} 4.16 0.48 0.4 0.24 {0.12 * 3**0.5}"
    lines += [f"Set VoltageBases=[{levels}] MaxIterations=100 MaxControlIter=100", "CalcV"]
    return "\n".join([*lines, *circuit.last]) + "\n"


PARTS = (
    "laterals", "four_wires", "transformer", "open_delta", "three_windings", "centre_tap",
    "autotransformer", "regulators", "capacitors", "reactors", "series_capacitor", "generation",
    "loop", "parallel", "open_conductor", "dead_section", "second_source",
)  # fmt: skip


class _Circuit:
    """Each part yields its lines."""

    def __init__(self, rng, size):
        self.rng, self.size, self.count, self.last = rng, size, 0, []

    def one(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, low, high):
        return float(f"{self.rng.uniform(low, high):.4g}")

    def bus(self):
        return f"n{self.rng.integers(1, self.size + 1)}"

    def new(self, kind):
        self.count += 1
        return f"New {kind}.e{self.count}"

    def phases(self, count):
        return "".join(f".{k}" for k in self.rng.permutation([1, 2, 3])[:count])

    def line(self, start, end, nodes=".1.2.3", km=(0.5, 3), name=None):
        wires = nodes.count(".")

        def matrix(own, mutual):
            rows = (
                [*(self.some(*mutual) for _ in range(k)), self.some(*own)] for k in range(wires)
            )
            return f"[{' | '.join(' '.join(map(str, row)) for row in rows)}]"

        return (
            f"{f'New Line.{name}' if name else self.new('Line')} phases={wires} "
            f"bus1={start}{nodes} bus2={end}{nodes} rmatrix={matrix((0.3, 0.7), (0.05, 0.1))} "
            f"xmatrix={matrix((0.6, 0.8), (0.2, 0.3))} cmatrix={matrix((8, 12), (-2, -1))} "
            f"length={self.some(*km)} units=km"
        )

    def load(self, at, kv, most_kw, connection="phases=1"):
        model, kw = self.one(1, 1, 2, 3, 4, 5, 6, 7, 8), self.some(most_kw / 4, most_kw)
        law = {
            4: f" cvrwatts={self.some(0.4, 1.5)} cvrvars={self.some(2, 4)}",
            8: f" zipv=[0.2 0.3 0.5 {self.one('0.6 0.1 0.3', '1.5 -1.1 0.6')} {self.one(0, 0.5)}]",
        }
        return (
            f"{self.new('Load')} {connection} bus1={at} kv={kv:.4g} kw={kw} "
            f"kvar={kw * self.some(0.1, 0.5):.4g} model={model}{law.get(model, '')}"
        )

    def loads(self, bus, kv, most_kw, grounded=True):
        forms = [
            (bus, kv, "phases=3 conn=delta"),
            (bus + self.phases(2), kv, "phases=1 conn=delta"),
            (bus + self.phases(3), kv, "phases=2 conn=delta"),
            (bus, kv, "phases=3"),
            (bus + self.phases(2), kv, "phases=2"),
            (bus + self.phases(1), kv / 3**0.5, "phases=1"),
        ]
        for at in self.rng.permutation(6 if grounded else 3)[:2]:
            yield self.load(*forms[at][:2], most_kw, forms[at][2])

    def trunk(self):
        yield "Set DefaultBaseFrequency=60"
        source = f"pu={self.some(1, 1.04)} angle={self.one(0, 30)} mvasc3=900 mvasc1=800"
        if self.one(True, False):
            yield f"New Circuit.random bus1=n0 basekv={KV} {source}"
        else:
            yield f"New Circuit.random bus1=grid basekv=69 {source}"
            yield (
                f"New Transformer.sub buses=[grid n0] conns=[delta wye] kvs=[69 {KV}] "
                f"kvas=[9000 9000] xhl={self.some(4, 8)} %noloadloss={self.one(0, 0.1)} "
                f"%imag={self.one(0, 0.5)}"
            )
        for at in range(1, self.size + 1):
            ends = self.rng.permutation([f"n{self.rng.integers(max(at - 2, 0), at)}", f"n{at}"])
            yield self.line(*ends, name=f"l{at}")
            yield from self.loads(f"n{at}", KV, 2000 / self.size)
        yield self.load(f"n{self.size}.1", _TO_NEUTRAL, 200)

    def laterals(self):
        two = self.phases(2)
        yield self.line(self.bus(), "two", two)
        yield self.load(f"two{two}", KV, 150, "phases=1 conn=delta")
        yield self.line("two", "one", two[:2])
        yield self.load(f"one{two[:2]}", _TO_NEUTRAL, 150)

    def four_wires(self):
        yield (
            f"{self.new('Transformer')} buses=[{self.bus()} lv0.1.2.3.4] conns=[delta wye] "
            f"kvs=[{KV} 0.4] kvas=[250 250] xhl=4"
        )
        yield f"{self.new('Reactor')} phases=1 bus1=lv0.4 {self.one('', 'bus2=lv0.0')} r=0.5 x=0"
        for at in (1, 2):
            yield self.line(f"lv{at - 1}", f"lv{at}", ".1.2.3.4", km=(0.03, 0.1))
            yield self.load(f"lv{at}{self.phases(1)}.4", 0.23, 15)
        yield self.load("lv2.1.2.3.4", 0.4, 30, "phases=3")
        if self.one(True, False):
            yield f"{self.new('Reactor')} phases=1 bus1=lv2.4 bus2=lv2.0 r=10 x=0"

    def transformer(self):
        near, far, star = self.one(
            ("wye", "wye", ""), ("delta", "wye", ""), ("wye", "delta", ""),
            ("wye", "delta", ".1.2.3.4"), ("delta", "delta", ""),
        )  # fmt: skip
        yield (
            f"{self.new('Transformer')} buses=[{self.bus()}{star} t0] conns=[{near} {far}] "
            f"kvs=[{KV} 4.16] kvas=[750 750] xhl={self.some(3, 6)} taps=[{self.one(1, 0.975)} 1] "
            f"leadlag={self.one('lag', 'lead')} %noloadloss={self.one(0, 0.2)}"
        )
        yield self.line("t0", "t1", km=(0.2, 1))
        yield from self.loads("t1", 4.16, 200, grounded=far == "wye")

    def open_delta(self):
        bus = self.bus()
        for phase in (1, 2):
            yield (
                f"{self.new('Transformer')} phases=1 buses=[{bus}.{phase} od.{phase}.{phase + 1}] "
                "kvs=[7.2 0.48] kvas=[100 100] xhl=2"
            )
        yield from self.loads("od", 0.48, 40, grounded=False)

    def three_windings(self):
        yield (
            f"{self.new('Transformer')} windings=3 buses=[{self.bus()} w2 w3] kvs=[{KV} 4.16 0.48] "
            "conns=[wye wye delta] kvas=[900 900 300] xhl=6 xht=8 xlt=4 %rs=[0.4 0.5 0.7]"
        )
        yield from self.loads("w2", 4.16, 150)
        yield from self.loads("w3", 0.48, 50, grounded=False)

    def centre_tap(self):
        nodes, kv = self.one((self.phases(1), 7.2), (self.phases(2), KV))
        yield (
            f"{self.new('Transformer')} phases=1 windings=3 kvs=[{kv} 0.12 0.12] kvas=[50 50 50] "
            f"buses=[{self.bus()}{nodes} pole.1.0 pole.0.2] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 "
            "%noloadloss=0.2 %imag=0.5"
        )
        yield self.line("pole", "house", ".1.2", km=(0.01, 0.03))
        yield self.load("house.1", 0.12, 5)
        yield self.load("house.1.2", 0.24, 10)
        yield self.load("house.1.2", 0.208, 8, "phases=2")

    def autotransformer(self):
        yield (
            f"{self.new('AutoTrans')} phases=3 windings=2 buses=[{self.bus()} auto] "
            f"conns=[series wye] kvs=[{KV} 4.16] kvas=[900 900] xhx=5 %rs=[0.3 0.3] "
            f"%noloadloss={self.one(0, 0.1)}"
        )
        yield from self.loads("auto", 4.16, 150)

    def regulators(self):
        bus = self.bus()
        for k in (1, 2, 3):
            yield (
                f"New Transformer.reg{k} phases=1 buses=[{bus}.{k} reg.{k}] kvs=[7.2 7.2] "
                "kvas=[2000 2000] xhl=0.1 %loadloss=0.01"
            )
            yield (
                f"New RegControl.reg{k} transformer=reg{k} winding=2 ptratio=60 band=2 "
                f"vreg={self.some(120, 125)}"
            )
        yield self.line("reg", "held")
        yield from self.loads("held", KV, 300)

    def capacitors(self):
        yield f"New Capacitor.bank bus1={self.bus()} kv={KV} kvar=300 conn={self.one('y', 'delta')}"
        yield f"{self.new('Capacitor')} phases=1 bus1={self.bus()}{self.phases(1)} kv=7.2 kvar=50"
        if self.one(True, False):
            yield (
                "New CapControl.bank element=Line.l1 capacitor=bank type=voltage ptratio=60 "
                f"on=112 off={self.one(116, 130)}"
            )

    def reactors(self):
        yield f"{self.new('Reactor')} bus1={self.bus()} kv={KV} kvar=150 rp=90000"
        yield f"{self.new('Reactor')} bus1={self.bus()} bus2=choke r=0.3 x=2"
        yield from self.loads("choke", KV, 150)

    def series_capacitor(self):
        yield f"{self.new('Capacitor')} bus1={self.bus()} bus2=series cuf={self.some(900, 3000)}"
        yield self.line("series", "beyond")
        yield from self.loads("beyond", KV, 200)

    def generation(self):
        def at():
            return self.one(
                f"bus1={self.bus()} kv={KV} conn={self.one('wye', 'delta')}",
                f"phases=1 bus1={self.bus()}{self.phases(1)} kv=7.2",
            )

        model, state = self.one(1, 1, 2, 4, 5, 7), self.one("idling", "charging", "discharging")
        yield f"{self.new('Generator')} {at()} kw=150 pf={self.one(1, 0.9, -0.9)} model={model}"
        yield f"{self.new('PVSystem')} {at()} pmpp=120 kva=110 pf=0.95 irrad={self.some(0.3, 1)}"
        yield f"{self.new('Storage')} {at()} kwrated=80 kva=80 kwhrated=90 %stored=50 state={state}"

    def loop(self):
        yield self.line("n0", f"n{self.size}", self.one(".1.2.3", self.phases(1)), km=(3, 6))

    def parallel(self):
        yield self.line("n0", "n1", name="twin")

    def open_conductor(self):
        """A second line carries the phase that is open in the first."""
        bus, phase = self.bus(), self.one(1, 2, 3)
        yield self.line(bus, "broken", name="broken")
        yield self.line(bus, "broken", f".{phase}")
        yield from self.loads("broken", KV, 150)
        self.last.append(f"Open Line.broken {self.one(1, 2)} {phase}")

    def dead_section(self):
        yield self.line(self.bus(), "dead0", name="cut")
        yield self.line("dead0", "dead1")
        yield self.load("dead1.1", _TO_NEUTRAL, 100)
        self.last.append(self.one("Disable Line.cut", "Open Line.cut 1", "Open Line.cut 2"))

    def second_source(self):
        """It has a feeder of its own, of one phase or of three."""
        count, kv, nodes = self.one((1, _TO_NEUTRAL, ".1"), (3, KV, ".1.2.3"))
        yield f"New Vsource.other phases={count} bus1=other{nodes} basekv={kv} z1=[1 3] z0=[1 3]"
        yield self.line("other", "own", nodes)
        yield self.load("own.1", _TO_NEUTRAL, 200)
