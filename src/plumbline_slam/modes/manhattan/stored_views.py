"""A stored map's line observations, with the depths that each line gives their ends."""

import numpy as np

from plumbline_slam.backend.line_tables import NONE
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.lines.patches import SIDE
from plumbline_slam.geometry.triples import rotation_of
from plumbline_slam.map.file.mode_arrays import damaged, read, read_indices
from plumbline_slam.map.landmarks.half_lines import HalfLines
from plumbline_slam.map.landmarks.line_matching import COVARIANCE_MARGIN, MIN_DISTANCE
from plumbline_slam.map.slam_map import Map
from plumbline_slam.structure.level_lines import axis_vectors
from plumbline_slam.vehicle.line_views import LineViews


def stored_views(stored: Map) -> LineViews:
    observations = _Observations(stored)
    return LineViews.of(stored, observations.placed_counts(), observations.seen_from)


class _Observations:
    """Nodes and lines are in the frame of the run that made them."""

    def __init__(self, stored: Map) -> None:
        nodes = len(stored.keyframes)
        self._poses = read(stored, "node_pose", (nodes, 5))
        self._heights = read(stored, "node_height", (nodes,))
        self._mountings = read(stored, "ground_from_camera", (nodes, 4, 4))[:, :3, :3]
        self._axes = axis_vectors(read(stored, "azimuths", (None,)))
        self._points = read(stored, "line_point", (None, 3))
        lines = len(self._points)
        self._covariances = read(stored, "line_covariance", (lines, 2, 2))
        self._line_axes = read_indices(stored, "line_axis", lines, NONE, len(self._axes))
        self._ends = read(stored, "sighting_ends", (None, 2, 3), np.float32)
        count = len(self._ends)
        self._patches = read(stored, "sighting_patch", (count, SIDE, SIDE), np.uint8)
        self._lines = read_indices(stored, "sighting_line", count, NONE, lines)
        self._is_placed = np.append(self._line_axes, NONE)[self._lines] != NONE
        self._starts = read_indices(stored, "node_start", nodes, 0, count + 1)
        self._stops = read_indices(stored, "node_stop", nodes, 0, count + 1)
        if (self._stops < self._starts).any():
            raise damaged("node_stop", "lies before mode.node_start")

    def placed_counts(self) -> Array:
        before = np.append(0, np.cumsum(self._is_placed))
        return before[self._stops] - before[self._starts]

    def seen_from(self, node: int) -> HalfLines:
        rows = np.arange(self._starts[node], self._stops[node])
        rows = rows[self._is_placed[rows]]
        lines, (x, y, *angles) = self._lines[rows], self._poses[node].tolist()
        axes, away = self._axes[self._line_axes[lines]], self._points[lines]
        away = away - (x, y, self._heights[node])
        away -= axes * (away * axes).sum(axis=1, keepdims=True)
        distances = np.linalg.norm(away, axis=1, keepdims=True).clip(MIN_DISTANCE)
        outward, ends = away / distances, self._ends[rows]
        rays = ends @ np.array(rotation_of(*angles))
        inverse_depth = np.einsum("nek,nk->ne", rays, outward).clip(0.0) / distances
        sigmas = inverse_depth * self._sigmas(lines, axes, outward)[:, None] / distances
        return HalfLines(
            lines + 1, ends @ self._mountings[node], inverse_depth, sigmas, self._patches[rows]
        )

    def _sigmas(self, lines: Array, axes: Array, outward: Array) -> Array:
        """The sigma of the distance to each line, whose covariance is along
        `line_tables.across`."""
        level = np.column_stack([np.cross(axes, outward)[:, 2], outward[:, 2]])
        directions = np.where(axes[:, 2:] > 0, outward[:, :2], level)
        variances = np.einsum("ni,nij,nj->n", directions, self._covariances[lines], directions)
        return np.sqrt(COVARIANCE_MARGIN * variances.clip(0.0))
