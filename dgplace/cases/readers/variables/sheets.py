"""A document's lists, records and vectors as sheets, with its single values set apart."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from dgplace.cases.readers.tables.cells import Row, Sheet
from dgplace.cases.readers.tables.headers import header_of
from dgplace.cases.readers.tables.values import SOURCE
from dgplace.cases.readers.text import plain_words
from dgplace.cases.readers.variables.document import Document, Unread, is_cell
from dgplace.errors import InputError

_SHORTEST_VECTOR = 3
_DEEPEST = 20
_NAMES_COLUMNS = re.compile(r"(?i)col|head|field")
_COMPLEX_PARTS = {"z": ("r", "x"), "impedance": ("r", "x"), "s": ("p", "q"), "load": ("p", "q")}


class Contents:
    """Names are dotted, as in `grid.lines`."""

    def __init__(self, document: Document) -> None:
        self.sheets: list[Sheet] = []
        self.settings: dict[str, Any] = {}
        self.owners: set[str] = set()  # the structs and dicts that hold tables
        self.unread: dict[str, str] = {}  # why each is no table
        self._document = document
        self._seen: set[int] = set()  # a list with two names is one table
        self._add_members("", document.values, 0)

    def _add_members(self, owner: str, members: dict[Any, Any], depth: int) -> None:
        if depth > _DEEPEST:
            raise InputError(f"{self._document.path} is nested deeper than {_DEEPEST} levels.")
        # Vectors of one length, and dicts with the same keys, are the columns of one table.
        columns: dict[int | frozenset[Any], dict[str, Any]] = defaultdict(dict)
        headers = {
            key: value
            for key, value in members.items()
            if _NAMES_COLUMNS.search(str(key)) and _is_vector(value) and _is_text(value)
        }
        for key, value in members.items():
            name = f"{owner}.{key}".strip(".")
            if isinstance(value, Unread):
                self.unread[name] = value.cause
            elif is_cell(value):
                self.settings[name] = value
            elif value and id(value) not in self._seen and key not in headers:
                self._seen.add(id(value))
                if _is_vector(value) and len(value) >= _SHORTEST_VECTOR:
                    columns[len(value)][str(key)] = value
                elif _is_by_id(value) and all(map(is_cell, value.values())):
                    columns[frozenset(value)][str(key)] = value
                else:
                    self._add(name, value, list(headers.values()), depth)
        for group in columns.values():
            self._add_columns(owner if len(group) == len(members) else "", group)

    def _add(self, name: str, value: Any, headers: list[list[str]], depth: int) -> None:
        items = list(value.values() if isinstance(value, dict) else value)
        if isinstance(value, dict) and not _is_by_id(value) and not _is_by_name(value):
            self._add_members(name, value, depth + 1)
        elif _is_vector(value):
            self.unread[name] = "is too short for a table"
        elif _is_the_source(name, items):
            self._add_members(re.sub("(?i)(?<=bus)es$|(?<!bu)s$", "", name), items[0], depth + 1)
        elif all(map(_is_record, items)):
            self._add_records(name, value, items)
        elif None in items and all(item is None or _is_record(item) for item in items):
            raise InputError(
                f"{self._place(name)}, row {items.index(None) + 1} is no record. Remove it."
            )
        elif all(map(_is_vector, items)):
            self._add_matrix(name, value, items, headers)
        else:
            members = value if isinstance(value, dict) else dict(enumerate(value, 1))
            self._add_members(name, members, depth + 1)

    def _add_records(self, name: str, source: Any, items: list[Any]) -> None:
        records = [_flat(item) for item in items]
        keys = list({key: None for record in records for key in record})
        if len(keys) > 1000:
            self.unread[name] = "has records that share no keys"
            return
        _require_one_spelling(self._place(name), records)
        rows = [[record.get(key) for key in keys] for record in records]
        if isinstance(source, dict):
            keys = [*_id_header(source, keys), *keys]
            rows = [[*_id_cells(key), *row] for key, row in zip(source, rows, strict=True)]
        self._add_sheet(name, source, keys, rows, items)

    def _add_matrix(
        self, name: str, source: Any, items: list[Any], headers: list[list[str]]
    ) -> None:
        rows = items
        if isinstance(source, dict):
            rows = [[*_id_cells(key), *row] for key, row in source.items()]
        for at, row in enumerate(rows):
            if len(row) != len(rows[0]):
                line = self._document.spans.get(id(items[at]), (at + 1,))[0]
                raise InputError(
                    f"{self._place(name)}, row {line} has {len(row)} values, but the first has "
                    f"{len(rows[0])}. Fill each row."
                )
        fitting = [header for header in headers if len(header) == len(rows[0])]
        if _is_text(rows[0]):
            self._add_sheet(name, source, rows[0], rows[1:], items[1:])
        elif len(fitting) > 1:
            raise InputError(
                f"{self._place(name)} fits several lists of headers. Make its own its first row."
            )
        else:
            self._add_sheet(name, source, fitting[0] if fitting else [], rows, items)

    def _add_columns(self, owner: str, columns: dict[str, Any]) -> None:
        first, header = next(iter(columns.values())), list(columns)
        if isinstance(first, dict):
            header = [*_id_header(first, header), *header]
            rows = [[*_id_cells(key), *(one[key] for one in columns.values())] for key in first]
        else:
            rows = [list(row) for row in zip(*columns.values(), strict=True)]
        self._add_sheet(owner or ", ".join(columns), first, header, rows, ())
        self.sheets[-1] = self.sheets[-1]._replace(of_vectors=not owner)

    def _add_sheet(
        self, name: str, source: Any, header: list[str], rows: list[Any], items: Sequence[Any]
    ) -> None:
        """`items` are the rows as the file has them, if it has them as rows."""
        header, rows = _complex_parted(header, rows)
        spans = self._document.spans
        lines = [spans[id(item)][0] for item in items if id(item) in spans]
        placed = len(lines) == len(rows) > 0
        body = [
            Row(line, _trimmed([_text(cell) for cell in row]))
            for line, row in zip(lines if placed else range(1, len(rows) + 1), rows, strict=True)
        ]
        above, among = self._comments(
            name, source, lines if placed else [], len(rows[0]) if rows else 0
        )
        if among:
            body = sorted([*body, *among], key=lambda row: row.line)
        found = [*above, Row(0, _trimmed(list(header))), *body]
        self.owners.add(name.rpartition(".")[0])
        self.sheets.append(
            Sheet(
                self._place(name),
                [row for row in found if row.cells],
                spaced=bool(above) and not header,
                label=name.rpartition(".")[2],
            )
        )

    def _comments(
        self, name: str, source: Any, lines: list[int], width: int
    ) -> tuple[list[Row], list[Row]]:
        """Those that may be a table's header, and those among its rows, such as "tie lines"."""
        comments, alone = self._document.comments, self._document.comment_lines
        opening, last = self._document.spans.get(id(source), (0, 0))
        first, start = opening, lines[0] if lines else last
        while first - 1 in alone:
            first -= 1
        near = [*range(first, start + 1), *[last] * (last > start)]
        about = re.compile(rf"\W*{re.escape(name.rpartition('.')[2])}\b.*:")
        naming = [line for line, text in comments.items() if about.match(text) and line not in near]
        above = [
            Row(line, _header_words(comments.get(line, ""), width), True)
            for line in [*naming, *near]
        ]
        among = [
            Row(line, comments.get(line, "").split(), True)
            for line in range(start + 1, last)
            if line in alone
        ]
        return [row for row in above if row.cells], [row for row in among if row.cells]

    def _place(self, name: str) -> str:
        return f"{self._document.path}, {name}" if name else str(self._document.path)


