"""The proof with limits beside SCIP, and a year of load and sun beside one period."""

import tempfile
from pathlib import Path
from statistics import median

import dgplace
from benchmarks.measure import duration, shell
from benchmarks.scip_peer import solve_with_scip
from dgplace.powerflow.judge import judge
from dgplace.problem.problem import instance_of
from dgplace.views.tables import table
from tests import reference

_HEADER = (
    "Problem", "dgplace", "SCIP", "Its plan by load flow", "Its status", "Proof", "SCIP's time",
    "Ratio (target 100)",
)  # fmt: skip


def run() -> bool:
    dgplace.solve("das12")
    rows, holds = [], True
    for row in (row for row in reference.table("optima.csv") if row["source"] == "SCIP"):
        feeder, options = dgplace.load_case(row["case"]), reference.keywords(row["options"])
        problem = dgplace.Problem(feeder, **options)
        scip = solve_with_scip(problem, time_limit=60)
        results = [dgplace.solve(feeder, seed=seed, **options) for seed in range(5)]
        proof = median(result.seconds["proof"] for result in results)
        holds &= scip.seconds >= 100 * proof and all(
            r.status == "optimal" and abs(r.objective / float(row["objective"]) - 1) < 1e-4
            for r in results
        )
        # SCIP's own figure is a little low, as its cones hold only to its tolerance.
        checked = judge(instance_of(problem), scip.plan).objective
        figures = f"{results[0].objective:.4f}", f"{scip.objective:.4f}", f"{checked:.4f}"
        rows.append(
            (
                f"{row['case']} {row['options']}",
                *figures,
                scip.status,
                duration(proof),
                duration(scip.seconds),
                f"{scip.seconds / proof:,.0f}",
            )
        )
    print(table(_HEADER, rows))
    return _year() and holds


def _year() -> bool:
    profile, command = reference.sunny_profile(8760), ["solve", "ieee69", "--units", "3"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "year.csv"
        path.write_text(
            "load,sun\n"
            + "".join(f"{a},{b}\n" for a, b in zip(profile.load, profile.output, strict=True))
        )
        year, single = (
            shell([*command, "--profile", str(path), "--output", "sun"], 3),
            shell(command, 3),
        )
    print(
        f"\n8,760 hours on ieee69: {duration(year.seconds)}, which is "
        f"{year.seconds / single.seconds:.1f} times one "
        f"period's {duration(single.seconds)} (target 10), in {year.megabytes:.0f} MB (target "
        "1,000)"
    )
    return (
        year.seconds <= 10 * single.seconds and year.megabytes < 1000 and " optimal" in year.output
    )
