"""The map's planes: which sighting belongs to which, and where each one lies."""

import math

import numpy as np

from plumbline_slam.arrays import Array, joined, rows_of
from plumbline_slam.geometry import se3
from plumbline_slam.graph.adjustment import Sightings
from plumbline_slam.maps.slam_map import MapPlanes
from plumbline_slam.structure.evidence import SAME_DIRECTION
from plumbline_slam.structure.global_frame import VERTICAL, horizontals
from plumbline_slam.structure.planes import NO_PLANES, Planes, nearest_direction
from plumbline_slam.vision.warp import WARP_TERMS

MATCH_METRES = (0.015, 0.10)
"""A sighting joins a plane within the first distance plus its noise, at most the second."""
MATCH_SIGMAS = 2.0
MAX_GAP = 1.5
"""Metres. Coplanar patches farther apart than this may be so by chance."""
MERGE_METRES = 0.03
"""A plane joins a neighbour that its middle or its sightings are this near, or within noise."""
MIN_LONE_SHARE = 0.05
"""A plane that was seen only once must have filled this share of the image to be shown."""
SHARED_NOISE = 0.3
"""The share of a pixel's noise that remains in a plane that fills the image. A sensor's warp does
not average out."""
DIRECTION_WIDTH = math.radians(6.0)
"""Walls within this of the best seen one follow the same direction."""
MAX_DIRECTION_SIGMA = math.radians(1.5)
"""The sightings of a wall direction must together be this precise."""
MIN_WALL_SIDE = 0.4
"""Metres of width and of height that a plane needs to give a direction."""
UNEVENNESS = (0.015, 0.04)
"""Metres by which the far end of a floor, and of a wall, is usually out, however long it is."""
FLOOR_DEPTH = 0.03
MIN_FLOOR_AREA = 0.3
"""The floor is the lowest upward plane with so many square metres, if it is below the cameras."""


