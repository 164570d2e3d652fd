"""A workbook's cells as text, within limits on what it may unpack to."""

import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from dgplace.errors import InputError

MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 50_000_000  # in a sheet's rectangle, which the reader lays out whole
_REFERENCE = re.compile(rb"""\br=["']([A-Za-z]{1,9})(\d{1,12})["']""")
ERROR = r"#(?:N/?[AVDB]\b|[¡¿]?[A-Z/0_]{3,}[!?]|formula without)"  # such as #N/A and #DIV/0!
_ERROR_CELL = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(?=["'])""")
_FORMULA_CELL = re.compile(
    rb"<((?:\w+:)?)c\b([^<>]*)>\s*<\1f\b[^<>]*(?:/>|>[^<]*</\1f>)\s*"
    rb"(?:<\1v ?/>|<\1v>(0?)</\1v>)?\s*</\1c>"
)
_UNSAVED = b"#formula without a value: save the file in Excel"


def workbook_cells(data: bytes, path: Path) -> list[tuple[str, list[list[str]]]]:
    """Each sheet's name and rows. A formula gives the value saved with it."""
    import python_calamine

    try:
        if data.startswith(b"PK"):
            _require_modest(archive := zipfile.ZipFile(io.BytesIO(data)), path)
            data = _with_errors_as_text(archive)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        grids = [
            (name, book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in book.sheet_names
        ]
        if not data.startswith(b"PK"):
            _restore_errors(dict(grids), data)
    except InputError:
        raise
    except BaseException as error:  # a damaged file can make the reader's Rust code panic
        if isinstance(error, KeyboardInterrupt | SystemExit):
            raise
        cause = "it is damaged" if isinstance(error, zipfile.BadZipFile | zlib.error) else error
        raise InputError(f"{path} cannot be read as a workbook: {cause}.") from None
    return [(name, [[_text(cell) for cell in row] for row in grid]) for name, grid in grids]


def _with_errors_as_text(archive: zipfile.ZipFile) -> bytes:
    """Calamine gives an empty cell for an error, and for a formula that was never worked out."""
    parts = {m.filename: archive.open(m).read(m.file_size) for m in archive.infolist()}
    # A program that cannot work formulas out may save 0 for each, and ask Excel to do so.
    stale = re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b""))

    def marked(cell: re.Match[bytes]) -> bytes:
        if not stale and (cell[3] or b'"str"' in cell[2]):  # it gave 0, or empty text
            return cell[0]
        ns, place = cell[1], re.sub(rb"""\st=["']\w+["']""", b"", cell[2])
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (ns, place, ns, _UNSAVED, ns, ns)

    with zipfile.ZipFile(data := io.BytesIO(), "w") as copy:
        for name, part in parts.items():
            if "sheet" in name.lower() and name.endswith(".xml"):
                part = _FORMULA_CELL.sub(marked, _ERROR_CELL.sub(rb"\1str", part))
            copy.writestr(name, part)
    return data.getvalue()


def _restore_errors(grids: dict[str, list[list[Any]]], xls: bytes) -> None:
    import xlrd

    options = {"logfile": io.StringIO(), "ragged_rows": True, "ignore_workbook_corruption": True}
    for sheet in xlrd.open_workbook(file_contents=xls, **options):
        for row, cells in zip(grids.get(sheet.name, ()), sheet, strict=False):
            for at in (at for at, cell in enumerate(cells) if cell.ctype == xlrd.XL_CELL_ERROR):
                row += [""] * (at + 1 - len(row))
                row[at] = xlrd.error_text_from_code[cells[at].value]


def _require_modest(archive: zipfile.ZipFile, path: Path) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB."
        )
    if not any(name.startswith("xl/") for name in archive.namelist()):
        raise InputError(
            f"{path} is an archive, but no Excel workbook. Unpack it, or save it as XLSX or CSV."
        )
    for member in archive.infolist():
        # Reading stops at the stated size, and fails its checksum if that was false.
        rows, names = 0, set()
        for found in _REFERENCE.finditer(archive.open(member).read(member.file_size)):
            rows = max(rows, int(found[2]))
            names.add(found[1])
        columns = max(map(_column_number, names), default=0)
        if rows * columns > MAX_CELLS:
            raise InputError(
                f"{path} has a sheet of more than the limit of {MAX_CELLS:,} cells. Clear its "
                "far corner."
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return str(cell)