def _is_the_source(name: str, items: list[Any]) -> bool:
    """A list of sources with only one, which then holds settings and is no table."""
    named = re.fullmatch(rf"{SOURCE}(e?s)?", plain_words(name.rpartition(".")[2]))
    return bool(named) and len(items) == 1 and isinstance(items[0], dict)


def _require_one_spelling(place: str, records: list[dict[str, Any]]) -> None:
    """A key that is spelled in two ways would be two columns, each with gaps that count as 0."""
    shapes = Counter(map(tuple, records))
    usual = shapes.most_common(1)[0][0]
    role = {key: header_of(key).role for key in {key for shape in shapes for key in shape}}
    for at, record in enumerate(records if len(shapes) > 1 else (), 1):
        lacking = [key for key in usual if key not in record and role[key] not in (None, "-")]
        for extra in (key for key in record if key not in usual):
            # An unknown figure in place of the only one that is lacking is a slip of the pen.
            slip = role[extra] is None and len(lacking) == 1 and type(record[extra]) in (int, float)
            if meant := [key for key in lacking if slip or role[key] == role[extra]]:
                or_else = f" If they differ in meaning, add {meant[0]!r} to that row." * slip
                raise InputError(
                    f"{place}, row {at} has {extra!r} where other rows have {meant[0]!r}. Use one "
                    f"key and unit for both.{or_else}"
                )