class PlaneLandmarks:
    """Methods take `poses`: the keyframes' current `map_from_keyframe`, indexed by id."""

    def __init__(self) -> None:
        self.normals = np.empty((0, 3))
        self.offsets = np.empty(0)
        self.warp = np.zeros(WARP_TERMS)
        """The depth sensor's; see `vision.warp`."""
        self.seen: Planes = NO_PLANES
        """Every sighting as measured, in its keyframe's optical frame."""
        self.keyframes = np.empty(0, np.int64)
        self.owners = np.empty(0, np.int64)
        """Per sighting, its keyframe and its plane."""
        self.noises = np.empty(0)
        """Per sighting, its keyframe's inverse-depth noise."""
        self._normal_variances = np.empty(0)
        self._bounds = np.empty((0, 2, 3))

    def __len__(self) -> int:
        return len(self.offsets)

    def add(self, keyframe: int, planes: Planes, noise: float, poses: Array) -> None:
        """Match a keyframe's planes with the map's, and start a landmark for each that is new."""
        first = len(self.seen)
        self.seen = joined(self.seen, planes)
        self.keyframes = np.append(self.keyframes, np.full(len(planes), keyframe))
        self.noises = np.append(self.noises, np.full(len(planes), noise))
        variances = (SHARED_NOISE * noise) ** 2 * planes.normal_variances
        self._normal_variances = np.append(self._normal_variances, variances)
        self.owners = np.append(self.owners, np.full(len(planes), -1))
        self._assign(first + np.argsort(-planes.shares, kind="stable"), poses)

    def sightings(self, which: Array) -> Sightings:
        seen = rows_of(self.seen, which)
        sigmas = SHARED_NOISE * self.noises[which] / np.linalg.norm(seen.coefficients, axis=1)
        roots = np.linalg.cholesky(seen.moments).transpose(0, 2, 1) / sigmas[:, None, None]
        keyframes, planes = self.keyframes[which], self.owners[which]
        return Sightings(keyframes, planes, seen.coefficients, roots, seen.warp_response)

    def carry(self, new_from_old: Array) -> None:
        """Move each plane as the keyframe that saw it first was moved (Kx4x4)."""
        moves = new_from_old[self.keyframes[np.unique(self.owners, return_index=True)[1]]]
        self.normals = np.einsum("pij,pj->pi", moves[:, :3, :3], self.normals)
        self.offsets = self.offsets + (self.normals * moves[:, :3, 3]).sum(axis=1)

    def regroup(self, poses: Array) -> None:
        """After the poses have changed: free sightings that fit no more, and merge twin planes."""
        normals, centres, outlines, gates = self._in_map(np.arange(len(self.seen)), poses)
        misses = _misses(self.normals[self.owners], self.offsets[self.owners], normals, centres)
        kept = misses < 2 * gates
        self._bounds = np.tile([[np.inf], [-np.inf]], (len(self), 1, 3))
        np.minimum.at(self._bounds[:, 0], self.owners[kept], outlines[kept].min(axis=1))
        np.maximum.at(self._bounds[:, 1], self.owners[kept], outlines[kept].max(axis=1))
        self._assign(np.flatnonzero(~kept), poses)
        self._merge_twins(centres, gates)
        used, self.owners = np.unique(self.owners, return_inverse=True)
        self.normals, self.offsets = self.normals[used], self.offsets[used]
        self._bounds = self._bounds[used]

    def wall_azimuths(self, right_angles: bool) -> Array:
        """The directions that the walls follow, best seen first."""
        period = math.pi / 2 if right_angles else math.pi
        is_wall = np.abs(self.normals[:, 2]) < math.sin(SAME_DIRECTION)
        sizes = self._bounds[:, 1] - self._bounds[:, 0]
        is_wall &= np.minimum(np.hypot(sizes[:, 0], sizes[:, 1]), sizes[:, 2]) >= MIN_WALL_SIDE
        angles = np.arctan2(self.normals[is_wall, 1], self.normals[is_wall, 0])
        weights = self._normal_information()[is_wall]
        azimuths: list[float] = []
        while weights.any() and not (right_angles and azimuths):
            centre = angles[weights.argmax()]
            turns = (angles - centre + period / 2) % period - period / 2
            members = weights * (np.abs(turns) < DIRECTION_WIDTH)
            if members.sum() >= MAX_DIRECTION_SIGMA**-2:
                azimuths.append((centre + members @ turns / members.sum()) % period)
            weights = weights - members
        return np.array(azimuths)

    def trueness(self, usual: float) -> Array:
        """Each plane's sigma about its direction: `usual`, or less for a wide one."""
        widths = (self._bounds[:, 1] - self._bounds[:, 0]).max(axis=1)
        is_level = np.abs(self.normals[:, 2]) > math.cos(SAME_DIRECTION)
        return np.minimum(usual, np.where(is_level, *UNEVENNESS) / widths)

    def confirmed(self, azimuths: Array) -> Array:
        """Which planes follow a direction and were seen enough; the rest are mostly fringes."""
        follows = nearest_direction(self.normals, np.vstack([VERTICAL, horizontals(azimuths)])) >= 0
        repeated = np.bincount(self.owners, minlength=len(self)) > 1
        return follows & (repeated | (self._shares() >= MIN_LONE_SHARE))

    def rectangles(self, poses: Array, facing: float) -> MapPlanes:
        """The planes, each with a rectangle round its sightings: upright, or turned to `facing`."""
        outlines = self._in_map(np.arange(len(self.seen)), poses)[2]
        corners = np.empty((len(self), 4, 3))
        for index, (normal, offset) in enumerate(zip(self.normals, self.offsets, strict=True)):
            is_level = abs(normal[2]) > 0.5
            side = horizontals(np.array(facing)) if is_level else VERTICAL
            along = se3.unit(np.cross(side, normal))
            axes = np.array([along, np.cross(normal, along)])
            flat = outlines[self.owners == index].reshape(-1, 3) @ axes.T
            (left, bottom), (right, top) = flat.min(axis=0), flat.max(axis=0)
            box = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
            corners[index] = box @ axes + offset * normal
        return MapPlanes(self.normals.copy(), self.offsets.copy(), corners)

    def _normal_information(self) -> Array:
        """One over the variance of each plane's normal, in either direction, by its sightings."""
        return np.bincount(self.owners, 1 / self._normal_variances, len(self)).astype(float)

    def _shares(self) -> Array:
        return np.bincount(self.owners, self.seen.shares, len(self)).astype(float)

    def _in_map(self, which: Array, poses: Array) -> tuple[Array, Array, Array, Array]:
        """Some sightings' normals, centres and outlines in the map, and their gates in metres."""
        seen, poses = rows_of(self.seen, which).unwarped(self.warp), poses[self.keyframes[which]]
        rotations, positions = poses[:, :3, :3], poses[:, :3, 3]
        centres = seen.centres
        noise = self.noises[which] * centres[:, 2] / np.linalg.norm(seen.coefficients, axis=1)
        return (
            np.einsum("nij,nj->ni", rotations, seen.normals),
            np.einsum("nij,nj->ni", rotations, centres) + positions,
            seen.outlines @ rotations.transpose(0, 2, 1) + positions[:, None],
            np.minimum(MATCH_METRES[0] + MATCH_SIGMAS * noise, MATCH_METRES[1]),
        )

    def _assign(self, which: Array, poses: Array) -> None:
        for index, normal, centre, outline, gate in zip(
            which, *self._in_map(which, poses), strict=True
        ):
            bounds = np.array([outline.min(axis=0), outline.max(axis=0)])
            misses = _misses(self.normals, self.offsets, normal, centre)
            misses[self._gaps(bounds) > MAX_GAP] = np.inf
            if len(misses) and misses.min() < gate:
                self.owners[index] = misses.argmin()
                self._widen(self.owners[index], bounds)
            else:
                self.owners[index] = len(self)
                self.normals = np.vstack([self.normals, normal])
                self.offsets = np.append(self.offsets, normal @ centre)
                self._bounds = np.concatenate([self._bounds, bounds[None]])

    def _merge_twins(self, centres: Array, gates: Array) -> None:
        """Give each plane's sightings to a better seen neighbour on which they lie too."""
        shares = self._shares()
        for plane in np.argsort(shares, kind="stable"):
            members = np.flatnonzero(self.owners == plane)
            twins = np.flatnonzero(
                (self.normals @ self.normals[plane] > math.cos(SAME_DIRECTION))
                & (shares > shares[plane])
                & (self._gaps(self._bounds[plane]) < MAX_GAP)
            )
            if not len(members) or not len(twins):
                continue
            heights = centres[members] @ self.normals[twins].T - self.offsets[twins]
            allowed = np.maximum(gates[members], MERGE_METRES)[:, None]
            misses = np.average(np.abs(heights) / allowed, 0, self.seen.shares[members])
            middle = self._bounds[plane].mean(axis=0)
            middle -= (self.normals[plane] @ middle - self.offsets[plane]) * self.normals[plane]
            apart = np.abs(self.normals[twins] @ middle - self.offsets[twins])
            misses = np.minimum(misses, apart / MERGE_METRES)
            if misses.min() < 1:
                self.owners[members] = twins[misses.argmin()]
                self._widen(twins[misses.argmin()], self._bounds[plane])

    def _gaps(self, bounds: Array) -> Array:
        """From a box to each plane's box, along the axis on which they are farthest apart."""
        return np.maximum(self._bounds[:, 0] - bounds[1], bounds[0] - self._bounds[:, 1]).max(
            axis=1
        )

    def _widen(self, plane: int, bounds: Array) -> None:
        self._bounds[plane, 0] = np.minimum(self._bounds[plane, 0], bounds[0])
        self._bounds[plane, 1] = np.maximum(self._bounds[plane, 1], bounds[1])


def _misses(normals: Array, offsets: Array, seen_normals: Array, seen_centres: Array) -> Array:
    """The distances of sightings from planes; infinite where they face another way."""
    parallel = (normals * seen_normals).sum(axis=-1) > math.cos(SAME_DIRECTION)
    return np.where(parallel, np.abs((normals * seen_centres).sum(axis=-1) - offsets), np.inf)


def floor_height(planes: MapPlanes, lowest_camera: float) -> float:
    """z of the lowest large plane that faces up from below the cameras; NaN if there is none."""
    sides = np.linalg.norm(planes.corners[:, 1:3] - planes.corners[:, :2], axis=2)
    heights = planes.corners[:, :, 2].mean(axis=1)
    floors = (
        (planes.normals[:, 2] > math.cos(SAME_DIRECTION))
        & (sides.prod(axis=1) >= MIN_FLOOR_AREA)
        & (heights < lowest_camera - FLOOR_DEPTH)
    )
    return float(heights[floors].min()) if floors.any() else math.nan
