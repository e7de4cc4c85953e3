"""The free space of a disc on the floor, and path planning in it."""

from functools import cached_property

import cv2
import numpy as np
from scipy import ndimage
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from plumbline_slam.core.arrays import Array

CELL = 0.03
"""The side of a grid cell, in metres."""
MARGIN = 0.05
"""Metres kept clear besides the radius. It covers the rounding of obstacles and places to cells."""
USUAL_DETOUR = 2.5
"""The path search is first limited to the straight-line distance plus this many metres."""

_NEIGHBOURS = ((0, 1), (1, 0), (1, 1), (1, -1))


class FreeSpace:
    """The places that a disc of `radius` can reach from `origin` among `obstacles` (Nx2x2)."""

    def __init__(self, obstacles: Array, radius: float, origin: Array) -> None:
        self._corner = obstacles.min(axis=(0, 1)) - CELL
        ends = self._cells(obstacles).astype(np.int32)
        empty = np.ones(ends.max(axis=(0, 1)) + 2, np.uint8)
        cv2.polylines(empty, list(np.ascontiguousarray(ends[..., ::-1])), False, (0,))
        clearance = CELL * cv2.distanceTransform(empty, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
        regions = ndimage.label(clearance > radius + MARGIN)[0]
        self._free = (regions > 0) & (regions == regions[tuple(self._cells(origin))])

    def holds(self, points: Array) -> Array:
        """Whether each of the points (...x2) can be reached."""
        cells = np.clip(self._cells(points), 0, np.array(self._free.shape) - 1)
        return self._free[cells[..., 0], cells[..., 1]]

    def is_clear(self, start: Array, end: Array) -> bool:
        """Whether the straight line is free."""
        count = int(2 * np.linalg.norm(end - start) / CELL) + 2
        return bool(self.holds(start + np.linspace(0, 1, count)[:, None] * (end - start)).all())

    def way(self, start: Array, goal: Array) -> list[Array]:
        """The corners of a short path between two free points, ending with `goal`."""
        if self.is_clear(start, goal):
            return [goal]
        points = [start, *self._way_by_cells(start, goal), goal]
        corners, here = [], 0
        while here < len(points) - 1:
            farthest_first = range(len(points) - 1, here + 1, -1)
            seen = (i for i in farthest_first if self.is_clear(points[here], points[i]))
            here = next(seen, here + 1)
            corners.append(points[here])
        return corners

    def _way_by_cells(self, start: Array, goal: Array) -> Array:
        shape = self._free.shape
        first, last = np.ravel_multi_index(tuple(self._cells(np.array([start, goal])).T), shape)
        for limit in (np.linalg.norm(goal - start) + USUAL_DETOUR, np.inf):
            towards_goal = dijkstra(self._graph, True, last, True, limit=limit)[1]
            if towards_goal[first] >= 0:
                break
        cells = [first]
        while towards_goal[cells[-1]] >= 0:
            cells.append(towards_goal[cells[-1]])
        return self._corner + CELL * np.column_stack(np.unravel_index(cells, shape))

    @cached_property
    def _graph(self) -> csr_matrix:
        free, size = self._free.ravel(), self._free.size
        cells, graph = np.flatnonzero(free), csr_matrix((size, size))
        for along_x, along_y in _NEIGHBOURS:
            stride = along_x * self._free.shape[1] + along_y
            linked = cells[free[cells + stride]]
            lengths = np.full(len(linked), CELL * np.hypot(along_x, along_y))
            graph += csr_matrix((lengths, (linked, linked + stride)), (size, size))
        return graph + graph.T

    def _cells(self, points: Array) -> Array:
        return np.rint((points - self._corner) / CELL).astype(int)
