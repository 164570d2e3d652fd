"""The load flow of a nodal model by current injection, for many cases at once.

Each step takes the ports' currents at the last voltages, and solves the linear network with factors
that are computed once. Arrays are [row, lane], with one case a lane and real and imaginary parts
apart, so that the innermost loops compile to vector instructions.
"""

import functools
from typing import NamedTuple

import numpy as np

from dgplace._arrays import Complexes, Floats, Ints
from dgplace._compiled import kernel, lean_kernel
from dgplace.network.nodal import Nodal, Sparse

LANES = 32
FINEST = 1e-12  # rounding can keep the steps above any finer tolerance


class Rows(NamedTuple):
    """A sparse complex matrix, row by row."""

    first: Ints
    column: Ints
    real: Floats
    imag: Floats


class Factors(NamedTuple):
    """Of the matrix, permuted and with each row over its pivot. Both have a unit diagonal."""

    lower: Rows
    upper: Rows
    emf: Complexes
    start: Complexes  # the state without load
    equation: Ints  # [port, end]: the row that its current enters. The last is the ground's
    gain: Complexes  # [port, end]: the current's factor there
    voltage: Ints  # [port, end]: the row of its node's voltage
    row: Ints  # of each entry of the state


class Drawn(NamedTuple):
    """Loads are terms that all lanes have, and units stand where each lane has them."""

    port: Ints  # by term
    exponent: Floats
    p: Floats  # [term, lane]
    q: Floats
    unit_port: Ints  # [lane, any]; −1 for none
    unit_power: Complexes  # given


def rows_of(matrix: Sparse) -> Rows:
    matrix = matrix.tocsr().astype(complex)
    matrix.eliminate_zeros()
    indices = (part.astype(np.uint64) for part in (matrix.indptr, matrix.indices))
    return Rows(*indices, matrix.data.real.copy(), matrix.data.imag.copy())  # type: ignore[call-arg]


@functools.lru_cache(maxsize=2)
def factors_of(nodal: Nodal) -> Factors:
    return factored(nodal, nodal.ends)


