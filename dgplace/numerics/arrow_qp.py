"""A quadratic program of many small blocks that share a few variables, by Mehrotra's method (1992).

Each step eliminates the blocks, all at once, so its cost is linear in their number.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Floats

_MOST_STEPS = 60
_GAP = 1e-10  # relative; much less, and the elimination drowns in rounding


class ArrowQp(NamedTuple):
    """Minimise Σ_t (½ x'Hx + g'x) + c'y with A x + B y >= b in each block t, and C y >= d."""

    H: Floats
    g: Floats
    c: Floats
    A: Floats
    B: Floats
    b: Floats
    C: Floats
    d: Floats

    def rows(self, x: Floats, y: Floats) -> Floats:
        return np.r_[((self.A @ x[:, :, None])[:, :, 0] + self.B @ y).ravel(), self.C @ y]

    def transposed(self, z: Floats) -> tuple[Floats, Floats]:
        own, rest = z[: self.b.size], z[self.b.size :]
        local = (own.reshape(len(self.b), 1, -1) @ self.A)[:, 0]
        return local, own @ self.B.reshape(len(own), -1) + rest @ self.C


def solve_arrow_qp(
    qp: ArrowQp, scale: float, goes_on: Callable[[], bool] = lambda: True
) -> tuple[Floats, Floats]:
    """x, and the multipliers of the blocks' rows. `scale` is about the objective's size.

    `goes_on` is asked before each step. If it says no, x is NaN.
    """
    x, y, floor = np.zeros_like(qp.g), np.zeros_like(qp.c), np.r_[qp.b.ravel(), qp.d]
    slack = np.maximum(-floor, 0.1)
    z = (scale + np.abs(qp.c).max() / 10) / (len(slack) * slack)
    residual = 1.0  # what is left of the start's errors, which each step shrinks alike
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if residual < 1e-12 and slack @ z < _GAP * scale:
                break
            if not goes_on():
                return np.full_like(x, np.nan), np.zeros_like(qp.b)
            try:
                newton = _Newton(qp, x, y, slack, z, floor)
                *_, ds, dz = newton.step(-slack * z)
                length = _longest(slack, z, ds, dz)
                centring = ((slack + length * ds) @ (z + length * dz) / (slack @ z)) ** 3
                target = max(centring * (slack @ z), 0.1 * _GAP * scale) / len(z)
                dx, dy, ds, dz = newton.step(target - slack * z - length * ds * dz)
            except np.linalg.LinAlgError:
                break
            length = min(1.0, 0.995 * _longest(slack, z, ds, dz, 2.0))
            if not (np.isfinite(dx).all() and np.isfinite(dz).all() and length > 1e-12):
                break
            x, y, slack, z = x + length * dx, y + length * dy, slack + length * ds, z + length * dz
            residual *= 1 - length
    return x, z[: qp.b.size].reshape(qp.b.shape)


def _longest(slack: Floats, z: Floats, ds: Floats, dz: Floats, most: float = 1.0) -> float:
    return 1 / max(1 / most, float(-(ds / slack).min()), float(-(dz / z).min()))


class _Newton:
    """The linear system at one iterate, factored."""

    def __init__(
        self, qp: ArrowQp, x: Floats, y: Floats, slack: Floats, z: Floats, floor: Floats
    ) -> None:
        self._qp, self._slack, self._z = qp, slack, z
        self._error = qp.rows(x, y) - floor - slack
        pull_x, pull_y = qp.transposed(z)
        self._slope_x, self._slope_y = (
            (qp.H @ x[:, :, None])[:, :, 0] + qp.g - pull_x,
            qp.c - pull_y,
        )
        stiffness = z / slack
        own, rest = stiffness[: qp.b.size].reshape(*qp.b.shape, 1), stiffness[qp.b.size :, None]
        weighted = (own * qp.A).transpose(0, 2, 1)
        self._inverse = np.linalg.inv(qp.H + weighted @ qp.A)
        self._follow = self._inverse @ (weighted @ qp.B)  # how x follows y
        # As a sum of squares, so that stiff rows cannot cancel to a matrix that is not definite.
        left = qp.B - qp.A @ self._follow
        width = len(qp.c)
        self._schur = (own * left).reshape(-1, width).T @ left.reshape(-1, width) + (
            rest * qp.C
        ).T @ qp.C
        self._schur += self._follow.reshape(-1, width).T @ (qp.H @ self._follow).reshape(-1, width)

    def step(self, wanted: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The change of x, y, the slacks and z that changes each slack × z by `wanted`."""
        push_x, push_y = self._qp.transposed((wanted - self._z * self._error) / self._slack)
        right_x, right_y = push_x - self._slope_x, push_y - self._slope_y
        dy = np.linalg.solve(self._schur, right_y - np.einsum("tks,tk->s", self._follow, right_x))
        dx = (self._inverse @ right_x[:, :, None])[:, :, 0] - self._follow @ dy
        ds = self._qp.rows(dx, dy) + self._error
        return dx, dy, ds, (wanted - self._z * ds) / self._slack
