"""A MATPOWER or PYPOWER case among a document's values, as the variables that its reader takes."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dgplace.cases.readers import matpower_columns as columns
from dgplace.cases.readers.matlab import MatlabError, Workspace
from dgplace.cases.readers.variables.document import Document, Unread, number_in
from dgplace.errors import InputError

_DEEPEST = 5


def case_in(document: Document) -> tuple[Workspace, list[str]] | None:
    """With notes on what stands beside it. Of several, `mpc` is the case, as for MATPOWER."""
    cases = dict(_cases("", document.values, set()))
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
    beside = list(_beside("", document.values, name, parts))
    return space, [f"beside the case, not used: {', '.join(beside)}"] * bool(beside)


def _cases(
    name: str, value: Any, seen: set[int], depth: int = 0
) -> Iterator[tuple[str, dict[str, Any]]]:
    """At the top, or within structs and lists there. JSON's top is a struct without a name."""
    if isinstance(value, dict) and _is_case(value):
        yield name, value
        if name:  # a solved case holds copies of itself
            return
    if id(value) in seen or depth == _DEEPEST:  # in Python, one dict may stand in many places
        return
    seen.add(id(value))
    for key, member in _members(value):
        holds_structs = isinstance(member, list) and member and isinstance(member[0], dict)
        if key != "order" and (isinstance(member, dict) or holds_structs):
            yield from _cases(f"{name}.{key}".strip("."), member, seen, depth + 1)


def _beside(owner: str, value: Any, case: str, parts: set[int]) -> Iterator[str]:
    for key, member in _members(value):
        name = f"{owner}.{key}".strip(".")
        if id(member) in parts:
            continue
        if not name or case.startswith(f"{name}."):
            yield from _beside(name, member, case, parts)
        else:
            yield name


def _members(value: Any) -> Iterable[tuple[Any, Any]]:
    return value.items() if isinstance(value, dict) else enumerate(value, 1)


def _is_case(members: dict[str, Any]) -> bool:
    """Also one that lacks its base, so that this is what its refusal names."""
    if not {"bus", "branch"} <= members.keys():
        return False
    wide = (
        _width(members["branch"]) >= columns.BRANCH["BR_STATUS"],
        _width(members["bus"]) >= columns.BUS["BASE_KV"],
    )
    return "bus3p" in members or all(wide) or (any(wide) and "baseMVA" in members)


def _width(value: Any) -> int:
    if not isinstance(value, list) or not value:
        return 0
    row = value[0] if isinstance(value[0], list) else value
    return len(row) if all(map(_is_figure, row)) else 0


def _is_figure(cell: Any) -> bool:
    return isinstance(cell, int | float | None) or number_in(cell) is not None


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
