"""MATLAB text to statements, each a list of tokens."""

import re
from collections.abc import Iterator
from typing import NamedTuple

MAX_NESTING = 40

_NUMBER = r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
_TOKEN = re.compile(
    rf"""(?P<space>[^\S\n]+ | \.\.\.[^\n]*\n?(?:[^\S\n]*%[^\n]*\n)* | [%\#][^\n]*)
    | (?P<number>{_NUMBER})
    | (?P<name>[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*)
    | (?P<symbol>\.[*/^'] | [=~!<>]= | && | \|\| | .)""",
    re.VERBOSE | re.DOTALL,
)
_STRING = re.compile(r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\"""")
# A whole matrix row of plain numbers, taken in one step: nearly all of a large file.
_PLAIN = r"[+-]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++)?+"
_PLAIN_ROW = re.compile(rf"[ \t]*+{_PLAIN}(?:[ \t]++{_PLAIN})*+[ \t]*+(?=[;\n%\]])")
_CLOSER = {"(": ")", "[": "]", "{": "}"}


class MatlabError(Exception):
    """Text outside the language that is understood. Line 0 stands for a file without lines."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}" if line else cause)
        self.line = line
        self.cause = cause


class Token(NamedTuple):
    kind: str  # number, name, string, symbol, or row (of plain numbers)
    text: str
    line: int
    spaced: bool  # white space comes before it, which separates the cells of a matrix


def statements(text: str) -> Iterator[list[Token]]:
    """The statements of `text`. Inside brackets, a line end comes as the symbol ';'."""
    text = _without_block_comments(text) + "\n"
    tokens: list[Token] = []
    opened: list[Token] = []
    at, line, spaced = 0, 1, False
    while at < len(text):
        in_list = bool(opened) and opened[-1].text != "("
        kind, piece = _next_piece(text, at, tokens[-1] if tokens else None, in_list, spaced)
        at += len(piece)
        if kind == "space":
            line, spaced = line + piece.count("\n"), True
            continue
        token = Token(kind, ";" if piece == "\n" else piece, line, spaced)
        line, spaced = line + (piece == "\n"), False
        if kind == "symbol":
            _track_brackets(token, opened)
        if opened or token.text not in (";", ","):
            tokens.append(token)
        elif tokens:
            yield tokens
            tokens = []
    if opened:
        bracket = opened[0]
        raise MatlabError(
            bracket.line, f"'{bracket.text}' is never closed; the file may be cut short"
        )


def _next_piece(
    text: str, at: int, last: Token | None, in_list: bool, spaced: bool
) -> tuple[str, str]:
    if in_list and last and last.text in ("[", ";") and (row := _PLAIN_ROW.match(text, at)):
        return "row", row.group()
    if text[at] in "'\"":
        after_value = last is not None and (last.kind != "symbol" or last.text in ")]}'")
        transposes = text[at] == "'" and after_value and not spaced
        if not transposes and (string := _STRING.match(text, at)):
            return "string", string.group()
    match = _TOKEN.match(text, at)
    assert match is not None  # the last alternative takes any character
    return str(match.lastgroup), match.group()


def _track_brackets(token: Token, opened: list[Token]) -> None:
    if token.text in _CLOSER:
        opened.append(token)
        if len(opened) > MAX_NESTING:
            raise MatlabError(token.line, f"brackets nest deeper than the limit of {MAX_NESTING}")
    elif token.text in _CLOSER.values() and (
        not opened or _CLOSER[opened.pop().text] != token.text
    ):
        raise MatlabError(token.line, f"'{token.text}' has no matching opening bracket")


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        marker = line.strip()
        depth += marker in ("%{", "#{")
        if depth:
            lines[number] = ""
            depth -= marker in ("%}", "#}")
    return "\n".join(lines)
