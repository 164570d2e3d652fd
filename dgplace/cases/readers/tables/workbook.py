"""A workbook's cells as text, within limits on what it may unpack to."""

import io
import re
import zipfile
import zlib
from pathlib import Path

from dgplace.errors import InputError

MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 50_000_000  # in a sheet's rectangle, which the reader lays out whole
_CHUNK = 1 << 22
_REFERENCE = re.compile(rb"""\br=["']([A-Za-z]{1,9})(\d{1,12})["']""")


def workbook_cells(data: bytes, path: Path) -> list[tuple[str, list[list[str]]]]:
    """Each sheet's name and rows. A formula gives the value saved with it."""
    import python_calamine

    try:
        if data.startswith(b"PK"):
            _require_modest(zipfile.ZipFile(io.BytesIO(data)), path)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        grids = [
            (name, book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in book.sheet_names
        ]
    except InputError:
        raise
    except BaseException as error:  # a damaged file can make the reader's Rust code panic
        if isinstance(error, KeyboardInterrupt | SystemExit):
            raise
        cause = "it is damaged" if isinstance(error, zipfile.BadZipFile | zlib.error) else error
        raise InputError(f"{path} cannot be read as a workbook: {cause}.") from None
    return [(name, [[_text(cell) for cell in row] for row in grid]) for name, grid in grids]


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
        rows = columns = 0
        # Reading stops at the stated size, and fails its checksum if that was false.
        with archive.open(member) as file:
            chunk = b""
            while more := file.read(_CHUNK):
                chunk = chunk[-40:] + more
                found = _REFERENCE.findall(chunk)
                rows = max([rows, *(int(row) for _, row in found)])
                columns = max(
                    [columns, *(_column_number(letters) for letters in {name for name, _ in found})]
                )
        if rows * columns > MAX_CELLS:
            raise InputError(
                f"{path} has a sheet of more than the limit of {MAX_CELLS:,} cells. Clear its "
                "far corner."
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _text(cell: object) -> str:
    return (
        str(int(cell))
        if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15
        else str(cell)
    )
