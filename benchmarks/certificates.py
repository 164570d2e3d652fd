"""Certificates of the proofs of `gaps` in which upper limits bind, without dispatch."""

import tempfile
import time
from pathlib import Path

import dgplace
from benchmarks import gaps
from benchmarks.measure import duration
from dgplace.views.tables import table

_TIME_LIMIT = 300.0
_HEADER = ("Problem", "verify says", "Search", "Writing", "Checking", "Leaves", "Size")


def run() -> bool:
    rows, holds = [], True
    for number, (feeder, options) in enumerate(gaps.problems(), 1):
        if options.get("dispatch"):
            continue
        with tempfile.TemporaryDirectory() as folder:
            path, started = Path(folder) / "proof.json.gz", time.perf_counter()
            result = dgplace.solve(feeder, certificate=path, time_limit=_TIME_LIMIT, **options)
            written, searching = time.perf_counter(), result.seconds["total"]
            if not path.exists():
                rows.append((str(number), "no file", *[""] * 5))
                holds = False
                continue
            found, size = dgplace.verify(path, feeder), f"{path.stat().st_size / 1e3:,.0f} kB"
        said = "optimal" if found.optimal else "infeasible" if found.infeasible else "less"
        holds &= said == result.status
        seconds = searching, written - started - searching, time.perf_counter() - written
        rows.append((str(number), said, *map(duration, seconds), f"{found.leaves:,}", size))
    print(table(_HEADER, rows))
    return holds
