"""How well one view fits a map's 3-D lines and its grid, at many poses on the floor.

Neither depends on the side from which the map saw them, as a keyframe's image does. A pose is x, y
and the azimuth of the optical axis. A blur (m, rad) adds to the sigmas, for poses that are samples
of a wide distribution.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.triples import Triple, cross, dot, plus, triple, unit
from plumbline_slam.map.grid.cells import values_at
from plumbline_slam.map.slam_map import FREE, OCCUPIED, Map

LINE_SIGMA, WALL_SIGMA = 0.025, 0.05
"""Metres by which a mapped line and a wall's cells are off, against the keyframes near them."""
RAY_SIGMA, SLANT_SIGMA = math.radians(0.3), math.radians(1.5)
"""Sigmas of a segment's bearing and of its slant, with those of the camera's tilt."""
RANGE_SHARE = 0.02
"""Sigma of an echo's position, as a fraction of its distance."""
MAX_DISTANCE, OVERHANG = 6.0, 0.3
"""Metres within which lines are used, and by which one may go on beyond its mapped ends."""
END_MARGIN = 0.05
"""Radians by which a line may miss a segment along its length."""
GATE = 12.0
SAMPLES = 7
"""Number of points along a line whose visibility is tested."""
OCCLUDER, CLEARANCE = 0.3, 0.35
"""A point is hidden behind so many metres of cells that are not free, but for those this near."""


class LevelScan(NamedTuple):
    """What a frame saw, in level axes at its camera whose x is the optical azimuth."""

    height: float
    ends: Array
    """Sx2x3 unit rays to the segments' ends."""
    echoes: Array
    """ExK points as x + iy. One of each K lies on an obstacle, as on the arc of a sonar's cone."""
    frustum: Array
    """4x3 inward normals of the planes that bound the image."""


class MapGeometry:
    def __init__(self, stored: Map) -> None:
        spans = np.diff(stored.lines, axis=1)[:, 0]
        lengths = np.linalg.norm(spans, axis=1, keepdims=True)
        lines = np.hstack([stored.lines.mean(axis=1), spans / lengths.clip(1e-9), lengths / 2])
        self._lines = np.ascontiguousarray(lines[lengths[:, 0] > 0], float)
        """Lx7: the middle, the direction and half the length."""
        self._grid = grid = stored.grid
        self._wall_angles = stored.wall_angles
        self._is_solid = np.ascontiguousarray(grid.cells != FREE)
        is_clear = np.pad(grid.cells != OCCUPIED, 1, constant_values=True).view(np.uint8)
        cells = cv2.distanceTransform(is_clear, cv2.DIST_L2, 5)
        self._clearances = np.minimum(grid.resolution * cells, MAX_DISTANCE)
        """Metres to the nearest occupied cell, with a border of one cell."""

    def visible(self, scan: LevelScan, pose: Array) -> tuple[Array, Array]:
        """The lines that should be seen from a pose, and the angle that each spans in the image."""
        lines, grid = self._lines, self._grid
        lines = lines[np.hypot(*(lines[:, :2] - pose[:2]).T) < MAX_DISTANCE + lines[:, 6]]
        frustum = scan.frustum @ se2.lifted((0.0, 0.0, -pose[2]))[:3, :3]
        camera, origin = np.append(pose[:2], scan.height), np.array(grid.origin, float)
        angles = _spans(lines, camera, frustum, self._is_solid, origin, float(grid.resolution))
        return lines[angles > 0], angles[angles > 0]

    def are_free(self, poses: Array) -> Array:
        return values_at(self._grid.cells, self._grid, poses[:, :2]) == FREE

    def heading_scores(self, scan: LevelScan, poses: Array, blur: Array) -> Array:
        """PxS, from 0 to 1: whether each segment is level and along one of the map's walls."""
        normals = np.cross(scan.ends[:, 0], scan.ends[:, 1])
        normals = (normals[:, 0] + 1j * normals[:, 1]) / np.linalg.norm(normals, axis=1).clip(1e-9)
        along = 1j * np.exp(1j * (self._wall_angles - poses[:, 2:]))
        slants = (along[:, None] * normals.conj()[:, None]).real
        variances = SLANT_SIGMA**2 + (blur[1] * abs(normals)) ** 2
        return np.exp(-0.5 * (slants**2).min(axis=2, initial=np.inf) / variances)

    def echo_scores(self, scan: LevelScan, poses: Array, blur: Array) -> Array:
        """PxE, from 0 to 1, in the likelihood field (Thrun et al., Probabilistic Robotics, 6.4)."""
        if not len(scan.echoes):
            return np.zeros((len(poses), 0))
        grid, echoes = self._grid, scan.echoes.ravel()
        points = poses[:, :1] + 1j * poses[:, 1:2] + np.exp(1j * poses[:, 2:]) * echoes
        cells = (points - complex(*grid.origin)) / grid.resolution + (0.5 + 0.5j)
        height, width = self._clearances.shape
        rows, columns = (
            np.rint(cells.imag).clip(0, height - 1),
            np.rint(cells.real).clip(0, width - 1),
        )
        clearances = self._clearances[rows.astype(int), columns.astype(int)]
        clearances[(abs(rows - cells.imag) > 1) | (abs(columns - cells.real) > 1)] = MAX_DISTANCE
        variances = (
            WALL_SIGMA**2 + blur[0] ** 2 + (RANGE_SHARE**2 + blur[1] ** 2) * abs(echoes) ** 2
        )
        return np.exp(
            -0.5 * (clearances**2 / variances).reshape(-1, *scan.echoes.shape).min(axis=2)
        )


