"""How far keyframes may have drifted from one another, along the graph of their edges."""

from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import Growing
from plumbline_slam.core.kernels import kernel


@dataclass(frozen=True)
class Drift:
    """From one keyframe to each other. Each field follows the chain of edges that minimises it."""

    hops: Array
    path: Array
    """Metres."""
    variances: Array
    """Nx2, of position (m²) and of rotation (rad²)."""


@dataclass(frozen=True)
class _Steps:
    pairs: Array
    costs: Array
    """Nx4: one hop, the length, and the two variances."""


_NO_STEPS = _Steps(np.empty((0, 2), np.int64), np.empty((0, 4)))


class DriftGraph:
    """The edges between keyframes, with what each adds to the drift."""

    def __init__(self) -> None:
        self._steps = Growing(_NO_STEPS)

    @property
    def pairs(self) -> Array:
        return self._steps.rows.pairs

    def add(self, pairs: Array, variances: Array, lengths: Array | float = 0.0) -> None:
        costs = np.ones((len(pairs), 4))
        costs[:, 1], costs[:, 2:] = lengths, variances
        self._steps.add(_Steps(pairs, costs))

    def renumber(self, new_ids: Array) -> None:
        """Give each keyframe its new id. Those that share one merge, and so do their edges."""
        pairs, first = np.unique(np.sort(new_ids[self.pairs]), return_index=True, axis=0)
        costs, self._steps = self._steps.rows.costs[first], Growing(_NO_STEPS)
        self._steps.add(_Steps(pairs, costs))

    def drift_from(self, keyframe: int, count: int) -> Drift:
        """The drift from `keyframe` to each of the map's `count` keyframes."""
        sums = np.full((count, 4), np.inf)
        sums[keyframe] = 0.0
        _shorten(self.pairs, self._steps.rows.costs, sums)
        return Drift(sums[:, 0], sums[:, 1], sums[:, 2:])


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
