"""Adjusting keyframes, planes and wall directions together."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.graph import plane_factors
from plumbline_slam.graph.least_squares import FIXED, Factors, columns_for, gauss_newton_step
from plumbline_slam.graph.links import Links
from plumbline_slam.structure.global_frame import VERTICAL, horizontals
from plumbline_slam.structure.planes import nearest_direction
from plumbline_slam.vision.warp import WARP_TERMS

LINK_WIDTH = 10.0
SIGHTING_WIDTH = 3.0
TRUENESS_WIDTH = 2.0
LINE_WIDTH = 1.5
"""Cauchy widths, in sigmas."""
LINE_GATE = math.radians(1.5)
"""A segment counts if exactly one direction is within this of its great circle."""
WARP_SIGMA = 3e-4
WARP_WIDTH = 3.0
"""Each term of a good sensor's warp, in 1/m. The prior is heavy-tailed as a whole, so it holds a
good sensor's warp at zero, and gives way for all terms once the data show a bad one."""
DAMPING = 1e-2
"""Information against any step (sigma 10 m or rad), for what nothing else determines."""
GAUGE = 1e7
"""One over the sigma with which the first keyframe holds the map's position and heading."""
CONVERGED = 1e-4
"""Metres or radians."""


@dataclass(frozen=True)
class Estimate:
    poses: Array
    """Kx4x4 `map_from_keyframe`."""
    normals: Array
    """Px3."""
    offsets: Array
    """P."""
    azimuths: Array
    """The walls' directions."""
    warp: Array
    """The depth sensor's; see `vision.warp`."""


@dataclass(frozen=True)
class Sightings:
    """Planes as keyframes saw them."""

    keyframes: Array
    planes: Array
    coefficients: Array
    """Nx3, in the keyframe's optical frame."""
    roots: Array
    """Nx3x3 square roots of their information."""
    warp_response: Array
    """Nx3xWARP_TERMS."""


@dataclass(frozen=True)
class LineSightings:
    """Segments as keyframes saw them."""

    keyframes: Array
    circles: Array
    """Nx3 unit normals of their great circles, in the keyframe's optical frame."""
    sigmas: Array
    """Radians."""


@dataclass(frozen=True)
class _Columns:
    """Each variable's first column in the normal equations, or FIXED."""

    keyframes: Array
    planes: Array
    azimuths: Array
    warp: Array


