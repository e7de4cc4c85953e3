"""A long path on the floor, reduced to an SE(2) pose graph of bounded size."""

import numpy as np

from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2

MAX_VERTICES = 200
"""A longer path is subsampled to about this many vertices, plus the ends of its loops."""


class PathGraph:
    """`path` is Nx3, and `variances` (Nx2) are of the position and the yaw in the step to each
    pose. The poses with the indices `required` become vertices, whatever the subsampling."""

    def __init__(self, path: Array, variances: Array, required: Array) -> None:
        self._path = path
        regular = range(0, len(path), len(path) // MAX_VERTICES + 1)
        self.ids = np.unique([*regular, *required.ravel(), len(path) - 1])
        """Each vertex's index in the path."""
        later = np.arange(1, len(self.ids))
        summed = np.diff(np.cumsum(variances, axis=0)[self.ids], axis=0)
        self.steps = self.edges_between(np.column_stack([later - 1, later]), summed)

    def vertices(self, ids: Array) -> Array:
        """The vertex at or before each of these indices in the path."""
        return np.searchsorted(self.ids, ids, "right") - 1

    def edges_between(self, pairs: Array, variances: Array) -> PoseEdges:
        """Edges that hold pairs of vertices as they lie in the path, with these variances (Nx2)."""
        first, second = self._path[self.ids[pairs.T]]
        information = np.eye(3) / variances[:, None, [0, 0, 1]]
        return PoseEdges(pairs, se2.betweens(first, second), information)

    def interpolated(self, moved: Array) -> Array:
        """The whole path, each pose between the corrections of the vertices on either side."""
        path, ids, everyone = self._path, self.ids, np.arange(len(self._path))
        turns = np.unwrap(moved[:, 2] - path[ids, 2])
        moved = np.column_stack([moved[:, :2], path[ids, 2] + turns])
        before = np.minimum(self.vertices(everyone), len(ids) - 2)
        shares = ((everyone - ids[before]) / np.diff(ids)[before])[:, None]
        poses = np.zeros_like(path)
        for vertex, share in ((before, 1 - shares), (before + 1, shares)):
            away = path - path[ids[vertex]]
            away[:, :2] = se2.turned(away[:, :2], turns[vertex])
            poses += share * (moved[vertex] + away)
        return poses
