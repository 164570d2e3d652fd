"""`dgplace reproduce`."""

from typing import Annotated

import typer

from dgplace.commands import console
from dgplace.commands.flags import (
    AsJson,
)
from dgplace.errors import InputError


def command(
    method: Annotated[
        str | None, typer.Argument(help="One published method; else all five.")
    ] = None,
    details: Annotated[bool, typer.Option("--details", help="List every figure.")] = False,
    summary: Annotated[
        bool,
        typer.Option("--summary", help="Only the counts and the methods' misses, as Markdown."),
    ] = False,
    seeds: Annotated[
        int | None, typer.Option(help="Run a swarm with this many seeds; by default 5.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Recompute the papers' result tables."""
    from dgplace.runners.reproduce import reproduce
    from dgplace.views.text.reproduce import reproduction_summary, reproduction_text

    if summary and (details or as_json):
        raise InputError("--summary cannot be combined with --details or --json.")
    with console.progress_display(ctrl_c_keeps_plan=False) as progress:
        result = reproduce(method, seeds=seeds, progress=progress)
    text = reproduction_summary(result) if summary else reproduction_text(result, details)
    console.show(result.to_dict() if as_json else text)
