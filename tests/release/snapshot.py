"""A snapshot, its file, and the rules by which a later one keeps its promises.

A snapshot has a section for each public name or command line. Each line of a section lists words:

    [dgplace.Unit]
    takes = bus p_kw=0.0 q_kvar=0.0
    fields = bus p_kw q_kvar
"""

import configparser
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

Section = dict[str, list[str]]
Snapshot = dict[str, Section]
UNSTATED = "..."  # the default of a keyword that may be left out, where no signature gives one


def write(snapshot: Snapshot, path: Path) -> None:
    lines = []
    for name, section in snapshot.items():
        lines += ["", f"[{name}]"]
        for topic, words in section.items():
            lines += textwrap.wrap(
                " ".join([topic, "=", *words]),
                width=100,
                subsequent_indent="    ",
                break_long_words=False,
                break_on_hyphens=False,
            )
    path.write_text("\n".join(lines[1:]) + "\n", "utf-8")


def read(path: Path) -> Snapshot:
    parser = configparser.ConfigParser(delimiters="=", interpolation=None)
    parser.optionxform = str
    parser.read_string(path.read_text("utf-8"))
    return {
        name: {topic: text.split() for topic, text in parser[name].items()}
        for name in parser.sections()
    }


def breaks(released: Snapshot, today: Snapshot) -> list[str]:
    """What a program written for the release could no longer count on."""
    found = []
    for name, section in released.items():
        if name not in today:
            found.append(f"{name} is gone")
            continue
        for topic, old in section.items():
            if topic not in today[name]:
                found.append(f"{name}: {topic} is gone")
                continue
            rule = _RULES.get(topic.split()[-1], _missing)
            found += [f"{name}: {topic}: {fault}" for fault in rule(old, today[name][topic])]
    return found


def _missing(old: list[str], new: list[str]) -> Iterator[str]:
    """A word is a name, with its kind or value after a colon where that is promised too."""
    by_name = {word.partition(":")[0]: word for word in new}
    for word in old:
        if (name := word.partition(":")[0]) not in by_name:
            yield f"{name} is gone"
        elif word != name and word not in new:
            yield f"{word} is now {by_name[name]}"


def _unequal(old: list[str], new: list[str]) -> Iterator[str]:
    if old != new:
        yield f"{' '.join(old)} is now {' '.join(new)}"


class _Parameter(NamedTuple):
    position: int | None
    by_name: bool
    default: str | None


def _parameters(words: list[str]) -> dict[str, _Parameter]:
    """Of a signature as Python writes it, with `*args` and `**` under those names."""
    parameters, positional = {}, True
    for word in words:
        name, _, default = word.partition("=")
        if name == "/":
            parameters = {key: p._replace(by_name=False) for key, p in parameters.items()}
        elif name != "*":
            position = len(parameters) if positional and not name.startswith(("**", "-")) else None
            default = UNSTATED if name.startswith("*") else default or None
            parameters[name] = _Parameter(position, True, default)
        positional &= not name.startswith("*")
    return parameters


def _calls_broken(old: list[str], new: list[str]) -> Iterator[str]:
    before, after = _parameters(old), _parameters(new)
    for name, was in before.items():
        if not (now := after.get(name)):
            yield f"{name} is gone"
            continue
        if was.position not in (None, now.position):
            yield f"{name} is no longer argument {was.position + 1}"
        if was.by_name and not now.by_name:
            yield f"{name} is no longer a keyword"
        if was.default and not now.default:
            yield f"{name} is now required"
        elif was.default not in (None, UNSTATED, now.default):
            yield f"{name} defaults to {now.default}, not {was.default}"
    for name, now in after.items():
        if name not in before and not now.default:
            yield f"{name} is new and required"


_RULES = {"takes": _calls_broken, "unpacks": _unequal, "exit": _unequal}