@dataclass(frozen=True)
class Adjustment:
    """What was measured, and how true the building is taken to be."""

    links: Links
    sightings: Sightings
    lines: LineSightings
    out_of_true: Array
    """The sigma of each plane about its direction, in radians."""
    right_angles: bool
    """Whether each azimuth stands for two directions, a right angle apart."""

    def solve(self, estimate: Estimate, free: Array, iterations: int) -> Estimate:
        """Move the keyframes that are `free`, the planes that were sighted, and the azimuths.

        The warp moves only if all keyframes do, since all of them bear on it.
        """
        sighted = np.bincount(self.sightings.planes, minlength=len(estimate.offsets)) > 0
        masks = (free, sighted, np.ones(len(estimate.azimuths), bool), np.array([free.all()]))
        columns, end = [], 0
        for mask, size in zip(masks, (6, 3, 1, WARP_TERMS), strict=True):
            columns.append(columns_for(mask, size, end))
            end += size * int(mask.sum())
        layout = _Columns(*columns)
        for _ in range(iterations):
            step = gauss_newton_step(self._factors(estimate, layout), np.full(end, DAMPING))
            estimate = _moved(estimate, layout, step)
            if np.abs(step).max() < CONVERGED:
                break
        return estimate

    def _factors(self, at: Estimate, columns: _Columns) -> list[Factors]:
        azimuths, walls = at.azimuths, columns.azimuths
        if self.right_angles:
            azimuths, walls = np.append(azimuths, azimuths + math.pi / 2), np.tile(walls, 2)
        # From here on, direction 0 is the vertical.
        azimuths, walls = np.append(np.nan, azimuths), np.append(FIXED, walls)
        smallness = np.eye(WARP_TERMS)[None] / WARP_SIGMA
        return [
            self._link_factors(at, columns),
            self._sighting_factors(at, columns),
            self._trueness(at.normals, azimuths, columns.planes, walls),
            self._line_factors(at.poses, azimuths, columns.keyframes, walls),
            Factors(smallness @ at.warp, [(columns.warp, smallness)], WARP_WIDTH),
            _gauge(at.poses[0], columns.keyframes[:1]),
        ]

    def _link_factors(self, at: Estimate, columns: _Columns) -> Factors:
        errors, *jacobians = plane_factors.link_terms(self.links.unwarped(at.warp), at.poses)
        variables = (*columns.keyframes[self.links.pairs.T], columns.warp.repeat(len(errors)))
        return Factors(errors, list(zip(variables, jacobians, strict=True)), LINK_WIDTH)

    def _sighting_factors(self, at: Estimate, columns: _Columns) -> Factors:
        seen = self.sightings
        errors, by_pose, by_plane, by_coefficients = plane_factors.sighting_terms(
            seen.coefficients - seen.warp_response @ at.warp,
            seen.roots,
            at.poses[seen.keyframes],
            at.normals[seen.planes],
            at.offsets[seen.planes],
        )
        jacobians = [
            (columns.keyframes[seen.keyframes], by_pose),
            (columns.planes[seen.planes], by_plane),
            (columns.warp.repeat(len(errors)), -by_coefficients @ seen.warp_response),
        ]
        return Factors(errors, jacobians, SIGHTING_WIDTH)

    def _trueness(self, normals: Array, azimuths: Array, planes: Array, walls: Array) -> Factors:
        followed = nearest_direction(normals, np.vstack([VERTICAL, horizontals(azimuths[1:])]))
        true, followed = followed >= 0, followed[followed >= 0]
        errors, by_plane, by_azimuth = plane_factors.trueness_terms(
            normals[true], azimuths[followed]
        )
        sigmas = self.out_of_true[true, None, None]
        jacobians = [(planes[true], by_plane / sigmas), (walls[followed], by_azimuth / sigmas)]
        return Factors(errors / sigmas[:, 0], jacobians, TRUENESS_WIDTH)

    def _line_factors(
        self, poses: Array, azimuths: Array, keyframes: Array, walls: Array
    ) -> Factors:
        lines = self.lines
        rotations = poses[lines.keyframes, :3, :3]
        courses = np.vstack([VERTICAL, horizontals(azimuths[1:] + math.pi / 2)])
        near = np.abs(np.einsum("nij,nj->ni", rotations, lines.circles) @ courses.T) < LINE_GATE
        clear = near.sum(axis=1) == 1
        followed = near[clear].argmax(axis=1)
        errors, by_pose, by_azimuth = plane_factors.line_terms(
            lines.circles[clear], rotations[clear], azimuths[followed]
        )
        sigmas = lines.sigmas[clear, None, None]
        jacobians = [
            (keyframes[lines.keyframes[clear]], by_pose / sigmas),
            (walls[followed], by_azimuth / sigmas),
        ]
        return Factors(errors / sigmas[:, 0], jacobians, LINE_WIDTH)


def _gauge(first_pose: Array, column: Array) -> Factors:
    """The first keyframe may only tilt, so that the structure can level the map."""
    jacobian = np.zeros((1, 4, 6))
    jacobian[0, :3, :3] = np.eye(3)
    jacobian[0, 3, 3:] = first_pose[2, :3]
    return Factors(np.zeros((1, 4)), [(column, GAUGE * jacobian)])


def _moved(at: Estimate, columns: _Columns, step: Array) -> Estimate:
    def steps(first: Array, size: int) -> Array:
        return np.where(first[:, None] == FIXED, 0.0, step[first[:, None] + np.arange(size)])

    poses, free = at.poses.copy(), columns.keyframes != FIXED
    poses[free] = poses[free] @ se3.from_vector(steps(columns.keyframes[free], 6))
    by_plane = steps(columns.planes, 3)
    tilts = np.einsum("nij,nj->ni", se3.tangent_basis(at.normals), by_plane[:, :2])
    return Estimate(
        poses,
        se3.unit(at.normals + tilts),
        at.offsets + by_plane[:, 2],
        at.azimuths + step[columns.azimuths],
        at.warp + step[columns.warp[0] :] if columns.warp[0] != FIXED else at.warp,
    )
