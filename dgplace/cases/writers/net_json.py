"""Edits a net's JSON as plain data, since pandapower's loaders import what a file names."""

import io
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from dgplace.cases.readers.pandapower.files import opened_json
from dgplace.cases.readers.pandapower.net import Edit

# What pandapower's create functions put in a new row, where that is neither empty nor False.
_NEW_ROW = {
    "in_service": True, "scaling": 1.0, "current_source": True, "step": 1, "max_step": 1,
    "z_ohm": 0.0, "controllable": False,
    **{f"const_{kind}{axis}_percent": 0.0 for kind in "zi" for axis in ("", "_p", "_q")},
    **{f"{kind}{end}_pu": 0.0 for kind in "gb" for end in "ft"},
}  # fmt: skip
# The columns of a workbook that hold JSON, which pandapower would turn into objects.
_HOLD_JSON = ("object", "recycle", "geo", "q_max_characteristic", "q_min_characteristic")


class CannotKeepError(Exception):
    """Why the user's net cannot be given back."""


def edited_json(saved: Any, edits: Iterable[Edit]) -> str:
    """`saved` is the text of a JSON file, the bytes of a workbook, or a net."""
    stored, entries = opened_json(saved if isinstance(saved, str) else _as_json(saved))
    by_table = defaultdict(list)
    for edit in edits:
        by_table[edit.table].append(edit)
    for table, of_table in by_table.items():
        entry = entries.get(table) or {}
        frame = entry.get("_object", {})
        frame = json.loads(frame) if isinstance(frame, str) else frame
        needed = {column for edit in of_table for column in edit.values}
        if "data" not in frame or not needed <= set(frame["columns"]):
            raise CannotKeepError(f"its {table} table is missing, or older than pandapower 2")
        _apply(frame, entry.get("dtype", {}), of_table)
        entry["_object"] = json.dumps(frame, separators=(",", ":"))
    return json.dumps(stored, indent=2)


def _apply(frame: Mapping[str, list[Any]], dtypes: dict[str, str], edits: list[Edit]) -> None:
    columns = frame["columns"]
    rows = dict(zip(map(str, frame["index"]), frame["data"], strict=True))
    empty = [False if dtypes.get(column) == "bool" else None for column in columns]
    for _, index, values in edits:
        if index not in rows:
            rows[index] = list(map(_NEW_ROW.get, columns, empty))
            frame["index"].append(int(index))
            frame["data"].append(rows[index])
        for column, value in values.items():
            rows[index][columns.index(column)] = value
    for at, column in enumerate(columns):  # loading would cut a fraction off, or fail on a gap
        whole = all(isinstance(row[at], int) for row in frame["data"])
        if not whole and str(dtypes.get(column)).startswith(("int", "uint")):
            dtypes[column] = "float64"


def _as_json(saved: Any) -> str:
    import pandapower as pp

    try:
        return str(pp.to_json(_net_in(saved) if isinstance(saved, bytes) else saved))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise CannotKeepError(f"pandapower cannot turn it into JSON ({error!r})") from None


def _net_in(workbook: bytes) -> Any:
    import pandas as pd
    from pandapower.io_utils import from_dict_of_dfs

    sheets, held = pd.read_excel(io.BytesIO(workbook), sheet_name=None, index_col=0), {}
    for name, sheet in sheets.items():
        for column in sheet.columns.intersection(_HOLD_JSON):
            held[name, column] = [
                json.loads(c) if isinstance(c, str) else None for c in sheet[column]
            ]
            sheet[column] = "null"
    net = from_dict_of_dfs(sheets)
    for (name, column), values in held.items():
        net[name][column] = pd.Series(values, net[name].index, dtype=object)
    return net
