"""A MATPOWER or PYPOWER case among a document's values, as the variables that its reader takes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dgplace.cases.readers import matpower_columns as columns
from dgplace.cases.readers.matlab import MatlabError, Workspace
from dgplace.cases.readers.variables.document import Document, Unread
from dgplace.errors import InputError


def case_in(document: Document) -> tuple[Workspace, list[str]] | None:
    """With notes on what stands beside it. Of several, `mpc` is the case, as for MATPOWER."""
    cases = dict(_cases("", document.values))
    if not cases:
        return None
    if len({id(case) for case in cases.values()}) > 1 and "mpc" not in cases:
        raise InputError(f"{document.path} holds several cases ({', '.join(cases)}). Keep one.")
    name = "mpc" if "mpc" in cases else next(iter(cases))
    space, prefix = Workspace(), f"{name or 'mpc'}."
    space.outputs = [prefix[:-1]]
    for field, value in cases[name].items():
        variable = f"{prefix}{field}"
        space.set(variable, _matrix(variable, value))
        space.first_line[variable] = document.spans.get(id(value), (0,))[0]
        rows = value if isinstance(value, list) else []
        space.row_lines[variable] = [document.spans.get(id(row), (0,))[0] for row in rows]
    parts = {id(cases[name]), *map(id, cases[name].values())}
    beside = [key for key, value in document.values.items() if key and id(value) not in parts]
    return space, [f"beside the case, not used: {', '.join(beside)}"] * bool(beside)


def _cases(name: str, members: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """At the top, or in a struct there; JSON's top is itself a struct without a name."""
    if {"baseMVA", "bus", "branch"} <= members.keys() and (
        "bus3p" in members
        or _width(members["branch"]) >= columns.BRANCH["BR_STATUS"]
        or _width(members["bus"]) >= columns.BUS["BASE_KV"]
    ):
        yield name, members
    for key, value in members.items():
        if not name and key != "order" and isinstance(value, dict) and (key or "" not in value):
            yield from _cases(str(key), value)


def _width(value: Any) -> int:
    if not isinstance(value, list) or not value:
        return 0
    row = value[0] if isinstance(value[0], list) else value
    return len(row) if all(isinstance(cell, int | float) for cell in row) else 0


def _matrix(variable: str, value: Any) -> Any:
    """A field that is no matrix is an error only if it is needed."""
    if isinstance(value, Unread):
        return MatlabError(0, f"{variable} {value.cause}")
    rows = value if isinstance(value, list) else [value]
    rows = rows if all(isinstance(row, list) for row in rows) else [rows]
    for at, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            cause = f"has {len(row)} values, but the first has {len(rows[0])}"
            return MatlabError(0, f"row {at} of {variable} {cause}")
        # JSON has null for an infinite limit.
        if not all(isinstance(cell, int | float | None) for cell in row):
            return MatlabError(0, f"row {at} of {variable} holds something other than real numbers")
    try:
        return np.array(rows, dtype=float, ndmin=2)
    except OverflowError:
        return MatlabError(0, f"{variable} holds a number that is too large")
