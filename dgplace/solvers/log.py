"""Where a solver's log goes. Every route prints it to Python's standard output."""

import io
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TextIO

from dgplace.errors import SolverError


class _Tee(io.StringIO):
    def __init__(self, *streams: TextIO) -> None:
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
            stream.flush()
        return len(text)


@contextmanager
def logged(tee: bool, logfile: str | os.PathLike[str] | None, keepfiles: bool) -> Iterator[None]:
    """`keepfiles` keeps the log, since there is no other file."""
    if keepfiles:
        if logfile is None:
            descriptor, logfile = tempfile.mkstemp(suffix="_dgplace.log")
            os.close(descriptor)
        sys.stdout.write(f"Solver log file: '{logfile}'\n")
    if logfile is None:
        yield
        return
    try:
        file = open(logfile, "w", encoding="utf-8")  # noqa: SIM115
    except OSError as error:
        raise SolverError(f"cannot write the log {logfile}: {error.strerror}.") from None
    with file, redirect_stdout(_Tee(file, sys.stdout) if tee else _Tee(file)):
        yield
