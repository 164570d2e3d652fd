"""`dgplace sites`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from dgplace.commands import console
from dgplace.commands.flags import (
    METHOD_NAMES,
    AsJson,
    Cases,
    Format,
    MethodOptions,
    format_from,
    options_from,
    taking,
)
from dgplace.commands.shared import read_case
from dgplace.options import LIMITS, LOAD, READING, SOLVING

if TYPE_CHECKING:
    from dgplace.cases import Feeder
    from dgplace.results.sites import SiteTable

SiteMethods = Annotated[
    list[str] | None,
    typer.Option(
        help=f"Tried at each bus, repeated or with commas: optimum, {METHOD_NAMES}.  "
        "[default: all but the swarms]"
    ),
]
_LIMITS = {name: flag for name, flag in LIMITS.items() if name != "sites"}
_SOLVING = {name: SOLVING[name] for name in ("seed", "gap", "time_limit")}


@taking(_LIMITS, LOAD, _SOLVING, READING)
def command(
    case: Cases,
    method: SiteMethods = None,
    option: MethodOptions = None,
    format: Format = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """List each method's size, power factor and saving at every bus."""
    format, chosen = format_from(format, as_json), options_from(option)
    table = site_table(read_case(case, options), method, chosen, options)
    console.show(table.to_dict() if format == "json" else table.to_text(format))


def site_table(
    feeder: "Feeder", method: list[str] | None, chosen: dict[str, Any], options: dict[str, Any]
) -> "SiteTable":
    from dgplace.runners.sites import sites

    names = [name.strip() for text in method for name in text.split(",")] if method else None
    with console.progress_display() as progress:
        table = sites(feeder, methods=names, method_options=chosen, progress=progress, **options)
    for note in table.notes:
        console.tell(f"Note: {note}.")
    return table