def factored(nodal: Nodal, ends: Ints) -> Factors:
    """For currents at the ports with these `ends`."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    lu = nodal.factors
    over_pivots = sparse.diags_array(1 / (pivot := lu.U.diagonal()))
    upper = over_pivots @ sparse.triu(lu.U, 1)
    equation, row = (np.r_[order, len(order)].astype(np.int64) for order in (lu.perm_r, lu.perm_c))
    emf, start = np.zeros((2, len(row)), complex)
    emf[equation[:-1]], start[row[:-1]] = nodal.emf, nodal.unloaded
    # Half of the lower triangle multiplies rows that no source or port reaches, which stay 0.
    lower = sparse.tril(lu.L, -1).tocsr()
    driven = equation[np.r_[np.flatnonzero(nodal.emf), ends[ends >= 0]]]
    steps = dijkstra(abs(lower.T), indices=np.unique(driven), unweighted=True, min_only=True)
    lower = over_pivots @ lower @ sparse.diags_array(np.isfinite(steps) * pivot)
    per_pivot = np.r_[1 / pivot, 0]
    return Factors(
        rows_of(lower), rows_of(upper), per_pivot * emf, start, equation[ends],
        per_pivot[equation[ends]] * [-1, 1], row[ends], row[:-1].copy(),
    )  # fmt: skip


@kernel
def sweep(factors: Factors, drawn: Drawn, tolerance: float, most_steps: int) -> Floats:
    """The state as [real or imaginary, row, lane]; NaN in a lane that does not converge.

    Steps end once the ports' voltages change by less than `tolerance`, as a root mean square.
    """
    size, (terms, lanes) = len(factors.emf), drawn.p.shape
    y, ports = np.empty((2, size, lanes)), terms + drawn.unit_port.shape[1]
    u, current, change = np.zeros((2, ports, lanes)), np.empty((2, lanes)), np.empty(lanes)
    for row in range(size):
        real, imag = factors.start[row].real, factors.start[row].imag
        for lane in range(lanes):
            y[0, row, lane], y[1, row, lane] = real, imag
    _measure(factors, drawn, y, u, change)
    for _ in range(most_steps):
        for row in range(size):
            real, imag = factors.emf[row].real, factors.emf[row].imag
            for lane in range(lanes):
                y[0, row, lane], y[1, row, lane] = real, imag
        _inject(factors, drawn, u, y, current)
        _substitute(factors, y[0], y[1])
        _measure(factors, drawn, y, u, change)
        unsettled = 0
        for lane in range(lanes):
            unsettled += tolerance**2 * ports < change[lane] < 1e6
        if not unsettled:
            break
    for lane in range(lanes):
        for row in range(0 if change[lane] <= tolerance**2 * ports else size):
            y[0, row, lane] = y[1, row, lane] = np.nan
    return y


@lean_kernel
def _measure(factors: Factors, drawn: Drawn, y: Floats, u: Floats, change: Floats) -> None:
    terms, lanes = drawn.p.shape
    for lane in range(lanes):
        change[lane] = 0.0
    for part in range(2):
        for term in range(terms):
            ends = factors.voltage[drawn.port[term]]
            one, other, old = y[part, ends[0]], y[part, ends[1]], u[part, term]
            for lane in range(lanes):
                change[lane] += (one[lane] - other[lane] - old[lane]) ** 2
                old[lane] = one[lane] - other[lane]
    for lane in range(lanes):
        for at in range(drawn.unit_port.shape[1]):
            port = drawn.unit_port[lane, at]
            for part in range(2 if port >= 0 else 0):
                first, second = factors.voltage[port, 0], factors.voltage[port, 1]
                new = y[part, first, lane] - y[part, second, lane]
                change[lane] += (new - u[part, terms + at, lane]) ** 2
                u[part, terms + at, lane] = new


@lean_kernel
def _inject(factors: Factors, drawn: Drawn, u: Floats, y: Floats, current: Floats) -> None:
    """i = conj(s) u |u|^(a − 2) leaves a port's first node, and returns into its second."""
    (terms, lanes), real, imag = drawn.p.shape, current[0], current[1]
    for term in range(terms):
        e, f, p, q, a = u[0, term], u[1, term], drawn.p[term], drawn.q[term], drawn.exponent[term]
        for lane in range(lanes):
            real[lane] = 1 / (e[lane] ** 2 + f[lane] ** 2)
        if a == 1:
            for lane in range(lanes):
                real[lane] = np.sqrt(real[lane])
        elif a == 2:
            for lane in range(lanes):
                real[lane] = 1.0
        elif a:
            for lane in range(lanes):
                real[lane] **= 1 - a / 2
        for lane in range(lanes):
            imag[lane] = real[lane] * (p[lane] * f[lane] - q[lane] * e[lane])
        for lane in range(lanes):
            real[lane] *= p[lane] * e[lane] + q[lane] * f[lane]
        for end in range(2):
            row, gain = factors.equation[drawn.port[term], end], factors.gain[drawn.port[term], end]
            if gain:
                add_multiple(gain.real, gain.imag, real, imag, y[0, row], y[1, row])
    for lane in range(lanes):
        for at in range(drawn.unit_port.shape[1]):
            port = drawn.unit_port[lane, at]
            if port >= 0:
                own = complex(u[0, terms + at, lane], u[1, terms + at, lane])
                given = drawn.unit_power[lane, at].conjugate() * own
                given *= 1 / (own.real**2 + own.imag**2)
                for end in range(2):
                    row, added = factors.equation[port, end], -factors.gain[port, end] * given
                    y[0, row, lane] += added.real
                    y[1, row, lane] += added.imag


@lean_kernel
def _substitute(factors: Factors, real: Floats, imag: Floats) -> None:
    size = len(factors.row)
    for row in range(size):
        _eliminate(factors.lower, row, real, imag)
    for row in range(size - 1, -1, -1):
        _eliminate(factors.upper, row, real, imag)


@lean_kernel
def _eliminate(rows: Rows, row: int, real: Floats, imag: Floats) -> None:
    for at in range(rows.first[row], rows.first[row + 1]):
        column = rows.column[at]
        add_multiple(
            -rows.real[at], -rows.imag[at], real[column], imag[column], real[row], imag[row]
        )


@lean_kernel
def add_multiple(a: float, b: float, g: Floats, h: Floats, e: Floats, f: Floats) -> None:
    """e + jf grows by (a + jb)(g + jh). Each lane is loaded before any of it is stored."""
    if b:
        for lane in range(len(e)):
            real, imag = a * g[lane] - b * h[lane], a * h[lane] + b * g[lane]
            e[lane], f[lane] = e[lane] + real, f[lane] + imag
    else:
        for lane in range(len(e)):
            e[lane], f[lane] = e[lane] + a * g[lane], f[lane] + a * h[lane]
