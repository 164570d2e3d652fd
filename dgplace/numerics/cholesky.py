"""Tiny symmetric systems inside kernels, where a call to LAPACK costs more than the work."""

import math

from dgplace._arrays import Floats
from dgplace._compiled import lean_kernel

_LEAST_PIVOT = 1e-13  # relative; keeps a singular matrix solvable


@lean_kernel
def cholesky(A: Floats, size: int) -> None:
    """Overwrite the lower triangle of a positive semidefinite A[:size, :size] with its factor."""
    for a in range(size):
        for b in range(a + 1):
            value = A[a, b]
            for k in range(b):
                value -= A[a, k] * A[b, k]
            if a == b:
                A[a, a] = math.sqrt(max(value, _LEAST_PIVOT * A[a, a], 1e-60))
            else:
                A[a, b] = value / A[b, b]


@lean_kernel
def solve_factored(L: Floats, y: Floats, size: int) -> None:
    """Overwrite y with the solution of L L' x = y."""
    for a in range(size):
        for k in range(a):
            y[a] -= L[a, k] * y[k]
        y[a] /= L[a, a]
    for a in range(size - 1, -1, -1):
        for k in range(a + 1, size):
            y[a] -= L[k, a] * y[k]
        y[a] /= L[a, a]
