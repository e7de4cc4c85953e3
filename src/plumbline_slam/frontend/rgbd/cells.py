"""Coarse inverse-depth images, with one pixel per surface cell, and their comparison."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.surface import CELL
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry.camera import Camera

_Intrinsics = tuple[float, float, float, float]


def cells_of(view: View) -> Array:
    rows, columns = (side // CELL for side in view.image.shape)
    middles = view.inverse_depth[CELL // 2 :: CELL, CELL // 2 :: CELL]
    return np.ascontiguousarray(middles[:rows, :columns], np.float32)


def pixels_of(cells: Array, camera: Camera) -> Array:
    """The cells upsampled to the camera's image size."""
    margins = (0, camera.height % CELL), (0, camera.width % CELL)
    return np.pad(cells.repeat(CELL, axis=0).repeat(CELL, axis=1), margins, "edge")


def dilated(cells: Array, radius: int) -> Array:
    square = np.ones((2 * radius + 1,) * 2, np.uint8)
    if cells.dtype == bool:
        return cv2.dilate(cells.view(np.uint8), square).view(bool)
    return cv2.dilate(cells, square)


def opened(mask: Array, radius: int) -> Array:
    """Morphological opening: removes parts thinner than a square of this radius."""
    return dilated(~dilated(~mask, radius), radius)


def components(mask: Array) -> tuple[int, Array]:
    """Number of labels, and each cell's connected component; zero outside the mask."""
    return cv2.connectedComponents(mask.view(np.uint8), connectivity=4)


def nearest_round(cells: Array, radius: int) -> Array:
    """Largest inverse depth within `radius` cells. A missing reading counts as infinitely near."""
    return dilated(np.where(cells > 0, cells, np.float32(np.inf)), radius)


def points_of(cells: Array, camera: Camera) -> Array:
    """RxCx3; NaN where there is no reading."""
    return _points(cells, _intrinsics(camera))


def depth_ratios(points: Array, theirs: Array, their_from_own: Array, camera: Camera) -> Array:
    """Each point's depth in another view, over the depth of the cell that it projects to there.
    Zero if that cell has no reading, and NaN if the point is out of view."""
    flat = np.ascontiguousarray(points, np.float32).reshape(-1, 3)
    return _ratios(flat, their_from_own, _intrinsics(camera), theirs).reshape(points.shape[:-1])


def splatted(cells: Array, new_from_old: Array, camera: Camera) -> Array:
    """The cells as another camera would see them; zero where none lands."""
    return _splatted(points_of(cells, camera), new_from_old, _intrinsics(camera))


def _intrinsics(camera: Camera) -> _Intrinsics:
    fx, fy, cx, cy = camera.intrinsics
    return fx / CELL, fy / CELL, (cx - CELL // 2) / CELL, (cy - CELL // 2) / CELL


@kernel
def _points(cells: Array, intrinsics: _Intrinsics) -> Array:
    fx, fy, cx, cy = intrinsics
    points = np.empty((cells.shape[0], cells.shape[1], 3), np.float32)
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            z = 1.0 / cells[row, column] if cells[row, column] > 0 else np.nan
            points[row, column, 0] = (column - cx) / fx * z
            points[row, column, 1], points[row, column, 2] = (row - cy) / fy * z, z
    return points


@kernel
def _projected(
    a: float, b: float, c: float, pose: Array, intrinsics: _Intrinsics, shape: tuple[int, ...]
) -> tuple[int, int, float]:
    """Row, column and depth of a point's projection; the depth is NaN out of view."""
    fx, fy, cx, cy = intrinsics
    z = pose[2, 0] * a + pose[2, 1] * b + pose[2, 2] * c + pose[2, 3]
    u = fx * (pose[0, 0] * a + pose[0, 1] * b + pose[0, 2] * c + pose[0, 3]) / z + cx + 0.5
    v = fy * (pose[1, 0] * a + pose[1, 1] * b + pose[1, 2] * c + pose[1, 3]) / z + cy + 0.5
    return (
        (int(v), int(u), z) if z > 0 and 0 <= u < shape[1] and 0 <= v < shape[0] else (0, 0, np.nan)
    )


@kernel
def _ratios(points: Array, pose: Array, intrinsics: _Intrinsics, cells: Array) -> Array:
    ratios = np.empty(len(points), np.float32)
    for i in range(len(points)):
        a, b, c = points[i, 0], points[i, 1], points[i, 2]
        row, column, z = _projected(a, b, c, pose, intrinsics, cells.shape)
        ratios[i] = z * cells[row, column]
    return ratios


@kernel
def _splatted(points: Array, pose: Array, intrinsics: _Intrinsics) -> Array:
    cells = np.zeros(points.shape[:2], np.float32)
    for r in range(points.shape[0]):
        for c in range(points.shape[1]):
            x, y, z = points[r, c, 0], points[r, c, 1], points[r, c, 2]
            row, column, depth = _projected(x, y, z, pose, intrinsics, cells.shape)
            if 1 / depth > cells[row, column]:
                cells[row, column] = 1 / depth
    return cells