def line_scores(lines: Array, scan: LevelScan, poses: Array, blur: Array) -> tuple[Array, Array]:
    """PxS and PxL, from 0 to 1: each segment by its best line, and the other way round."""
    centre = poses.mean(axis=0)
    spread = np.quantile(np.abs(poses - centre), 0.98, axis=0) / 2
    reach = np.array([math.hypot(*spread[:2]), spread[2]]) + blur
    ends = np.ascontiguousarray(scan.ends, float)
    by_segment, by_line = _least_chi2s(lines, ends, scan.height, poses, centre, reach, blur)
    return np.exp(-0.5 * by_segment), np.exp(-0.5 * by_line)


@kernel
def _spans(
    lines: Array, camera: Array, frustum: Array, is_solid: Array, origin: Array, resolution: float
) -> Array:
    angles = np.zeros(len(lines))
    for j in range(len(lines)):
        direction = lines[j, 3], lines[j, 4], lines[j, 5]
        middle = plus(triple(lines[j]), -1.0, triple(camera))
        for k in range(SAMPLES):
            point = plus(middle, lines[j, 6] * ((2 * k + 1) / SAMPLES - 1), direction)
            squared, level, solid = dot(point, point), math.hypot(point[0], point[1]), 0.0
            is_in_view = 0 < squared < MAX_DISTANCE**2
            for side in range(len(frustum)):
                is_in_view &= dot(triple(frustum[side]), point) >= 0
            for step in range(int((level - CLEARANCE) / resolution) * is_in_view):
                share = step * resolution / level
                row = math.floor((camera[1] + share * point[1] - origin[1]) / resolution)
                column = math.floor((camera[0] + share * point[0] - origin[0]) / resolution)
                is_within = 0 <= row < is_solid.shape[0] and 0 <= column < is_solid.shape[1]
                solid += resolution * (not is_within or is_solid[row, column])
            if is_in_view and solid < OCCLUDER:
                across = cross(point, direction)
                angles[j] += 2 * lines[j, 6] / SAMPLES * math.sqrt(dot(across, across)) / squared
    return angles


@kernel
def _least_chi2s(
    lines: Array, ends: Array, height: float, poses: Array, centre: Array, reach: Array, blur: Array
) -> tuple[Array, Array]:
    """Only the pairs that pass the gate at `centre`, with `reach` for a blur, are scored."""
    by_segment = np.full((len(poses), len(ends)), 4 * GATE)
    by_line, near = np.full((len(poses), len(lines)), 4 * GATE), np.empty(len(lines), np.int64)
    cosines, sines = np.cos(poses[:, 2]), np.sin(poses[:, 2])
    wide, narrow = (reach[0], reach[1]), (blur[0], blur[1])
    for s in range(len(ends)):
        first, second = triple(ends[s, 0]), triple(ends[s, 1])
        normal, middle = unit(cross(first, second)), unit(plus(first, 1.0, second))
        half = math.acos(min(dot(first, middle), 1.0))
        cos, sin, count = math.cos(centre[2]), math.sin(centre[2]), 0
        segment = _turned(normal, cos, sin), _turned(middle, cos, sin), half
        for j in range(len(lines)):
            if _chi2(lines, j, (centre[0], centre[1], height), segment, wide) < GATE:
                near[count], count = j, count + 1
        for p in range(len(poses) * (count > 0)):
            cos, sin, camera = cosines[p], sines[p], (poses[p, 0], poses[p, 1], height)
            segment = _turned(normal, cos, sin), _turned(middle, cos, sin), half
            for k in range(count):
                chi2 = _chi2(lines, near[k], camera, segment, narrow)
                by_segment[p, s] = min(by_segment[p, s], chi2)
                by_line[p, near[k]] = min(by_line[p, near[k]], chi2)
    return by_segment, by_line


@kernel
def _turned(vector: Triple, cos: float, sin: float) -> Triple:
    return cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1], vector[2]


@kernel
def _chi2(
    lines: Array,
    j: int,
    camera: Triple,
    segment: tuple[Triple, Triple, float],
    blur: tuple[float, float],
) -> float:
    """Of a segment (its plane's normal, its middle ray and half its angle) against line `j`."""
    normal, middle, half = segment
    direction, half_length = (lines[j, 3], lines[j, 4], lines[j, 5]), lines[j, 6]
    lever = normal[0] * direction[1] - normal[1] * direction[0]
    slant = dot(normal, direction) ** 2 / (
        SLANT_SIGMA**2 + (lever * blur[1]) ** 2 + (0.5 * LINE_SIGMA / half_length) ** 2
    )
    if slant > GATE:
        return np.inf
    # The line's point that is nearest to the middle ray.
    offset = plus((lines[j, 0], lines[j, 1], lines[j, 2]), -1.0, camera)
    cosine, limit = dot(direction, middle), half_length + OVERHANG + 2 * blur[0]
    along = (cosine * dot(offset, middle) - dot(offset, direction)) / max(1 - cosine**2, 1e-9)
    point = plus(offset, min(max(along, -limit), limit), direction)
    squared, ahead = dot(point, point), dot(point, middle)
    # The squared angle within which that point is still on the segment, at three sigmas.
    within = (half + END_MARGIN + 3 * blur[1]) ** 2 + 9 * (blur[0] ** 2 + LINE_SIGMA**2) / squared
    if squared > MAX_DISTANCE**2 or ahead <= 0 or ahead**2 < max(1 - within / 2, 0) ** 2 * squared:
        return np.inf
    blurred = (1 - normal[2] ** 2) * (blur[0] ** 2 + blur[1] ** 2 * squared)
    return slant + dot(normal, point) ** 2 / (LINE_SIGMA**2 + RAY_SIGMA**2 * squared + blurred)
