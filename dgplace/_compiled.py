"""Compiles kernels with Numba, caches them on disk, and says so when that takes a while."""

import hashlib
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from dgplace._version import __version__

_Function = TypeVar("_Function", bound=Callable[..., Any])
_COMPILING_ONCE = "Compiling numerical kernels; later runs reuse them."
_COMPILING_EACH_TIME = (
    "Compiling numerical kernels, as every run must until NUMBA_CACHE_DIR names a writable folder."
)


def kernel(function: _Function, allocates: bool = True) -> _Function:
    """Compile on first call. No fast-math: the proof relies on IEEE infinities and NaN."""
    jit = partial(
        numba.njit, error_model="numpy", nogil=True, no_cfunc_wrapper=True, _nrt=allocates
    )
    try:
        cached = jit(cache=True)(function)
    except RuntimeError:  # no cache folder is writable
        _watch.announcement = _COMPILING_EACH_TIME
        return cast(_Function, jit()(function))
    # Numba would notice an edit only in the kernel's own file, and keep stale copies of what that
    # calls, or fail on a type that is gone. It has no public way to say otherwise.
    with suppress(AttributeError):
        cached._cache._cache_file._version += f" {__version__} {_digest_of_kernels()}"
    return cast(_Function, cached)


@cache
def _digest_of_kernels() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"dgplace._compiled" in s)).hexdigest()


def inner_kernel(function: _Function) -> _Function:
    """Compiled into the kernels that call it, which is quicker. From Python it runs uncompiled."""
    return cast(
        _Function, register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=True)(function)
    )


def lean_kernel(function: _Function) -> _Function:
    """An inner kernel that makes no array, and so is spared Numba's counting of references.

    That counting is atomic, and would take more time than a pass over a small feeder.
    """
    jitable = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    return cast(_Function, jitable(function))


def lean_entry(function: _Function) -> _Function:
    """A lean kernel that Python calls too."""
    return kernel(function, allocates=False)


class _CompileWatch(event.Listener):  # type: ignore[misc]
    """Numba sends this event only when a kernel is not in the cache."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.announcement = _COMPILING_ONCE
        self._announced = False
        self._started: list[float] = []  # nested: a kernel compiles the kernels that it calls

    def on_start(self, compile_event: Any) -> None:
        if self._is_ours(compile_event):
            if not self._announced:
                self._announced = True
                print(self.announcement, file=sys.stderr)
            self._started.append(time.perf_counter())

    def on_end(self, compile_event: Any) -> None:
        if self._is_ours(compile_event):
            started = self._started.pop()
            if not self._started:
                self.seconds += time.perf_counter() - started

    @staticmethod
    def _is_ours(compile_event: Any) -> bool:
        return bool(compile_event.data["dispatcher"].py_func.__module__.startswith("dgplace."))


_watch = _CompileWatch()
event.register("numba:compile", _watch)


def working_clock() -> float:
    """Seconds on a clock that stands still while kernels compile."""
    return time.perf_counter() - _watch.seconds