def _header_words(comment: str, width: int) -> list[str]:
    """Without what Python's comments put around a header: "Format: [bus, p, q]", "bus: (p, q)"."""
    for text in (comment.rpartition(":")[2], comment.replace(":", ",")):
        names = [name.strip(" [{}.") for name in text.split(",")]
        if len(names) == width > 1:
            return ", ".join(name.lstrip("(") for name in names).split()
    return comment.split()


def _is_vector(value: Any) -> bool:
    # An empty cell of a MATLAB cell array is [].
    return isinstance(value, list) and all(is_cell(cell) or cell == [] for cell in value)


def _is_text(cells: list[Any]) -> bool:
    return all(isinstance(cell, str) and not re.fullmatch(r"[-+\d.,]+", cell) for cell in cells)


def _is_record(value: Any) -> bool:
    """A dict that holds no table, or an edge as NetworkX writes it: (from, to, dict)."""
    if isinstance(value, list):
        return len(value) == 3 and _is_vector(value[:2]) and isinstance(value[2], dict)
    return isinstance(value, dict) and not any(
        isinstance(member, list) and not _is_vector(member) for member in value.values()
    )


def _is_by_id(value: Any) -> bool:
    """A dict whose keys are numbers, pairs, or names that differ only in their numbers."""
    if not isinstance(value, dict):
        return False
    stems = {len(key) if isinstance(key, tuple) else re.sub(r"\d+", "0", str(key)) for key in value}
    return len(stems) == 1 and (len(value) > 1 or stems <= {"0", 2})


def _is_by_name(value: dict[Any, Any]) -> bool:
    """Records under names of any kind. Columns under their headers have ids for keys."""
    records = list(value.values())
    return len(records) >= _SHORTEST_VECTOR and all(
        isinstance(record, dict)
        and all(map(is_cell, record.values()))
        and not _is_by_id(record)
        and not record.keys().isdisjoint(records[0])
        for record in records
    )


def _id_cells(key: Any) -> list[Any]:
    return list(key) if isinstance(key, tuple) else [key]


def _id_header(source: dict[Any, Any], others: list[str]) -> list[str]:
    width = len(_id_cells(next(iter(source))))
    if width == 2:
        return ["from", "to"]
    # The keys are the buses, unless the records name theirs.
    named = any(re.match(r"(?i)bus|node|from|to(\b|_)|id$|[ft]_?bus", key) for key in others)
    return ["index" if named or width > 1 else "bus"] * width


def _flat(record: Any) -> dict[str, Any]:
    if isinstance(record, list):
        return {"from": record[0], "to": record[1], **_flat(record[2])}
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update({f"{key} {inner}": cell for inner, cell in value.items()})
        else:
            flat[str(key)] = value
    return flat


def _complex_parted(header: list[str], rows: list[Any]) -> tuple[list[str], list[Any]]:
    """A column with complex cells, such as r + jx, is two."""
    parted = {
        at for row in rows for at, cell in enumerate(row) if isinstance(cell, complex) and cell.imag
    }
    if not parted:
        return header, rows

    def names(name: str) -> list[str]:
        stem, _, unit = name.partition("_")
        parts = _COMPLEX_PARTS.get(stem.lower(), (f"re({stem})", f"im({stem})"))
        return [f"{part} {unit}".strip() for part in parts]

    def cells(cell: Any) -> list[Any]:
        return [getattr(cell, "real", cell), getattr(cell, "imag", cell)]

    return (
        [
            part
            for at, name in enumerate(header)
            for part in (names(name) if at in parted else [name])
        ],
        [
            [
                part
                for at, cell in enumerate(row)
                for part in (cells(cell) if at in parted else [cell])
            ]
            for row in rows
        ],
    )


def _text(cell: Any) -> str:
    if isinstance(cell, complex):  # in a complex array, also the buses are
        cell = cell.real
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)
    if cell is None or cell == []:
        return ""
    if isinstance(cell, int) and cell.bit_length() > 1000:
        return "inf"
    return str(cell).strip() if isinstance(cell, int | str) else "(no single value)"


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells
