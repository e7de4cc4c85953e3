"""The map's plane landmarks: data association of observations, and each plane's geometry."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.factors.plane_observation import PlaneObservationFactor
from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.core.growing import Growing
from plumbline_slam.frontend.rgbd.calibration import NOMINAL
from plumbline_slam.geometry import se3
from plumbline_slam.map.landmarks.plane_matching import (
    PARALLEL,
    match_observations,
    merge_duplicate_planes,
)
from plumbline_slam.map.slam_map import MapPlanes
from plumbline_slam.structure.evidence import SAME_DIRECTION
from plumbline_slam.structure.global_frame import VERTICAL, horizontals
from plumbline_slam.structure.planes import NO_PLANES, PlaneObservations

MATCH_METRES = (0.015, 0.10)
"""Association gate in metres: its base, to which `MATCH_SIGMAS` of noise are added, and its cap."""
MATCH_SIGMAS = 2.0
MIN_LONE_SHARE = 0.05
"""Minimum fraction of the image for a plane with a single observation to be shown."""
SHARED_NOISE = 0.3
"""Fraction of a pixel's noise that remains in a plane that fills the image. A sensor's depth bias
does not average out."""
DIRECTION_WIDTH = math.radians(6.0)
"""Walls within this angle of the best observed one follow the same direction."""
MAX_DIRECTION_SIGMA = math.radians(1.5)
"""Maximum combined sigma of the observations of a wall direction."""
MAX_NEIGHBOUR_SIGMA = math.radians(0.3)
"""That limit within twice `DIRECTION_WIDTH` of another direction: depth bias rotates far walls."""
MIN_WALL_SIDE = 0.4
"""Metres of width and of height that a plane needs to give a direction."""
UNEVENNESS = (0.015, 0.04)
"""Typical deviation at the far end of a floor, and of a wall, in metres, whatever its length."""
LEVEL_RECTANGLE = math.radians(60.0)
"""A plane within this of level gets a rectangle that follows the walls; others an upright one."""
FLOOR_DEPTH = 0.03
MIN_FLOOR_AREA = 0.3
"""The floor is the lowest upward plane of at least `MIN_FLOOR_AREA` m^2 that lies `FLOOR_DEPTH`
metres or more below the cameras."""


@dataclass(frozen=True)
class _Notes:
    """Per-observation data besides the measurement."""

    keyframes: Array
    owners: Array
    noises: Array
    """Its keyframe's inverse-depth noise."""
    roots: Array
    """Nx3x3 square roots of its information."""
    normal_information: Array
    """One over the variance of its normal, in either direction."""


@dataclass(frozen=True)
class _Placed:
    """Observations transformed into the map frame."""

    normals: Array
    centres: Array
    outlines: Array
    gates: Array
    """Maximum distance of each observation from its plane, in metres."""

    def boxes(self, parts: Array) -> Array:
        """As in `plane_matching`."""
        corners = self.outlines.min(axis=1), self.outlines.max(axis=1)
        return np.stack([np.column_stack([corner, parts]) for corner in corners], axis=1)


