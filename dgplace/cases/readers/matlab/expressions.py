"""Evaluates MATLAB expressions by recursive descent, with MATLAB's precedence."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from dgplace.cases.readers.matlab import arithmetic
from dgplace.cases.readers.matlab.arithmetic import Matrix, Subscript, matrix
from dgplace.cases.readers.matlab.tokens import MatlabError, Token

_COMPARISONS = ("==", "~=", "!=", "<", "<=", ">", ">=")
_PRECEDENCE = {
    "|": 1, "&": 2, **dict.fromkeys(_COMPARISONS, 3), ":": 4,
    "+": 5, "-": 5, "*": 6, "/": 6, ".*": 6, "./": 6,
}  # fmt: skip
_PREFIXES = ("+", "-", "~", "!")


class Evaluator:
    """Consumes tokens from the left. `lookup` gives a variable's value, or None."""

    def __init__(self, tokens: list[Token], lookup: Callable[[str], Matrix | None]) -> None:
        self._tokens = [*tokens, Token("end", "the end of the statement", tokens[-1].line, False)]
        self._at = 0
        self._lookup = lookup
        self._in_list = False  # directly inside [ ], where white space separates cells
        self._ends: list[tuple[int, ...]] = []  # what `end` means in each open subscript
        self.row_lines: list[int] = []  # of the last matrix written out

    @property
    def token(self) -> Token:
        return self._tokens[self._at]

    def whole(self) -> Matrix:
        """The value of all the tokens, which must be one expression."""
        value = self._expression()
        if self.token.kind != "end":
            raise self._unexpected()
        return value

    def subscripts(self, shape: tuple[int, ...]) -> list[Subscript]:
        """The values between the parentheses that come next, as subscripts of `shape`."""
        self._expect("(")
        outer, self._in_list = self._in_list, False
        values: list[Subscript] = []
        while not values or self._accept(","):
            if self.token.text == ":" and self._tokens[self._at + 1].text in (",", ")"):
                self._at += 1
                values.append(None)
                continue
            alone = not values and not self._another_subscript_follows()
            lengths = (shape[0] * shape[1],) if shape and alone else shape[len(values) :]
            self._ends.append(lengths[:1] or (self._ends[-1] if self._ends else ()))
            values.append(self._expression())
            self._ends.pop()
        self._in_list = outer
        self._expect(")")
        return values

    def _another_subscript_follows(self) -> bool:
        depth, at = 0, self._at
        while depth >= 0 and not (depth == 0 and self._tokens[at].text == ","):
            text = self._tokens[at].text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            at += 1
        return depth == 0

    def _expression(self, above: int = 0) -> Matrix:
        value = self._signed(self._power)
        while (rank := _PRECEDENCE.get(self.token.text, 0)) > above and not self._starts_a_cell():
            symbol = self._take().text
            right = self._expression(rank)
            if symbol != ":":
                value = arithmetic.operate(symbol, value, right)
            elif self._accept(":"):
                value = arithmetic.span(value, right, self._expression(rank))
            else:
                value = arithmetic.span(value, matrix(1.0), right)
        return value

    def _starts_a_cell(self) -> bool:
        """[1 -2] has two cells; [1 - 2] and [1-2] have one."""
        sign = self.token.text in ("+", "-") and self.token.spaced
        return self._in_list and sign and not self._tokens[self._at + 1].spaced

    def _signed(self, operand: Callable[[], Matrix]) -> Matrix:
        prefixes = []
        while self.token.text in _PREFIXES:
            prefixes.append(self._take().text)
        value = operand()
        for prefix in reversed(prefixes):
            value = value * float(f"{prefix}1") if prefix in "+-" else value == 0
        return value

    def _power(self) -> Matrix:
        value = self._primary()
        while self.token.text in ("^", ".^", "'", ".'"):
            symbol = self._take().text
            if symbol.endswith("'"):
                value = value.T
            else:
                value = arithmetic.operate(symbol, value, self._signed(self._primary))
        return value

    def _primary(self) -> Matrix:
        if self.token.kind == "number":
            return matrix(float(self._take().text.lower().replace("d", "e")))
        if self.token.kind == "name":
            return self._named(self._take().text)
        if self.token.text not in ("(", "["):
            raise self._unexpected()
        outer, self._in_list = self._in_list, self._take().text == "["
        value = self._rows() if self._in_list else self._expression()
        self._expect("]" if self._in_list else ")")
        self._in_list = outer
        return value

    def _named(self, name: str) -> Matrix:
        if name == "end" and self._ends and self._ends[-1]:
            return matrix(float(self._ends[-1][0]))
        value = self._lookup(name)
        if self.token.text == "(" and not (self._in_list and self.token.spaced):
            if value is not None:
                return arithmetic.read_cells(value, self.subscripts(value.shape))
            arguments = self.subscripts(())
            if any(argument is None for argument in arguments):
                raise ValueError(f"'{name}' is not defined")
            return arithmetic.call(name, [a for a in arguments if a is not None])
        if value is not None:
            return value
        if name in arithmetic.CONSTANTS:
            return matrix(arithmetic.CONSTANTS[name])
        raise ValueError(f"'{name}' is neither a number nor a defined variable")

    def _rows(self) -> Matrix:
        blocks: list[Matrix] = []
        lines: list[int] = []
        cells = 0
        while self.token.text != "]":
            if self._accept(";"):
                continue
            line = self.token.line
            block = self._row()
            if block.size:
                blocks.append(block)
                lines += [line] * len(block)
                cells += block.size
                arithmetic.require_room(1, cells)
        self.row_lines = lines
        if not blocks:
            return np.zeros((0, 0))
        widths = [block.shape[1] for block in blocks for _ in block]
        usual = Counter(widths).most_common(1)[0][0]
        for line, width in zip(lines, widths, strict=True):
            if width != usual:
                raise MatlabError(line, f"this row has {width} values, but others have {usual}")
        return np.concatenate(blocks)

    def _row(self) -> Matrix:
        if self.token.kind == "row":
            return matrix([float(cell) for cell in self._take().text.split()])
        cells = []
        tight_comma = bare_space = False
        while self.token.text not in (";", "]"):
            cells.append(self._expression())
            before, comma = self._tokens[self._at - 1], self.token
            if self._accept(","):
                between_numbers = before.kind == self.token.kind == "number"
                tight_comma |= between_numbers and not (comma.spaced or self.token.spaced)
            elif self.token.text not in (";", "]"):
                if not self.token.spaced:
                    raise self._unexpected()
                bare_space = True
        # MATLAB would read "0,09 0,04" as four cells, and shift every later column.
        if tight_comma and bare_space:
            raise ValueError("this row seems to have decimal commas; write decimal points")
        filled = [cell for cell in cells if cell.size] or [np.zeros((0, 0))]
        if len({len(cell) for cell in filled}) > 1:
            raise ValueError("the parts of this row differ in height")
        arithmetic.require_room(1, sum(cell.size for cell in filled))
        return np.concatenate(filled, axis=1)

    def _take(self) -> Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def _accept(self, text: str) -> bool:
        found = self.token.text == text
        self._at += found
        return found

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected()

    def _unexpected(self) -> ValueError:
        found = self.token.text if self.token.kind == "end" else repr(self.token.text[:30])
        return ValueError(f"{found} was not expected here")
