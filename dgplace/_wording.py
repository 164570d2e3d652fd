"""Messages are written with flags, and reach a Python caller with keywords in their place."""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, Literal

_names: ContextVar[str] = ContextVar("dgplace_names", default="keywords")

# The flags of single commands. Those that several share are in the table of options.
_AS_SPELT = (
    "against", "best", "certificate", "claimed_energy", "claimed_loss", "claimed_objective",
    "format", "method", "place", "points", "scheduler", "seeds", "siting", "store", "tolerance",
    "warm_starts", "weights", "workers", "along", "period",
)  # fmt: skip
_RENAMED = {"option": "method_options", "start": "starts", "save": "save_case"}
_LISTS = ("place", "groups")
# Plain words that are a flag's value where they follow it. Any other is part of the sentence.
_WORDS = {
    "kind": "p q pq", "controls": "hold settle", "power_unit": "pu", "impedance_unit": "ohm pu",
    "siting": "fixed relaxed binary", "columns": "from to bus skip",
}  # fmt: skip
_NAMED_BY_ANY_WORD = ("method", "solver", "method_options")
_VERBS = ("takes", "has", "is", "needs", "applies", "must", "and", "or", "may")

_START = r"(?<![^\s(])"
_NO_FLAGS_WITHIN = "|".join(
    (
        r"'[^'\n]*'(?!\w)",  # a name from the user, or a shell command
        r'"[^"\n]*"',
        r"`[^`\n]*`",
        r"(?:pip install|dask \w+|dgplace [a-z]+(?= \S+ --| --))(?:(?!\.\s)[^\n])*",
        r"(?:bus|branch) --\S+",
        r"[^\s/\\]*[/\\](?:(?![.,:;]\s)[^\n])*?\.[A-Za-z]\w{0,4}\b",  # a path, even with spaces
    )
)
_END = r"(?=[.,:;?)]*(?:\s|$))"
_FLAG = re.compile(
    rf"{_START}(?:{_NO_FLAGS_WITHIN}|(?P<call>solve )?--(?P<flag>[a-z][a-z_-]*){_END})"
)
_VALUE = re.compile(rf' ("[^"\n]*"|[^\s\'"(]\S*?){_END}')
_NAME_OF_A_GROUP = re.compile(r" (?!takes |does )\w[\w .+-]*:")
_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")


@contextmanager
def naming_options_as(names: Literal["flags", "keywords"]) -> Iterator[None]:
    token = _names.set(names)
    try:
        yield
    finally:
        _names.reset(token)


def worded(text: str) -> str:
    """For whoever called: as it is on the command line, and else with keywords."""
    return text if _names.get() == "flags" else in_keywords(text)


def in_keywords(text: str) -> str:
    """`--max-size` becomes `max_size`, and `--kind pq` becomes `kind="pq"`."""
    parts, done = [], 0
    while "--" in text and (found := _FLAG.search(text, done)):
        parts.append(text[done : found.start()])
        done = found.end()
        if (flag := (found["flag"] or "").replace("_", "-")) not in _keywords():
            parts.append(found[0])
            continue
        name, kind = _keywords()[flag]
        is_refused = text.endswith("unknown ", 0, found.start())  # which the value then follows
        following = None if is_refused else _VALUE.match(text, done)
        word = following[1] if following else ""
        if name == "groups" and _NAME_OF_A_GROUP.match(text, done):
            parts.append("group")
            continue
        if following and kind is not bool and _is_a_value(name, word):
            name, done = _given(name, word), following.end()
        elif (kind is bool and word != "must") or found["call"]:
            name += "=True" if kind is bool else "=..."
        parts.append(f"`solve({name})`" if found["call"] else f"`{name}`")
    return "".join(parts) + text[done:]


def _is_a_value(name: str, word: str) -> bool:
    if word.startswith("--"):
        return False
    if name in _NAMED_BY_ANY_WORD:
        return word not in _VERBS
    return not re.fullmatch("[a-z']+", word) or word in _WORDS.get(name, "").split()


def _given(name: str, word: str) -> str:
    word = word.strip('"')
    if name == "method_options":
        key, equals, value = word.partition("=")
        return f'{name}={{"{key}": {value}}}' if equals else f'{name}["{key}"]'
    if (name, word) == ("method", "optimum"):  # only `sites` has it, and that takes several
        return 'methods=["optimum"]'
    if name in _LISTS:
        return f'{name}=["{word}"]'
    return f"{name}={word}" if _NUMBER.fullmatch(word) else f'{name}="{word}"'


def as_flag(text: str) -> str:
    """`max_size` becomes `--max-size`, and `kind pq` becomes `--kind pq`. Other words stay."""
    name, space, value = text.partition(" ")
    flag = name.replace("_", "-")
    is_an_option = flag in _keywords() and (not value or value in _WORDS.get(flag, "").split())
    return f"--{flag}{space}{value}" if is_an_option else text


@cache
def _keywords() -> dict[str, tuple[str, type]]:
    """By flag. The table of options lies above this module, so it is read on first use."""
    options = importlib.import_module("dgplace.options").EVERY_OPTION.values()
    own = {name.replace("_", "-"): name for name in _AS_SPELT} | _RENAMED
    return {flag: (name, str) for flag, name in own.items()} | {
        option.flag[2:]: (option.name, option.plain_type) for option in options
    }


class Worded:
    """A frozen dataclass whose notes and other messages are for whoever called."""

    def __post_init__(self) -> None:
        for name in ("notes", "faults", "message", "error", "no_bound", "why_open", "sampled"):
            text: Any = getattr(self, name, None)
            if text:
                own = worded(text) if isinstance(text, str) else tuple(map(worded, text))
                object.__setattr__(self, name, own)
