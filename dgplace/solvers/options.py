"""Options as Pyomo's users write them for the Ipopt executable, made fit for a library."""

import contextlib
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dgplace.errors import SolverError

# For Pyomo itself, or for the AMPL library, which these solvers do without.
_NOT_FOR_THE_SOLVER = ("solver", "halt_on_ampl_error", "wantsol")
_PREFIXES = ("OF_", "bonmin.")
_DEFAULT_FILE = "ipopt.opt"


def plain_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Without prefixes, and with Python's own numbers for NumPy's and for those given as text."""
    plain = {}
    for name, value in options.items():
        for prefix in _PREFIXES:
            name = name.removeprefix(prefix)
        if value is not None and name not in _NOT_FOR_THE_SOLVER:
            plain[name] = str(value) if name.endswith(("_file", "file_name")) else _number(value)
    return plain


def _number(value: Any) -> Any:
    if isinstance(value, str):
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(value)
    return value.item() if hasattr(value, "item") else value


def with_option_file(options: Mapping[str, Any]) -> dict[str, Any]:
    """As in Ipopt, the file that they name, or else ipopt.opt, has the last word.

    It is read here, so that a solver that is set up already sees a change to it.
    """
    name = options.get("option_file_name", _DEFAULT_FILE if Path(_DEFAULT_FILE).is_file() else "")
    try:
        words = _words(Path(name).read_text("utf-8-sig")) if name else []
    except (OSError, ValueError) as error:
        raise SolverError(f"cannot read Ipopt's option file {name}: {error}.") from None
    if len(words) % 2:
        raise SolverError(f"Ipopt's option file {name} has an option without a value.")
    in_file = plain_options(dict(zip(words[::2], words[1::2], strict=True)))
    return {**options, **in_file, "option_file_name": ""}


def _words(text: str) -> list[str]:
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.escape = True, ""  # a backslash is part of a Windows path
    return list(lexer)
