"""The reference optima that take too long for the tests, at the default gap and time limit."""

import dgplace
from benchmarks.measure import duration
from dgplace.runners.text.tables import table
from tests import reference


def run() -> bool:
    dgplace.solve("das12")
    rows, proved = [], True
    for row in reference.table("optima.csv"):
        if row["slow"] == "no":
            continue
        result = dgplace.solve(
            reference.case(row["case"]), units=int(row["units"]), kind=row["kind"]
        )
        proved &= (
            result.status == "optimal" and abs(result.loss_kw / float(row["loss_kw"]) - 1) < 1e-4
        )
        rows.append(
            (
                f"{row['case']}, {row['units']}, {row['kind']}",
                result.status,
                f"{result.loss_kw:.4f}",
                row["loss_kw"],
                f"{result.nodes:,}",
                duration(result.seconds["proof"]),
                duration(result.seconds["total"]),
            )
        )
    header = ("Case, units, kind", "Status", "Loss (kW)", "Reference", "Nodes", "Proof", "Total")
    print(table(header, rows, left=(0, 1)))
    return proved
