"""Long plain tables: their first rows tell the layout, and a library parses the rest."""

import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from dgplace.cases.readers import draft
from dgplace.cases.readers.tables.blocks import TOTAL, blocks_of
from dgplace.cases.readers.tables.cells import MAX_ROWS, Grid, Sheet, text_sheet
from dgplace.cases.readers.text import decoded
from dgplace.errors import InputError

_HEAD_LINES, _HEAD_BYTES, _LARGE_BYTES = 300, 10_000, 5_000_000


def long_sheets(text: str, path: Path) -> list[Sheet]:
    """Its one sheet, if the file ends in a long table whose every line is as plain as its first."""
    lines = text.removesuffix("\n").split("\n") if len(text) > 10 * _HEAD_BYTES else []
    if not _HEAD_LINES < len(lines) <= MAX_ROWS or ("=" in text and "[" in text):
        return []
    with suppress(ValueError, IndexError, InputError):
        sheet = text_sheet("\n".join(lines[:_HEAD_LINES]), str(path))
        table, mark = blocks_of(sheet)[0][-1], sheet.separator
        first = table.rows[0].line
        body = "\n".join(lines := lines[first - 1 :])
        padding = [f" {mark}", f"{mark} ", " \n", "\n "] if " " in body else []
        if (
            any(odd in body for odd in [*"#%/[]();,\"'\t".replace(mark, ""), *padding])
            or sheet.decimal != "."
            or re.search(TOTAL, lines[-1], re.I)
            or [mark.join(row.cells) for row in table.rows] != lines[: _HEAD_LINES - first + 1]
        ):
            return []
        # Buses stay text. They stand first, and have no decimals.
        figures = [at for at in range(table.width) if not np.isnan(table.numbers(at)).any()]
        figures = [at for at in figures if at > 2 or "." in "".join(table.column(at))]
        kinds = [(str(at), float if at in figures else object) for at in range(table.width)]
        parsed = np.loadtxt(lines, kinds, comments=None, delimiter=mark)
        values = {at: parsed[str(at)] for at in figures}
        texts = {at: parsed[str(at)].tolist() for at in range(table.width) if at not in values}
        if values and len(parsed) == len(lines) and np.isfinite([*values.values()]).all():
            return [sheet._replace(grid=Grid(first, lines, mark, texts, values))]
    return []


def refuse_too_many_buses(data: bytes, path: Path) -> None:
    """Counts those of the first table. If that is not plain, the full reading counts them."""
    limit = draft.MAX_BUSES
    if len(data) < _LARGE_BYTES or data.count(b"\n") < limit:
        return
    import pandas as pd

    count = 0
    with suppress(ValueError, IndexError, InputError):
        sheet = text_sheet(decoded(data[:_HEAD_BYTES], path), str(path))
        table = blocks_of(sheet)[0][0]
        keys = [at for role in ("from", "to", "bus") if (at := table.at(role)) is not None]
        figure = table.at("r") or table.at("p") or table.at("kv") or 0
        # Another table's header fails as a figure, and a blank row ends this one.
        rows = pd.read_csv(
            io.BytesIO(data), sep=sheet.separator, decimal=sheet.decimal, header=None,
            skiprows=table.rows[0].line - 1, nrows=limit + 1, usecols=[*keys, figure],
            dtype={figure: float}, skipinitialspace=True, skip_blank_lines=False, low_memory=False,
            encoding_errors="replace",
        )  # fmt: skip
        rows = rows[rows.notna().all(axis=1).cummin()]
        count = len(pd.unique(rows[keys].to_numpy().ravel()))
    if count > limit:
        raise InputError(f"{path} has at least {count:,} buses, more than the limit of {limit:,}.")
