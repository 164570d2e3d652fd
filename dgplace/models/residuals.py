"""How far a model's present values lie from meeting its constraints."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import pyomo.core as pyo


class Residual(NamedTuple):
    amount: float
    of: Any = None  # the constraint or variable


def worst_residual(model: Any, fixed: Iterable[Any] = ()) -> Residual:
    """Of the constraints, bounds and integers. Of fixed variables, only those in `fixed` count."""
    worst, rows = Residual(0.0), []
    for row in model.component_data_objects(pyo.Constraint, active=True):
        try:
            rows.append((row, pyo.value(row.body, exception=False)))
        except ArithmeticError:  # a solver that gives up may leave a voltage at 0
            return Residual(math.inf, row)
    free = (v for v in model.component_data_objects(pyo.Var) if not (v.fixed or v.value is None))
    for variable in (*free, *fixed):
        rows.append((variable, value := variable.value))
        if variable.is_integer() and abs(value - round(value)) > worst.amount:
            worst = Residual(abs(value - round(value)), variable)
    for part, value in rows:
        if value is None or value != value:
            return Residual(math.inf, part)
        low, high = part.lb, part.ub
        amount = max(0.0 if low is None else low - value, 0.0 if high is None else value - high)
        worst = Residual(amount, part) if amount > worst.amount else worst
    return worst
