"""Reading a long table, and refusing one of too many buses, beside pandas.read_csv."""

import math
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

import dgplace
from benchmarks.generated import generated_feeder
from benchmarks.measure import duration
from dgplace.views.tables import table

_HEADER = "from,to,r_ohm,x_ohm,p_kw,q_kvar\n"
_ROWS, _TOO_MANY = 100_000, 1_000_001


def run() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        long, too_long = Path(folder) / "long.csv", Path(folder) / "too_long.csv"
        load_kw = _write_generated(long)
        chain = (f"{bus - 1},{bus},0.001,0.001,1.5,0.5\n" for bus in range(1, _TOO_MANY))
        too_long.write_text(_HEADER + "".join(chain))
        holds = math.isclose(dgplace.load_case(long, kv=20).load_kw, load_kw, rel_tol=1e-5)
        holds &= _is_refused(too_long)
        rows = []
        for name, path, work, target in (
            (f"reading {_ROWS:,} rows", long, partial(dgplace.load_case, kv=20), 15),
            (f"refusing {_TOO_MANY:,} buses", too_long, _is_refused, 2),
        ):
            # In turns, so that both meet the machine in the same state.
            turns = [(_seconds(work, path), _seconds(pd.read_csv, path)) for _ in range(7)]
            own, peer = map(min, zip(*turns, strict=True))
            rows.append((name, duration(own), duration(peer), f"{own / peer:.1f}", str(target)))
            holds &= own <= target * peer
    print(table(("Work", "dgplace", "pandas.read_csv", "Ratio", "Target"), rows))
    return holds


def _seconds(work: Callable[[Path], object], path: Path) -> float:
    """Of the processor: both use one core, and other programs then count for little."""
    started = time.process_time()
    work(path)
    return time.process_time() - started


def _write_generated(path: Path) -> float:
    """Gives the feeder's load."""
    feeder = generated_feeder(_ROWS + 1)
    rows = (
        f"{b.from_bus},{b.to_bus},{b.r_ohm:.6g},{b.x_ohm:.6g},{bus.p_kw:.6g},{bus.q_kvar:.6g}\n"
        for b, bus in zip(feeder.branches, feeder.buses[1:], strict=True)
    )
    path.write_text(_HEADER + "".join(rows))
    return feeder.load_kw


def _is_refused(path: Path) -> bool:
    try:
        dgplace.load_case(path, kv=20)
    except dgplace.InputError as error:
        return f"{_TOO_MANY:,} buses" in str(error)
    return False
