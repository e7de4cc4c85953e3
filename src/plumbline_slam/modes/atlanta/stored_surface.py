"""The surfaces and the free space that a stored map's keyframes saw, built on demand."""

import math
from collections.abc import Callable

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.surface import measure_surface
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.map.surface.surfels import EMPTY, SurfelMap, blocking_surfels
from plumbline_slam.modes.atlanta.surface_samples import MAX_RANGE, Samples

AHEAD = 2.0
"""Metres from a camera to the middle of what it usually sees."""
KEYFRAMES_PER_QUERY = 20
"""Number of keyframes that one query may add, which bounds its delay."""
THUMBNAIL = (40, 30)
"""Width and height of the depth images that bound the free space."""
NEAREST, FAR_MARGIN = 0.5, 0.01
"""Metres within which a sensor may be blind, and the error allowed of its inverse depth (1/m)."""


class StoredSurface:
    def __init__(self, poses: Array, view: Callable[[int], View]) -> None:
        self.surfels = SurfelMap()
        self._poses, self._view = poses, view
        self._middles = poses[:, :3, 3] + AHEAD * poses[:, :3, 2]
        self._is_added = np.zeros(len(poses), bool)
        self._projections = np.zeros((len(poses), 3, 4))
        self._nearest = np.zeros((len(poses), *THUMBNAIL[::-1]), np.float32)
        """Each keyframe's largest inverse depth about each pixel of its thumbnail."""

    def extend_to(self, map_from_camera: Array) -> bool:
        """Add keyframes that may see what this camera does. Returns whether all are in now."""
        distances = np.where(self._is_added, np.inf, self._distances(map_from_camera))
        wanted = np.argsort(distances, kind="stable")[: np.count_nonzero(distances < MAX_RANGE)]
        for keyframe in wanted[:KEYFRAMES_PER_QUERY].tolist():
            self._add(keyframe)
        return len(wanted) <= KEYFRAMES_PER_QUERY

    def are_free(self, map_from_camera: Array, points: Array, margins: Array) -> Array:
        """Which of a camera's points (Nx3, in the map) a keyframe saw past, by their margin (m)."""
        near = np.flatnonzero(self._is_added & (self._distances(map_from_camera) < MAX_RANGE))
        return _are_free(self._projections, self._nearest, near, points, margins)

    def are_hidden(self, map_from_camera: Array, points: Array, margins: Array) -> Array:
        """Which lie behind a surface that no keyframe saw past, as one would past a passer-by."""
        table = self.surfels.table
        slots = blocking_surfels(*table, map_from_camera[:3, 3].copy(), points, margins)
        is_hidden: Array = slots != EMPTY
        blocking = table.surfels[slots[is_hidden], :3]
        is_hidden[is_hidden] = ~self.are_free(map_from_camera, blocking, margins[is_hidden])
        return is_hidden

    def _distances(self, pose: Array) -> Array:
        return np.asarray(np.linalg.norm(self._middles - pose[:3, 3] - AHEAD * pose[:3, 2], axis=1))

    def _add(self, keyframe: int) -> None:
        view, pose = self._view(keyframe), self._poses[keyframe]
        seen = Samples.all_of(view, measure_surface(view.inverse_depth, view.camera))
        normals = seen.normals @ pose[:3, :3].T
        self.surfels.add(se3.apply(pose, seen.points), normals, seen.shades, seen.sigmas**-2)
        across, down = np.divide(THUMBNAIL, (view.camera.width, view.camera.height))
        window = np.ones((2 * math.ceil(1 / down) + 1, 2 * math.ceil(1 / across) + 1), np.uint8)
        self._nearest[keyframe] = cv2.resize(
            cv2.dilate(view.inverse_depth, window), THUMBNAIL, interpolation=cv2.INTER_NEAREST_EXACT
        )
        camera = view.camera.resized(*THUMBNAIL, across, down)
        self._projections[keyframe] = camera.matrix @ se3.invert(pose)[:3]
        self._is_added[keyframe] = True


@kernel
def _are_free(
    projections: Array, nearest: Array, keyframes: Array, points: Array, margins: Array
) -> Array:
    are_free = np.zeros(len(points), np.bool_)
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for k in keyframes:
            p = projections[k]
            depth = p[2, 0] * x + p[2, 1] * y + p[2, 2] * z + p[2, 3]
            column = (p[0, 0] * x + p[0, 1] * y + p[0, 2] * z + p[0, 3]) / depth + 0.5
            row = (p[1, 0] * x + p[1, 1] * y + p[1, 2] * z + p[1, 3]) / depth + 0.5
            if (
                NEAREST < depth < MAX_RANGE
                and 0 <= column < THUMBNAIL[0]
                and 0 <= row < THUMBNAIL[1]
            ):
                beyond = depth + margins[i] + FAR_MARGIN * depth**2
                if 0 < nearest[k, int(row), int(column)] * beyond < 1:
                    are_free[i] = True
                    break
    return are_free
