"""The network's limits, each as a quadratic form of the state that may not be positive."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dgplace._arrays import Complexes, Floats, Ints
from dgplace.network.nodal import Nodal, Sparse
from dgplace.problem.instance import Limits


class Forms(NamedTuple):
    """A limit's breach is its `constant` plus Re Σ conj(left y) (right y) over its rows."""

    left: Sparse
    right: Sparse
    limit: Ints  # by row
    constant: Floats

    def breaches(self, y: Complexes) -> Floats:
        by_row = ((self.left @ y).conj() * (self.right @ y)).real
        return self.constant + np.bincount(self.limit, by_row, len(self.constant))

    def slopes(self, y: Complexes, dy: Complexes) -> Floats:
        """[limit, column of dy]."""
        left, right = (self.left @ y).conj()[:, None], (self.right @ y).conj()[:, None]
        slopes = np.zeros((len(self.constant), dy.shape[1]))
        np.add.at(slopes, self.limit, (left * (self.right @ dy) + right * (self.left @ dy)).real)
        return slopes

    def priced(self, prices: Floats) -> Sparse:
        """Q, such that the priced breaches are yᴴ Q y and a constant."""
        rows = np.flatnonzero(prices[self.limit])
        half = self.left[rows].conj().T @ self.right[rows].multiply(prices[self.limit[rows], None])
        return (half + half.conj().T) / 2


def forms_of(nodal: Nodal, limits: Limits) -> Forms:
    """Each phase's lower voltage limit, then each upper one, the ratings, and the exports."""
    v = sparse.diags_array(1 / nodal.phases.base) @ nodal.across[nodal.phases.port]
    kinds = [(v, -v, limits.vmin**2), (v, v, -(limits.vmax**2))]
    kinds += [(nodal.ratings.rows, nodal.ratings.rows, -1.0)] * limits.ratings
    left, right = ([kind[side] for kind in kinds] for side in (0, 1))
    constant = np.concatenate([np.full(rows.shape[0], value) for rows, _, value in kinds])
    limit = np.arange(len(constant))
    if limits.no_export:
        supplies = nodal.supplies
        left.append(sparse.eye_array(len(nodal.emf), format="csr")[supplies.current])
        right.append(supplies.voltages)
        limit = np.r_[limit, len(constant) + supplies.source]
        constant = np.r_[constant, np.zeros(len(supplies.bus))]
    return Forms(sparse.vstack(left, "csr"), sparse.vstack(right, "csr"), limit, constant)
