"""Moving a map with its keyframes. Each landmark and cell follows the keyframe nearest to it."""

import math
from dataclasses import replace

import numpy as np
import scipy  # It loads `ndimage` on first use, which most runs never come to.
from scipy.spatial import KDTree

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.map.grid.cells import cells_at, centres_of, values_at
from plumbline_slam.map.grid.extent import unknown_grid
from plumbline_slam.map.slam_map import OCCUPIED, UNKNOWN, Map, MapPlanes, OccupancyGrid


class Deformation:
    """A field of rigid motions: `corrections` (Kx4x4) of keyframes that stand at `positions`."""

    def __init__(self, positions: Array, corrections: Array) -> None:
        self._positions, self._corrections = positions, corrections
        self._keyframes = KDTree(positions[:, :2])

    def motions_at(self, points: Array) -> Array:
        """...x4x4. What lies above one spot moves alike, so that it stays upright."""
        return np.asarray(self._corrections[self._keyframes.query(points[..., :2])[1]])

    def __call__(self, points: Array) -> Array:
        """Points (...x3), moved."""
        motions = self.motions_at(points)
        return np.einsum("...ij,...j->...i", motions[..., :3, :3], points) + motions[..., :3, 3]

    def on_floor(self, points: Array) -> Array:
        """The same for points (Nx2) at z = 0."""
        return self(np.pad(points, ((0, 0), (0, 1))))[:, :2]

    def inverse(self) -> "Deformation":
        return Deformation(self(self._positions), se3.invert(self._corrections))


def deformed(slam_map: Map, corrections: Array, resolution: float) -> Map:
    """The map with each keyframe's correction applied, and a grid of cells of `resolution`."""
    deform = Deformation(slam_map.keyframes.positions, corrections)
    grid = _deformed_grid(slam_map.grid, deform, resolution)
    return replace(_with_landmarks_moved(slam_map, corrections, deform), grid=grid)


def moved(slam_map: Map, new_from_old: Array) -> Map:
    """The map in another frame, but for its grid and its mode's arrays, which stay as they are."""
    deform = Deformation(np.zeros((1, 3)), new_from_old[None])
    return _with_landmarks_moved(slam_map, new_from_old[None], deform)


def _with_landmarks_moved(slam_map: Map, corrections: Array, deform: Deformation) -> Map:
    yaw = np.angle((corrections[:, 0, 0] + 1j * corrections[:, 1, 0]).sum())
    return replace(
        slam_map,
        keyframes=replace(slam_map.keyframes, poses=corrections @ slam_map.keyframes.poses),
        # Rounded, so that an azimuth of zero cannot come out as pi.
        wall_angles=(slam_map.wall_angles + yaw).round(12) % round(math.pi, 12),
        planes=_deformed_planes(slam_map.planes, deform),
        lines=deform(slam_map.lines),
        points=deform(slam_map.points).astype(np.float32),
    )


def _deformed_planes(planes: MapPlanes, deform: Deformation) -> MapPlanes:
    """Each plane stays a flat rectangle, by the rigid motion that best fits its corners'."""
    normals, corners = planes.normals.copy(), planes.corners.copy()
    for k, (targets, motions) in enumerate(
        zip(deform(corners), deform.motions_at(corners), strict=True)
    ):
        # The tips of the normals settle the rotation of a narrow rectangle about its length.
        tips, moved_tips = corners[k] + normals[k], targets + motions[:, :3, :3] @ normals[k]
        motion = se3.fit_rigid(np.vstack([corners[k], tips]), np.vstack([targets, moved_tips]))
        normals[k], corners[k] = motion[:3, :3] @ normals[k], se3.apply(motion, corners[k])
    return MapPlanes(normals, np.einsum("ni,ni->n", normals, corners[:, 0]), corners)


def _deformed_grid(old: OccupancyGrid, deform: Deformation, resolution: float) -> OccupancyGrid:
    is_known = old.cells != UNKNOWN
    known = deform.on_floor(centres_of(is_known, old))
    grid = unknown_grid(known, resolution)
    # Mapping forwards alone would leave holes, and backwards alone gaps in a wall one cell thick.
    is_reached = np.zeros(grid.cells.shape, bool)
    is_reached[cells_at(grid, known)] = True
    reach = math.ceil(old.resolution / grid.resolution)
    is_reached = scipy.ndimage.maximum_filter(is_reached, 2 * reach + 1)
    sources = deform.inverse().on_floor(centres_of(is_reached, grid))
    grid.cells[is_reached] = values_at(old.cells, old, sources)
    grid.cells[cells_at(grid, known[old.cells[is_known] == OCCUPIED])] = OCCUPIED
    return grid
