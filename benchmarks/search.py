"""The search beside plain interval branching, at a gap of 1e-4, both from the optimum."""

import dgplace
from benchmarks.measure import duration, timed
from benchmarks.plain_search import plain_search
from dgplace.proof import prove
from dgplace.runners.text.tables import table
from tests import reference

# Each with the nodes of an independent implementation of the plain search, which needs fewer.
_ROWS = (
    ("zhang118", 5, 22_613),
    ("zhang118", 7, 388_637),
    ("case141", 7, 1_216_681),
    ("case533mt_hi", 5, 412_769),
)


def run() -> bool:
    rows, holds = [], True
    for name, units, fewest in _ROWS:
        problem = dgplace.Problem(dgplace.load_case(reference.case(name)), units=units)
        optimum = prove(problem).plan
        nodes, plains, times = prove(problem, optimum, gap=1e-4).nodes, [], []
        for _ in range(5):  # taking turns, so that a busy moment of the machine hits both
            plains.append(plain_search(problem, optimum, 1e-4))
            times.append(timed(lambda p=problem, start=optimum: prove(p, start, gap=1e-4), 5))
        plain, seconds = sorted(plains, key=lambda run: run.seconds)[2], sorted(times)[2]
        holds &= 10 * nodes <= min(fewest, plain.nodes) and 10 * seconds <= plain.seconds
        counts = (f"{count:,}" for count in (nodes, plain.nodes, fewest))
        rows.append(
            (
                f"{name}, {units}",
                *counts,
                duration(seconds),
                duration(plain.seconds),
                f"{plain.seconds / seconds:.1f}",
            )
        )
    print(
        table(
            ("Case, units", "Nodes", "Plain", "Independent", "Time", "Plain", "Ratio (target 10)"),
            rows,
        )
    )
    return holds
