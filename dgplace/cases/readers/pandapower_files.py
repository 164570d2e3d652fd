"""Reads a net that pandapower saved. That is plain data here: nothing it names is imported."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.pandapower_net import converted
from dgplace.cases.readers.reading import Reading
from dgplace.cases.readers.tables.cells import Sheet
from dgplace.errors import InputError

_Table = dict[str, dict[str, Any]]  # index -> column -> value
# Before version 2, columns had other names, power was in kW, and generation was negative.
_RENAMED = {
    "vsc_percent": "vk_percent", "vscr_percent": "vkr_percent", "tp_side": "tap_side",
    "tp_mid": "tap_neutral", "tp_pos": "tap_pos", "tp_st_percent": "tap_step_percent",
    "tp_st_degree": "tap_step_degree", "tp_phase_shifter": "tap_phase_shifter",
    "imax_ka": "max_i_ka",
}  # fmt: skip
_IN_KILO = {
    "p_kw": "p_mw", "q_kvar": "q_mvar", "sn_kva": "sn_mva", "ps_kw": "ps_mw", "qs_kvar": "qs_mvar",
    "pz_kw": "pz_mw", "qz_kvar": "qz_mvar",
}  # fmt: skip


def is_json(text: str) -> bool:
    marks = ("DataFrame", "pandapowerNet", '"ext_grid"')
    return text.lstrip().startswith("{") and any(mark in text for mark in marks)


def read_json(text: str, path: Path, _reading: Reading) -> Draft:
    try:
        stored = json.loads(text)
        net = stored.get("_object", stored)
        net = json.loads(net) if isinstance(net, str) else net
        tables = {
            name: _frame(table)
            for name, table in net.items()
            if isinstance(table, dict)
            and "DataFrame" in str(table.get("_class"))
            and not name.startswith(("res_", "_"))
        }
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid JSON ({error.msg})."
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested deeper than the limit of about 1,000 levels.") from None
    except (AttributeError, LookupError, TypeError, ValueError):
        tables = {}
    if "bus" not in tables:
        raise InputError(
            f"{path} is JSON, but not a net saved by the to_json of pandapower 1.6 or later."
        )
    return converted(str(path), _up_to_date(tables), _plain(net.get("f_hz", 50)))


def is_saved_net(sheets: Sequence[Sheet]) -> bool:
    return {"bus", "ext_grid", "dtypes"} <= {sheet.label for sheet in sheets}


def read_sheets(sheets: Sequence[Sheet], path: Path) -> Draft:
    """A workbook from to_excel: a sheet for each table, with the index in its first column."""
    tables = {
        sheet.label: {
            row.cells[0]: {
                column: _typed(sheet, cell)
                for column, cell in zip(sheet.rows[0].cells[1:], row.cells[1:], strict=False)
            }
            for row in sheet.rows[1:]
        }
        for sheet in sheets
        if not sheet.label.startswith(("res_", "_"))
    }
    parameters = tables.pop("parameters", {})
    # One row of all parameters or, in older files, one row for each.
    hertz = next((row["f_hz"] for row in parameters.values() if "f_hz" in row), None)
    hertz = hertz or parameters.get("f_hz", {}).get("parameter", 50)
    return converted(str(path), _up_to_date(tables), hertz)


def _typed(sheet: Sheet, cell: str) -> Any:
    number = sheet.number(cell)
    return {"": None, "True": True, "False": False}.get(cell, cell) if number is None else number


def _plain(value: Any) -> Any:
    """A NumPy number is saved with its class."""
    return value.get("_object") if isinstance(value, dict) else value


def _frame(table: Mapping[str, Any]) -> _Table:
    frame = json.loads(table["_object"]) if isinstance(table["_object"], str) else table["_object"]
    if table.get("orient") == "columns" or "data" not in frame:
        indexes = dict.fromkeys(index for column in frame.values() for index in column)
        return {index: {name: frame[name].get(index) for name in frame} for index in indexes}
    rows = zip(frame["index"], frame["data"], strict=True)
    return {str(index): dict(zip(frame["columns"], row, strict=True)) for index, row in rows}


def _up_to_date(tables: dict[str, _Table]) -> dict[str, _Table]:
    for name, table in tables.items():
        factor = -1e-3 if name in ("gen", "sgen") else 1e-3
        for row in table.values():
            for old in row.keys() & _RENAMED:
                row.setdefault(_RENAMED[old], row[old])
            for old in row.keys() & _IN_KILO:
                if isinstance(row[old], int | float):
                    row.setdefault(_IN_KILO[old], factor * row[old])
    return tables
