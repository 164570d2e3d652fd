"""The main job beside SCIP: ieee69 with three units."""

from statistics import median

import dgplace
from benchmarks.measure import duration, shell
from benchmarks.scip_peer import solve_with_scip
from dgplace.views.tables import table

_MOST_MEGABYTES = 500


def run() -> bool:
    feeder = dgplace.load_case("ieee69")
    dgplace.solve(feeder, units=3)  # compiles or loads the kernels, and imports the libraries
    peers, results = [], []
    for seed in range(3):  # taking turns, so that a busy moment of the machine hits both
        peers.append(solve_with_scip(dgplace.Problem(feeder, units=3), seed=seed))
        results += [dgplace.solve(feeder, units=3, seed=7 * seed + run) for run in range(7)]
    command = shell(["solve", "ieee69", "--units", "3"], repeats=7)

    scip = median(peer.seconds for peer in peers)
    checked = [dgplace.flow(feeder, place=peer.plan).loss_kw for peer in peers]
    print(f"{peers[0].version}: {', '.join(duration(peer.seconds) for peer in peers)}")
    print(f"  its plans, by load flow: {', '.join(f'{loss:.4f}' for loss in checked)} kW")
    print(f"dgplace: {results[0].loss_kw:.4f} kW, {results[0].solver}\n")
    agree = all(peer.status in ("optimal", "gaplimit") for peer in peers) and all(
        result.status == "optimal" and abs(result.loss_kw / min(checked) - 1) < 1e-4
        for result in results
    )
    rows = [
        ("proof stage", median(result.seconds["proof"] for result in results), 5000),
        ("solve() in a running process", median(r.seconds["total"] for r in results), 100),
        ("shell command", command.seconds, 7),
    ]
    cells = [
        (name, duration(seconds), f"{scip / seconds:,.1f}", f"{target:,}")
        for name, seconds, target in rows
    ]
    print(table(("dgplace", "Time", "Times faster than SCIP", "Target"), cells))
    print(f"\nPeak memory of the command: {command.megabytes:.0f} MB (target {_MOST_MEGABYTES})")
    fast = all(scip / seconds >= target for _, seconds, target in rows)
    return agree and fast and command.megabytes < _MOST_MEGABYTES
