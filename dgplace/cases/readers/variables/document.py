"""A file's named values, as plain numbers, text, lists and dicts."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Unread:
    """Stands for a value that is not plain data."""

    cause: str  # follows the value's name in a sentence


@dataclass
class Document:
    path: Path
    values: dict[str, Any]
    # Of source code only: the first and last line of each list and dict, by its id().
    spans: dict[int, tuple[int, int]] = field(default_factory=dict)
    comments: dict[int, str] = field(default_factory=dict)  # by line
    comment_lines: set[int] = field(default_factory=set)  # those that hold no code


def is_cell(value: Any) -> bool:
    return not isinstance(value, list | dict)


def number_in(value: Any) -> float | None:
    """Some programs write their numbers as text."""
    figure = isinstance(value, str) and re.fullmatch(
        r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", value
    )
    return float(value) if figure else None