class PlaneLandmarks:
    """Methods take the keyframes' current `poses` (`map_from_keyframe`) and `parts`, by id.

    Observations from different parts of the map never share a plane.
    """

    def __init__(self, calibration: Array = NOMINAL) -> None:
        self.normals = np.empty((0, 3))
        self.offsets = np.empty(0)
        self.calibration = calibration
        self._seen = Growing(NO_PLANES)
        ids, numbers = np.empty(0, np.int64), np.empty(0)
        self._notes = Growing(_Notes(ids, ids, numbers, np.empty((0, 3, 3)), numbers))
        self._bounds = np.empty((0, 2, 4))

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def seen(self) -> PlaneObservations:
        """Every observation as measured, in its keyframe's optical frame."""
        return self._seen.rows

    @property
    def keyframes(self) -> Array:
        """Each observation's keyframe id; non-decreasing."""
        return self._notes.rows.keyframes

    @property
    def owners(self) -> Array:
        """Each observation's plane id."""
        return self._notes.rows.owners

    def add(
        self, keyframe: int, planes: PlaneObservations, noise: float, poses: Array, parts: Array
    ) -> None:
        """Match a keyframe's planes with the map's, and start a landmark for each that is new."""
        first, each = len(self.seen), np.ones(len(planes), np.int64)
        sigmas = SHARED_NOISE * noise / np.linalg.norm(planes.coefficients, axis=1)
        roots = np.linalg.cholesky(planes.moments).transpose(0, 2, 1) / sigmas[:, None, None]
        information = 1 / ((SHARED_NOISE * noise) ** 2 * planes.normal_variances)
        self._seen.add(planes)
        self._notes.add(_Notes(keyframe * each, -each, noise * each, roots, information))
        which = first + np.argsort(-planes.shares, kind="stable")
        self._assign(which, self._in_map(which, poses), parts)

    def observations(self, which: Array) -> PlaneObservationFactor:
        seen, notes = self.seen, self._notes.rows
        columns = (
            notes.keyframes,
            notes.owners,
            seen.coefficients,
            notes.roots,
            seen.calibration_response,
        )
        return PlaneObservationFactor(*(column[which] for column in columns))

    def carry(self, new_from_old: Array) -> None:
        """Move each plane as the keyframe that saw it first was moved (Kx4x4)."""
        moves = new_from_old[self.keyframes[np.unique(self.owners, return_index=True)[1]]]
        self.normals = (moves[:, :3, :3] @ self.normals[..., None])[..., 0]
        self.offsets = self.offsets + (self.normals * moves[:, :3, 3]).sum(axis=1)

    def regroup(self, poses: Array, parts: Array) -> None:
        """After the poses have changed: reassociate outliers, and merge duplicate planes."""
        placed, owners, shares = self._in_map(slice(None), poses), self.owners, self.seen.shares
        normals = self.normals[owners]
        residuals = np.abs((normals * placed.centres).sum(axis=1) - self.offsets[owners])
        kept = ((normals * placed.normals).sum(axis=1) > PARALLEL) & (residuals < 2 * placed.gates)
        boxes = placed.boxes(parts[self.keyframes])
        self._bounds = np.tile([[np.inf], [-np.inf]], (len(self), 1, 4))
        np.minimum.at(self._bounds[:, 0], owners[kept], boxes[kept, 0])
        np.maximum.at(self._bounds[:, 1], owners[kept], boxes[kept, 1])
        self._assign(np.flatnonzero(~kept), rows_of(placed, ~kept), parts)
        planes, order = (
            (self.normals, self.offsets, self._bounds),
            np.argsort(self._shares(), kind="stable"),
        )
        merge_duplicate_planes(*planes, order, owners, placed.centres, placed.gates, shares.copy())
        used, owners[:] = np.unique(owners, return_inverse=True)
        self.normals, self.offsets = self.normals[used], self.offsets[used]
        self._bounds = self._bounds[used]

    def seen_from(self, is_chosen: Array) -> Array:
        """Which planes the chosen keyframes saw."""
        return np.bincount(self.owners[is_chosen[self.keyframes]], minlength=len(self)) > 0

    def wall_azimuths(self, right_angles: bool, among: Array | bool = True) -> Array:
        """The directions that the walls follow, best seen first."""
        period = math.pi / 2 if right_angles else math.pi
        is_wall = among & (np.abs(self.normals[:, 2]) < math.sin(SAME_DIRECTION))
        sizes = self._bounds[:, 1] - self._bounds[:, 0]
        is_wall &= np.minimum(np.hypot(sizes[:, 0], sizes[:, 1]), sizes[:, 2]) >= MIN_WALL_SIDE
        angles = np.arctan2(self.normals[is_wall, 1], self.normals[is_wall, 0])
        weights = self._normal_information()[is_wall]
        azimuths: list[float] = []
        while weights.any() and not (right_angles and azimuths):
            centre = angles[weights.argmax()]
            turns = (angles - centre + period / 2) % period - period / 2
            members = weights * (np.abs(turns) < DIRECTION_WIDTH)
            apart = np.abs((np.array(azimuths) - centre + period / 2) % period - period / 2)
            sigma = (
                MAX_NEIGHBOUR_SIGMA if (apart < 2 * DIRECTION_WIDTH).any() else MAX_DIRECTION_SIGMA
            )
            if members.sum() >= sigma**-2:
                azimuths.append((centre + members @ turns / members.sum()) % period)
            weights = weights - members
        return np.array(azimuths)

    def direction_sigmas(self, usual: float) -> Array:
        """Each plane's angular sigma about its direction: `usual`, or less for a wide plane."""
        widths = (self._bounds[:, 1] - self._bounds[:, 0]).max(axis=1)
        is_level = np.abs(self.normals[:, 2]) > PARALLEL
        return np.minimum(usual, np.where(is_level, *UNEVENNESS) / widths)

    def confirmed(self, azimuths: Array) -> Array:
        """Which planes follow a direction and were seen enough; the rest are mostly fringes.

        An uncertain, misaligned one is a wall seen from afar, which has or gets a better landmark.
        """
        cosines = np.abs(self.normals @ np.vstack([VERTICAL, horizontals(azimuths)]).T).max(axis=1)
        is_precise = self._normal_information() >= MAX_DIRECTION_SIGMA**-2
        follows = cosines > np.cos(np.where(is_precise, SAME_DIRECTION, SAME_DIRECTION / 2))
        repeated = np.bincount(self.owners, minlength=len(self)) > 1
        return follows & (repeated | (self._shares() >= MIN_LONE_SHARE))

    def rectangles(self, poses: Array, facing: float) -> MapPlanes:
        """The planes, each with a rectangle round its observations: upright, or along `facing`."""
        is_level = np.abs(self.normals[:, 2:]) > math.cos(LEVEL_RECTANGLE)
        sides = np.where(is_level, horizontals(np.array(facing)), VERTICAL)
        along = se3.unit(se3.cross(sides, self.normals))
        axes = np.stack([along, se3.cross(self.normals, along)], axis=1)
        flat = self._in_map(slice(None), poses).outlines @ axes[self.owners].transpose(0, 2, 1)
        low, high = np.full((len(self), 2), np.inf), np.full((len(self), 2), -np.inf)
        np.minimum.at(low, self.owners, flat.min(axis=1))
        np.maximum.at(high, self.owners, flat.max(axis=1))
        boxes = np.where([[0, 0], [1, 0], [1, 1], [0, 1]], high[:, None], low[:, None])
        corners = boxes @ axes + (self.offsets[:, None] * self.normals)[:, None]
        return MapPlanes(self.normals.copy(), self.offsets.copy(), corners)

    def _normal_information(self) -> Array:
        return np.bincount(self.owners, self._notes.rows.normal_information, len(self))

    def _shares(self) -> Array:
        return np.bincount(self.owners, self.seen.shares, len(self)).astype(float)

    def _in_map(self, which: Array | slice, poses: Array) -> _Placed:
        seen, poses = (
            rows_of(self.seen, which).calibrated(self.calibration),
            poses[self.keyframes[which]],
        )
        rotations, positions = poses[:, :3, :3], poses[:, :3, 3]
        centres, noises = seen.centres, self._notes.rows.noises[which]
        noise = noises * centres[:, 2] / np.linalg.norm(seen.coefficients, axis=1)
        return _Placed(
            np.einsum("nij,nj->ni", rotations, seen.normals),
            np.einsum("nij,nj->ni", rotations, centres) + positions,
            seen.outlines @ rotations.transpose(0, 2, 1) + positions[:, None],
            np.minimum(MATCH_METRES[0] + MATCH_SIGMAS * noise, MATCH_METRES[1]),
        )

    def _assign(self, which: Array, placed: _Placed, parts: Array) -> None:
        planes = (
            np.concatenate([self.normals, placed.normals]),
            np.append(self.offsets, (placed.normals * placed.centres).sum(axis=1)),
            np.concatenate([self._bounds, placed.boxes(parts[self.keyframes[which]])]),
        )
        self.owners[which] = match_observations(*planes, len(self), placed.centres, placed.gates)
        count = max(len(self), self.owners[which].max(initial=-1) + 1)
        self.normals, self.offsets, self._bounds = (column[:count] for column in planes)


def floor_height(planes: MapPlanes, lowest_camera: float) -> float:
    """z of the lowest large plane that faces up from below the cameras; NaN if there is none."""
    sides = np.linalg.norm(planes.corners[:, 1:3] - planes.corners[:, :2], axis=2)
    heights = planes.corners[:, :, 2].mean(axis=1)
    floors = (
        (planes.normals[:, 2] > PARALLEL)
        & (sides.prod(axis=1) >= MIN_FLOOR_AREA)
        & (heights < lowest_camera - FLOOR_DEPTH)
    )
    return float(heights[floors].min()) if floors.any() else math.nan
