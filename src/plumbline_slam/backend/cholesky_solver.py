"""A factor graph's normal equations, solved by LAPACK if they are few, and else by SuperLU."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from plumbline_slam.backend.variables import NONE
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

DAMPING = 1e-2
"""Diagonal damping (a sigma of 10 m or rad) for otherwise unconstrained variables."""
MAX_DENSE = 400
"""Number of columns up to which the dense solver is faster."""
PANEL = 6
"""SuperLU is fastest when it takes as many columns at a time as a pose has."""


class Terms(NamedTuple):
    """A `Linearisation` as the solvers take it."""

    residuals: Array
    jacobians: Array
    weights: Array
    variables: Array
    """NxV numbers among the free variables, or NONE."""
    spans: Array
    """For each of the V slots, a row that begins with its size and its start."""


class _Pattern(NamedTuple):
    """Where the Hessian has entries, as compressed columns in the order of elimination."""

    places: Array
    """Each component of a step's place in that order."""
    starts: Array
    rows: Array


class CholeskySolver:
    """Serves one graph, whose pattern it keeps from one iteration to the next."""

    _pattern: _Pattern
    _inverse_times: Callable[[Array], Array]

    def __init__(self) -> None:
        self._pairs: Array | None = None

    def solve(self, terms: Sequence[Terms], sizes: Array, shared: int) -> Array:
        size = int(sizes.sum())
        is_dense = size <= MAX_DENSE
        pairs = np.empty((2, 0)) if is_dense else _coupled(terms, len(sizes) - shared)
        if self._pairs is None or not np.array_equal(pairs, self._pairs):
            self._pairs = pairs
            self._pattern = _dense(size) if is_dense else _sparse(sizes, pairs, shared)
        places, starts, rows = self._pattern
        entries, gradient, columns = (
            np.zeros(len(rows)),
            np.zeros(size),
            places[sizes.cumsum() - sizes],
        )
        for each in terms:
            _add_terms(*each, columns, starts, rows, entries, gradient)
        if is_dense:
            entries[:: size + 1] += DAMPING
            self._inverse_times = _dense_inverse(entries.reshape(size, size).T)
        else:
            hessian = sparse.csc_matrix((entries, rows, starts), (size, size))
            hessian.setdiag(hessian.diagonal() + DAMPING)
            self._inverse_times = _factored(hessian, "NATURAL").solve
        return self._inverse_times(-gradient)[places]

    def covariance(self, columns: slice) -> Array:
        """These columns of the last step's covariance."""
        places = self._pattern.places
        units = np.arange(len(places))[:, None] == places[columns]
        return self._inverse_times(units.astype(float))[places]


def _dense(size: int) -> _Pattern:
    places = np.arange(size, dtype=np.int32)
    return _Pattern(places, np.arange(size + 1, dtype=np.int32) * size, np.tile(places, size))


def _dense_inverse(hessian: Array) -> Callable[[Array], Array]:
    root, failure = lapack.dpotrf(hessian, clean=False)
    # Rounding can break positive definiteness where only the damping constrains a variable.
    return partial(np.linalg.solve, hessian) if failure else lambda b: lapack.dpotrs(root, b)[0]


def _coupled(terms: Sequence[Terms], own: int) -> Array:
    """The pairs (2xN) of the first `own` variables that some measurement couples."""
    pairs = [np.empty((2, 0), np.int64)]
    for each in terms:
        is_own = (each.variables != NONE) & (each.variables < own)
        for a, b in combinations(np.flatnonzero(is_own.any(axis=0)), 2):
            pairs.append(each.variables[is_own[:, a] & is_own[:, b]].T[[a, b]])
    return np.hstack(pairs)


def _sparse(sizes: Array, pairs: Array, shared: int) -> _Pattern:
    """The order is found for whole variables: by columns it would outlast the elimination."""
    count, own = len(sizes), len(sizes) - shared
    variables = np.repeat(np.arange(count), sizes)
    ends = np.hstack([pairs, np.mgrid[:count, own:count].reshape(2, -1)])
    adjacency = sparse.csc_matrix((np.ones(ends.shape[1]), tuple(ends)), (count, count))
    # Any matrix of this pattern that can be factored gives the order.
    blocks = (adjacency + adjacency.T + (2 * ends.size + 1) * sparse.identity(count)).tocsc()
    ranks = np.append(_factored(blocks[:own, :own], "MMD_AT_PLUS_A").perm_c, range(own, count))
    order = np.argsort(ranks[variables], kind="stable")
    pattern = blocks[variables[order]].sorted_indices()[:, variables[order]]
    parts = np.argsort(order), pattern.indptr, pattern.indices
    return _Pattern(*(part.astype(np.int32) for part in parts))


def _factored(symmetric: sparse.csc_matrix, ordering: str) -> Any:
    # Imported late, since a small map need not load SciPy's sparse solvers.
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True, "Equil": False}
    return splu(symmetric, ordering, 0.0, relax=PANEL, panel_size=PANEL, options=options)


@kernel
def _add_terms(
    residuals: Array,
    jacobians: Array,
    weights: Array,
    variables: Array,
    spans: Array,
    columns: Array,
    starts: Array,
    rows: Array,
    entries: Array,
    gradient: Array,
) -> None:
    """`columns` has each variable's first column."""
    count, height = residuals.shape
    is_dense, weighted = len(rows) == len(gradient) ** 2, np.empty((jacobians.shape[2], height))
    for n in range(count):
        right = 0
        for b in range(len(spans)):
            width, left = spans[b, 0], 0
            right += width
            if variables[n, b] == NONE:
                continue
            column = columns[variables[n, b]] + spans[b, 1]
            for j in range(width):
                for r in range(height):
                    weighted[j, r] = weights[n, r] * jacobians[n, r, right - width + j]
                    gradient[column + j] += weighted[j, r] * residuals[n, r]
            for a in range(len(spans)):
                if variables[n, a] != NONE:
                    row = columns[variables[n, a]] + spans[a, 1]
                    down = row if is_dense else _place_of(row, rows, starts, column)
                    for j in range(width):
                        for i in range(spans[a, 0]):
                            total = 0.0
                            for r in range(height):
                                # Unsigned indices spare the checks for negative ones.
                                total += jacobians[n, r, np.uint64(left + i)] * weighted[j, r]
                            entries[np.uint64(starts[column + j] + down + i)] += total
                left += spans[a, 0]


@kernel
def _place_of(row: int, rows: Array, starts: Array, column: int) -> int:
    """An entry's offset within its compressed column."""
    low, high = np.int64(starts[column]), np.int64(starts[column + 1])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle] <= row else (low, middle)
    return int(low - starts[column])
