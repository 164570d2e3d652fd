"""Reads an OpenDSS circuit: the real engine runs the script, and its state is converted.

`process` and `capture` give the `State`, and know nothing of feeders. `circuit` makes a feeder of
it, through `balanced` or `conductors`, and `agreement` holds that against the engine's solution.
"""

import re
from pathlib import Path

from dgplace.cases.readers.circuits.opening import elements_named
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss.circuit import fill_draft
from dgplace.cases.readers.opendss.files import without_stray_nuls
from dgplace.cases.readers.opendss.origin import keep_origin
from dgplace.cases.readers.opendss.process import engine_kept, run_apart
from dgplace.cases.readers.reading import Reading


def is_opendss(text: str) -> bool:
    pattern = r"""(?im)^[ \t]*(new[ \t]+(object *= *)?["']?[a-z]+\.|(redirect|compile)[ \t]+)\S"""
    # Each of the three commands has a w, an r or a c, and a long table of figures has none.
    last = max(map(text.rfind, "wWrRcC"))
    return re.search(pattern, text[: last + 1000]) is not None


def mended(data: bytes) -> bytes:
    """A script without the NUL bytes that would pass it for no text; any other file as it is."""
    if b"\0" in data and is_opendss(data[:100_000].decode("latin-1")):
        return without_stray_nuls(data)
    return data


def read_opendss(text: str, path: Path, reading: Reading) -> Draft:
    if not reading.open:
        return _draft(text, path, bool(reading.three_phase))
    with engine_kept():
        draft = _draft(text, path, bool(reading.three_phase))
        if draft.circuit is None:
            return draft
        # In the engine, so that the controls settle with these open.
        names = tuple(elements_named(draft.circuit, reading.open))
        draft = _draft(text, path, True, names)
    draft.opened = tuple(reading.open)
    return draft


def _draft(text: str, path: Path, three_phase: bool, disabled: tuple[str, ...] = ()) -> Draft:
    draft = Draft(str(path))
    fill_draft(draft, state := run_apart(text, path, disabled), three_phase)
    keep_origin(draft, state, text, path)
    return draft
