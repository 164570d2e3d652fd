"""Timing, memory and the machine, for all benchmarks."""

import gc
import os
import platform
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

# A child's peak memory includes its parent's at the fork, so a small process starts the command.
_WATCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
ended = subprocess.run(sys.argv[1:], check=True, capture_output=True, text=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
print(ended.stdout)
"""


class ShellRun(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def shell(arguments: Sequence[str], repeats: int) -> ShellRun:
    """The median time and the greatest peak memory of a dgplace command."""
    command = [sys.executable, "-c", _WATCHER, sys.executable, "-m", "dgplace", *arguments]
    runs = [subprocess.check_output(command, text=True).split(maxsplit=2) for _ in range(repeats)]
    bytes_per_count = 1 if sys.platform == "darwin" else 1024
    return ShellRun(
        statistics.median(float(seconds) for seconds, _, _ in runs),
        max(int(peak) for _, peak, _ in runs) * bytes_per_count / 1e6,
        runs[0][2],
    )


def timed(work: Callable[[], object], repeats: int) -> float:
    """The median time, after one call that loads what it needs."""
    work()
    return statistics.median(
        timeit.repeat(work, "gc.enable()", number=1, repeat=repeats, globals={"gc": gc})
    )


def duration(seconds: float) -> str:
    if seconds >= 999.5:
        return f"{seconds:,.0f} s"
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def machine() -> str:
    cpu, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            cpu = line.partition(":")[2].strip()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "pyomo", "casadi"))
    return (
        f"{time.strftime('%Y-%m-%d')}: {cpu}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}"
    )
