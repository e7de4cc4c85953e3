"""Connectivity of the keyframe graph, and the drift along it."""

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.pipeline.adrift import ADRIFT_SIGMA
from plumbline_slam.place.drift import DriftGraph


class Connectivity:
    """A *part* of the map is a component of keyframes joined by well-constrained edges.

    Edges across a tracking loss, and degenerate edges, do not count.
    """

    def __init__(self) -> None:
        self._graph = DriftGraph()
        self.parts = np.zeros(0, np.int64)
        """Per keyframe, the first keyframe of its part."""
        self.was_lost = False
        self._variances = np.zeros((0, 2))

    @property
    def drift(self) -> Array:
        """Bounds on the newest keyframe's sigmas against the first, in metres and radians."""
        return np.sqrt(self._variances[-1])

    @property
    def pairs(self) -> Array:
        """Ex2: the ends of the edges and loops within the newest keyframe's part.

        Tracking must not get the others: only a new keyframe can join two parts, and tracking would
        make none while it can reuse old ones.
        """
        pairs, is_own = self._graph.pairs, self.parts == self.parts[-1]
        return pairs if is_own.all() else pairs[is_own[pairs].all(axis=1)]

    def add_keyframe(self, edges: Edges) -> bool:
        """Returns whether the keyframe joins parts. Only then is the others' drift recomputed."""
        self._graph.add(edges.pairs, edges.variances())
        reached = self._variances[edges.pairs[:, 0]] + edges.variances()
        own = reached.min(axis=0) if len(edges) else np.zeros(2)
        self._variances = np.vstack([self._variances, own])
        self.parts = np.append(self.parts, len(self.parts) if len(edges) else 0)
        is_loose = edges.variances()[:, 0] > ADRIFT_SIGMA**2
        parts = np.unique(self.parts[edges.pairs[~is_loose, 0]])
        self.was_lost |= bool(is_loose[:1].any())
        if len(parts):
            self.parts[-1] = parts[0]
        if len(parts) > 1:
            self._join(parts)
        return len(parts) > 1

    def add_loop(self, loop: Edges) -> bool:
        """Returns whether the loop joins parts."""
        self._graph.add(loop.pairs, loop.variances())
        parts = np.unique(self.parts[loop.pairs])
        self._join(parts)
        return len(parts) > 1

    def _join(self, parts: Array) -> None:
        self.parts[np.isin(self.parts, parts)] = parts[:1]
        self._variances = self._graph.drift_from(0, len(self.parts)).variances
