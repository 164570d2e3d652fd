"""What is read off the states of a nodal sweep, as they lie: [real or imaginary, row, lane]."""

import numpy as np

from dgplace._arrays import Floats
from dgplace._compiled import kernel, lean_kernel
from dgplace.network.nodal import Nodal, Sparse
from dgplace.powerflow.nodal_sweep import Factors, Rows, add_multiple, rows_of


def readings_of(factors: Factors, matrix: Sparse) -> Rows:
    """For a matrix that multiplies the state."""
    return rows_of(matrix.tocsc()[:, np.argsort(factors.row)])


def impedances_of(factors: Factors, nodal: Nodal) -> Rows:
    return readings_of(factors, nodal.impedances[np.argsort(factors.row)])


@kernel
def squares(rows: Rows, y: Floats) -> Floats:
    """The squared magnitude of each reading, as [reading, lane]."""
    found, product = np.empty((len(rows.first) - 1, y.shape[2])), np.empty((2, y.shape[2]))
    for row in range(len(found)):
        _multiply(rows, row, y, product)
        for lane in range(y.shape[2]):
            found[row, lane] = product[0, lane] ** 2 + product[1, lane] ** 2
    return found


@kernel
def losses(impedances: Rows, y: Floats) -> Floats:
    """[active or reactive, lane]"""
    found, drop = np.zeros((2, y.shape[2])), np.empty((2, y.shape[2]))
    for row in range(len(impedances.first) - 1):
        if impedances.first[row] < impedances.first[row + 1]:
            _multiply(impedances, row, y, drop)
            for lane in range(y.shape[2]):
                found[0, lane] += y[0, row, lane] * drop[0, lane] + y[1, row, lane] * drop[1, lane]
            for lane in range(y.shape[2]):
                found[1, lane] += y[0, row, lane] * drop[1, lane] - y[1, row, lane] * drop[0, lane]
    for lane in range(y.shape[2]):  # a state that is NaN has no loss, even without impedances
        found[0, lane] += 0 * y[0, 0, lane]
    return found


@lean_kernel
def _multiply(rows: Rows, row: int, y: Floats, product: Floats) -> None:
    e, f = product[0], product[1]
    for lane in range(len(e)):
        e[lane] = f[lane] = 0.0
    for at in range(rows.first[row], rows.first[row + 1]):
        column = rows.column[at]
        add_multiple(rows.real[at], rows.imag[at], y[0, column], y[1, column], e, f)
