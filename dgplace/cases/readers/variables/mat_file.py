"""Reads the variables of a MATLAB .mat file, up to version 7."""

import json
import re
import struct
import subprocess
import sys
import zlib
from pathlib import Path
from typing import Any

from dgplace.cases.readers.variables.document import Document, Unread
from dgplace.errors import InputError

MAX_UNPACKED_BYTES = 200_000_000
_MOST_SECONDS = 120
_HEADER_BYTES, _COMPRESSED = 128, 15
_SAVE_AGAIN = "In MATLAB or Octave: s = load('{}'); save('feeder7.mat', '-struct', 's', '-v7')"
_OTHER_KINDS = {
    "of version 7.3": re.compile(rb"MATLAB 7\.3 MAT-file"),
    "in HDF5": re.compile(rb"\x89HDF\r\n"),
    # Plain matrices in Octave's text read as tables, but a struct's fields would lose their names.
    "in Octave's own format": re.compile(
        rb"Octave-1-[LB]|# Created by Octave.*?\n# type: (scalar struct|struct|cell)", re.DOTALL
    ),
}


def mat_document(data: bytes, path: Path) -> Document | None:
    for kind, pattern in _OTHER_KINDS.items():
        if pattern.match(data):
            raise InputError(
                f"{path} is a .mat file {kind}, which dgplace does not read. Save it as version 7. "
                + _SAVE_AGAIN.format(path.name.replace("'", "''"))
            )
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    # Version 4 has no mark but the zeros in its first number.
    of_version_4 = path.suffix.lower() == ".mat" and data[:4].count(0) > 2
    if not (order or of_version_4 or data.startswith(b"MATLAB 5.0 MAT-file")):
        return None
    # In a process of its own, since SciPy's reader can crash on a damaged file.
    program = [sys.executable, "-B", "-P", str(Path(__file__).with_name("mat_process.py"))]
    try:
        if order:
            _require_modest(data, order, path)
        ended = subprocess.run(
            program, input=data, capture_output=True, timeout=_MOST_SECONDS, check=True
        )
        return Document(path, json.loads(ended.stdout, object_hook=_restored))
    except (subprocess.SubprocessError, zlib.error, json.JSONDecodeError, RecursionError):
        raise InputError(f"{path} cannot be read as a .mat file: it is damaged.") from None


def _require_modest(data: bytes, order: str, path: Path) -> None:
    at, room = _HEADER_BYTES, MAX_UNPACKED_BYTES
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        at += 8 + size
        if kind == _COMPRESSED:
            room -= len(zlib.decompressobj().decompress(data[at - size : at], room + 1))
        if room < 0:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB."
            )


def _restored(members: dict[str, Any]) -> Any:
    match members:
        case {"+": [real, imaginary]}:
            return complex(real, imaginary)
        case {"?": "object"}:
            return Unread("is a MATLAB object (write a table to a CSV file, with writetable)")
        case {"?": kind}:
            return Unread(f"is a MATLAB {kind}")
    return members
