"""The time limit, the progress lines and the second Ctrl-C, on problems far too large to finish."""

import json
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import psutil

import dgplace
from benchmarks.generated import generated_feeder
from benchmarks.measure import duration, shell
from dgplace.views.tables import table
from tests import reference

_SHARE, _SECONDS = 1.1, 2.0  # how far a command may pass its limit
_MOST_SILENT, _MOST_TO_END = 5.0, 1.0
_BETWEEN_PRESSES = 0.02
_DISPATCH = "--units 10 --dispatch --max-size 2000 --min-pf 0.9 --vmin 0.85 --size-cost 5"
_GROUPS = "--group units=3,kind=p --group units=3,kind=q,step=150"
_HEADER = (
    "Problem", "Limit", "Time", "Allowed", "Status", "Longest silence (target 5 s)",
    "After a second Ctrl-C (target 1 s)",
)  # fmt: skip


class _Run(NamedTuple):
    seconds: float
    longest_silence: float
    status: str


def run() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        large, largest = (_feeder(Path(folder), size) for size in (12_000, 100_000))
        tied = _feeder(Path(folder), 5000, ties=30)
        hours, quarters = (_profile(Path(folder), count) for count in (8760, 35_040))
        problems = {
            "zhang118, ten units dispatched over a year": (
                15, ["solve", "zhang118", *_DISPATCH.split(), *hours],
            ),
            "12,000 buses, 35,040 periods": (10, ["solve", large, "--units", "3", *quarters]),
            "compare on 12,000 buses": (5, ["compare", large, "--units", "3"]),
            "12,000 buses, two groups over a year": (5, ["solve", large, *_GROUPS.split(), *hours]),
            "5,000 buses, 30 ties and three units over a year": (
                5, ["solve", tied, "--reconfigure", "--units", "3", *hours],
            ),
            "100,000 buses over a year": (10, ["solve", largest, "--units", "3", *hours]),
        }  # fmt: skip
        rows, holds = [], True
        for name, (limit, arguments) in problems.items():
            shell([*arguments, "--time-limit", str(limit)], 1)  # compiles what it needs
            timed, allowed = (
                _timed([*arguments, "--time-limit", str(limit)]),
                _SHARE * limit + _SECONDS,
            )
            ending = _seconds_to_end(arguments, after=limit)
            holds &= timed.seconds <= allowed and timed.status in ("optimal", "feasible")
            holds &= timed.longest_silence <= _MOST_SILENT and ending <= _MOST_TO_END
            times = map(duration, (limit, timed.seconds, allowed))
            rows.append(
                (name, *times, timed.status, *map(duration, (timed.longest_silence, ending)))
            )
    print(table(_HEADER, rows, left=(0, 4)))
    return holds


def _feeder(folder: Path, size: int, ties: int = 0) -> str:
    dgplace.save_case(generated_feeder(size, ties=ties), path := str(folder / f"{size} buses.csv"))
    return path


def _profile(folder: Path, count: int) -> list[str]:
    profile, path = reference.sunny_profile(count), folder / f"{count}.csv"
    pairs = zip(profile.load, profile.output, strict=True)
    path.write_text("load,sun\n" + "".join(f"{load},{sun}\n" for load, sun in pairs))
    return ["--profile", str(path), "--output", "sun"]


def _started(arguments: Sequence[str], output: object) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-m", "dgplace", *arguments, "--json"],
        stdout=output,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def _timed(arguments: Sequence[str]) -> _Run:
    """From the start of the process to its end."""
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        with _started(arguments, output) as process:
            lines = [time.perf_counter() for _ in process.stderr]
        ended = time.perf_counter()
        output.seek(0)
        result = json.load(output)
    silence = max(later - earlier for earlier, later in pairwise([started, *lines, ended]))
    return _Run(ended - started, silence, result.get("optimum", result)["status"])


def _seconds_to_end(arguments: Sequence[str], after: float) -> float:
    """Until the command and all its children are gone. Infinite if it ended otherwise."""
    with _started([*arguments, "--time-limit", "600"], subprocess.DEVNULL) as process:
        time.sleep(after)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        time.sleep(_BETWEEN_PRESSES)
        pressed = time.perf_counter()
        process.send_signal(signal.SIGINT)
        status = process.wait()
    while any(map(_is_alive, children)) and time.perf_counter() < pressed + 10 * _MOST_TO_END:
        time.sleep(0.005)
    return time.perf_counter() - pressed if status == -signal.SIGINT else float("inf")


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
