"""The value of a Python expression that is written out: figures, lists, dicts and arrays."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from dgplace.cases.readers.variables.document import Unread, is_cell

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.Pow: operator.pow,
}  # fmt: skip
_CONSTANTS = {"inf": math.inf, "Inf": math.inf, "nan": math.nan, "NaN": math.nan, "pi": math.pi}
_ARRAYS = ("array", "asarray", "matrix")
# Any other type would round the figures.
_EXACT_TYPES = ("float", "float64", "double", "complex", "complex128", "object")


class NotLiteralError(ValueError):
    """The expression's value could be known only by running it."""


def last_name(node: ast.AST) -> str:
    """`array`, of both `array` and `np.array`."""
    match node:
        case ast.Attribute(attr=name) | ast.Name(id=name) | ast.Constant(value=str() as name):
            return name
    return ""


class Literals:
    def __init__(self, spans: dict[int, tuple[int, int]]) -> None:
        self.names: Mapping[str, Any] = {}
        self._spans = spans
        self._placed: list[Any] = []  # kept alive, so that no id is used twice

    def value(self, node: ast.expr) -> Any:
        try:
            value = self._value(node)
        except (ArithmeticError, TypeError):
            raise NotLiteralError from None
        if not is_cell(value) and id(value) not in self._spans:
            self._spans[id(value)] = node.lineno, node.end_lineno or node.lineno
            self._placed.append(value)
        return value

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=None | int() | float() | complex() | str() as value):
                return value
            case ast.Name(id=name) if name in self.names:
                if isinstance(self.names[name], Unread):
                    raise NotLiteralError
                return self.names[name]
            case ast.Name() | ast.Attribute() if last_name(node) in _CONSTANTS:
                return _CONSTANTS[last_name(node)]
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self.value(item) for item in items]
            case ast.Dict(keys=keys, values=values):
                return self._dict([self._key(key) for key in keys], values)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return _number(self.value(operand)) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=symbol, right=right) if type(symbol) in _ARITHMETIC:
                return self._worked_out(_ARITHMETIC[type(symbol)], left, right)
            case ast.Call():
                return self._called(node)
        raise NotLiteralError

    def _key(self, node: ast.expr | None) -> Any:
        if node is None:
            raise NotLiteralError
        key = self.value(node)
        return tuple(key) if isinstance(key, list) else key

    def _dict(self, keys: list[Any], nodes: list[ast.expr]) -> dict[Any, Any]:
        members = {}
        for key, node in zip(keys, nodes, strict=True):
            if key in members:
                raise SyntaxError(f"the key {key!r} is given twice", ("", node.lineno, 0, ""))
            members[key] = self.value(node)
        return members

    def _worked_out(self, apply: Callable[[Any, Any], Any], *sides: ast.expr) -> Any:
        """Of two numbers, or of a number and an array that is written out beside it."""

        def each(left: Any, right: Any) -> Any:
            if isinstance(left, list):
                return [each(cell, _number(right)) for cell in left]
            if isinstance(right, list):
                return [each(left, cell) for cell in right]
            return apply(_number(left) * 1.0, _number(right))  # a float overflows; an int grows

        values = [self.value(side) for side in sides]
        for side, value in zip(sides, values, strict=True):
            if not is_cell(value) and not self._is_written_array(side):
                raise NotLiteralError
        return each(*values)

    def _is_written_array(self, node: ast.expr) -> bool:
        if isinstance(node, ast.BinOp):
            return True  # its own sides were checked
        names = [part.id for part in ast.walk(node) if isinstance(part, ast.Name)]
        return (
            isinstance(node, ast.Call)
            and last_name(node.func) in _ARRAYS
            and all(is_cell(self.names.get(name)) for name in names)
        )

    def _called(self, call: ast.Call) -> Any:
        name, named = last_name(call.func), {word.arg: word.value for word in call.keywords}
        if "dtype" in named and last_name(named.pop("dtype")) not in _EXACT_TYPES:
            raise NotLiteralError
        match name, call.args:
            case "dict", [] if None not in named:
                return self._dict(list(named), list(named.values()))
            case "DataFrame", [rows] if set(named) == {"columns"}:
                table, header = self.value(rows), self.value(named["columns"])
                if not (isinstance(table, list) and all(isinstance(row, list) for row in table)):
                    raise NotLiteralError
                if table[:1] != [header]:
                    table.insert(0, header)  # in place, so that it stays one table
                return table
            case _ if named:
                raise NotLiteralError
            case _, [rows] if name in (*_ARRAYS, "DataFrame"):
                if is_cell(table := self.value(rows)):
                    raise NotLiteralError
                return table
            case "complex", [real, imaginary]:
                return complex(_number(self.value(real)), _number(self.value(imaginary)))
            case "sqrt", [square]:
                return _number(self.value(square)) ** 0.5
        raise NotLiteralError


def _number(value: Any) -> Any:
    if not isinstance(value, int | float | complex):
        raise NotLiteralError
    return value
