"""Problems in which upper limits bind or units are dispatched, beside SCIP on the exact model."""

import math
import os
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import dgplace
from benchmarks.measure import duration
from benchmarks.scip_peer import solve_with_scip
from dgplace import Feeder, Profile, Source
from dgplace.views.tables import table
from tests import reference

_LEVELS = "--levels 1:1000,0.6:6760,0.3:1000"
_PROBLEMS = (  # case, the source's voltage, options, periods
    ("ieee33", None, f"--units 3 --vmin 0.97 --vmax 1.03 {_LEVELS}", ""),
    ("ieee33", None, f"--units 3 --vmin 0.95 --no-export {_LEVELS}", ""),
    ("ieee69", 1.05, "--units 3 --vmax 1.05 --min-size 1000", "day, sun"),
    ("ieee69", 1.04, "--units 3 --vmax 1.05 --no-export", "year, sun"),
    ("ieee33", 1.05, "--sites 18 --min-size 1500 --load-scale 0.3 --vmax 1.05", ""),
    ("ieee33", None, "--sites 18,33 --min-size 700 --load-scale 0.3 --no-export", ""),
    ("ieee33", 1.05, "--units 3 --min-size 1000 --vmin 1.0 --vmax 1.05", "day"),
    ("ieee33", None, f"--units 3 --kind q --step 150 --vmin 0.95 --vmax 1.0 {_LEVELS}", ""),
    ("case18", None, "--units 3 --max-total 6000 --vmax 1.05", ""),
    ("ieee69", 1.05, "--units 3 --dispatch --max-size 1500 --min-pf 0.9 --vmax 1.05", "day, sun"),
    ("zhang118", None, "--units 5 --dispatch --max-size 3000 --vmin 0.85", "year, sun"),
    ("ieee69", None, "--units 3 --kind q --step 300 --dispatch --size-cost 3", "year"),
)
_DAY = (
    45, 42, 40, 40, 42, 50, 62, 70, 68, 60, 55, 52, 50, 50, 53, 60, 75, 92, 100, 97, 88, 75, 60, 50,
)  # fmt: skip
_LEAST_SECONDS, _SCIP_PERIODS = 5.0, 24
_SCIP_TOLERANCE = 1e-3  # its equations hold so loosely that its objective can be this much too low
_HEADER = ("Problem", "dgplace", "Objective", "Time", "SCIP", "Its best", "Its bound", "Its time")


def problems() -> Iterator[tuple[Feeder, dict[str, Any]]]:
    for case, v_pu, flags, periods in _PROBLEMS:
        feeder = dgplace.load_case(reference.case(case))
        if v_pu:
            feeder = replace(feeder, sources=(Source("1", v_pu),))
        yield feeder, _options(flags, periods)


def run() -> bool:
    rows, holds = [], True
    for number, (feeder, options) in enumerate(problems(), 1):
        started = time.perf_counter()
        result = dgplace.solve(feeder, **options)
        seconds, problem = time.perf_counter() - started, dgplace.Problem(feeder, **options)
        few = problem.representative(_SCIP_PERIODS)
        scip = solve_with_scip(few, time_limit=max(seconds, _LEAST_SECONDS), exact=True)
        best = scip.objective if scip.objective < 1e19 else math.inf
        bound = math.inf if result.status == "infeasible" else result.lower_bound or 0.0
        holds &= result.status in ("optimal", "infeasible") and not result.stopped
        holds &= few is not problem or best >= (1 - _SCIP_TOLERANCE) * bound
        ours = result.status, _figure(result.objective), duration(seconds)
        peer = scip.status, _figure(best), _figure(scip.bound), duration(scip.seconds)
        rows.append((str(number), *ours, *peer))
    print(table(_HEADER, rows))
    return holds


def _figure(value: float | None) -> str:
    return f"{value:.7g}" if value is not None and abs(value) < 1e19 else "none"


def _options(flags: str, periods: str) -> dict[str, Any]:
    """DGPLACE_YEAR may name a file with the columns `load` and `sun`, for the generated year."""
    options = reference.keywords(flags)
    if periods.startswith("day"):
        sun = [round(max(math.sin(math.pi * (hour - 6) / 12), 0.0), 3) for hour in range(24)]
        profile = Profile([percent / 100 for percent in _DAY], sun)
    elif periods and (path := os.environ.get("DGPLACE_YEAR")):
        profile = dgplace.load_profile(path, output="sun")
    elif periods:
        profile = reference.sunny_profile(8760)
    else:
        return options
    return options | {"profile": profile if "sun" in periods else replace(profile, output=None)}
