"""Adjusting keyframes, planes and wall directions together."""

import math
from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.graph import plane_factors
from plumbline_slam.graph.least_squares import FIXED, Factors, columns_for, gauss_newton_step
from plumbline_slam.graph.links import Links
from plumbline_slam.structure.global_frame import VERTICAL, horizontals
from plumbline_slam.structure.planes import nearest_direction

LINK_WIDTH = 10.0
SIGHTING_WIDTH = 3.0
TRUENESS_WIDTH = 2.0
LINE_WIDTH = 1.5
"""Cauchy widths, in sigmas."""
LINE_GATE = math.radians(1.5)
"""A segment counts if exactly one direction is within this of its great circle."""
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


@dataclass(frozen=True)
class Sightings:
    """Planes as keyframes saw them."""

    keyframes: Array
    planes: Array
    coefficients: Array
    """Nx3, in the keyframe's optical frame."""
    roots: Array
    """Nx3x3 square roots of their information."""


@dataclass(frozen=True)
class LineSightings:
    """Segments as keyframes saw them."""

    keyframes: Array
    circles: Array
    """Nx3 unit normals of their great circles, in the keyframe's optical frame."""
    sigmas: Array
    """Radians."""


@dataclass(frozen=True)
class Adjustment:
    """What was measured, and how true the building is taken to be."""

    links: Links
    sightings: Sightings
    lines: LineSightings
    out_of_true: float
    """The sigma of a plane about its direction, in radians."""
    right_angles: bool
    """Whether each azimuth stands for two directions, a right angle apart."""

    def solve(self, estimate: Estimate, free: Array, iterations: int) -> Estimate:
        """Move the keyframes that are `free`, the planes that were sighted, and the azimuths."""
        sighted = np.bincount(self.sightings.planes, minlength=len(estimate.offsets)) > 0
        planes_start = 6 * int(free.sum())
        azimuths_start = planes_start + 3 * int(sighted.sum())
        columns = (
            columns_for(free, 6, 0),
            columns_for(sighted, 3, planes_start),
            azimuths_start + np.arange(len(estimate.azimuths)),
        )
        damping = np.full(azimuths_start + len(estimate.azimuths), DAMPING)
        for _ in range(iterations):
            step = gauss_newton_step(self._factors(estimate, *columns), damping)
            estimate = _moved(estimate, free, sighted, step)
            if np.abs(step).max() < CONVERGED:
                break
        return estimate

    def _factors(
        self, at: Estimate, keyframes: Array, planes: Array, walls: Array
    ) -> list[Factors]:
        """All residuals. The last three arguments give each variable's first column."""
        azimuths = at.azimuths
        if self.right_angles:
            azimuths, walls = np.append(azimuths, azimuths + math.pi / 2), np.tile(walls, 2)
        # From here on, direction 0 is the vertical.
        azimuths, walls = np.append(np.nan, azimuths), np.append(FIXED, walls)
        pairs, seen = self.links.pairs, self.sightings
        errors, by_first, by_second = plane_factors.link_terms(self.links, at.poses)
        by_keyframes = [(keyframes[pairs[:, 0]], by_first), (keyframes[pairs[:, 1]], by_second)]
        links = Factors(errors, by_keyframes, LINK_WIDTH)
        errors, by_pose, by_plane = plane_factors.sighting_terms(
            seen.coefficients,
            seen.roots,
            at.poses[seen.keyframes],
            at.normals[seen.planes],
            at.offsets[seen.planes],
        )
        by_both = [(keyframes[seen.keyframes], by_pose), (planes[seen.planes], by_plane)]
        return [
            links,
            Factors(errors, by_both, SIGHTING_WIDTH),
            self._trueness(at.normals, azimuths, planes, walls),
            self._line_factors(at.poses, azimuths, keyframes, walls),
            _gauge(at.poses[0], keyframes[:1]),
        ]

    def _trueness(self, normals: Array, azimuths: Array, planes: Array, walls: Array) -> Factors:
        followed = nearest_direction(normals, np.vstack([VERTICAL, horizontals(azimuths[1:])]))
        true, followed = followed >= 0, followed[followed >= 0]
        errors, by_plane, by_azimuth = (
            term / self.out_of_true
            for term in plane_factors.trueness_terms(normals[true], azimuths[followed])
        )
        jacobians = [(planes[true], by_plane), (walls[followed], by_azimuth)]
        return Factors(errors, jacobians, TRUENESS_WIDTH)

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


def _moved(estimate: Estimate, free: Array, sighted: Array, step: Array) -> Estimate:
    by_pose, by_plane, by_azimuth = np.split(step, np.cumsum([6 * free.sum(), 3 * sighted.sum()]))
    by_plane = by_plane.reshape(-1, 3)
    poses, normals, offsets = (
        estimate.poses.copy(),
        estimate.normals.copy(),
        estimate.offsets.copy(),
    )
    poses[free] = poses[free] @ se3.from_vector(by_pose.reshape(-1, 6))
    tilts = np.einsum("nij,nj->ni", se3.tangent_basis(normals[sighted]), by_plane[:, :2])
    normals[sighted] = se3.unit(normals[sighted] + tilts)
    offsets[sighted] += by_plane[:, 2]
    return replace(
        estimate,
        poses=poses,
        normals=normals,
        offsets=offsets,
        azimuths=estimate.azimuths + by_azimuth,
    )
