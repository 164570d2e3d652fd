"""Where the public OpenDSS circuits are, and their loss and voltages beside the engine's."""

import cmath
import math
import os
from pathlib import Path

import dgplace
from benchmarks import engine
from dgplace.views.tables import table
from tests import reference

FOLDER = "DGPLACE_CIRCUITS"
CIRCUITS = {row["name"]: row for row in reference.table("public_circuits.csv")}
_HEADER = (
    "Circuit", "Nodes", "Loss (kW)", "Reference", "From it (target 1e-5)", "From the engine's",
    "Voltages apart (target 1e-6)",
)  # fmt: skip


def master_of(name: str) -> Path | None:
    """At any depth, in a folder of its name here or of its published name. Says so if it is not."""
    row, root = CIRCUITS[name], os.environ.get(FOLDER)
    for folder in (name, row["published_folder"]) if root else ():
        for found in sorted(Path(root).resolve().glob(f"**/{folder or name}/{row['master']}")):
            return found
    cause = f"{root} has no {name}/{row['master']}" if root else f"{FOLDER} is not set"
    print(f"Skipped {name}: {cause}. See docs/benchmarks.md.")
    return None


def run() -> bool:
    rows, holds = [], True
    for name, row in CIRCUITS.items():
        if not (master := master_of(name)):
            continue
        feeder, dss = dgplace.load_case(master), engine.held(engine.script_of(master))
        flow, volts = dgplace.flow(feeder, controls="hold"), engine.node_volts(dss)
        base = {bus.id: 1e3 * bus.kv / math.sqrt(3) for bus in feeder.buses}
        apart = max(
            abs(cmath.rect(v_pu, math.radians(angle)) - volts[bus, node] / base[bus])
            for bus, node, v_pu, angle in ((n.bus, n.node, n.v_pu, n.angle_deg) for n in flow.nodes)
        )
        loss_kw = flow.loss_kw + flow.shunt_kw
        off = [
            abs(loss_kw / kw - 1) for kw in (float(row["loss_kw"]), dss.Circuit.Losses()[0] / 1e3)
        ]
        holds &= max(off) < 1e-5 and apart < 1e-6 and len(flow.nodes) == len(volts)
        figures = (f"{figure:.0e}" for figure in (*off, apart))
        rows.append(
            (
                name,
                f"{len(flow.nodes):,} of {len(volts):,}",
                f"{loss_kw:.7g}",
                row["loss_kw"],
                *figures,
            )
        )
    if rows:
        print(table(_HEADER, rows))
    return holds
