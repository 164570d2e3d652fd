"""One small circuit with a part of each kind that a view must tell apart, and its right values."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import dgplace
from tests.opendss_scripts import solved

LOOP = "New Line.tie bus1=b bus2=c length=1 units=km\n"
SCRIPT = """\
New Circuit.small bus1=s basekv=12.47 pu=1.02
New Transformer.reg phases=3 buses=[s r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
New RegControl.reg transformer=reg winding=2 vreg=122 band=1 ptratio=60 ctprim=300 r=8 x=8
New Line.a bus1=r bus2=a length=4 units=km
New Line.b bus1=a bus2=b length=2 units=km
New Line.c bus1=a bus2=c length=1 units=km
New Line.d phases=1 bus1=b.3 bus2=d.3 length=3 units=km
New Transformer.house phases=1 windings=3 buses=[d.3 h.1.0 h.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50]
New Transformer.mill buses=[c m] conns=[delta delta] kvs=[12.47 0.48] kvas=[500 500]
New Capacitor.bank bus1=c kv=12.47 kvar=150
New Load.b1 phases=1 bus1=b.1 kv=7.2 kw=900 kvar=300
New Load.b2 phases=1 bus1=b.2 kv=7.2 kw=200 kvar=50 model=5
New Load.d phases=1 bus1=d.3 kv=7.2 kw=300 kvar=100 model=2
New Load.h1 phases=1 bus1=h.1 kv=0.12 kw=12 kvar=3
New Load.h2 phases=1 bus1=h.2 kv=0.12 kw=8 kvar=2 model=8 zipv=[.5 .3 .2 .5 .3 .2 0]
New Load.m phases=1 bus1=m.3.1 conn=delta kv=0.48 kw=100 kvar=40
New Generator.roof phases=1 bus1=c.2 kv=7.2 kw=30 pf=1
{more}Set VoltageBases=[12.47 0.48 0.208]
CalcV
SetBusXY s 0 5
SetBusXY a 40 5
SetBusXY b 60 5
SetBusXY c 40 15
SetBusXY d 60 -25
"""
KM = {"s": 0, "r": 0, "a": 4, "b": 6, "c": 5, "d": 9, "h": 9, "m": 5}
UNIT = dgplace.Unit("b", 900, phases=(1,))
_UNIT = "New Generator.unit phases=1 bus1=b.1 kv=7.2 kw=900 pf=1\n"
_FOLDER = tempfile.TemporaryDirectory()


@cache
def small(more=""):
    path = Path(_FOLDER.name, f"small{len(more)}.dss")
    path.write_text(SCRIPT.format(more=more))
    return dgplace.load_case(path)


@cache
def engine(with_the_unit=False):
    """By bus, each phase's voltage as a phasor; the regulator has acted."""
    pu, phasors = solved(SCRIPT.format(more=_UNIT * with_the_unit)).pu, {}
    for (bus, k), v in pu.items():
        phasors.setdefault(bus, {})[k] = (v - pu[bus, k % 3 + 1]) / 3**0.5 if bus == "m" else v
    return phasors


def unbalance(phasors):
    """From the magnitudes of the voltages between phases, as IEC 61000-4-30 has it."""
    across = np.abs([phasors[k] - phasors[k % 3 + 1] for k in (1, 2, 3)])
    root = np.sqrt(3 - 6 * (across**4).sum() / (across**2).sum() ** 2)
    return np.sqrt(max(1 - root, 0) / (1 + root))
