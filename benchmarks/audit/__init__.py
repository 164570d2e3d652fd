"""Every claim for seeded random problems, held against an oracle that shares no code."""

import itertools
import multiprocessing
import os
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

from benchmarks.audit.problems import FAMILIES
from benchmarks.audit.trial import Trial, trial
from dgplace.views.tables import table

PROBLEMS = 5000
_STATUSES = ("optimal", "feasible", "infeasible", "not_found")
_ROUND = ["general", *FAMILIES, "general"]  # the general family is three problems in ten


def problems(count: int) -> list[tuple[str, int]]:
    """Each one's family and seed. A shorter audit is the start of a longer one."""
    seeds = {family: itertools.count() for family in FAMILIES}
    families = itertools.islice(itertools.cycle(_ROUND), count)
    return [(family, next(seeds[family])) for family in families]


def run(count: int = PROBLEMS) -> bool:
    # One thread a worker: the matrices are tiny, and the workers already fill the cores.
    os.environ.update(OPENBLAS_NUM_THREADS="1", DGPLACE_THREADS="1")
    trials = []
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for done in pool.map(trial, *zip(*problems(count), strict=True), chunksize=10):
            trials.append(done)
            for fault in done.faults:
                print(f"FALSE: trial({done.family!r}, {done.seed}): {fault}", flush=True)
    header = ("Family", "Problems", *_STATUSES, "Lists proved", "Plans missed", "False claims")
    rows = [_row(name, [t for t in trials if t.family == name]) for name in FAMILIES]
    print(table(header, [*rows, _row("all", trials)]))
    unaided = Counter(t.status_unaided for t in trials)
    print("\nprove() with no start:", ", ".join(f"{unaided[s]:,} {s}" for s in _STATUSES))
    print("Plans missed:", ", ".join(f"{t.family} {t.seed}" for t in trials if t.missed) or "none")
    return not any(t.faults for t in trials)


def _row(name: str, trials: Sequence[Trial]) -> tuple[str, ...]:
    counts = [len(trials), *(sum(t.status == status for t in trials) for status in _STATUSES)]
    counts += [sum(t.list_proved for t in trials), sum(t.missed for t in trials)]
    return name, *(f"{count:,}" for count in (*counts, sum(len(t.faults) for t in trials)))
