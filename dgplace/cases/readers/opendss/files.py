"""Finds the files that a script names, within limits."""

from collections.abc import Sequence
from pathlib import Path

from dgplace.cases.readers.text import MAX_FILE_BYTES, decoded, read_bytes

_MOST_FILES, _MOST_DEPTH = 5000, 30


class Files:
    def __init__(self) -> None:
        self._scripts, self._bytes = 0, 0

    def script(self, name: str, folders: Sequence[Path], depth: int) -> Path:
        self._scripts += 1
        if self._scripts > _MOST_FILES or depth > _MOST_DEPTH:
            raise ValueError(
                f"the redirects pass the limit of {_MOST_FILES:,} files or {_MOST_DEPTH} levels. "
                "Does a file redirect to itself?"
            )
        path = _found(name, folders)
        self._bytes += path.stat().st_size
        if self._bytes > MAX_FILE_BYTES:
            raise ValueError(f"the redirects pass the limit of {MAX_FILE_BYTES // 10**6} MB")
        return path

    def data(self, name: str, folders: Sequence[Path]) -> str:
        """The full path of a file of figures, which the engine reads itself."""
        path = _found(name, folders)
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
        return str(path.absolute())


def read_script(path: Path) -> str:
    return decoded(without_stray_nuls(read_bytes(path)), path)


def without_stray_nuls(data: bytes) -> bytes:
    """Some exporters leave a NUL after a value. Many of them are UTF-16, or no text."""
    return data.replace(b"\0", b" ") if 4 * data.count(0) < len(data) else data


def _found(name: str, folders: Sequence[Path]) -> Path:
    """As Windows would find it, in any case; by its name alone if the path is another machine's."""
    given = name.strip().replace("\\", "/")
    for relative in (given, given.rpartition("/")[2]):
        for path in folders:
            try:
                for part in Path(relative).parts:
                    path = _in_any_case(path, part)
                if path.is_file():
                    return path
            except (OSError, ValueError):
                continue
    raise FileNotFoundError(f"file not found: {name}")


def _in_any_case(folder: Path, name: str) -> Path:
    if (exact := folder / name).exists():
        return exact
    spellings = (name.lower(), f"{name.lower()}.dss")
    return next((path for path in folder.iterdir() if path.name.lower() in spellings), exact)
