"""The free space of each room that was visited."""

from collections.abc import Sequence

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.floor_plan.faces import Face
from plumbline_slam.map.grid.cells import values_at
from plumbline_slam.map.slam_map import FREE, OccupancyGrid

LEAK = 0.2
"""Erosion radius, in metres. Free space does not join a room through a gap under twice this."""
DOOR_OVERLAP = 0.25
"""Metres by which a door is drawn past its jambs to shut it."""
MAX_STEP = 0.8
"""Maximum distance between keyframes at which the path is taken as straight, in metres."""
MIN_FREE_AREA = 1.0
"""Minimum area of a room, in square metres. Less is a pocket among furniture."""


def visited_regions(grid: OccupancyGrid, faces: Sequence[Face], doors: Array, path: Array) -> Array:
    """A label for each cell: from 1 for the regions on `path` (Kx2), largest first, or else 0."""
    free = (grid.cells == FREE).astype(np.uint8)
    _draw(free, grid, np.reshape([face.ends for face in faces], (-1, 2, 2)), 0)
    runs = doors[:, 1] - doors[:, 0]
    past = DOOR_OVERLAP * runs / np.linalg.norm(runs, axis=1, keepdims=True)
    shut = doors + np.stack([-past, past], axis=1)
    _draw(free, grid, shut, 0)

    radius = LEAK / grid.resolution
    cores = (cv2.distanceTransform(free, cv2.DIST_L2, cv2.DIST_MASK_5) > radius).astype(np.uint8)
    # The path holds a room together where furniture splits its free space.
    steps = np.stack([path[:-1], path[1:]], axis=1)
    _draw(cores, grid, steps[np.linalg.norm(np.diff(path, axis=0), axis=1) < MAX_STEP], 1)
    _draw(cores, grid, shut, 0, thickness=2)
    # Wu's algorithm numbers the regions row by row, in every build of OpenCV.
    count, labels = cv2.connectedComponentsWithAlgorithm(cores, 8, cv2.CV_32S, cv2.CCL_WU)
    is_visited = np.isin(np.arange(count), values_at(labels, grid, path, 0))
    for _ in range(round(radius) + 1):
        grown = cv2.dilate(
            labels.astype(np.float32), cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
        )
        labels = np.where((labels == 0) & (free > 0), grown, labels).astype(np.int32)
    labels *= free

    areas = np.bincount(labels.ravel(), minlength=count) * grid.resolution**2
    kept = np.flatnonzero((is_visited & (areas >= MIN_FREE_AREA))[1:]) + 1
    ranks = np.zeros(count, np.int32)
    ranks[kept[np.argsort(-areas[kept])]] = np.arange(1, len(kept) + 1)
    return ranks[labels]


def _draw(
    image: Array, grid: OccupancyGrid, segments: Array, value: int, thickness: int = 1
) -> None:
    ends = np.floor((segments - grid.origin) / grid.resolution).astype(np.int32)
    cv2.polylines(image, list(ends), False, (value,), thickness)
