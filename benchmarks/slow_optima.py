"""The reference optima that take too long for the tests, at the default gap and time limit."""

import dgplace
from benchmarks.measure import duration
from benchmarks.scip_peer import solve_with_scip
from dgplace.views.tables import table
from tests import reference

_HEADER = (
    "Problem", "Status", "Gap", "Loss (kW)", "Reference", "Nodes", "Time", "SCIP's plan", "Its gap",
)  # fmt: skip


def run() -> bool:
    """Where the reference is only the best known, SCIP runs five times as long beside it."""
    rows, holds = [], True
    for row in (row for row in reference.table("optima.csv") if row["slow"] == "yes"):
        feeder = dgplace.load_case(reference.case(row["case"]))
        options = reference.keywords(row["options"])
        dgplace.solve(feeder, **options)  # some kernels are compiled only when a search needs them
        result, peer = dgplace.solve(feeder, **options), ("-", "-")
        seconds, excess = result.seconds["total"], result.loss_kw / float(row["objective"]) - 1
        if row["source"] == "best known":
            scip = solve_with_scip(dgplace.Problem(feeder, **options), time_limit=5 * seconds)
            peer = f"{scip.objective:.6g}", f"{1 - scip.bound / scip.objective:.1%}"
        else:
            excess = abs(excess)
        holds &= result.status == "optimal" and excess < 1e-4
        ours = (
            result.status, f"{result.gap:.1e}", f"{result.loss_kw:.4f}", row["objective"],
            f"{result.nodes:,}", duration(seconds),
        )  # fmt: skip
        rows.append((f"{row['case']} {row['options']}", *ours, *peer))
    print(table(_HEADER, rows, left=(0, 1)))
    return holds
