"""The program and the machine that dgplace runs in: its state kept as it was, and its cores."""

import gc
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from dgplace.errors import InputError


@contextmanager
def warning_filters_kept() -> Iterator[None]:
    """NumPy, SciPy, Numba and Pyomo each add warning filters when first imported."""
    with warnings.catch_warnings():
        yield


@contextmanager
def collector_paused() -> Iterator[None]:
    """Python's collector would go over a large file's rows again and again, and free none."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def thread_count() -> int:
    if asked := os.environ.get("DGPLACE_THREADS"):
        if not asked.isdecimal() or not int(asked):
            raise InputError(
                f"DGPLACE_THREADS must be a whole number of at least 1, not {asked!r}."
            )
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
