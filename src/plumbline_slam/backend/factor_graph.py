"""A factor graph: blocks of variables, factors between them, and robust Gauss-Newton."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from plumbline_slam.backend.cholesky_solver import CholeskySolver, Terms
from plumbline_slam.backend.factor import Factor, Linearisation
from plumbline_slam.backend.variables import NONE, Block, Manifold, manifold_of
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel


class LinearSolver(Protocol):
    def solve(self, terms: Sequence[Terms], sizes: Array, shared: int) -> Array:
        """The least-squares step of variables of these `sizes`; the last few are `shared`."""


class FactorGraph:
    """A step is one vector for all free variables, in the blocks' order, the shared ones last."""

    def __init__(self, blocks: dict[str, Block], solver: LinearSolver | None = None) -> None:
        self.values = {name: block.values for name, block in blocks.items()}
        self.columns: dict[str, slice] = {}
        """Each block's part of a step."""
        self._solver = solver or CholeskySolver()
        self._free: list[tuple[Array, Array, Manifold, slice]] = []
        self._starts: dict[str, int] = {}
        is_free = np.empty(sum(map(len, self.values.values())), bool)
        sizes, start, column, self._shared = [], 0, 0, 0
        for name, (values, own, is_shared) in sorted(blocks.items(), key=lambda b: b[1].is_shared):
            stop, manifold = start + len(values), manifold_of(name, values)
            is_free[start:stop] = own
            free = is_free[start:stop].nonzero()[0]
            self._starts[name] = start
            self.columns[name] = columns = slice(column, column + manifold.size * len(free))
            if len(free):
                self._free.append((values, free, manifold, columns))
                self._shared += is_shared * len(free)
                sizes += [manifold.size] * len(free)
            start, column = stop, columns.stop
        self._sizes = np.array(sizes)
        self._numbers = is_free.cumsum() * is_free + NONE
        """For all blocks' variables in a row, each one's number among the free, or NONE."""

    def optimise(self, factors: Sequence[Factor], iterations: int) -> None:
        for _ in range(iterations):
            self.retract(self.solve(self.linearise(factors)))

    def linearise(self, factors: Iterable[Factor]) -> list[Linearisation]:
        return [factor.linearise(self.values) for factor in factors]

    def solve(self, linearised: Iterable[Linearisation]) -> Array:
        """The Gauss-Newton step."""
        terms = [self._terms(each) for each in linearised if len(each.residuals)]
        return self._solver.solve(terms, self._sizes, self._shared)

    def retract(self, step: Array) -> None:
        for values, free, manifold, columns in self._free:
            values[free] = manifold.retract(values[free], step[columns].reshape(len(free), -1))

    def _terms(self, linearised: Linearisation) -> Terms:
        residuals, jacobians, slots, indices, weights = linearised
        spans = np.array([(size, start, self._starts[block]) for block, size, start in slots])
        # One memory layout, for which the solvers' kernels are compiled once.
        return Terms(
            np.ascontiguousarray(residuals),
            np.ascontiguousarray(jacobians),
            np.ones(residuals.shape) if weights is None else weights,
            _numbered(np.ascontiguousarray(indices), spans, self._numbers),
            spans,
        )


@kernel
def _numbered(indices: Array, spans: Array, numbers: Array) -> Array:
    numbered = np.empty(indices.shape, np.int64)
    for n in range(len(indices)):
        for v in range(len(spans)):
            numbered[n, v] = NONE if indices[n, v] == NONE else numbers[spans[v, 2] + indices[n, v]]
    return numbered
