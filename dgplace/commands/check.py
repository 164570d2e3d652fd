"""`dgplace check`."""

from typing import Annotated, Any

import typer

from dgplace._startup import import_pyomo_lazily
from dgplace.commands import console
from dgplace.commands.flags import AsJson, Cases, Places, taking, unit_from
from dgplace.commands.shared import (
    conclude,
    read_case,
)
from dgplace.options import LIMITS, LOAD, READING, SOLVING


@taking(LIMITS, LOAD, SOLVING, READING)
def command(
    case: Cases,
    place: Places = None,
    claimed_loss: Annotated[
        str | None, typer.Option(metavar="KW", help="The loss claimed.")
    ] = None,
    claimed_energy: Annotated[
        str | None, typer.Option(metavar="MWH", help="The energy loss claimed over the periods.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="How far off a claim may be, as a fraction.")
    ] = 3e-4,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Judge a plan and its claimed loss. --units, --kind and --phases default to the plan's."""
    units, feeder = [unit_from(text) for text in place or ()], read_case(case, options)
    import_pyomo_lazily()
    from dgplace.runners.check import check
    from dgplace.views.text.check import check_text

    with console.progress_display() as progress:
        result = check(
            feeder, place=units, claimed_loss=claimed_loss, claimed_energy=claimed_energy,
            tolerance=tolerance, progress=progress, **options,
        )  # fmt: skip
    conclude(result.optimum, result.to_dict() if as_json else check_text(result))
