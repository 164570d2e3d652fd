"""A small circuit, and the loss that the engine finds when it reads a file itself."""

import dgplace

VILLAGE = """Clear
New Circuit.village basekv=20 bus1=grid r1=0 x1=1e-5 r0=0 x0=1e-5
New Line.main bus1=grid bus2=mill r1=1.3 x1=0.9 c1=0 c0=0
New Line.lane bus1=mill bus2=farm r1=2.1 x1=1.2 c1=0 c0=0
New Load.mill bus1=mill kv=20 kw=1400 kvar=500 vminpu=0.6 vmaxpu=1.4
New Load.farm bus1=farm kv=20 kw=900 kvar=350 vminpu=0.6 vmaxpu=1.4
Set Tolerance=1e-10 MaxIterations=100
"""


def engine_after(path):
    from opendssdirect import dss

    dss.Basic.AllowChangeDir(False)
    engine = dss.NewContext()
    engine.Text.Command(f'redirect "{path}"')
    assert engine.Solution.Converged()
    return engine


def engine_loss(path):
    return engine_after(path).Circuit.Losses()[0] / 1e3


def loss(path):
    return dgplace.flow(path).loss_kw


def notes(path):
    return "\n".join(dgplace.load_case(path).notes)
