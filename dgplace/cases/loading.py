"""From what a user calls a case to its feeder. A file's format is recognised by its content."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dgplace._host import collector_paused, warning_filters_kept
from dgplace._option_table import with_keywords
from dgplace.cases.builtin import BUILT_IN, built_in_draft
from dgplace.cases.exchanged_powers import doubts_about_p_and_q
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.reading import OF_ANY_CASE, OF_PHASES, Reading
from dgplace.errors import InputError, unknown
from dgplace.feeder.model import Feeder
from dgplace.options import READING

File = str | os.PathLike[str]
Case = Feeder | File | Sequence[File] | Mapping[str, Any]  # a pandapower net is a mapping


@warning_filters_kept()
@collector_paused()
@with_keywords(READING)
def load_case(
    case: File | Sequence[File] | Mapping[str, Any], *more: File, **options: Any
) -> Feeder:
    """Read a feeder. The keywords settle what a file leaves open.

    Args:
        case: A built-in name, a pandapower net, a file, or several tables or their folder.
        *more: Further tables of the same case.
        **options: Listed from the table of options.

    Returns:
        The feeder. Its `notes` say what was assumed.

    Raises:
        FeederError: The feeder has defects.
        InputError: The file cannot be read, or leaves something open.
    """
    reading = Reading.of(options)
    parts = [*(case if isinstance(case, list | tuple) else [case]), *more]
    draft = _draft(parts, reading)
    draft.switch(reading.open, reading.close)
    levels = sorted({bus.kv for bus in draft.buses})
    if reading.kv and levels and not any(abs(kv - reading.kv) < 1e-6 * reading.kv for kv in levels):
        raise InputError(
            f"{draft.name} states its own base voltage of {levels[-1]:g} kV, not "
            f"{reading.kv:g}. Drop --kv."
        )
    if not _is_built_in(parts[0]):
        draft.notes += doubts_about_p_and_q(draft.buses)
    return draft.feeder(reading.meshed)


def as_feeder(case: Case, options: Mapping[str, Any] | None = None) -> Feeder:
    """Without `options`, the caller is a function that takes no keywords for the reader."""
    if not isinstance(case, Feeder):
        try:
            return load_case(case, **(options or {}))
        except InputError as error:
            if options is None and any(f"`{name}" in str(error) for name in READING):
                error.add_note("Give that keyword to load_case, and its feeder to this function.")
            raise
    Reading.of(options or {}).allow_only((), "a Feeder, which is read already")
    return case


def _draft(parts: list[Any], reading: Reading) -> Draft:
    if len(parts) == 1 and not isinstance(parts[0], str):
        from dgplace.cases.readers import pandapower

        if pandapower.is_net(parts[0]):
            reading.allow_only((*OF_ANY_CASE, *OF_PHASES), "a pandapower net")
            return pandapower.read_net(parts[0], reading)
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
        own = OF_PHASES if BUILT_IN[parts[0].lower()].is_circuit else ()
        reading.allow_only((*OF_ANY_CASE, *own), "a built-in feeder")
        return built_in_draft(parts[0].lower(), reading)
    from dgplace.cases.files import read_files  # a built-in feeder needs none of its readers

    return read_files([_path(part) for part in parts], reading)


def _is_built_in(case: File) -> bool:
    return isinstance(case, str) and case.lower() in BUILT_IN


def _path(case: File) -> Path:
    path = Path(os.path.expanduser(case))
    if os.path.exists(path) and case != "":
        return path
    if path.suffix or len(path.parts) > 1 or not isinstance(case, str):
        raise InputError(f"file not found: {path}. Check the path, or name a built-in case.")
    raise InputError(f"{unknown('case', case, BUILT_IN)} Or give the path of a file.")
