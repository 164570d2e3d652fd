"""Weather files that have no row of headers, as sheets that have one."""

import json
from pathlib import Path

from dgplace.cases.readers.tables.cells import Row, Sheet
from dgplace.cases.readers.text import decoded
from dgplace.errors import InputError

# The fields of an EPW record that are read, by their place. The others are not about the sun.
_EPW_FIELDS = {0: "Year", 1: "Month", 2: "Day", 3: "Hour ending", 13: "GHI (Wh/m2)"}
_EPW_HEADER_ROWS, _EPW_ZONE, _EPW_MISSING = 8, 8, 9999


def with_epw_header(sheet: Sheet) -> Sheet:
    """An EnergyPlus weather file as a table of times and sun. Any other sheet is left as it is."""
    keys = [row.cells[0].upper() for row in sheet.rows[:_EPW_HEADER_ROWS]]
    if keys[:1] != ["LOCATION"] or "DATA PERIODS" not in keys:
        return sheet
    site, start = sheet.rows[0].cells, keys.index("DATA PERIODS") + 1
    rows = [
        Row(row.line, ["".join(row.cells[at : at + 1]) for at in _EPW_FIELDS])
        for row in sheet.rows[start:]
    ]
    for row in rows:
        if (sheet.number(row.cells[-1]) or 0) >= _EPW_MISSING:
            raise InputError(f"{sheet.where(row)}: the irradiance is marked missing. Fill it in.")
    # PVGIS names a zone in these files, but their hours are those of its CSV, which is in UTC.
    zone = [] if "ECMWF/ERA" in site else site[_EPW_ZONE : _EPW_ZONE + 1]
    above = [Row(1, ["Time zone", *zone]), Row(start, list(_EPW_FIELDS.values()))]
    return sheet._replace(rows=above + rows)


def pvgis_json_sheet(data: bytes, path: Path) -> list[Sheet]:
    """The hourly records that PVGIS gives as JSON, or nothing if the file is not JSON."""
    if not data[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        return []
    try:
        outputs = json.loads(decoded(data, path))["outputs"]
        records = outputs.get("hourly") or outputs["tmy_hourly"]
        keys = list(records[0])
        table = [keys, *([str(record[key]) for key in keys] for record in records)]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        if b'"' not in data:  # a list of figures in braces
            return []
        raise InputError(
            f"{path}: of JSON, only the hourly records of PVGIS are read as a profile. Save the "
            "figures as CSV."
        ) from None
    return [Sheet(str(path), [Row(at, cells) for at, cells in enumerate(table)])]
