"""Which files of a folder make up its case."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from dgplace.errors import InputError

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls")
# Beside tables, these are more likely a study's programs and results than parts of its feeder.
_OTHER_DATA = (".json", ".m", ".mat", ".py")
_PROSE = re.compile(r"(?i)read_?me|licen[cs]e|requirements")
_OF_THE_SYSTEM = re.compile(r"(?i)\.|~\$|thumbs\.db|desktop\.ini|__pycache__|__macosx")


def folder_contents(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files to read, and the other entries. Folders within it are not entered."""
    try:
        entries = sorted(path for path in folder.iterdir() if not _OF_THE_SYSTEM.match(path.name))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}.") from None
    files = [path for path in entries if path.is_file() and not _PROSE.match(path.name)]
    read = [path for path in files if path.suffix.lower() in _TABLES]
    read = read or [path for path in files if path.suffix.lower() in _OTHER_DATA]
    return read, sorted({*entries} - {*read})


def files_of(case: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """Each file that is named, and each that is read from a folder that is named."""
    paths = [Path(os.path.expanduser(part)) for part in case]
    return [
        f for path in paths for f in (folder_contents(path)[0] if os.path.isdir(path) else [path])
    ]
