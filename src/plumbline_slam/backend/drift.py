"""How far keyframes may have drifted from one another."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import Growing
from plumbline_slam.core.kernels import kernel


@dataclass(frozen=True)
class Drift:
    """Drift from one keyframe to each other, along the chain of edges that minimises it."""

    hops: Array
    path: Array
    """Metres."""
    position: Array
    rotation: Array
    """Sigmas in metres and radians, from the edges' covariances."""


@dataclass(frozen=True)
class _Steps:
    pairs: Array
    costs: Array
    """Nx4: one hop, the length, and the variances of position and rotation."""


class Chains:
    """The edges between keyframes, with what each adds to the drift."""

    def __init__(self) -> None:
        self._steps = Growing(_Steps(np.empty((0, 2), np.int64), np.empty((0, 4))))

    @property
    def pairs(self) -> Array:
        return self._steps.rows.pairs

    def add(self, links: Edges) -> None:
        lengths = np.linalg.norm(links.first_from_second[:, :3, 3], axis=1)
        costs = np.column_stack([np.ones(len(links)), lengths, links.variances()])
        self._steps.add(_Steps(links.pairs, costs))

    def drift_from(self, keyframe: int, count: int) -> Drift:
        """The drift from `keyframe` to each of the map's `count` keyframes."""
        sums = np.full((count, 4), np.inf)
        sums[keyframe] = 0.0
        _shorten(self.pairs, self._steps.rows.costs, sums)
        return Drift(sums[:, 0], sums[:, 1], *np.sqrt(sums[:, 2:].T))


@kernel
def _shorten(pairs: Array, costs: Array, sums: Array) -> None:
    """Bellman-Ford sweeps, back and forth: edges are in time order, so a few suffice."""
    is_changed, is_backward = True, True
    while is_changed:
        is_changed = False
        for step in range(len(pairs)):
            n = len(pairs) - 1 - step if is_backward else step
            first, second = pairs[n, 0], pairs[n, 1]
            for k in range(costs.shape[1]):
                if sums[first, k] + costs[n, k] < sums[second, k]:
                    sums[second, k], is_changed = sums[first, k] + costs[n, k], True
                elif sums[second, k] + costs[n, k] < sums[first, k]:
                    sums[first, k], is_changed = sums[second, k] + costs[n, k], True
        is_backward = not is_backward
