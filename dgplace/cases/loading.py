"""From what a user calls a case, a built-in name or a path, to its feeder."""

import os
from pathlib import Path
from typing import Any

from dgplace._checks import positive
from dgplace.cases.builtin import BUILT_IN, built_in_feeder
from dgplace.cases.feeder import Feeder
from dgplace.cases.matpower import is_matpower, read_matpower
from dgplace.cases.text import read_text
from dgplace.errors import InputError, unknown

Case = Feeder | str | os.PathLike[str]

# Each format: how to recognise it by its content, and how to read it.
_READERS = {"a MATPOWER case": (is_matpower, read_matpower)}


def load_case(case: str | os.PathLike[str], *, kv: float | None = None) -> Feeder:
    """A built-in feeder by its name, or the feeder in a file.

    `kv` is the base voltage, for a file that leaves it open.
    """
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"a case is a built-in name or a path, not {type(case).__name__}.")
    if kv is not None:
        positive("--kv", kv)
    if isinstance(case, str) and case.lower() in BUILT_IN:
        own_kv = BUILT_IN[case.lower()].kv
        if kv not in (None, own_kv):
            raise InputError(f"{case} is a {own_kv:g} kV feeder. Drop --kv.")
        return built_in_feeder(case.lower())

    path = Path(os.path.expanduser(case))
    if not os.path.exists(path) or case == "":
        if path.suffix or len(path.parts) > 1 or not isinstance(case, str):
            raise InputError(f"file not found: {path}. Check the path, or name a built-in case.")
        raise InputError(f"{unknown('case', case, BUILT_IN)} Or give the path of a file.")
    text = read_text(path)
    for recognises, read in _READERS.values():
        if recognises(text):
            return read(text, str(path), kv).feeder(None)
    if not text.strip():
        raise InputError(f"{path} is empty.")
    raise InputError(f"{path} is not in a format that dgplace reads: {', '.join(_READERS)}.")


def as_feeder(case: Case, options: dict[str, Any]) -> Feeder:
    return case if isinstance(case, Feeder) else load_case(case, **options)
