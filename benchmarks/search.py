"""The search beside plain interval branching, at a gap of 1e-4, both from the optimum."""

import os
from functools import partial
from statistics import median
from unittest.mock import patch

import dgplace
from benchmarks.measure import duration, timed
from benchmarks.plain_search import plain_search
from dgplace.proof import prove
from dgplace.views.tables import table
from tests import reference

# Each with the nodes of an independent implementation of the plain search, which needs fewer.
_ROWS = (
    ("zhang118", 5, 22_613),
    ("zhang118", 7, 388_637),
    ("case141", 7, 1_216_681),
    ("case533mt_hi", 5, 412_769),
)
_HEADER = (
    "Case, units", "Nodes", "Plain", "Independent", "Time", "On one thread", "Plain",
    "Ratio (target 10)",
)  # fmt: skip


def run() -> bool:
    rows, holds = [], True
    for name, units, fewest in _ROWS:
        problem = dgplace.Problem(dgplace.load_case(reference.case(name)), units=units)
        optimum = prove(problem).plan
        search = partial(prove, problem, optimum, gap=1e-4)
        plains, times, single_times = [], [], []
        for _ in range(5):  # taking turns, so that a busy moment of the machine hits all
            plains.append(plain_search(problem, optimum, 1e-4))
            times.append(timed(search, 5))
            with patch.dict(os.environ, DGPLACE_THREADS="1"):
                single_times.append(timed(search, 5))
                single = search()
        proof, seconds, plain = search(), median(times), median(run.seconds for run in plains)
        holds &= 10 * proof.nodes <= min(fewest, plains[0].nodes) and 10 * seconds <= plain
        holds &= (single.plan, single.nodes) == (proof.plan, proof.nodes)
        counts = (f"{count:,}" for count in (proof.nodes, plains[0].nodes, fewest))
        durations = map(duration, (seconds, median(single_times), plain))
        rows.append((f"{name}, {units}", *counts, *durations, f"{plain / seconds:.1f}"))
    print(table(_HEADER, rows))
    return holds
