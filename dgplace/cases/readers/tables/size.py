"""Refuses a table of too many buses at a glance, since reading it in full takes long."""

import io
from contextlib import suppress
from pathlib import Path

from dgplace.cases.readers import draft
from dgplace.cases.readers.tables.blocks import blocks_of
from dgplace.cases.readers.tables.cells import text_sheet
from dgplace.cases.readers.text import decoded
from dgplace.errors import InputError

_HEAD_BYTES, _LARGE_BYTES = 10_000, 5_000_000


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
