"""Keeps the calling program's global state as it was."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def warning_filters_kept() -> Iterator[None]:
    """NumPy, SciPy, Numba and Pyomo each add warning filters when first imported."""
    with warnings.catch_warnings():
        yield
