"""From what a user calls a case, a built-in name or a path, to its feeder."""

import os
from dataclasses import replace
from pathlib import Path

from dgplace._checks import positive
from dgplace.cases.builtin import BUILT_IN, built_in_feeder
from dgplace.cases.feeder import Feeder
from dgplace.cases.matpower import is_matpower, read_matpower
from dgplace.cases.text import read_text
from dgplace.cases.topology import walk
from dgplace.errors import InputError, listing, unknown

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
            return _noting_dead_buses(read(text, str(path), kv))
    if not text.strip():
        raise InputError(f"{path} is empty.")
    raise InputError(f"{path} is not in a format that dgplace reads: {', '.join(_READERS)}.")


def as_feeder(case: Case, kv: float | None = None) -> Feeder:
    if not isinstance(case, Feeder):
        return load_case(case, kv=kv)
    if kv is not None:
        raise InputError("kv applies to a file; a Feeder has its base voltages already.")
    return case


def _noting_dead_buses(feeder: Feeder) -> Feeder:
    fed = set(walk(feeder).fed)
    dead = [bus.id for bus in feeder.buses if bus.id not in fed]
    if not dead:
        return feeder
    note = f"left out, with no load and no path to a source: bus {listing(dead)}"
    return replace(feeder, notes=(*feeder.notes, note))
