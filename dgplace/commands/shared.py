"""What several commands do before and after their own work."""

from __future__ import annotations

import os
import shlex
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import typer

from dgplace._files import require_writable
from dgplace.commands import console
from dgplace.errors import InputError, NoSolutionError
from dgplace.options import READING, ProblemOptions
from dgplace.plan import Plan, Unit
from dgplace.views.text.solve import breaches, failure_text
from dgplace.views.text.wording import feeder_text

if TYPE_CHECKING:
    from dgplace.cases import Feeder
    from dgplace.results.compare import Comparison
    from dgplace.results.solve import Result

INTERRUPTED = 130  # the shell's status for Ctrl-C
arguments: list[str] = sys.argv[1:]  # of the command that is running
started = time.monotonic()  # when it began
resources = ExitStack()  # which end with it


def read_case(case: list[str], options: dict[str, Any]) -> Feeder:
    """Takes the flags that are for the reader out of `options`."""
    console.status("reading the feeder")
    from dgplace.budget import counted_from
    from dgplace.cases import load_case
    from dgplace.cases.readers.opendss.process import engine_kept

    resources.enter_context(counted_from(time.monotonic() - started))
    resources.enter_context(engine_kept())
    feeder = load_case(case, **{name: options.pop(name) for name in READING if name in options})
    console.tell(feeder_text(feeder))
    for note in feeder.notes:
        console.tell(f"Note: {note}.")
    console.status("working")
    return feeder


def require_not_an_input(case: list[str], options: dict[str, Any], *outputs: str | None) -> None:
    from dgplace.cases.folders import files_of

    taken = [
        os.path.realpath(os.path.expanduser(path))
        for path in (*files_of(case), options.get("profile"), options.get("output"))
        if path
    ]
    for path in filter(None, outputs):
        if (target := str(require_writable(path))) in taken:
            raise InputError(
                f"{path} is read or written by this command already. Choose another name."
            )
        taken.append(target)


def require_html_name(report: str | None) -> None:
    if report and os.path.splitext(report)[1].lower() not in ("", ".html", ".htm"):
        raise InputError(f"--report writes HTML, so {report} should end in .html.")


@contextmanager
def answer(result: Result, output: str | dict[str, Any]) -> Iterator[None]:
    """Shows the answer first, so that a file that cannot be written does not lose it."""
    for note in result.notes:
        console.tell(f"Note: {note}.")
    console.show(output)
    yield
    if result.status not in ("optimal", "feasible"):
        broken = "; ".join(breaches(result.violations, most=1))
        nearest = f" In the nearest, {broken}." * bool(broken)
        console.tell(f"Error: {failure_text(result)}.{nearest}")
        raise typer.Exit(NoSolutionError.exit_status)


def conclude(result: Result, output: str | dict[str, Any]) -> None:
    with answer(result, output):
        pass


def saved_load(feeder: Feeder, options: dict[str, Any]) -> dict[str, Any]:
    """The options that a saved file must hold in itself, as `save_case` takes them."""
    names = ("load_scale", "load_model", "controls")
    load = ProblemOptions(**{name: options[name] for name in names if name in options})
    saved = {name: getattr(load, name) for name in names}
    if feeder.circuit and (options.get("levels") or options.get("profile")):
        from dgplace.runners.stages.request import Request

        # That is where the controls are set, and where OpenDSS checks the plan.
        saved["load_scale"] *= float(Request.of(feeder, options).instance.periods.load.max())
    return saved


def save_with_plan(feeder: Feeder, path: str, plan: Plan | Sequence[Unit], **load: Any) -> None:
    from dgplace.cases import save_case

    console.status(f"writing {path}")
    for note in save_case(feeder, path, place=plan, **load):
        console.tell(f"Note: {note}.")
    console.tell(f"Wrote {path}.")


def write_report(
    path: str, feeder: Feeder, options: dict[str, Any], found: Result | Comparison
) -> None:
    from dgplace.report import save_report
    from dgplace.runners.stages.request import Request

    console.status(f"writing {path}")
    save_report(
        path,
        Request.of(feeder, options).problem,
        found,
        command=shlex.join(["dgplace", *arguments]),
    )
    console.tell(f"Wrote {path}.")
