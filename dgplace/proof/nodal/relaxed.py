"""A node's relaxation on the quadratic model: any output at any of its sites, within the limits."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.proof.arrays import ProblemArrays
from dgplace.proof.nodal.expansion import Quadratic

_RIDGE = 1e-12
_FIRM = 1e3  # the weight of a limit on sizes, which is met as a least square like the rest


class Relaxed(NamedTuple):
    estimate: float
    sites: Ints
    power: Complexes
    root: Floats  # the Cholesky factor of the curvature at the sites


def relaxed(
    model: Quadratic, directions: Complexes, arrays: ProblemArrays, places: Ints, intervals: Ints,
    box: Floats,
) -> Relaxed | None:  # fmt: skip
    """`places` are the node's sites among the model's, and `intervals` [unit, 2] index those."""
    count, capability = len(places), arrays.capability
    variables = (places + len(model.sites) * np.arange(len(directions))[:, None]).ravel()
    slope = model.slope[variables]
    slope[:count] += arrays.size_cost
    curvature = model.curvature[np.ix_(variables, variables)]
    if not (np.isfinite(slope).all() and np.isfinite(curvature).all()):
        return None
    root = _root(curvature)
    target = -linalg.solve_triangular(root, slope, trans="T", check_finite=False)
    # Any allowed output is a sum of these, with weights that are not negative.
    rays = np.ones((1, 1))
    if capability.has_choice:
        ratios = [[1.0, capability.low_ratio], [1.0, capability.high_ratio]]
        rays = np.array([[1.0, 0], [0, 1], [0, -1]] if capability.high_ratio == np.inf else ratios)
    columns = np.einsum("rd,vds->vrs", rays, root.reshape(len(root), -1, count)).reshape(
        len(root), -1
    )
    sums, sides, ends = _limits_on_sums(arrays, count, intervals, box)
    if len(sums):
        weight = _FIRM * np.abs(root).max()
        limits = np.hstack([np.kron(rays[:, 0], sums), np.diag(sides)])
        columns = np.vstack([np.pad(columns, ((0, 0), (0, len(sums)))), weight * limits])
        target = np.r_[target, weight * ends]
    scale = np.abs(columns).max()
    try:
        weights = nnls(columns / scale, target / scale, maxiter=20 * columns.shape[1])[0]
    except RuntimeError:
        return None
    x = rays.T @ weights[: len(rays) * count].reshape(-1, count)
    value = model.value + slope @ x.ravel() + np.sum((root @ x.ravel()) ** 2) / 2
    if len(sums):  # what it gained by missing the limits a little
        value += np.sum((columns[len(root) :] @ weights - target[len(root) :]) ** 2)
    return Relaxed(
        float(value) + arrays.unit_cost * len(intervals), model.sites[places], directions @ x, root
    )


def _root(curvature: Floats) -> Floats:
    least = _RIDGE * max(np.abs(curvature.diagonal()).max(), 1e-30)
    ridged = curvature + np.diag(_RIDGE * np.abs(curvature.diagonal()) + 1e-3 * least)
    try:
        return linalg.cholesky(ridged, check_finite=False)
    except linalg.LinAlgError:  # a limit's price can bend the Lagrangian the other way
        values, vectors = np.linalg.eigh(curvature)
        return linalg.qr((vectors * np.sqrt(np.abs(values) + least)).T, mode="r")[0]


def _limits_on_sums(
    arrays: ProblemArrays, count: int, intervals: Ints, box: Floats
) -> tuple[Floats, Floats, Floats]:
    """Rows of sizes, each of which reaches its end with a slack of that sign.

    Units whose intervals overlap have their sizes added up.
    """
    limits = [(0, count, 1.0, arrays.capability.total)]
    starts = np.flatnonzero(np.r_[True, intervals[1:, 0] > intervals[:-1, 1]]).tolist()
    for first, end in zip(starts, [*starts[1:], len(intervals)], strict=True):
        span, (least, most) = (
            (intervals[first, 0], intervals[end - 1, 1] + 1),
            box[:, first:end].sum(1),
        )
        limits += [(*span, -1.0, least or np.inf), (*span, 1.0, most)]
    first, end, sides, ends = np.array([row for row in limits if row[3] < np.inf]).reshape(-1, 4).T
    every = np.arange(count)
    return ((every >= first[:, None]) & (every < end[:, None])).astype(float), sides, ends
