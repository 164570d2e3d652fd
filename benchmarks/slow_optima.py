"""The reference optima that take too long for the tests, at the default gap and time limit."""

import dgplace
from benchmarks.measure import duration
from benchmarks.scip_peer import solve_with_scip
from dgplace.runners.text.tables import table
from tests import reference


def run() -> bool:
    """Where the reference is only the best known, SCIP runs five times as long beside it."""
    dgplace.solve("das12")
    rows, holds = [], True
    for row in (row for row in reference.table("optima.csv") if row["slow"] == "yes"):
        feeder, options = (
            dgplace.load_case(reference.case(row["case"])),
            reference.keywords(row["options"]),
        )
        result, peer = dgplace.solve(feeder, **options), "-"
        excess = result.loss_kw / float(row["objective"]) - 1
        if row["source"] == "best known":
            scip = solve_with_scip(
                dgplace.Problem(feeder, **options), time_limit=5 * result.seconds["total"]
            )
            peer = f"{scip.objective:.6g}, bound {scip.bound:.6g}"
        holds &= (
            result.status == "optimal"
            and (excess if row["source"] == "best known" else abs(excess)) < 1e-4
        )
        cells = (
            result.status,
            f"{result.gap:.1e}",
            f"{result.loss_kw:.4f}",
            row["objective"],
            f"{result.nodes:,}",
        )
        rows.append(
            (f"{row['case']} {row['options']}", *cells, duration(result.seconds["total"]), peer)
        )
    print(
        table(
            ("Problem", "Status", "Gap", "Loss (kW)", "Reference", "Nodes", "Time", "SCIP"),
            rows,
            left=(0, 1),
        )
    )
    return holds
