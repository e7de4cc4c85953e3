"""A stored map's walls, and their inverse depth in each direction from a keyframe."""

import math
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.map.file.mode_arrays import damaged, read
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.wall_floor.view_synthesis import AZIMUTHS
from plumbline_slam.modes.wall_floor.wall_votes import MARGIN, MARGIN_SIGMAS
from plumbline_slam.structure.level_lines import QUARTER

FACED_REACH, FACED_RUN, FACED_SKEW = 3.5, 8, math.radians(10.0)
"""A frontal wall: `FACED_RUN` consecutive rays end within `FACED_REACH` metres, on a line within
`FACED_SKEW` of perpendicular to the axis ahead."""
FOOT_SIGMA = 0.022
"""Typical relative range sigma of such a wall's bottom edge."""
CELL, MIN_VOTES = 0.1, 3
"""Side of the cells that pool votes, in metres, and the minimum votes for a piece of wall."""
DOOR_WIDTH, THICKNESS, MAX_BEND = 1.3, 0.12, math.radians(25.0)
"""Maximum offset along and across a wall (metres), and angle, between two of its pieces."""
MIN_LENGTH = 0.8
"""Minimum wall length, in metres. Anything shorter is a box or a reflection."""
CLEARANCE = 0.3
"""Minimum distance of a wall from the keyframes, in metres. Anything nearer is spurious."""
NEAR, VISTA_WIDTH = 7.0, 2.0
"""Beyond `NEAR` metres, walls count only within `VISTA_WIDTH` metres of an axis through the
keyframe: others probably lie behind an unmapped wall."""
NEAREST_WALL, USUAL_WALL = 0.4, 3.0
"""Minimum distance to a wall, and the default where none is known, in metres."""
GUESS_SIGMA, GUESS_ANGLE = 0.4, math.radians(30.0)
"""Sigma of an extrapolated inverse depth (1/m), reached `GUESS_ANGLE` from the last seen wall."""

_RAYS = np.exp(1j * AZIMUTHS)[:, None]


