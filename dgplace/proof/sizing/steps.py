"""One step of SQP for a site set: the quadratic program, with and without dispatch.

The network's limits are elastic, so a set that cannot meet them still ends as near as it can. The
peak loss is a variable that no period's loss may pass.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats
from dgplace.numerics.arrow_qp import ArrowQp, solve_arrow_qp
from dgplace.numerics.block_qp import solve_blocks
from dgplace.numerics.dense_qp import solve_qp
from dgplace.problem.capability import Capability
from dgplace.proof.bounds.price_equations import SHARE, WEIGHT
from dgplace.proof.sizing.local_model import LocalModel

_INSIDE = 1e-11  # aim this far within the limits, so that rounding cannot cross them
_LONG_STEP = 30_000  # periods times pairs of variables, which take about 0.1 s
_FAR = 1e3  # per unit: stands in for no cap on a size


class SizingProblem(NamedTuple):
    capability: Capability
    box: Floats  # [least or greatest size, unit]
    size_cost: float | Floats  # or by unit
    peak: float
    penalty: float  # the cost of a unit of excess
    region: Floats | None = None  # the least and greatest x
    further_slope: Floats | None = None  # [period, variable], of what counts besides loss and size
    further_rows: tuple[Floats, Floats] | None = None  # (A, b) with A x >= b; not with dispatch
    goes_on: Callable[[], bool] = lambda: True  # whether there is time, asked within a long step


class Step(NamedTuple):
    change: Floats  # of the variables, as [period, variable]; one row without dispatch
    limit_price: Floats  # [period, row]
    peak_price: Floats | None  # by period


def _output_rows(capability: Capability, units: int) -> Floats:
    """Rows that are >= 0 for an output that a unit can give, apart from its size."""
    one = np.eye(units)
    if not capability.has_choice:
        return one
    if capability.high_ratio == np.inf:
        return np.hstack([one, 0 * one])
    return np.block(
        [[one, 0 * one], [-capability.low_ratio * one, one], [capability.high_ratio * one, -one]]
    )


def _region_floor(region: Floats, x: Floats) -> Floats:
    """For the rows of a step, then their negatives. A little wide, so as not to be flat."""
    return np.maximum(np.hstack([region[0] - x, x - region[1]]) - _INSIDE, -_FAR)


def fixed_step(sizing: SizingProblem, periods: Floats, model: LocalModel, x: Floats) -> Step:
    """For output that is a fixed share of the size. After x come the excess and the peak."""
    (count, each, variables), units, share = model.rows.shape, sizing.box.shape[1], periods[SHARE]
    excess, width, limits = variables, variables + 1 + bool(sizing.peak), count * each
    H, g = np.zeros((width, width)), np.zeros(width)
    H[:excess, :excess] = ((share * share) @ model.curvature.reshape(count, -1)).reshape(
        variables, -1
    )
    H.flat[:: width + 1] *= 1 + 1e-10  # sites joined by a switch make H singular
    g[:excess] = (periods[WEIGHT] * share) @ model.slope
    if sizing.further_slope is not None:
        g[:excess] += share @ sizing.further_slope
    g[:units] += sizing.size_cost
    H[excess, excess] = g[excess] = sizing.penalty

    own = _output_rows(sizing.capability, units)
    sizes = limits + len(own)
    peaks = sizes + units + 2
    rows = np.zeros((peaks + count * bool(sizing.peak), width))
    rows[:limits, :excess] = (model.rows * share[:, None, None]).reshape(limits, variables)
    rows[limits:sizes, : own.shape[1]], rows[sizes : sizes + units, : own.shape[1]] = (
        own,
        -own[:units],
    )
    rows[peaks - 2, :units], rows[peaks - 1, excess], rows[:limits, excess] = -1.0, 1.0, 1.0
    floor = -(rows[:, :excess] @ x[0])
    floor[:limits] = _INSIDE - model.margin.ravel()
    floor[limits : limits + units] += sizing.box[0]
    floor[sizes : sizes + units] -= sizing.box[1]
    floor[peaks - 2] -= sizing.capability.total
    if sizing.peak:
        highest = float(model.loss.max())
        g[-1], H[-1, -1] = sizing.peak, 1e-4 * sizing.peak / max(highest, 1e-9)
        rows[peaks:, :excess], rows[peaks:, -1] = -share[:, None] * model.slope, 1.0
        floor[peaks:] = model.loss - highest
    if sizing.region is not None:
        rows = np.vstack([rows, np.eye(variables, width), -np.eye(variables, width)])
        floor = np.r_[floor, _region_floor(sizing.region, x)[0]]
    if sizing.further_rows is not None:
        further, least = sizing.further_rows
        rows = np.vstack([rows, further @ np.eye(variables, width)])
        floor = np.r_[floor, least - further @ x[0]]
    step, multiplier = solve_qp(H, g, rows, floor)
    peak_price = multiplier[peaks : peaks + count] if sizing.peak else None
    return Step(step[None, :excess], multiplier[:limits].reshape(count, each), peak_price)


def dispatch_step(sizing: SizingProblem, periods: Floats, model: LocalModel, x: Floats) -> Step:
    """Each period has its own variables. The sizes, the excess and the peak are shared."""
    (count, each, variables), units = model.rows.shape, sizing.box.shape[1]
    own = _output_rows(sizing.capability, units)
    caps, excess, peak = each + len(own), units, units + 1
    local, shared = (
        np.zeros((count, caps + units + 1, variables)),
        np.zeros((count, caps + units + 1, units + 2)),
    )
    local[:, each:caps], local[:, caps:-1] = own, -own[:units]
    floor = -np.einsum("trk,tk->tr", local, x)
    in_use = np.isfinite(model.margin)
    local[:, :each], shared[:, :each, excess] = model.rows * in_use[:, :, None], 1.0
    floor[:, :each] = np.where(in_use, 10 * _INSIDE - model.margin, -1.0)
    shared[:, caps:-1, :units] = periods[SHARE, :, None, None] * np.eye(units)
    floor[:, -1] = -1.0
    if sizing.peak:
        local[:, -1], shared[:, -1, peak], floor[:, -1] = -model.slope, 1.0, model.loss

    if sizing.region is not None:
        ends = np.tile(np.vstack([np.eye(variables), -np.eye(variables)]), (count, 1, 1))
        local = np.concatenate([local, ends], axis=1)
        shared = np.pad(shared, ((0, 0), (0, 2 * variables), (0, 0)))
        floor = np.hstack([floor, _region_floor(sizing.region, x)])

    bounds = np.vstack([np.eye(units + 2), -np.eye(units + 2), np.r_[-np.ones(units), 0, 0]])
    most = np.minimum(sizing.box[1], _FAR)
    bound_floor = np.r_[
        sizing.box[0], 0, -1, -most, -_FAR, -_FAR, -min(sizing.capability.total, 2 * most.sum() + 1)
    ]
    cost = np.r_[np.full(units, sizing.size_cost), sizing.penalty, sizing.peak]
    ridge = 1e-10 * np.einsum("tkk->tk", model.curvature).max(axis=0) + 1e-30
    slope = periods[WEIGHT, :, None] * model.slope
    if sizing.further_slope is not None:
        slope += sizing.further_slope
    qp = ArrowQp(
        model.curvature + np.diag(ridge), slope, cost,
        local, shared, floor, bounds, bound_floor,
    )  # fmt: skip
    scale = max(float(model.loss.mean()), 1e-9)
    goes_on = sizing.goes_on if count * variables**2 > _LONG_STEP else lambda: True
    change, multiplier = _by_period(sizing, qp, x, each) or solve_arrow_qp(qp, scale, goes_on)
    limit_price = multiplier[:, :each] * in_use
    limit_price[limit_price < 1e-9 * periods[WEIGHT, :, None] * model.loss[:, None]] = 0.0
    return Step(change, limit_price, multiplier[:, caps + units] if sizing.peak else None)


def _by_period(
    sizing: SizingProblem, qp: ArrowQp, x: Floats, elastic: int
) -> tuple[Floats, Floats] | None:
    """Where the best sizes lie at ends of their box, the periods share nothing. Else None."""
    (least, most), units = np.minimum(sizing.box, _FAR), sizing.box.shape[1]
    shares = qp.B[:, :, :units]  # in the rows that cap the outputs
    used = (x[:, :units] / np.where(shares.any(axis=1), shares.max(axis=1), np.inf)).max(axis=0)
    sizes = np.where((used > (least + most) / 2) | (sizing.size_cost == 0), most, least)
    if sizing.peak or sizes.sum() > sizing.capability.total * (1 + 1e-12):
        return None
    floor = qp.b - shares @ sizes
    change, multiplier = solve_blocks(qp.H, qp.g, qp.A, floor, elastic, sizing.penalty)
    profit = np.einsum("tr,tru->u", multiplier, shares) - sizing.size_cost
    is_held = np.where(profit > 0, sizes == most, (sizes == least) | (profit == 0))
    return (change, multiplier) if is_held.all() and np.isfinite(change).all() else None
