"""A net's tables, from the object or a file. A file is plain data: nothing it names is imported."""

import copy
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.pandapower.net import Net, Table
from dgplace.cases.readers.pandapower.origin import NetDraft
from dgplace.cases.readers.pandapower.vocabulary import is_idle, is_read
from dgplace.cases.readers.reading import Reading
from dgplace.cases.readers.tables.cells import Sheet
from dgplace.cases.readers.text import read_bytes
from dgplace.errors import InputError

# Before version 2, columns had other names, power was in kW, and generation was negative.
_RENAMED = {
    "vsc_percent": "vk_percent", "vscr_percent": "vkr_percent", "tp_side": "tap_side",
    "tp_mid": "tap_neutral", "tp_pos": "tap_pos", "tp_st_percent": "tap_step_percent",
    "tp_st_degree": "tap_step_degree", "tp_phase_shifter": "tap_phase_shifter",
    "tp_min": "tap_min", "tp_max": "tap_max", "imax_ka": "max_i_ka",
    **{f"vsc{r}_{k}v_percent": f"vk{r}_{k}v_percent" for r in ("", "r") for k in "hml"},
}  # fmt: skip
_IN_KILO = {
    "p_kw": "p_mw", "q_kvar": "q_mvar", "sn_kva": "sn_mva", "ps_kw": "ps_mw", "qs_kvar": "qs_mvar",
    "pz_kw": "pz_mw", "qz_kvar": "qz_mvar", **{f"sn_{k}v_kva": f"sn_{k}v_mva" for k in "hml"},
}  # fmt: skip
_PARAMETERS = ("f_hz", "sn_mva", "format_version")


def is_net(case: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(case).__mro__)


def read_net(net: Any, reading: Reading) -> Draft:
    name, tables = str(net.get("name") or "pandapower net"), {}
    for table, frame in net.items():
        if hasattr(frame, "columns") and not is_idle(table) and len(frame):
            rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
            tables[table] = _table(name, table, frame.index, frame.columns, rows)
    parameters = {key: net[key] for key in _PARAMETERS if key in net}
    found = Net(name, tables, parameters, dict(net.get("user_pf_options") or {}))
    # A copy, since the user may go on to change the net.
    return NetDraft(found, copy.deepcopy(net), reading.three_phase)


def is_json(text: str) -> bool:
    marks = ("DataFrame", "pandapowerNet", '"ext_grid"')
    return text.lstrip().startswith("{") and any(mark in text for mark in marks)


def opened_json(text: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The whole document, and the net's entries within it."""
    stored = json.loads(text)
    if isinstance(stored.get("_object"), str):
        stored["_object"] = json.loads(stored["_object"])
    return stored, stored.get("_object", stored)


def read_json(text: str, path: Path, reading: Reading) -> Draft:
    return NetDraft(net_in_json(text, str(path)), text, reading.three_phase)


def net_in_json(text: str, path: str) -> Net:
    try:
        net = opened_json(text)[1]
        tables = {
            name: _frame(path, name, table)
            for name, table in net.items()
            if isinstance(table, dict)
            and "DataFrame" in str(table.get("_class"))
            and not is_idle(name)
        }
        options = {key: _plain(value) for key, value in (net.get("user_pf_options") or {}).items()}
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid JSON ({error.msg})."
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested deeper than the limit of about 1,000 levels.") from None
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError):
        tables = {}
    if "bus" not in tables:
        raise InputError(
            f"{path} is JSON, but not a net saved by the to_json of pandapower 1.6 or later."
        )
    if odd := [name for name in net if is_read(name) and name not in tables and net[name]]:
        raise InputError(f"{path}: its {odd[0]} is not a table as pandapower's to_json saves one.")
    parameters = {key: _plain(net[key]) for key in _PARAMETERS if key in net}
    return Net(path, _up_to_date(tables), parameters, options)


def is_saved_net(sheets: Sequence[Sheet]) -> bool:
    return {"bus", "ext_grid", "dtypes"} <= {sheet.label for sheet in sheets}


def read_sheets(sheets: Sequence[Sheet], path: Path, reading: Reading) -> Draft:
    """A workbook from to_excel: a sheet for each table, with the index in its first column."""
    tables = {}
    for sheet in (sheet for sheet in sheets if sheet.rows and not is_idle(sheet.label)):
        columns, rows = sheet.rows[0].cells[1:], [row.cells for row in sheet.rows[1:]]
        values = [
            [_typed(sheet, cell) for cell in (*row[1:], *[""] * len(columns))[: len(columns)]]
            for row in rows
        ]
        indexes = [row[0] for row in rows]
        tables[sheet.label] = _table(str(path), sheet.label, indexes, columns, values)
    stated = tables.pop("parameters", {})
    # One row of all parameters or, in older files, one row for each.
    parameters = {key: row["parameter"] for key, row in stated.items() if "parameter" in row}
    parameters = parameters or next(iter(stated.values()), {})
    options = next(iter(tables.pop("user_pf_options", {}).values()), {})
    net = Net(str(path), _up_to_date(tables), parameters, options)
    return NetDraft(net, read_bytes(path), reading.three_phase)


def _typed(sheet: Sheet, cell: str) -> Any:
    number = sheet.number(cell)
    words = {"": None, "true": True, "false": False, "inf": float("inf"), "-inf": -float("inf")}
    return words.get(cell.lower(), cell) if number is None else number


def _plain(value: Any) -> Any:
    """A NumPy number or truth value is saved with its class."""
    if not isinstance(value, dict) or "_object" not in value:
        return value
    inner = value["_object"]
    return {"true": True, "false": False}.get(inner, inner) if isinstance(inner, str) else inner


def _frame(net: str, name: str, table: Mapping[str, Any]) -> Table:
    frame = json.loads(table["_object"]) if isinstance(table["_object"], str) else table["_object"]
    if "features" in frame and not is_read(name):  # a user's own table of shapes
        return {str(at): {} for at in range(len(frame["features"]))}
    if table.get("orient") == "columns" or "data" not in frame:
        indexes = dict.fromkeys(index for column in frame.values() for index in column)
        return {index: {key: frame[key].get(index) for key in frame} for index in indexes}
    return _table(net, name, frame["index"], frame["columns"], frame["data"])


def _table(
    net: str, name: str, indexes: Iterable[Any], columns: Iterable[Any], rows: Iterable[Any]
) -> Table:
    whole = (int(i) if isinstance(i, float) and i.is_integer() else i for i in indexes)
    indexes, columns = list(map(str, whole)), list(map(str, columns))
    if not is_read(name) and len(set(indexes)) < len(indexes):
        indexes = list(map(str, range(len(indexes))))
    for what, labels in (("index", indexes), ("column", columns)) if is_read(name) else ():
        if twice := [label for label, count in Counter(labels).items() if count > 1 and label]:
            raise InputError(f"{net}: {name} has the {what} {twice[0]} twice. Give each its own.")
    return {
        index: dict(zip(columns, row, strict=True))
        for index, row in zip(indexes, rows, strict=True)
    }


def _up_to_date(tables: dict[str, Table]) -> dict[str, Table]:
    for name, table in tables.items():
        factor = -1e-3 if name in ("gen", "sgen") else 1e-3
        for row in table.values():
            for old in row.keys() & _RENAMED:
                row.setdefault(_RENAMED[old], row.pop(old))
            for old in row.keys() & _IN_KILO:
                if _IN_KILO[old] not in row:
                    value = row.pop(old)
                    row[_IN_KILO[old]] = factor * value if isinstance(value, int | float) else value
    return tables
