"""An occupancy grid from the points that keyframes saw."""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from pydantic import Field, model_validator

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.core.settings import Settings
from plumbline_slam.map.grid.extent import BASE_MARGIN, around, unknown_grid
from plumbline_slam.map.slam_map import FREE, OCCUPIED, OccupancyGrid

OCCUPIED_SHARE = 0.3
"""A cell is occupied if this fraction of the keyframes that tested it found an obstacle."""
CARVE_STRIDE = 3
"""Subsampling stride of the points to which free space is ray-cast."""
STOP_SHORT = 1.5
"""A ray clears no cell this near (in cells) to the obstacle that it ends on."""
UNDER = 0.08
"""A ray passing over this many metres below a cell's points (under a table) does not clear it."""
TABLE_HEIGHT = 0.8
"""Height from which a ray also tests all above it, in metres, so a passer-by's shoulders fade."""


class GridSettings(Settings):
    resolution: float = Field(default=0.05, ge=0.005, le=1.0)
    """The side of a grid cell, in metres."""
    min_height: float = Field(default=0.12, ge=0.0)
    """What is lower than this above the floor, in metres, is no obstacle."""
    max_height: float = Field(default=1.6, gt=0.0)
    """What is higher than this above the floor, in metres, is no obstacle."""
    max_range: float = Field(default=4.5, gt=0.0, le=100.0)
    """Depth beyond this many metres is too noisy for the grid and the point cloud."""

    @model_validator(mode="after")
    def _band_is_open(self) -> "GridSettings":
        if self.min_height >= self.max_height:
            raise ValueError("min_height must be below max_height")
        return self


def build_grid(
    origins: Array, clouds: Sequence[Array], floor: float, settings: GridSettings
) -> OccupancyGrid:
    """The grid for cameras at `origins` (Kx3) that saw `clouds` (Nx3 each), all in the map."""
    extremes = [[c.min(axis=0)[:2], c.max(axis=0)[:2]] for c in clouds if len(c)]
    grid = unknown_grid(np.vstack([around(origins, BASE_MARGIN), *extremes]), settings.resolution)
    shape, resolution, corner = grid.cells.shape, grid.resolution, grid.origin
    # x and y in cells, z in metres above the floor.
    shift, scale = np.append(corner, floor), np.array([1 / resolution, 1 / resolution, 1.0])
    hits, passes = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
    spans = np.full((*shape, 2), (np.inf, -np.inf), np.float32)
    visitors = np.full(shape, -1, np.int32)
    band = (settings.min_height, settings.max_height)
    for index, cloud in enumerate(clouds):
        _mark((cloud - shift) * scale, band, index, hits, spans, visitors)
    visitors[:] = -1
    # An obstacle in only one keyframe may be noise, or a foot in mid-stride.
    spans[hits == 1, 0] = band[0]
    # Widened by a cell, so that no ray slips between two that touch at a corner.
    tops = cv2.dilate(np.where(hits > 1, spans[..., 1], np.float32(0)), np.ones((3, 3), np.uint8))
    for index, (origin, cloud) in enumerate(zip(origins, clouds, strict=True)):
        origin, cloud = (origin - shift) * scale, (cloud - shift) * scale
        _carve(origin, cloud, band, index, passes, spans, tops, visitors)
    grid.cells[passes > 0] = FREE
    grid.cells[hits > OCCUPIED_SHARE * (hits + passes)] = OCCUPIED
    return grid


@kernel
def _mark(
    points: Array, band: tuple[float, float], index: int, hits: Array, spans: Array, visitors: Array
) -> None:
    """Count one keyframe's obstacles, once per cell, and note between which heights they lie."""
    for i in range(len(points)):
        column, row, height = int(points[i, 0]), int(points[i, 1]), points[i, 2]
        if band[0] <= height <= band[1]:
            spans[row, column, 0] = min(spans[row, column, 0], height)
            spans[row, column, 1] = max(spans[row, column, 1], height)
            if visitors[row, column] != index:
                visitors[row, column] = index
                hits[row, column] += 1


@kernel
def _carve(
    origin: Array,
    points: Array,
    band: tuple[float, float],
    index: int,
    passes: Array,
    spans: Array,
    tops: Array,
    visitors: Array,
) -> None:
    """Count the cells that one keyframe saw through.

    A ray over or under an obstacle does not count, nor does a keyframe that saw the obstacle. What
    a ray has passed over may go on, as a bed does, so it clears nothing until it is lower.
    """
    for i in range(len(points)):
        if band[0] <= points[i, 2] <= band[1]:
            visitors[int(points[i, 1]), int(points[i, 0])] = index
    for i in range(0, len(points), CARVE_STRIDE):
        dx, dy, dz = points[i, 0] - origin[0], points[i, 1] - origin[1], points[i, 2] - origin[2]
        length = math.hypot(dx, dy)
        clear = length if points[i, 2] < band[0] else length - STOP_SHORT
        ceiling = band[1]
        for step in range(math.ceil(clear)):
            share = step / length
            column, row = int(origin[0] + share * dx), int(origin[1] + share * dy)
            height, top = origin[2] + share * dz, spans[row, column, 1]
            bottom = max(min(spans[row, column, 0] - UNDER, TABLE_HEIGHT), band[0])
            if 0.0 < tops[row, column] < height:
                ceiling = min(ceiling, tops[row, column])
            tested = height <= ceiling if top == -np.inf else bottom <= height <= top
            if tested and visitors[row, column] != index:
                visitors[row, column] = index
                passes[row, column] += 1
