"""Exact sparse derivatives of a model's rows, put together from those of each shape."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dgplace._arrays import Floats, Ints

VARIABLE, PARAMETER, CONSTANT = range(3)
FUNCTIONS = (
    "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
    "exp", "log", "log10", "sqrt",
)  # fmt: skip
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: functools.reduce(operator.add, terms, 0),
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "-": operator.neg,
    **{name: getattr(ca, name) for name in FUNCTIONS},
}

Step = int | tuple[str, float]  # a kind of leaf; or an operation, and its arity or exponent
Shape = tuple[Step, ...]  # in prefix order


class TermGroup(NamedTuple):
    """The terms of one shape."""

    rows: Ints  # 0 is the objective
    weights: Floats
    leaves: Ints  # [term, leaf]: its index among the leaves of its kind


class _Differentiated(NamedTuple):
    """Functions of a shape's leaves, which give only the nonzeros, and where those lie."""

    functions: tuple[Any, Any, Any]  # value, gradient, Hessian
    kinds: list[int]
    gradient_at: list[int]
    hessian_at: tuple[list[int], list[int]]


@functools.lru_cache(maxsize=256)
def _differentiated(shape: Shape) -> _Differentiated:
    kinds = [step for step in shape if isinstance(step, int)]
    leaves = ca.SX.sym("leaves", len(kinds))
    unused, stack = ca.vertsplit(leaves), []
    for step in reversed(shape):
        if isinstance(step, int):
            stack.append(unused.pop())
        elif step[0] == "to the":
            stack.append(stack.pop() ** step[1])
        else:
            stack.append(ca.SX(_OPERATIONS[step[0]](*[stack.pop() for _ in range(int(step[1]))])))
    free = [at for at, kind in enumerate(kinds) if kind == VARIABLE]
    gradient = ca.sparsify(ca.gradient(stack[0], leaves[free])) if free else ca.SX(0, 1)
    hessian = ca.sparsify(ca.jacobian(gradient, leaves[free])) if free else ca.SX(0, 0)
    outputs = (ca.densify(stack[0]), ca.vec(gradient.nz[:]), ca.vec(hessian.nz[:]))
    value, first, second = (ca.Function("term", [leaves], [output]) for output in outputs)
    rows, columns = ([free[at] for at in side] for side in hessian.sparsity().get_triplet())
    return _Differentiated(
        (value, first, second), kinds, [free[at] for at in gradient.row()], (rows, columns)
    )


class Derivatives:
    """CasADi expressions in `x` and `p`: `f` and `g`, and their derivatives.

    `hessian` is the upper triangle of that of `weight` f + `multipliers` g.
    """

    def __init__(
        self,
        terms: Mapping[Shape, TermGroup],
        constants: Sequence[float],
        variables: int,
        parameters: int,
        rows: int,
    ) -> None:
        self.x, self.p = ca.MX.sym("x", variables), ca.MX.sym("p", parameters)
        self.weight, self.multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", rows)
        pool = ca.vertcat(self.x, self.p, ca.DM(list(constants)))
        by_row = ca.vertcat(self.weight, self.multipliers)
        first_of_kind = np.array([0, variables, variables + parameters])
        f, g, gradient, jacobian, hessian = (_Sum() for _ in range(5))
        for shape, (row, weight, leaves) in terms.items():
            known, count = _differentiated(shape), len(row)
            inputs = ca.reshape(
                pool[(leaves + first_of_kind[known.kinds]).ravel().tolist()], -1, count
            )
            value, slope, bend = (
                function.map(count)(inputs) if function.nnz_out(0) else None
                for function in known.functions
            )
            row, weight = row[:, None], weight[:, None]
            f.add(value, 0 * row, 0 * row, weight * (row == 0))
            g.add(value, row - 1, 0 * row, weight * (row > 0))
            gradient.add(slope, leaves[:, known.gradient_at], 0 * row, weight * (row == 0))
            jacobian.add(slope, row - 1, leaves[:, known.gradient_at], weight * (row > 0))
            if bend is not None:
                across, down = leaves[:, known.hessian_at[0]], leaves[:, known.hessian_at[1]]
                priced = bend * ca.repmat(by_row[row.ravel().tolist()].T, bend.size1(), 1)
                hessian.add(priced, across, down, weight * (across <= down))
        self.f, self.g = ca.densify(f.matrix(1, 1)), ca.densify(g.matrix(rows, 1))
        self.gradient = ca.densify(gradient.matrix(variables, 1))
        self.jacobian, self.hessian = (
            jacobian.matrix(rows, variables),
            hessian.matrix(variables, variables),
        )
        self.jacobian_at = np.array(self.jacobian.sparsity().get_triplet(), np.int64).reshape(2, -1)

    def function(self, *outputs: Any, second_order: bool = False) -> Any:
        inputs = [self.x, self.p, *([self.weight, self.multipliers] if second_order else [])]
        return ca.Function("rows", inputs, list(outputs))


class _Sum:
    """A sparse matrix, each of whose entries is a weighted sum of computed values."""

    def __init__(self) -> None:
        self._values: list[Any] = []
        self._entries: list[Floats] = []  # [row, column, weight or source, entry]
        self._count = 0

    def add(self, values: Any, rows: Ints, columns: Ints, weights: Floats) -> None:
        """`values` is [nonzero, term]; the others are [term, nonzero], or broadcast to that."""
        if values is None or not weights.any():
            return
        sources = self._count + np.arange(values.numel()).reshape(values.size2(), -1)
        entries = np.array(np.broadcast_arrays(rows, columns, weights, sources)).reshape(4, -1)
        self._entries.append(entries[:, entries[2] != 0])
        self._values.append(ca.vec(values))
        self._count += values.numel()

    def matrix(self, height: int, width: int) -> Any:
        if not self._values:
            return ca.MX(height, width)
        entries = np.hstack(self._entries)
        rows, columns, sources = entries[[0, 1, 3]].astype(np.int64)
        places, place_of = np.unique(columns * height + rows, return_inverse=True)
        pattern = ca.Sparsity.triplet(
            height, width, (places % height).tolist(), (places // height).tolist()
        )
        # Each source feeds one entry and they come in order, as compressed columns need.
        adder = ca.Sparsity.triplet(len(places), self._count, place_of.tolist(), sources.tolist())
        sums = ca.mtimes(ca.DM(adder, entries[2].tolist()), ca.vertcat(*self._values))
        return ca.sparsity_cast(ca.densify(sums), pattern)
