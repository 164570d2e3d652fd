"""`dgplace inspect`."""

from typing import Any

import typer

from dgplace.commands import console
from dgplace.commands.flags import AsJson, Cases, taking
from dgplace.errors import FeederError, NoSolutionError
from dgplace.options import READING


@taking(READING)
def command(case: Cases, as_json: AsJson = False, **options: Any) -> None:
    """Show what was read and assumed, and every fault."""
    from dgplace.runners.inspect import inspect
    from dgplace.views.text.inspect import inspection_text

    found = inspect(case, **options)
    console.show(found.to_dict() if as_json else inspection_text(found))
    if found.faults or found.no_solution:
        raise typer.Exit((FeederError if found.faults else NoSolutionError).exit_status)
