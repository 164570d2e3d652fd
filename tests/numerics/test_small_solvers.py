"""The solvers inside the kernels, against LAPACK and the conditions of optimality."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from dgplace.numerics.arrow_qp import ArrowQp, solve_arrow_qp
from dgplace.numerics.cholesky import cholesky, solve_factored
from dgplace.numerics.dense_qp import solve_qp


def definite(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_cholesky_factors_and_solves_the_leading_block_alone(size):
    rng = np.random.default_rng(size)
    matrix, right = definite(rng, size + 1), rng.normal(size=size + 1)
    factor, solution = matrix.copy(), right.copy()
    cholesky(factor, size)
    solve_factored(factor, solution, size)
    block = matrix[:size, :size]
    assert np.tril(factor[:size, :size]) == pytest.approx(np.linalg.cholesky(block))
    assert solution == pytest.approx([*np.linalg.solve(block, right[:size]), right[size]])


def test_a_singular_system_with_a_solution_is_solved():
    factor, solution = np.ones((2, 2)), np.array([3.0, 3.0])
    cholesky(factor, 2)
    solve_factored(factor, solution, 2)
    assert solution.sum() == pytest.approx(3)


@pytest.mark.parametrize("seed", range(30))
def test_the_dense_qp_meets_the_conditions_of_optimality(seed):
    """With more rows than variables, one of them twice, and one that never binds."""
    rng = np.random.default_rng(seed)
    size = 1 + seed % 6
    H, g, rows = definite(rng, size), 9 * rng.normal(size=size), rng.normal(size=(3 * size, size))
    floor = rows @ rng.normal(size=size) - rng.uniform(0, 1, len(rows))
    rows[1], floor[1], floor[2] = 2 * rows[0], 2 * floor[0], -np.inf
    y, multiplier = solve_qp(H.copy(), g, rows, floor)
    slack = rows @ y - floor
    assert min(slack.min(), multiplier.min()) >= -1e-9
    assert H @ y + g == pytest.approx(rows.T @ multiplier, abs=1e-7)
    assert slack[multiplier > 0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_the_arrow_qp_agrees_with_the_same_problem_written_densely(seed):
    rng = np.random.default_rng(seed)
    blocks, rows, own, shared = 4, 5, 3, 2
    H, g = np.array([definite(rng, own) for _ in range(blocks)]), rng.normal(size=(blocks, own))
    A, B = rng.normal(size=(blocks, rows, own)), rng.normal(size=(blocks, rows, shared))
    b, c = -rng.uniform(0, 0.3, (blocks, rows)), rng.normal(size=shared)
    C, d = np.vstack([np.eye(shared), -np.eye(shared)]), -np.ones(2 * shared)
    x, _ = solve_arrow_qp(qp := ArrowQp(H, g, c, A, B, b, C, d), 1.0)
    # At the finest gap rounding can spoil the multipliers, which may only weaken a bound.
    _, multiplier = solve_arrow_qp(qp, 1e3)
    dense_rows = np.block(
        [[block_diag(*A), B.reshape(-1, shared)], [np.zeros((len(C), blocks * own)), C]]
    )
    curvature = block_diag(*H, 1e-6 * np.eye(shared))  # the dense method needs some
    y, dense = solve_qp(curvature, np.r_[g.ravel(), c], dense_rows, np.r_[b.ravel(), d])
    assert x.ravel() == pytest.approx(y[:-shared], abs=1e-4)
    assert multiplier.ravel() == pytest.approx(dense[: b.size], abs=1e-4)
