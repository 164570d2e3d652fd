"""A file's bytes as text, whatever encoding and line ends it was saved with."""

import codecs
import re
import unicodedata
from itertools import islice
from pathlib import Path

from dgplace.errors import InputError

MAX_FILE_BYTES = 200_000_000
_PIECE = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of ASCII, and DOS's end-of-file mark.
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
)


def read_text(path: Path) -> str:
    return decoded(read_bytes(path), path)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # In pieces, since asking for the limit at once would reserve that much memory.
            pieces = iter(lambda: file.read(_PIECE), b"")
            data = b"".join(islice(pieces, MAX_FILE_BYTES // _PIECE + 1))
    except FileNotFoundError:
        raise InputError(f"file not found: {path}. Check the path.") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    return data


def decoded(data: bytes, path: Path) -> str:
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file, a workbook or a .mat file.")
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_LOOKALIKES)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):  # ASCII as UTF-16, without a mark
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Legacy code pages agree on ASCII, and little but comments holds anything else.
        return data.decode("cp1252", errors="replace")


def plain_words(text: str) -> str:
    """A header in lower case, without accents, with one space between its words."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    letters = (
        c for c in unicodedata.normalize("NFKD", parted.casefold()) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"[^\W_]+", "".join(letters)))
