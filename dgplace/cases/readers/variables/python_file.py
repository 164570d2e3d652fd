"""Reads the lists, dicts and arrays that a Python file writes out. The file is never run."""

import ast
import io
import re
import tokenize
import warnings
from collections import ChainMap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dgplace.cases.readers.variables.document import Document, Unread, is_cell
from dgplace.cases.readers.variables.python_changes import Changes
from dgplace.cases.readers.variables.python_literals import Literals, NotLiteralError
from dgplace.errors import InputError

MAX_CHARACTERS = 10_000_000  # its syntax tree takes about a hundred times as much memory
_ONLY_IN_PYTHON = re.compile(
    r"(?m)^(import \w|from [\w.]+ import |def \w+\()"
    r"|^[ \t]*\w+ ?= *((np\.|numpy\.)?array\(|\{|[\[(](\s|#.*+)*+[\[({])"
)
_HEAD = 100_000
_FEWEST_FIGURES = 6  # in brackets, for a value that is not read to be worth naming


def python_document(text: str, path: Path) -> Document | None:
    """Plain vectors are the same in MATLAB, so for those the file's ending decides."""
    ending = path.suffix.lower()
    if ending == ".m" or not ("=" in text or "return" in text):
        return None
    if ending != ".py" and (len(text) > MAX_CHARACTERS or not _ONLY_IN_PYTHON.search(text[:_HEAD])):
        return None
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} is over the limit of {MAX_CHARACTERS // 10**6} MB for Python.")
    document = Document(path, {})
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
        _Assignments(document, text).read(tree)
        _gather_comments(document, text, tree)
    except SyntaxError as error:
        if ending != ".py" and not document.spans:
            return None
        raise InputError(
            f"{path}, line {error.lineno}: this cannot be read as Python ({error.msg})."
        ) from None
    except (RecursionError, MemoryError):
        raise InputError(f"{path} is nested deeper than Python's own limit.") from None
    return document


def _gather_comments(document: Document, text: str, tree: ast.Module) -> None:
    """A docstring counts as comments too."""
    lines = text.split("\n")
    for token in tokenize.generate_tokens(io.StringIO(text).readline) if "#" in text else ():
        if token.type == tokenize.COMMENT:
            document.comments[token.start[0]] = token.string.lstrip("#")
    document.comment_lines.update(
        at for at, line in enumerate(lines, 1) if line.lstrip()[:1] in ("", "#")
    )
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            for at in range(node.lineno, (node.end_lineno or 0) + 1):
                document.comments[at] = lines[at - 1].strip(" \t\"'")
                document.comment_lines.add(at)


class _Assignments:
    """Takes those that always run: of the module, and of the bodies of its functions."""

    def __init__(self, document: Document, text: str) -> None:
        self._document, self._lines = document, text.split("\n")
        self._literals = Literals(document.spans)
        self._read: set[ast.AST] = set()
        self._uses: dict[str, set[str]] = {}  # the variables that each one's value is made from

    def read(self, tree: ast.Module) -> None:
        values = self._document.values
        self._scope(tree.body, "")
        for node in tree.body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                self._scope(node.body, node.name)
        changes = Changes(tree, self._read)
        changed = {
            name: getattr(found, "lineno", 1)
            for name, value in values.items()
            if (found := changes.rebinding(name) or (not is_cell(value) and changes.edit(name)))
        }
        for name in [name for name, value in values.items() if _is_table(value)]:
            if lines := [changed[part] for part in self._made_from(name) if part in changed]:
                raise self._refusal(min(lines), name)
        values.update({name: Unread(f"is changed in line {at}") for name, at in changed.items()})
        for statement in ast.walk(tree):
            if isinstance(statement, ast.Assign) and statement.targets[0] not in self._read:
                self._name_unread(statement)

    def _scope(self, body: list[ast.stmt], function: str) -> None:
        values = self._document.values
        own: dict[str, Any] = {}
        self._literals.names = ChainMap(own, values)
        for target, node in _assigned(body, function):
            try:
                value = self._literals.value(node)
                name = self._store(target, value, own)
            except NotLiteralError:
                continue
            self._read.add(target)
            used = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
            self._uses[name] = self._uses.get(name, set()) | used
        values.update(own)

    def _store(self, target: ast.expr, value: Any, own: dict[str, Any]) -> str:
        match target:
            # Which of two scopes' values counts depends on the calls.
            case ast.Name(id=name) if name not in self._document.values:
                if _is_table(own.get(name)) and own[name] is not value:
                    raise NotLiteralError
                own[name] = value
                return name
            case ast.Subscript(value=ast.Name(id=name), slice=ast.Constant(value=key)):
                if isinstance(own.get(name), dict) and key not in own[name]:
                    own[name][key] = value
                    return name
        raise NotLiteralError

    def _made_from(self, name: str) -> set[str]:
        """The variable itself, and those that its figures come from."""
        pending, found = [name], {name}
        while pending:
            more = self._uses.get(pending.pop(), set()) - found
            found |= more
            pending += more
        return found

    def _refusal(self, line: int, name: str) -> InputError:
        return InputError(
            f"{self._document.path}, line {line}: {self._lines[line - 1].strip()[:60]!r} could "
            f"change {name}, and dgplace does not run the file. Remove the statement, and write "
            "its effect into the figures or give their units with --power-unit and "
            "--impedance-unit."
        )

    def _name_unread(self, statement: ast.Assign) -> None:
        figures = sum(
            isinstance(cell, ast.Constant)
            for part in ast.walk(statement.value)
            for cell in getattr(part, "elts", ())
        )
        if figures < _FEWEST_FIGURES:
            return
        self._document.values[ast.unparse(statement.targets[0])] = Unread(
            f"is worked out in line {statement.lineno}, and only figures that are written out "
            "are read"
        )


def _assigned(body: list[ast.stmt], function: str) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Each target with its value. What a function returns goes by the function's name."""
    for statement in body:
        match statement:
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)):
                yield from zip(targets, values, strict=False)
            case ast.Assign(targets=targets, value=value):
                yield from ((target, value) for target in targets)
            case ast.AnnAssign(target=target, value=ast.expr() as value):
                yield target, value
            case ast.If(test=test) if ast.unparse(test) == "__name__ == '__main__'":
                yield from _assigned(statement.body, function)
            case ast.Return(value=ast.expr() as value):
                yield ast.Name(function), value
                return


def _is_table(value: Any) -> bool:
    """As against a number, a pair of limits, or an empty list that the program fills."""
    if is_cell(value):
        return False
    members = list(value.values() if isinstance(value, dict) else value)
    return len(members) > 2 or not all(map(is_cell, members))
