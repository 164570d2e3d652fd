"""Follows the statements of a MATLAB file and keeps the variables that they set.

An assignment that is not understood spoils only its own target: it is refused when that value
is needed, and not otherwise. Any other statement that might set a variable is refused at once.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from dgplace.cases.readers.matlab import arithmetic
from dgplace.cases.readers.matlab.arithmetic import Matrix, matrix
from dgplace.cases.readers.matlab.expressions import Evaluator
from dgplace.cases.readers.matlab.tokens import MAX_NESTING, MatlabError, Token, statements

_ONLY_SHOWS = {
    "axis", "bar", "clc", "close", "disp", "display", "figure", "format", "fprintf", "grid", "hold",
    "legend", "plot", "printpf", "runopf", "runpf", "save", "savecase", "subplot", "tic", "title",
    "toc", "warning", "xlabel", "xlim", "ylabel", "ylim",
}  # fmt: skip
_MOST_LOOP_WORK = 50_000  # statements; one on a large matrix counts as several
_CELLS_A_STATEMENT = 20_000
_CLEARS = {"clear", "clearvars"}
# These can set variables, or act outside MATLAB, from the middle of any expression.
_SIDE_EFFECTS = {
    "assignin", "builtin", "dos", "eval", "evalc", "evalin", "feval", "run", "system", "unix",
}  # fmt: skip


class Workspace:
    """The variables of a file, by their dotted names (`mpc.bus`)."""

    def __init__(self) -> None:
        self.outputs: list[str] = []  # what the file's function returns
        self.values: dict[str, Matrix | MatlabError] = {}
        self.first_line: dict[str, int] = {}  # where each was last set as a whole
        self.row_lines: dict[str, list[int]] = {}
        self.edited: set[str] = set()  # those with cells set afterwards

    def get(self, name: str) -> Matrix | None:
        """The value, or None if it was never set. Raises if it was set in an unknown way."""
        owner = name
        while owner not in self.values and "." in owner:
            owner = owner.rpartition(".")[0]
        value = self.values.get(owner)
        if isinstance(value, MatlabError):
            raise value
        return value if owner == name else None

    def set(self, name: str, value: Matrix | MatlabError) -> None:
        for field in [other for other in self.values if other.startswith(f"{name}.")]:
            del self.values[field]
        self.values[name] = value


def read_script(
    text: str,
    index_functions: Mapping[str, Mapping[str, int]],
    adjust: Callable[[str, Matrix], Matrix],
) -> Workspace:
    """The variables after the last statement.

    `index_functions` are functions without arguments, each with its named outputs in order;
    `define_constants` sets them all. `adjust` sees each value as it is assigned whole.
    """
    space = Workspace()
    for count, tokens in enumerate(_unrolled(statements(text), space, [0], 0)):
        first, words = tokens[0], [token.text for token in tokens[:3]]
        for token in tokens:
            if token.text in _SIDE_EFFECTS:
                raise _refusal(token)
        equals = next((at for at, token in enumerate(tokens) if token.text == "="), 0)
        if first.text == "function" and count == 0:
            space.outputs = [token.text for token in tokens[1:equals] if token.kind == "name"]
        elif first.text == "function" or words == ["return"]:
            break  # what follows does not run
        elif words == ["define_constants"]:
            for outputs in index_functions.values():
                space.values.update({name: matrix(float(n)) for name, n in outputs.items()})
        elif equals and [token.text for token in tokens[equals - 1 :]] == [")", "=", "[", "]"]:
            _delete(space, tokens[:equals])
        elif equals and equals < len(tokens) - 1 and first.text == "[":
            _unpack(space, tokens[:equals], tokens[equals + 1 :], index_functions)
        elif equals and equals < len(tokens) - 1 and _is_target(tokens[:equals]):
            _assign(space, tokens[:equals], tokens[equals + 1 :], adjust)
        elif not _changes_nothing(space, tokens):
            raise _refusal(first)
    return space


def _unrolled(
    source: Iterable[list[Token]], space: Workspace, work: list[int], depth: int
) -> Iterator[list[Token]]:
    """The statements, with the body of each `for` loop once for each value of its variable."""
    pending = iter(source)
    for tokens in pending:
        first = tokens[0]
        if first.text != "for" or len(tokens) < 4 or tokens[2].text != "=" or depth >= MAX_NESTING:
            yield tokens
            continue
        body = _body(first, pending)
        reader = Evaluator(tokens[3:], space.get)
        try:
            with np.errstate(all="ignore"):
                values = reader.whole()
        except ValueError as error:
            raise MatlabError(first.line, f"cannot work out the loop's range: {error}") from None
        for at in range(values.shape[1]):
            cells = sum(v.size for v in space.values.values() if isinstance(v, np.ndarray))
            work[0] += max(len(body), 1) * (1 + cells // _CELLS_A_STATEMENT)
            if work[0] > _MOST_LOOP_WORK:
                cause = f"the loops run longer than the limit of {_MOST_LOOP_WORK:,} statements"
                raise MatlabError(first.line, cause)
            space.set(tokens[1].text, values[:, at : at + 1])
            yield from _unrolled(body, space, work, depth + 1)


def _body(loop: Token, pending: Iterator[list[Token]]) -> list[list[Token]]:
    body: list[list[Token]] = []
    depth = 1
    for tokens in pending:
        word = tokens[0].text
        if word in ("if", "while", "switch", "try", "parfor"):
            raise _refusal(tokens[0])
        depth += (word == "for") - (word in ("end", "endfor"))
        if not depth:
            return body
        body.append(tokens)
    raise MatlabError(loop.line, "'for' has no 'end'")


def _delete(space: Workspace, left: list[Token]) -> None:
    name = left[0].text
    if not _is_target(left):
        raise _refusal(left[0])
    try:
        if (target := space.get(name)) is None:
            raise ValueError("it is not set")
        subscripts = Evaluator(left[1:], space.get).subscripts(target.shape)
        space.set(name, arithmetic.without(target, subscripts))
    except MatlabError as error:
        space.set(name, error)
    except ValueError as error:
        space.set(name, MatlabError(left[0].line, f"cannot work out {name}: {error}"))


def _is_target(tokens: list[Token]) -> bool:
    name = tokens[0]
    keyword = name.text in ("for", "parfor", "if", "elseif", "while", "switch")
    subscripted = len(tokens) > 2 and tokens[1].text in ("(", "{")
    closed = tokens[-1].kind == "name" or tokens[-1].text in (")", "}")
    return name.kind == "name" and not keyword and (len(tokens) == 1 or (subscripted and closed))


def _changes_nothing(space: Workspace, tokens: list[Token]) -> bool:
    word = tokens[0].text
    if word == "global":  # which gives a value only to a variable that has none
        return not any(name.partition(".")[0] == t.text for name in space.values for t in tokens)
    if word in _CLEARS:
        return not space.values
    shows_a_variable = len(tokens) == 1 and any(
        name == word or name.startswith(f"{word}.") for name in space.values
    )
    return word in _ONLY_SHOWS or word in ("end", "endfunction") or shows_a_variable


def _refusal(token: Token) -> MatlabError:
    return MatlabError(
        token.line,
        f"the statement with {token.text[:30]!r} could change the case, and is not supported. "
        "Only assignments and arithmetic are read: write its effect into the matrices",
    )


def _unpack(
    space: Workspace,
    left: list[Token],
    right: list[Token],
    index_functions: Mapping[str, Mapping[str, int]],
) -> None:
    targets = [token for token in left[1:-1] if token.text not in (",", ";")]
    if any(token.kind != "name" and token.text != "~" for token in targets):
        raise _refusal(left[0])
    called = "".join(token.text for token in right).removesuffix("()")
    outputs = list(index_functions.get(called, {}).values())
    measured = space.values.get(called.removeprefix("size(").removesuffix(")"))
    if called.startswith("size(") and isinstance(measured, np.ndarray):
        outputs = list(measured.shape) if len(targets) == 2 else []
    for at, target in enumerate(targets):
        known = at < len(outputs)
        space.set(target.text, matrix(float(outputs[at])) if known else _refusal(right[0]))


def _assign(
    space: Workspace,
    left: list[Token],
    right: list[Token],
    adjust: Callable[[str, Matrix], Matrix],
) -> None:
    name, line = left[0].text, left[0].line
    if len(left) == 1 and "".join(token.text for token in right[:4]) in ("struct", "struct()"):
        space.set(name, np.zeros((0, 0)))
        return
    reader = Evaluator(right, space.get)
    try:
        with np.errstate(all="ignore"):  # Inf and NaN are reported where the values are used
            value = reader.whole()
            if len(left) == 1:
                value = adjust(name, value)
                space.first_line[name] = line
                space.row_lines[name] = reader.row_lines
                space.edited.discard(name)
            else:
                value = _with_cells(space, left, value)
                space.edited.add(name)
    except MatlabError as error:
        space.set(name, error)
    except ValueError as error:
        space.set(name, MatlabError(reader.token.line, f"cannot work out {name}: {error}"))
    else:
        space.set(name, value)


def _with_cells(space: Workspace, left: list[Token], value: Matrix) -> Matrix:
    target = space.get(left[0].text)
    if target is None:
        raise ValueError("its cells are set before the matrix itself")
    reader = Evaluator(left[1:], space.get)
    subscripts = reader.subscripts(target.shape)
    if reader.token.kind != "end":
        raise ValueError("only plain matrices can be assigned to")
    return arithmetic.write_cells(target, subscripts, value)
