"""The normal equations of a large problem; see `least_squares`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from plumbline_slam.backend.least_squares import FIXED, Factors, right_sides, summed
from plumbline_slam.core.arrays import Array

PANEL = 6
"""SuperLU is fastest when it takes as many columns at a time as a pose has."""


class SparseEquations:
    """For variables of these `sizes`, in the order of their columns.

    A measurement may touch one variable, two whose first columns are a row of `pairs`, and any of
    the last `shared` variables besides. The order of elimination is found once, and for whole
    variables: column by column it would take longer than the elimination itself.
    """

    def __init__(self, sizes: Array, pairs: Array, shared: int) -> None:
        count, own = len(sizes), len(sizes) - shared
        variables = np.repeat(np.arange(count), sizes)
        coupled = variables[pairs[(pairs != FIXED).all(axis=1)]].T
        with_shared = np.mgrid[:count, own:count].reshape(2, -1)
        ends = np.hstack([coupled, with_shared])
        adjacency = sparse.csc_matrix((np.ones(ends.shape[1]), tuple(ends)), (count, count))
        # Any matrix of this pattern that can be factored gives the order.
        blocks = (adjacency + adjacency.T + 2 * ends.size * sparse.identity(count)).tocsc()
        ranks = np.append(_factored(blocks[:own, :own], "MMD_AT_PLUS_A").perm_c, range(own, count))
        order = np.argsort(ranks[variables], kind="stable")
        self._places = np.append(np.argsort(order), FIXED)
        """Each column's position in the elimination order; the last entry maps FIXED to itself."""
        pattern = blocks[variables[order]].sorted_indices()[:, variables[order]]
        self._starts, self._rows = pattern.indptr.astype(np.int32), pattern.indices.astype(np.int32)

    def step_and_covariance(
        self, groups: Sequence[Factors], damping: float, last: int
    ) -> tuple[Array, Array]:
        """The step, and the `last` columns of the covariance, which must be among the shared."""
        ordered = [replace(group, columns=self._places[group.columns]) for group in groups]
        entries, gradient = summed(ordered, self._starts, self._rows)
        hessian = sparse.csc_matrix((entries, self._rows, self._starts), (len(gradient),) * 2)
        hessian.setdiag(hessian.diagonal() + damping)
        solution = _factored(hessian, "NATURAL").solve(right_sides(gradient, last))
        return solution[self._places[:-1], 0], solution[self._places[:-1], 1:]


def _factored(symmetric: sparse.csc_matrix, ordering: str) -> SuperLU:
    options = {"SymmetricMode": True, "Equil": False}
    return splu(symmetric, ordering, 0.0, relax=PANEL, panel_size=PANEL, options=options)
