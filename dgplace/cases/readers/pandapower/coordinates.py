"""Where a net's buses are drawn."""

import json
from typing import Any

from dgplace._checks import is_finite
from dgplace.cases.readers.pandapower.net import Net
from dgplace.cases.readers.pandapower.vocabulary import GEODATA


def coordinates_of(net: Net) -> dict[str, tuple[float, float]]:
    """From the column `geo` or, before version 3, a table. A bus without a point is left out."""
    rows = net.tables.get(GEODATA, {}).items()
    found: dict[str, list[Any]] = {bus: [row.get("x"), row.get("y")] for bus, row in rows}
    for bus in net.elements("bus"):
        found[bus.index] = _point(bus.values.get("geo")) or found.get(bus.index, [])
    return {
        bus: (float(point[0]), float(point[1]))
        for bus, point in found.items()
        if len(point) == 2 and all(map(is_finite, point))
    }


def _point(geo: Any) -> list[Any]:
    """Of GeoJSON, as text or as it is loaded."""
    try:
        while isinstance(geo, str):  # a workbook has it as the JSON of that text
            geo = json.loads(geo)
        return list(geo["coordinates"][:2])
    except (LookupError, RecursionError, TypeError, ValueError):
        return []