class StoredWalls:
    """Points and directions on the floor are complex numbers. A normal points into its wall."""

    def __init__(self, stored: Map, poses: Array, azimuths: Array) -> None:
        """`poses` are the keyframes' ground frames, and `azimuths` the building's axes in each."""
        self._places, self._headings = poses[:, :2] @ (1, 1j), np.exp(1j * poses[:, 2])
        self._axes = np.exp(1j * se2.wrapped(azimuths, QUARTER))
        self._counts = read(stored, "ray_counts", (len(poses),), np.int64)
        if (self._counts < 0).any():
            raise damaged("ray_counts", "has a negative number")
        rays = int(self._counts.sum())
        self._origins = read(stored, "ray_origins", (rays, 2))
        self._directions = read(stored, "ray_directions", (rays, 2))
        self._distances = read(stored, "ray_distances", (rays,))
        self._has_echo = read(stored, "ray_has_echo", (rays,), bool)

    def inverse_depths(self, keyframe: int) -> tuple[Array, Array]:
        """Per column, the wall's inverse depth (1/m), and its sigma if extrapolated, else zero."""
        points, normals, lengths = self._pieces
        turn = self._headings[keyframe].conjugate()
        points, normals = (points - self._places[keyframe]) * turn, normals * turn
        in_vista = (np.abs((points[:, None] / self._axes[keyframe]).imag) < VISTA_WIDTH).any(axis=1)
        local = points / normals
        counts = (points.real > 0) & (local.real > NEAREST_WALL / 2)
        counts &= in_vista | (np.abs(points) < NEAR)
        local, rays = local[counts], _RAYS / normals[counts]
        on_lines = rays.real / local.real
        # A ray meets a piece's line at ray / inverse depth, which must be on the piece.
        beside = rays.imag - on_lines * local.imag
        is_hit = (beside > -CELL * on_lines) & (beside < (lengths[counts] + CELL) * on_lines)
        hits = np.where(is_hit, on_lines, 0.0)
        known, columns = np.flatnonzero(hits.any(axis=1)), np.arange(len(AZIMUTHS))
        if not len(known):
            return np.full(len(columns), 1 / USUAL_WALL), np.full(len(columns), GUESS_SIGMA)
        # Columns with no observed wall extend the wall of the nearest column that has one.
        sources = known[np.abs(columns[:, None] - known).argmin(axis=1)]
        inverse_depth = on_lines[columns, hits.argmax(axis=1)[sources]]
        gaps = np.minimum(np.abs(AZIMUTHS - AZIMUTHS[sources]) / GUESS_ANGLE, 1.0)
        return inverse_depth.clip(0.0, 1 / NEAREST_WALL), GUESS_SIGMA * gaps**2

    @cached_property
    def _pieces(self) -> tuple[Array, Array, Array]:
        """Wall pieces in the map: start points, normals, and lengths to the left in metres."""
        owners = np.repeat(np.arange(len(self._counts)), self._counts)
        marks = zip(self._voted(owners), self._faced(owners), strict=True)
        owners, points, normals = map(np.concatenate, marks)
        turns = self._headings[owners]
        points, normals, votes = _pooled(self._places[owners] + turns * points, turns * normals)
        is_clear = KDTree(_rows(self._places)).query(_rows(points))[0] > CLEARANCE
        return _joined(points[is_clear], normals[is_clear], votes[is_clear])

    def _voted(self, owners: Array) -> tuple[Array, Array, Array]:
        """Per wall vote: its keyframe, and a wall point and normal in that keyframe's frame."""
        rows = self._has_echo
        normals = self._directions[rows] @ (1, 1j)
        return (
            owners[rows],
            self._origins[rows] @ (1, 1j) + self._distances[rows] * normals,
            normals,
        )

    def _faced(self, owners: Array) -> tuple[Array, Array, Array]:
        """As `_voted`, for frontal walls. Their range is too uncertain for a vote in the grid, but
        the free-space rays end a known margin short of them."""
        rows = ~self._has_echo & (self._distances < FACED_REACH)
        distances = (self._distances[rows] + MARGIN) / (1 - MARGIN_SIGMAS * FOOT_SIGMA)
        owners, ends = owners[rows], distances * (self._directions[rows] @ (1, 1j))
        firsts = np.flatnonzero(owners[FACED_RUN:] == owners[:-FACED_RUN])
        owners, runs = owners[firsts], ends[firsts + FACED_RUN] - ends[firsts]
        along = runs[:, None] / self._axes[owners]
        found, axes = np.nonzero(np.abs(along.real) < math.tan(FACED_SKEW) * np.abs(along.imag))
        return owners[found], ends[firsts[found] + FACED_RUN // 2], self._axes[owners[found], axes]


def _pooled(points: Array, normals: Array) -> tuple[Array, Array, Array]:
    """Mean point, normal and vote count per cell. A thin wall's two faces are kept apart."""
    cells = np.floor(_rows(points) / CELL)
    keys = 4 * cells[:, 0] + np.round(np.angle(normals) / QUARTER) % 4 + 1j * cells[:, 1]
    _, pools, votes = np.unique(keys, return_inverse=True, return_counts=True)
    is_firm = votes >= MIN_VOTES
    points, normals = (_sums(pools, each)[is_firm] for each in (points, normals))
    return points / votes[is_firm], np.exp(1j * np.angle(normals)), votes[is_firm]


def _joined(points: Array, normals: Array, votes: Array) -> tuple[Array, Array, Array]:
    """The pools on long walls, each snapped to its neighbours' line and extended to the last."""
    pairs = KDTree(_rows(points)).query_pairs(DOOR_WIDTH, output_type="ndarray")
    own, other = np.vstack([pairs, pairs[:, ::-1], np.arange(len(points))[:, None] * (1, 1)]).T
    is_parallel = (normals[other] / normals[own]).real > math.cos(MAX_BEND)
    own, other = own[is_parallel], other[is_parallel]
    normals = np.exp(1j * np.angle(_sums(own, votes[other] * normals[other])))
    steps = (points[other] - points[own]) / normals[own]
    is_in_line = np.abs(steps.real) < THICKNESS
    own, weights, steps = own[is_in_line], votes[other[is_in_line]], steps[is_in_line]
    shifts = np.bincount(own, weights * steps.real) / np.bincount(own, weights)
    left, right = np.zeros((2, len(points)))
    np.maximum.at(left, own, steps.imag)
    np.minimum.at(right, own, steps.imag)
    is_long = left - right > MIN_LENGTH
    return (points + shifts * normals)[is_long], normals[is_long], left[is_long]


def _sums(pools: Array, values: Array) -> Array:
    return np.bincount(pools, values.real) + 1j * np.bincount(pools, values.imag)


def _rows(points: Array) -> Array:
    return np.column_stack([points.real, points.imag])
