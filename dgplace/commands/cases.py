"""`dgplace cases`."""

from dgplace.commands import console
from dgplace.commands.flags import (
    AsJson,
)
from dgplace.views.tables import table


def command(as_json: AsJson = False) -> None:
    """List the built-in feeders."""
    from dgplace.cases.builtin import catalogue

    entries = catalogue()
    if as_json:
        console.show({"cases": entries})
        return
    rows = [
        (
            e["name"],
            str(e["buses"]),
            f"{e['kv']:g}",
            f"{e['load_kw']:.1f}",
            f"{e['load_kvar']:.1f}",
            e["credit"],
        )
        for e in entries
    ]
    header = ("Name", "Buses", "kV", "Load (kW)", "Load (kvar)", "Data from")
    console.show(table(header, rows, left=(0, 5)))
