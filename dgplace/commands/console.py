"""The terminal: results on standard output; notes and progress on standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 2.0  # work shorter than this shows no progress in a log
_LOG_EVERY_SECONDS = 5.0


def printable(text: str) -> str:
    """Names from files must not reach the terminal as control sequences."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def show(answer: str | Mapping[str, Any]) -> None:
    """Text as it is, and data as JSON."""
    if not isinstance(answer, str):
        print(json.dumps(answer, indent=2, allow_nan=False))
        return
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(answer).encode(encoding, "backslashreplace").decode(encoding))


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


@contextmanager
def progress_display(ctrl_c_keeps_plan: bool = True) -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal; elsewhere, a line every few seconds."""
    started = time.monotonic()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        spinner = Spinner("line", "starting")
        hint = "; Ctrl-C keeps the best plan" * ctrl_c_keeps_plan

        def spin(message: str) -> None:
            seconds = time.monotonic() - started
            spinner.update(text=Text(f"{printable(message)} ({seconds:.0f} s{hint})"))

        with Live(spinner, console=Console(stderr=True), transient=True, redirect_stdout=False):
            yield spin
        return

    due = started + _QUIET_SECONDS

    def log(message: str) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _LOG_EVERY_SECONDS
            tell(f"[{now - started:.0f} s] {message}")

    yield log
