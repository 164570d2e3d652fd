"""The `feeders` of a study file: what each is called, and how it is read when its turn comes."""

import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dgplace.cases.builtin import BUILT_IN
from dgplace.cases.loading import load_case
from dgplace.cases.readers.reading import Reading
from dgplace.errors import InputError, unknown
from dgplace.feeder.model import Feeder
from dgplace.options import READING

_KEYS = ("case", "name", *READING)


@dataclass(frozen=True)
class FeederEntry:
    name: str
    case: tuple[str, ...]
    reading: Mapping[str, Any]

    def read(self) -> Feeder:
        """Named as in the study, so that its results still count after the folder has moved."""
        return replace(load_case(self.case, **self.reading), name=self.name)


def feeders_of(entry: Any, folder: Path, own_files: Sequence[Path]) -> Iterator[FeederEntry]:
    """A pattern gives one feeder for each file that it matches, other than `own_files`.

    One that ends in a slash matches folders instead.
    """
    given = dict(entry) if isinstance(entry, dict) else {"case": entry}
    for key in given:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
    case, name = given.pop("case", None), given.pop("name", None)
    parts = case if isinstance(case, list) else [case]
    if not parts or not all(part and isinstance(part, str) for part in parts):
        raise InputError(
            "a feeder is a built-in name, a path, a pattern, a list of the paths of its "
            "tables, or a table with one of these as its 'case'."
        )
    if name is not None and not isinstance(name, str):
        raise InputError(f"a name is text, not {name!r}.")
    Reading.of(given)
    if not any(_is_pattern(part, folder) for part in parts):
        located = tuple(_located(part, folder) for part in parts)
        yield FeederEntry(name or " + ".join(parts), located, given)
        return
    if len(parts) > 1:
        raise InputError("a pattern cannot stand for one of several tables. List each of them.")
    matches = glob.glob(os.path.expanduser(parts[0]), root_dir=folder, recursive=True)
    files = [
        match
        for match in sorted(matches)
        if ((folder / match).is_file() or parts[0].endswith("/"))
        and (folder / match).resolve() not in own_files
    ]
    if not files:
        raise InputError(f"no file matches {parts[0]!r} in {folder}.")
    for file in files:
        shown = Path(file).as_posix()
        yield FeederEntry(f"{name}: {shown}" if name else shown, (str(folder / file),), given)


def _is_pattern(text: str, folder: Path) -> bool:
    return bool({*text} & {*"*?["}) and not os.path.exists(folder / os.path.expanduser(text))


def _located(text: str, folder: Path) -> str:
    if text.lower() in BUILT_IN:
        return text
    written = Path(os.path.expanduser(text))
    if not (written.suffix or len(written.parts) > 1 or os.path.exists(folder / written)):
        raise InputError(f"{unknown('case', text, BUILT_IN)} Or give the path of a file.")
    return str(folder / written)
