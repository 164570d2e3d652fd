"""A real quadratic function of complex currents, less what rounding can have added to it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.checker.common import ROUNDING

_DATA = 64 * ROUNDING  # of an entry, from the equations' solution and from a price that is moved
_OFFSET = 1e-5  # times _DATA, it covers a row's constant that is a difference of voltages
_FLAT = 1e-200  # stands for no curvature, and confines no current


class Minimum(NamedTuple):
    """The function is at least `value` + ‖factorᴴ (x − at)‖²."""

    value: float
    at: Complexes
    factor: Complexes


class Quadratic:
    """Re xᴴ M x, where x ends in a 1. A row is an affine function, with its constant last.

    An error of ε √(m_j m_k) in each entry changes it by at most ε n Σ m_j |x_j|², and any errors
    by at most Σ |x_j|² times the sum of those in row j. Both come off the diagonal.
    """

    def __init__(self, count: int) -> None:
        self.matrix = np.zeros((count + 1, count + 1), complex)
        self._allowance, self._of_squares = np.zeros(count + 1), _DATA + count * ROUNDING

    def add_gram(self, block: Complexes, magnitudes: Floats, at: Ints | None = None) -> None:
        """No entry's terms add up to more than √(m_j m_k). `at` places a smaller block."""
        self.matrix[... if at is None else np.ix_(at, at)] += block
        self._allowance[... if at is None else at] += self._of_squares * magnitudes

    def add_squares(self, rows: Complexes, weights: Floats, magnitudes: Floats) -> None:
        """Σ weight |row|². `magnitudes` are those of what was added into each weight."""
        squares = np.abs(rows) ** 2
        squares[:, -1] += _OFFSET
        self.add_gram(rows.conj().T @ (weights[:, None] * rows), magnitudes @ squares)

    def add_diagonal(self, weights: Floats, constants: Floats) -> None:
        """Σ weight |x_j|² + Σ constant."""
        self.matrix[np.diag_indices(len(self.matrix))] += np.r_[weights, constants.sum()]
        self._allowance += self._of_squares * np.r_[np.abs(weights), np.abs(constants).sum()]

    def add_block(self, block: Complexes, magnitudes: Floats) -> None:
        """Any other, with the magnitudes of each entry's terms."""
        self.matrix += block
        self._allowance += _DATA * (magnitudes.sum(axis=0) + magnitudes.sum(axis=1)) / 2
        self._allowance += self._of_squares * magnitudes.diagonal()

    def minimum(self) -> Minimum | None:
        """None if it may fall without end. A current that changes nothing is left at 0."""
        matrix = (self.matrix + self.matrix.conj().T) / 2
        if not (np.abs(matrix).max() < 1e200 and self._allowance.max() < 1e200):
            return None
        idle = ~matrix[:-1, :-1].any(axis=1) & (np.abs(matrix[:-1, -1]) <= self._allowance[:-1] / 8)
        matrix[np.diag_indices(len(matrix))] -= self._allowance
        curvature, slope = matrix[:-1, :-1], np.where(idle, 0, matrix[:-1, -1])
        curvature[idle, idle] = _FLAT
        try:
            factor = np.linalg.cholesky(curvature)
        except np.linalg.LinAlgError:
            return None
        if not len(slope):
            return Minimum(float(matrix[-1, -1].real), slope, factor)
        half = solve_triangular(factor, slope, lower=True, check_finite=False)
        value = float(matrix[-1, -1].real - (1 + self._of_squares) * np.vdot(half, half).real)
        at = -solve_triangular(factor, half, lower=True, trans="C", check_finite=False)
        return Minimum(value, at, factor) if math.isfinite(value) else None
