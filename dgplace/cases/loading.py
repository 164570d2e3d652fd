"""From what a user calls a case to its feeder. A file's format is recognised by its content."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dgplace._host import warning_filters_kept
from dgplace._option_table import with_keywords
from dgplace.cases.builtin import BUILT_IN, built_in_feeder
from dgplace.cases.folders import folder_contents
from dgplace.cases.readers import matpower, opendss, pandapower_files, pandapower_net
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.reading import Reading
from dgplace.cases.readers.tables.cells import Sheet, is_workbook, sheets_in
from dgplace.cases.readers.tables.feeders import read_tables
from dgplace.cases.readers.text import decoded, read_bytes
from dgplace.errors import InputError, listing, unknown
from dgplace.feeder.model import Feeder
from dgplace.options import READING

File = str | os.PathLike[str]
Case = Feeder | File | Sequence[File] | Mapping[str, Any]  # a pandapower net is a mapping

_OF_ANY_CASE = ("open", "meshed", "kv")


class _Format(NamedTuple):
    name: str
    recognises: Callable[[str], bool]
    read: Callable[[str, Path, Reading], Draft]
    options: tuple[str, ...] = ()  # besides those of any case


# Text that is none of these is read as a table.
_FORMATS = (
    _Format("a pandapower file", pandapower_files.is_json, pandapower_files.read_json),
    _Format(
        "a MATPOWER case",
        matpower.is_matpower,
        matpower.read_matpower,
        ("power_unit", "impedance_unit"),
    ),
    _Format("an OpenDSS circuit", opendss.is_opendss, opendss.read_opendss),
)


@warning_filters_kept()
@with_keywords(READING)
def load_case(
    case: File | Sequence[File] | Mapping[str, Any], *more: File, **options: Any
) -> Feeder:
    """A built-in feeder by its name, a pandapower net, a file, or several tables or their folder.

    The keywords settle what a file leaves open. The feeder's `notes` say what was assumed.
    """
    reading = Reading.of(options)
    draft = _draft([*(case if isinstance(case, list | tuple) else [case]), *more], reading)
    draft.open(reading.open)
    levels = sorted({bus.kv for bus in draft.buses})
    if reading.kv and levels and not any(abs(kv - reading.kv) < 1e-6 * reading.kv for kv in levels):
        raise InputError(
            f"{draft.name} states its own base voltage of {levels[-1]:g} kV, not "
            f"{reading.kv:g}. Drop --kv."
        )
    return draft.feeder(reading.meshed)


def as_feeder(case: Case, options: Mapping[str, Any]) -> Feeder:
    if not isinstance(case, Feeder):
        return load_case(case, **options)
    Reading.of(options).allow_only((), "a Feeder, which is read already")
    return case


def _draft(parts: list[Any], reading: Reading) -> Draft:
    if len(parts) == 1 and pandapower_net.is_net(parts[0]):
        reading.allow_only(_OF_ANY_CASE, "a pandapower net")
        return pandapower_net.read_net(parts[0])
    for part in parts:
        if not isinstance(part, str | os.PathLike):
            raise InputError(
                f"a case is a built-in name, a path or a pandapower net, not {type(part).__name__}."
            )
    if not parts or (len(parts) > 1 and any(map(_is_built_in, parts))):
        raise InputError(
            f"give one case, or the tables of one; not {', '.join(map(str, parts)) or 'none'}."
        )
    if _is_built_in(parts[0]):
        reading.allow_only(_OF_ANY_CASE, "a built-in feeder")
        feeder = built_in_feeder(parts[0].lower())
        return Draft(feeder.name, list(feeder.buses), list(feeder.branches), list(feeder.sources))
    paths = [_path(part) for part in parts]
    files, notes = _files_in(paths)
    sheets: list[Sheet] = []
    for path in files:
        data = read_bytes(path)
        text = "" if is_workbook(data) else decoded(data, path)
        if found := next((format for format in _FORMATS if format.recognises(text)), None):
            if [path] != paths:
                raise InputError(f"{path} is {found.name}, and no table. Give that file alone.")
            reading.allow_only((*_OF_ANY_CASE, *found.options), found.name)
            return found.read(text, path, reading)
        own = sheets_in(data, path)
        if [path] == paths and pandapower_files.is_saved_net(own):
            reading.allow_only(_OF_ANY_CASE, "a pandapower file")
            return pandapower_files.read_sheets(own, path)
        if len(files) > 2 or path not in paths:  # so that generators.csv is not taken for loads
            own = [sheet._replace(label=sheet.label or path.stem) for sheet in own]
        sheets += own
    draft = read_tables(" + ".join(map(str, paths)), sheets, reading)
    # Each table is named in a note, whether it is used or not.
    if bare := [str(file) for file in files if not any(str(file) in n for n in draft.notes)]:
        notes.append(f"no table is taken from {', '.join(bare)}")
    draft.notes += notes
    return draft


def files_of(case: Sequence[File]) -> list[Path]:
    """Each file that is named, and each that is read from a folder that is named."""
    paths = [Path(os.path.expanduser(part)) for part in case]
    return [
        f for path in paths for f in (folder_contents(path)[0] if os.path.isdir(path) else [path])
    ]


def _files_in(paths: list[Path]) -> tuple[list[Path], list[str]]:
    """The files to read, and a note for each folder that holds more."""
    notes = []
    for folder in filter(Path.is_dir, paths):
        read, others = folder_contents(folder)
        names = [path.name for path in others]
        if not read:
            raise InputError(
                f"the folder {folder} holds no tables{f', only {listing(names)}' * bool(names)}. "
                "Give the path of the case's file."
            )
        if names:
            notes.append(f"in {folder}, not used: {', '.join(names)}")
    return files_of(paths), notes


def _is_built_in(case: File) -> bool:
    return isinstance(case, str) and case.lower() in BUILT_IN


def _path(case: File) -> Path:
    path = Path(os.path.expanduser(case))
    if os.path.exists(path) and case != "":
        return path
    if path.suffix or len(path.parts) > 1 or not isinstance(case, str):
        raise InputError(f"file not found: {path}. Check the path, or name a built-in case.")
    raise InputError(f"{unknown('case', case, BUILT_IN)} Or give the path of a file.")
