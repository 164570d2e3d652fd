"""Compiles kernels with Numba, caches them on disk, and says so when that takes a while."""

import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from dgplace._kernel_digest import UNKNOWN_NUMBA, is_kernel, register

_Function = TypeVar("_Function", bound=Callable[..., Any])
# No fast-math: the proof relies on IEEE infinities and NaN.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function, allocates: bool = True) -> _Function:
    """Compile on first call, and keep the result for later runs."""
    options = {**_OPTIONS, "nogil": True, "_nrt": allocates}
    compiled = numba.njit(**options)(function)
    register(compiled, function, options)
    try:
        from dgplace._kernel_cache import KernelCache
    except ImportError:
        _watch.not_cached(UNKNOWN_NUMBA)
    else:
        if hasattr(compiled, "_cache"):
            compiled._cache = KernelCache(compiled, _watch.not_cached)
        else:
            _watch.not_cached(UNKNOWN_NUMBA)
    return cast(_Function, compiled)


def inner_kernel(function: _Function, allocates: bool = True) -> _Function:
    """Compiled into the kernels that call it, which is quicker. From Python it runs uncompiled."""
    options = {**_OPTIONS, "_nrt": allocates}
    jitable = register_jitable(**options)(function)
    register(jitable, function, options)
    return cast(_Function, jitable)


def lean_kernel(function: _Function) -> _Function:
    """An inner kernel that makes no array, and so is spared Numba's counting of references.

    That counting is atomic, and would take more time than a pass over a small feeder.
    """
    return inner_kernel(function, allocates=False)


def lean_entry(function: _Function) -> _Function:
    """A lean kernel that Python calls too."""
    return kernel(function, allocates=False)


class _CompileWatch(event.Listener):  # type: ignore[misc]
    """Numba sends this event only when a function is not in the cache, but for anyone's."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._announcement = "Compiling numerical kernels; later runs reuse them."
        self._announced: set[str] = set()
        self._started: list[float] = []  # nested: a kernel compiles the kernels that it calls

    def not_cached(self, reason: str) -> None:
        self._announcement = f"Compiling numerical kernels, which cannot be kept: {reason}."

    def on_start(self, compile_event: Any) -> None:
        if self._is_ours(compile_event):
            if self._announcement not in self._announced:
                self._announced.add(self._announcement)
                print(self._announcement, file=sys.stderr)
            self._started.append(time.perf_counter())

    def on_end(self, compile_event: Any) -> None:
        if self._is_ours(compile_event):
            started = self._started.pop()
            if not self._started:
                self.seconds += time.perf_counter() - started

    @staticmethod
    def _is_ours(compile_event: Any) -> bool:
        data = compile_event.data
        return isinstance(data, dict) and is_kernel(data.get("dispatcher"))


_watch = _CompileWatch()
event.register("numba:compile", _watch)


def working_clock() -> float:
    """Seconds on a clock that stands still while kernels compile."""
    return time.perf_counter() - _watch.seconds
