"""Translates a Pyomo model into CasADi expressions, which give exact sparse derivatives.

Each CasADi call from Python costs far more than the arithmetic that it adds. So every row is
split into its terms, and all terms of one shape are built together as a vector.
"""

import operator
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import casadi as ca
import pyomo.core as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes

from dgplace.errors import SolverError

_OPERATORS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (nodes.SumExpression, lambda *terms: reduce(operator.add, terms, 0)),
    (nodes.ProductExpression, operator.mul),
    (nodes.DivisionExpression, operator.truediv),
    (nodes.PowExpression, operator.pow),
    (nodes.NegationExpression, operator.neg),
)
_FUNCTIONS = {
    name: getattr(ca, name)
    for name in (
        "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
        "asinh", "acosh", "atanh", "exp", "log", "log10", "sqrt",
    )
}  # fmt: skip
_HARMLESS = {"Block", "Constraint", "Expression", "Objective", "Param", "RangeSet", "Set", "SetOf",
             "Suffix", "Var", "BuildAction", "BuildCheck", "Port"}  # fmt: skip

_Step = tuple[Callable[..., Any], int] | None  # an operation and its arity; None is a leaf
_Leaf = tuple[int, int]  # which of the three vectors below, and the place in it
_VARIABLE, _PARAMETER, _CONSTANT = range(3)


@dataclass(frozen=True, eq=False)
class Translation:
    """Minimise or maximise f(x, p) with bounds on g(x, p). Bounds and values stay in Pyomo."""

    objective: Any
    constraints: list[Any]
    variables: list[Any]
    parameters: list[Any]
    x: Any
    p: Any
    f: Any
    g: Any
    translated: list[tuple[Any, Any]]  # each component that holds an expression, with it

    def fits(self, model: Any) -> bool:
        """Whether only bounds, values, fixings and mutable parameters have changed since."""
        objective, constraints = _active_parts(model)
        return (
            objective is self.objective
            and len(constraints) == len(self.constraints)
            and all(map(operator.is_, constraints, self.constraints))
            and all(component.expr is expression for component, expression in self.translated)
        )


def translate(model: Any) -> Translation:
    objective, constraints = _active_parts(model)
    walker = _Walker()
    rows = [(objective, objective.expr), *((row, row.body) for row in constraints)]
    for number, (component, body) in enumerate(rows):
        walker.translated.append((component, component.expr))
        walker.add_row(number, body, component)
    if not walker.variables:
        raise SolverError("the model has no variables.")
    x, p = ca.SX.sym("x", len(walker.variables)), ca.SX.sym("p", len(walker.parameters))
    values = walker.build(x, p, len(rows))
    return Translation(
        objective, constraints, walker.variables, walker.parameters,
        x, p, values[0], values[1:, 0], walker.translated,
    )  # fmt: skip


def _active_parts(model: Any) -> tuple[Any, list[Any]]:
    for kind in model.collect_ctypes(active=True, descend_into=True):
        if kind.__name__ not in _HARMLESS:
            raise SolverError(f"Ipopt cannot take the model's {kind.__name__} components.")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise SolverError(f"the model needs one active objective, and has {len(objectives)}.")
    return objectives[0], list(model.component_data_objects(pyo.Constraint, active=True))


class _Walker:
    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self.translated: list[tuple[Any, Any]] = []
        self._constants: list[float] = []
        self._known: dict[int, _Leaf] = {}
        self._operations: dict[type, Callable[..., Any]] = {}
        self._terms: dict[tuple[_Step, ...], list[tuple[int, list[_Leaf]]]] = defaultdict(list)

    def add_row(self, row: int, body: Any, owner: Any) -> None:
        pending = [body]
        while pending:
            term = self._unnamed(pending.pop())
            if isinstance(term, nodes.SumExpression):
                pending.extend(term.args)
            else:
                shape, leaves = self._prefix_form(term, owner)
                self._terms[shape].append((row, leaves))

    def build(self, x: Any, p: Any, row_count: int) -> Any:
        pool = ca.vertcat(x, p, ca.SX(ca.DM(self._constants)))
        offsets = (0, len(self.variables), len(self.variables) + len(self.parameters))
        vectors, rows = [], []
        for shape, terms in self._terms.items():
            columns = list(zip(*(leaves for _, leaves in terms), strict=True))
            stack: list[Any] = []
            for step in reversed(shape):
                if step is None:
                    stack.append(pool[[offsets[part] + at for part, at in columns.pop()], 0])
                else:
                    operation, arity = step
                    stack.append(operation(*[stack.pop() for _ in range(arity)]))
            vectors.append(stack.pop())
            rows += [row for row, _ in terms]
        adder = ca.DM(ca.Sparsity.triplet(row_count, len(rows), rows, list(range(len(rows)))), 1.0)
        return ca.densify(ca.mtimes(adder, ca.vertcat(*vectors)))

    def _prefix_form(self, term: Any, owner: Any) -> tuple[tuple[_Step, ...], list[_Leaf]]:
        shape: list[_Step] = []
        leaves, pending = [], [term]
        while pending:
            node = self._unnamed(pending.pop())
            if type(node) in native_numeric_types or not node.is_expression_type():
                shape.append(None)
                leaves.append(self._leaf(node))
            else:
                shape.append((self._operation(node, owner), node.nargs()))
                pending.extend(reversed(node.args))
        return tuple(shape), leaves

    def _unnamed(self, node: Any) -> Any:
        while type(node) not in native_numeric_types and node.is_named_expression_type():
            if node.expr is None:
                raise SolverError(f"the expression {node.name} is used but has no value.")
            self.translated.append((node, node.expr))
            node = node.expr
        return node

    def _leaf(self, node: Any) -> _Leaf:
        if type(node) in native_numeric_types or node.is_constant():
            self._constants.append(float(pyo.value(node)))
            return _CONSTANT, len(self._constants) - 1
        if id(node) not in self._known:
            part = _VARIABLE if node.is_variable_type() else _PARAMETER
            members = self.variables if part == _VARIABLE else self.parameters
            self._known[id(node)] = part, len(members)
            members.append(node)
        return self._known[id(node)]

    def _operation(self, node: Any, owner: Any) -> Callable[..., Any]:
        if type(node) in self._operations:
            return self._operations[type(node)]
        for kind, operation in _OPERATORS:
            if isinstance(node, kind):
                self._operations[type(node)] = operation
                return operation
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
            function: Callable[..., Any] = _FUNCTIONS[node.getname()]
            return function
        raise SolverError(
            f"{owner.name} uses '{node.getname()}', which is not a smooth function that Ipopt "
            "can be given. Rewrite it with constraints, or use another solver."
        )
