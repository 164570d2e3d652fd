"""One study on one worker and on two, and what 10,000 feeders would cost at that rate."""

import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import dgplace
from benchmarks.measure import duration
from dgplace.results.study import Study
from dgplace.runners.study import study
from dgplace.views.tables import table

_FEEDERS = 80
_LARGE_STUDY = 10_000


def _write_study(folder: Path) -> Path:
    """Copies of ieee69, each load scaled at random, as MATPOWER files."""
    feeder, noise = dgplace.load_case("ieee69"), np.random.default_rng(0)
    for number in range(_FEEDERS):
        scales = noise.uniform(0.5, 1.2, len(feeder.buses)).tolist()
        buses = tuple(
            replace(bus, p_kw=scale * bus.p_kw, q_kvar=scale * bus.q_kvar)
            for bus, scale in zip(feeder.buses, scales, strict=True)
        )
        dgplace.save_case(replace(feeder, buses=buses), folder / f"feeder{number:03}.m")
    (file := folder / "study.toml").write_text('feeders = "*.m"\nproblems = {units = 3}\n')
    return file


def _timed(file: Path, workers: int) -> tuple[Study, float]:
    started = time.perf_counter()
    found = study(file, workers=workers, store=file.with_name(f"{workers}.sqlite"))
    return found, time.perf_counter() - started


def run() -> bool:
    dgplace.solve("ieee69", units=3)  # so that no compiling is timed
    with tempfile.TemporaryDirectory() as folder:
        file = _write_study(Path(folder))
        runs = {"1 worker": _timed(file, 1), "2 workers": _timed(file, 2)}
        runs["all stored"] = _timed(file, 2)
        megabytes = file.with_name("2.sqlite").stat().st_size / 1e6
    scale = _LARGE_STUDY / _FEEDERS
    rows = [
        (name, duration(seconds), f"{_FEEDERS / seconds:.1f}", f"{scale * seconds / 60:.1f} min")
        for name, (_, seconds) in runs.items()
    ]
    header = (f"{_FEEDERS} feeders of 69 buses, three units", "Time", "Feeders/s")
    print(table((*header, f"{_LARGE_STUDY:,} at that rate"), rows))
    (one, slow), (two, fast), (again, _) = runs.values()
    agree = all(
        a.status == b.status == "optimal" and math.isclose(a.loss_kw, b.loss_kw, rel_tol=1e-9)
        for a, b in zip(one.rows, two.rows, strict=True)
    )
    print(
        f"\nTwo workers are {slow / fast:.2f} times as fast as one, starting them included "
        f"(target: above 1).\nThe store of {_LARGE_STUDY:,} would take {scale * megabytes:.0f} MB. "
        f"All rows optimal and the same on both: {'yes' if agree else 'NO'}."
    )
    return agree and again.reused == _FEEDERS and fast < slow
