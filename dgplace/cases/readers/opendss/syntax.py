"""A script's lines as parameters, split as OpenDSS splits them, and joined again."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

_QUOTES = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
# A bracket quotes only at the start of a token, and if left open, to the end of the line.
_QUOTED = "|".join(rf"\{start}[^\{end}]*\{end}?" for start, end in _QUOTES.items())
_PLAIN = r"[^ \t,=!/]*(?:/(?!/)[^ \t,=!/]*)*"
_IS_PLAIN = re.compile(_PLAIN).fullmatch
_TOKEN = re.compile(rf"[ \t]*(?:({_QUOTED})|({_PLAIN}))[ \t]*([,=]|!|//|)")


class Parameter(NamedTuple):
    name: str  # in lower case; empty if the value goes by its position
    value: str
    quoted: bool = False  # only then does OpenDSS work out a formula


def code_lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines outside block comments."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        if in_comment or line.lstrip().startswith("/*"):
            in_comment = "*/" not in line
        else:
            yield number, re.sub(r"^\s*~", "~ ", line)


def split(line: str) -> list[Parameter]:
    found: list[Parameter] = []
    name, at, line = None, 0, line.rstrip()
    while at < len(line) and (token := _TOKEN.match(line, at)):
        quoted, plain, after = token.groups()
        text = quoted[1:].removesuffix(_QUOTES[quoted[0]]) if quoted else plain
        if after == "=" and name is None:
            name = text.lower()
        else:
            found.append(Parameter(name or "", text, bool(quoted)))
            name = None
        at = len(line) if after in ("!", "//") else token.end()
    while found and not found[-1].value:
        found.pop()
    return found


def joined(parameters: Iterable[Parameter]) -> str:
    """Text that OpenDSS splits into just these parameters."""
    return " ".join(
        (f"{_token(name, False)}=" if name else "") + _token(value, quoted)
        for name, value, quoted in parameters
    )


def _token(text: str, quoted: bool) -> str:
    if text and not quoted and text[0] not in _QUOTES and _IS_PLAIN(text):
        return text
    for start, end in _QUOTES.items():
        if end not in text:
            return start + text + end
    raise ValueError(f"{text[:40]!r} holds every kind of bracket and quotation mark. Remove one")


def full_name(word: str, names: Sequence[str]) -> str | None:
    """OpenDSS takes a word for the first name that starts with it, unless it is a name itself."""
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)


def named(parameters: Iterable[Parameter], names: Sequence[str], what: str) -> Iterator[Parameter]:
    """Each with its full name. A value without one is for the name after the one before."""
    at = -1
    for word, value, quoted in parameters:
        name = full_name(word, names) if word else names[at + 1] if at + 1 < len(names) else None
        if name is None:
            raise ValueError(
                f"OpenDSS has no {what} {(word or value)[:40]!r}. Remove it, or respell it"
            )
        at = names.index(name)
        yield Parameter(name, value, quoted)
