"""The numbers of one solve, read from the model: values, bounds and suffixes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from dgplace._arrays import Floats
from dgplace.errors import SolverError
from dgplace.solvers.route import Instance, Multipliers, Scaling
from dgplace.solvers.translate import Translation

_ON_THE_LIMIT = 1e-9


def instance_of(nlp: Translation, takes_integers: bool, seconds: float) -> Instance:
    columns = []
    for variable in nlp.variables:
        if variable.fixed:
            if variable.value is None:
                raise SolverError(f"{variable.name} is fixed but has no value.")
            columns.append((variable.value,) * 3)
        elif takes_integers or variable.is_continuous():
            columns.append((variable.value or 0.0, *_range(variable, *variable.bounds)))
        else:
            raise SolverError(
                f"{variable.name} is discrete, which this solver cannot take. Fix it, or use "
                "bonmin or scip."
            )
    start, x_low, x_high = np.array(columns, float).T.copy()
    g_low, g_high = (
        np.array(
            [_range(row, *row.to_bounded_expression(True)[::2]) for row in nlp.constraints], float
        )
        .reshape(-1, 2)
        .T.copy()
    )
    parameters = np.array([pyo.value(parameter) for parameter in nlp.parameters], float)
    discrete = [not (v.fixed or v.is_continuous()) for v in nlp.variables] if takes_integers else []
    return Instance(start, parameters, x_low, x_high, g_low, g_high, discrete, seconds)


def starting_multipliers(model: Any, nlp: Translation) -> Multipliers:
    """From the export suffixes. Pyomo's sign is the objective's rise for a rise of the bound."""
    lower, upper = (_exported(model, f"ipopt_z{side}_in", nlp.variables, 0.0) for side in "LU")
    dual = _exported(model, "dual", nlp.constraints, 0.0)
    return Multipliers(-nlp.sign * dual, -nlp.sign * (lower + upper))


def user_scaling(model: Any, nlp: Translation) -> Scaling:
    objective, variables, constraints = (
        _exported(model, "scaling_factor", parts, 1.0)
        for parts in ([nlp.objective], nlp.variables, nlp.constraints)
    )
    return Scaling(float(objective[0]), variables, constraints)


def _exported(model: Any, name: str, parts: Sequence[Any], default: float) -> Floats:
    values: dict[int, float] = {}
    # An outer block's suffix overrides that of a block within it.
    for suffix in reversed(list(model.component_objects(pyo.Suffix, active=True))):
        if suffix.local_name == name and suffix.export_enabled():
            values |= {id(part): value for part, value in suffix.items()}
    return np.array([values.get(id(part), default) for part in parts], float)


def free_settled_rows(nlp: Translation, instance: Instance) -> bool:
    """Lift the bounds of rows without a free variable, which would leave a solver no interior.

    False if one of them is broken.
    """
    rows, columns = nlp.derivatives.jacobian_at
    settled = np.ones(len(instance.g_low), bool)
    settled[rows[(instance.x_low < instance.x_high)[columns]]] = False
    if not settled.any():
        return True
    at = np.clip(instance.start, instance.x_low, instance.x_high)
    values = nlp.derivatives.function(nlp.derivatives.g)(at, instance.parameters).full().ravel()
    holds = (instance.g_low - _ON_THE_LIMIT <= values) & (values <= instance.g_high + _ON_THE_LIMIT)
    instance.g_low[settled], instance.g_high[settled] = -np.inf, np.inf
    return bool(holds[settled].all())


def _range(component: Any, low: float | None, high: float | None) -> tuple[float, float]:
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if low > high:
        raise SolverError(f"{component.name} has a lower bound above its upper bound.")
    return low, high
