"""`dgplace export`."""

from typing import Annotated, Any

import typer

from dgplace.commands.flags import Cases, Places, taking, unit_from
from dgplace.commands.shared import (
    read_case,
    require_not_an_input,
    save_with_plan,
)
from dgplace.options import READING


@taking(READING)
def command(
    case: Cases,
    to: Annotated[
        str,
        typer.Option(metavar="FILE", help="Ends in .m, .json (pandapower), .dss, .csv or .xlsx."),
    ],
    place: Places = None,
    **options: Any,
) -> None:
    """Write a feeder, with any units, for another tool or as a template."""
    require_not_an_input(case, options, to)
    units = [unit_from(text) for text in place or ()]
    save_with_plan(read_case(case, options), to, units)
