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
    limit: Ints  # by row, in rising order
    constant: Floats
    adjoint: Sparse  # of left above right

    def breaches(self, y: Complexes) -> Floats:
        by_row = ((self.left @ y).conj() * (self.right @ y)).real
        return self.constant + np.bincount(self.limit, by_row, len(self.constant))

    def slopes(self, y: Complexes, dy: Complexes) -> Floats:
        """[limit, column of dy]."""
        left, right = (self.left @ y).conj()[:, None], (self.right @ y).conj()[:, None]
        by_row = (left * (self.right @ dy) + right * (self.left @ dy)).real
        return np.add.reduceat(by_row, np.searchsorted(self.limit, np.arange(len(self.constant))))

    def gradient(self, prices: Floats, y: Complexes) -> Complexes:
        """Of the priced breaches, at each column of y."""
        weight = prices[self.limit, None]
        return self.adjoint @ np.vstack([weight * (self.right @ y), weight * (self.left @ y)])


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
        order = np.argsort(supplies.source, kind="stable")
        left.append(sparse.eye_array(len(nodal.emf), format="csr")[supplies.current[order]])
        right.append(supplies.voltages[order])
        limit = np.r_[limit, len(constant) + supplies.source[order]]
        constant = np.r_[constant, np.zeros(len(supplies.bus))]
    adjoint = sparse.vstack([*left, *right]).conj().T.tocsr()
    return Forms(sparse.vstack(left, "csr"), sparse.vstack(right, "csr"), limit, constant, adjoint)
