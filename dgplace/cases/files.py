"""Tells what kind of case some files hold, and hands them to its reader."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from dgplace.cases.folders import files_of, folder_contents
from dgplace.cases.readers import foreign, matpower, opendss, pandapower
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.reading import OF_ANY_CASE, OF_PHASES, Reading
from dgplace.cases.readers.tables.cells import Sheet, is_workbook, sheets_in
from dgplace.cases.readers.tables.feeders import read_tables
from dgplace.cases.readers.tables.long import long_sheets, refuse_too_many_buses
from dgplace.cases.readers.text import decoded, read_bytes
from dgplace.cases.readers.variables.document import Document
from dgplace.cases.readers.variables.json_file import json_document
from dgplace.cases.readers.variables.mat_file import mat_document
from dgplace.cases.readers.variables.matpower_case import case_in
from dgplace.cases.readers.variables.python_file import python_document
from dgplace.cases.readers.variables.settings import sheets_of
from dgplace.errors import FeederError, InputError, listing
from dgplace.options import READING

_UNITS = ("power_unit", "impedance_unit")


class _Format(NamedTuple):
    name: str
    recognises: Callable[[str], bool]
    read: Callable[[str, Path, Reading], Draft]
    options: tuple[str, ...] = ()  # besides those of any case


class _Whole(NamedTuple):
    """A file that is a case by itself."""

    name: str
    read: Callable[[], Draft]
    options: tuple[str, ...] = ()


class _Tables(NamedTuple):
    """A file that may be one part of a case."""

    sheets: list[Sheet]
    sources: list[str]  # the file, or its variables: each is named if it gives no table
    notes: Sequence[str] = ()


# Text that is none of these, nor JSON or Python, is read as a table.
_FORMATS = (
    _Format("a pandapower file", pandapower.is_json, pandapower.read_json, OF_PHASES),
    _Format("a MATPOWER case", matpower.is_matpower, matpower.read_matpower, _UNITS),
    _Format("an OpenDSS circuit", opendss.is_opendss, opendss.read_opendss, OF_PHASES),
)


def read_files(paths: list[Path], reading: Reading) -> Draft:
    files, notes = _files_in(paths)
    sheets: list[Sheet] = []
    sources: list[str] = []
    for path in files:
        found = _contents(path, reading)
        if isinstance(found, _Whole):
            if [path] != paths:
                raise InputError(f"{path} is {found.name}, and no table. Give that file alone.")
            reading.allow_only((*OF_ANY_CASE, *found.options), found.name)
            return found.read()
        # Among many files, their names tell generators from loads.
        label = path.stem if len(files) > 2 or path not in paths else ""
        sheets += [sheet._replace(label=sheet.label or label) for sheet in found.sheets]
        sources += found.sources
        notes += found.notes
    reading.allow_only(READING.keys() - OF_PHASES, "a table")
    try:
        draft = read_tables(" + ".join(map(str, paths)), sheets, reading)
    except InputError as error:
        if not notes or isinstance(error, FeederError):
            raise
        # What was passed over may be what is missing.
        raise InputError(f"{error} Note: {listing(notes, '; ')}.") from None
    # The reader of tables names each table that it finds, whether it uses it or not.
    said = "\n".join(draft.notes)
    if bare := [name for name in sources if not re.search(rf"{re.escape(name)}(?!\w)", said)]:
        notes.append(f"no table is taken from {'; '.join(bare)}")
    draft.notes += notes
    return draft


def _contents(path: Path, reading: Reading) -> _Whole | _Tables:
    data = read_bytes(path)
    foreign.refuse_foreign_archive(data, path)
    if document := mat_document(data, path):
        return _of_document(document, reading)
    if not is_workbook(data):
        refuse_too_many_buses(data, path)
        text = decoded(opendss.mended(data), path)
        if not reading.columns:  # which says that it is a table
            foreign.refuse_foreign_text(text, path)
        if document := python_document(text, path):
            return _of_document(document, reading)
        if found := next((format for format in _FORMATS if format.recognises(text)), None):
            return _Whole(found.name, partial(found.read, text, path, reading), found.options)
        if document := json_document(text, path):
            return _of_document(document, reading)
        if sheets := long_sheets(text, path):
            return _Tables(sheets, [str(path)])
    sheets = sheets_in(data, path)
    if pandapower.is_saved_net(sheets):
        read = partial(pandapower.read_sheets, sheets, path, reading)
        return _Whole("a pandapower file", read, OF_PHASES)
    foreign.refuse_foreign_sheets([sheet.label for sheet in sheets], path)
    return _Tables(sheets, [str(path)])


def _of_document(document: Document, reading: Reading) -> _Whole | _Tables:
    if (case := case_in(document)) is None:
        sheets, notes = sheets_of(document, reading)
        return _Tables(sheets, list(dict.fromkeys(sheet.name for sheet in sheets)), notes)
    space, notes = case

    def read() -> Draft:
        draft = matpower.read_variables(space, document.path, reading, document.comments)
        draft.notes += notes
        return draft

    return _Whole("a MATPOWER case", read, _UNITS)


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
