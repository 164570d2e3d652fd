"""MATLAB's operators, functions and indexing, on real two-dimensional arrays.

Each raises `ValueError`, with the cause, for what it does not cover.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]  # of floats, or of booleans from a comparison
Subscript = Matrix | None  # None is a bare ':'

MAX_CELLS = 20_000_000

CONSTANTS = {
    "pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan,
    "true": True, "false": False,
}  # fmt: skip
_ELEMENTWISE: dict[str, Callable[..., Matrix]] = {
    "+": np.add, "-": np.subtract,
    "*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide,
    "^": np.power, ".^": np.power,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip
_OF_EACH_CELL: dict[str, Callable[..., Matrix]] = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10,
    "deg2rad": np.deg2rad, "rad2deg": np.rad2deg,
    "sind": lambda a: np.sin(np.deg2rad(a)), "cosd": lambda a: np.cos(np.deg2rad(a)),
    "tand": lambda a: np.tan(np.deg2rad(a)), "acosd": lambda a: np.rad2deg(np.arccos(a)),
}  # fmt: skip


def matrix(value: Any) -> Matrix:
    return np.array(value, ndmin=2)


def operate(symbol: str, left: Matrix, right: Matrix) -> Matrix:
    scalars = left.size == 1, right.size == 1
    if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(symbol, True):
        raise ValueError(f"'{symbol}' between matrices is not supported; write '.{symbol}'")
    try:
        shape = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise ValueError(f"the two sides of '{symbol}' differ in size") from None
    require_room(*shape)
    return _ELEMENTWISE[symbol](left.astype(float), right.astype(float))


def span(start: Matrix, step: Matrix, stop: Matrix) -> Matrix:
    first, stride, last = _scalar(start), _scalar(step), _scalar(stop)
    count = max(np.floor((last - first) / stride + 1e-10) + 1, 0) if stride else 0
    require_room(1, count)
    return matrix(first + stride * np.arange(count))


def call(name: str, arguments: Sequence[Matrix]) -> Matrix:
    match name, arguments:
        case _, [value] if name in _OF_EACH_CELL:
            return _OF_EACH_CELL[name](value.astype(float))
        case "size", [value, axis] if _scalar(axis) in (1, 2):
            return matrix(float(value.shape[int(_scalar(axis)) - 1]))
        case "length", [value]:
            return matrix(float(max(value.shape) if value.size else 0))
        case "numel", [value]:
            return matrix(float(value.size))
        case "sum", [value]:
            return matrix(value.astype(float).sum(axis=None if 1 in value.shape else 0))
        case "repmat", [value, rows, columns]:
            require_room(
                _scalar(rows) * (len(value) or 1), _scalar(columns) * (value.shape[1] or 1)
            )
            return np.tile(value, (int(_scalar(rows)), int(_scalar(columns))))
        case "find", [value]:
            found = matrix(np.flatnonzero(value.T) + 1.0)
            return found if len(value) == 1 else found.T
        case (("zeros" | "ones"), [rows, columns]):
            require_room(_scalar(rows), _scalar(columns))
            return np.full((int(_scalar(rows)), int(_scalar(columns))), float(name == "ones"))
    raise ValueError(f"'{name}' is neither a variable nor a supported function call")


def read_cells(value: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    if len(subscripts) == 1:
        (index,) = subscripts
        cells = matrix(value.ravel(order="F")[_positions(index, value.size)])
        if (
            index is not None
            and index.dtype != bool
            and (1 not in value.shape or 1 not in index.shape or value.size == 1)
        ):
            return cells.reshape(index.shape, order="F")
        return cells if index is not None and len(value) == 1 else cells.T
    rows, columns = _rows_and_columns(value, subscripts, may_grow=False)
    return value[np.ix_(rows, columns)]


def write_cells(target: Matrix, subscripts: Sequence[Subscript], value: Matrix) -> Matrix:
    """A copy of `target` with the cells set, grown with zeros where they lie beyond it."""
    if len(subscripts) == 1 and 1 in target.shape:
        one = matrix(1.0)
        subscripts = [one, subscripts[0]] if len(target) == 1 else [subscripts[0], one]
    rows, columns = _rows_and_columns(target, subscripts, may_grow=True)
    shape = len(rows), len(columns)
    if value.size != 1:
        if value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
            raise ValueError("the two sides of '=' differ in size")
        value = value.reshape(shape)
    height = max(target.shape[0], rows.max(initial=-1) + 1)
    width = max(target.shape[1], columns.max(initial=-1) + 1)
    require_room(height, width)
    result = np.zeros((height, width))
    result[: target.shape[0], : target.shape[1]] = target
    result[np.ix_(rows, columns)] = value
    return result


def without(target: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    """`target` less whole rows or columns."""
    rows, columns = _rows_and_columns(target, subscripts, may_grow=False)
    if subscripts[1] is None:
        return np.delete(target, rows, axis=0)
    if subscripts[0] is None:
        return np.delete(target, columns, axis=1)
    raise ValueError("only whole rows or columns can be deleted")


def require_room(rows: float, columns: float) -> None:
    if not rows * columns <= MAX_CELLS:
        raise ValueError(f"a matrix is larger than the limit of {MAX_CELLS:,} cells")


def _rows_and_columns(
    value: Matrix, subscripts: Sequence[Subscript], may_grow: bool
) -> tuple[Matrix, Matrix]:
    if len(subscripts) != 2:
        raise ValueError("a matrix needs two subscripts, (rows, columns)")
    rows, columns = (
        _positions(index, length, may_grow)
        for index, length in zip(subscripts, value.shape, strict=True)
    )
    require_room(len(rows), len(columns))
    return rows, columns


def _positions(index: Subscript, length: int, may_grow: bool = False) -> Matrix:
    if index is None:
        return np.arange(length)
    flat = index.ravel(order="F")
    wanted = np.flatnonzero(flat) + 1 if index.dtype == bool else flat
    limit = MAX_CELLS if may_grow else length
    bad = wanted[~((wanted >= 1) & (wanted <= limit) & (wanted == np.floor(wanted)))]
    if bad.size:
        raise ValueError(f"subscript {bad[0]:g} is outside 1 to {length}")
    return wanted.astype(int) - 1


def _scalar(value: Matrix) -> float:
    if value.size != 1 or not np.isfinite(value).all():
        raise ValueError("a single finite number is needed here")
    return float(value.item())
