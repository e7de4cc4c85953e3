"""The rotation of a nearly level camera, from segments that follow known axes.

The level frame has z up and the robot's heading, as far as odometry and the mounting tell. Axis 0
is the vertical. Each Manhattan frame adds two: along its azimuth, and to the left of that.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.gauss_newton import add_prior, add_row, newton_step
from plumbline_slam.geometry.small_matrices import inverse
from plumbline_slam.geometry.triples import (
    by_angles,
    cross,
    dot,
    rotated,
    rotation_of,
    triple,
    unit,
)

VERTICAL, NO_AXIS = 0, -1
QUARTER = math.pi / 2
END_SIGMA = 0.25
"""Sigma (pixels) of a segment's end point across its line."""
OUT_OF_TRUE = math.radians(0.2)
"""Sigma (rad) of a real edge about its axis."""
GATE = 3.0
"""Gate, in sigmas, within which a segment follows an axis."""
PRIOR_SHARES = (1.0, 0.3, 0.1, 0.02, 0.0, 0.0)
"""Share of the prior's variance that widens the gate, in each iteration of the fit."""
MIN_LEVER = 0.12
"""Least derivative of a segment's residual by yaw for the segment to constrain the heading."""
MIN_HEADING_SEGMENTS = 2
"""Fewest segments that give a heading: one alone may fit an axis by chance."""
AZIMUTH_BINS = 90
VOTE_TILT = math.radians(0.4)
"""Sigma (rad) of the camera's tilt, which widens each vote for an azimuth."""


@dataclass(frozen=True)
class LevelLines:
    """Segments in the level frame."""

    ends: Array
    """Nx2x3 unit rays."""
    normals: Array
    """Nx3, of the plane through the camera and the segment."""
    lengths: Array
    """N angular lengths, in radians."""
    sigmas: Array
    """N sigmas (rad) of the angle between a normal and its axis."""

    @staticmethod
    def of(segments: Array, camera: Camera, level_from_camera: Array) -> "LevelLines":
        rotation = np.ascontiguousarray(level_from_camera[:3, :3])
        return LevelLines(*_levelled(segments, camera.intrinsics, rotation))


class Attitude(NamedTuple):
    angles: Array
    """Yaw, pitch and roll of the level frame."""
    covariance: Array
    axes: Array
    """For each segment, the one axis that it follows, or NO_AXIS."""
    support: float
    """Total angular length (rad) of the segments that constrain the heading."""
    segments: int
    """Number of those segments."""

    @property
    def has_heading(self) -> bool:
        return self.segments >= MIN_HEADING_SEGMENTS


def axis_vectors(azimuths: Array) -> Array:
    """(1 + 2F)x3, for F Manhattan frames."""
    vectors = [(0.0, 0.0, 1.0)]
    for cosine, sine in ((math.cos(azimuth), math.sin(azimuth)) for azimuth in azimuths):
        vectors += [(cosine, sine, 0.0), (-sine, cosine, 0.0)]
    return np.array(vectors)


def fit_attitude(lines: LevelLines, axes: Array, prior: Array, covariance: Array) -> Attitude:
    """The angles that best fit the prior and the segments which follow `axes`."""
    columns = lines.ends, lines.normals, lines.lengths, lines.sigmas
    return Attitude(*_fit(*columns, axes, prior, covariance))


@kernel
def _levelled(
    segments: Array, intrinsics: tuple[float, float, float, float], rotation: Array
) -> tuple[Array, Array, Array, Array]:
    fx, fy, cx, cy = intrinsics
    count = len(segments)
    ends, normals = np.empty((count, 2, 3)), np.empty((count, 3))
    lengths, sigmas = np.empty(count), np.empty(count)
    for i in range(count):
        for end in range(2):
            ray = unit(((segments[i, end, 0] - cx) / fx, (segments[i, end, 1] - cy) / fy, 1.0))
            for k in range(3):
                ends[i, end, k] = dot(triple(rotation[k]), ray)
        normal = cross(triple(ends[i, 0]), triple(ends[i, 1]))
        lengths[i] = math.sqrt(dot(normal, normal))
        normals[i, 0], normals[i, 1], normals[i, 2] = unit(normal)
        sigmas[i] = math.hypot(math.sqrt(2.0) * END_SIGMA / fx / lengths[i], OUT_OF_TRUE)
    return ends, normals, lengths, sigmas


@kernel
def _fit(
    ends: Array,
    normals: Array,
    lengths: Array,
    sigmas: Array,
    axes: Array,
    prior: Array,
    covariance: Array,
) -> tuple[Array, Array, Array, float, int]:
    angles, equations, prior_information = prior.copy(), np.empty((4, 4)), inverse(covariance)
    labels, support, count = np.empty(len(normals), np.int64), 0.0, 0
    for prior_share in PRIOR_SHARES:
        rotation = rotation_of(angles[0], angles[1], angles[2])
        equations[:], support, count = 0.0, 0.0, 0
        add_prior(equations, prior_information, angles, prior)
        for i in range(len(normals)):
            normal = rotated(rotation, normals[i])
            first, second = rotated(rotation, ends[i, 0]), rotated(rotation, ends[i, 1])
            best, least, fits, best_variance = NO_AXIS, GATE**2, 0, 1.0
            for k in range(len(axes)):
                axis = triple(axes[k])
                jacobian, variance = by_angles(rotation, normal, axis), sigmas[i] ** 2
                for row in range(3):
                    variance += prior_share * jacobian[row] * dot(triple(covariance[row]), jacobian)
                chi2 = dot(normal, axis) ** 2 / variance
                # A line ends short of its vanishing point.
                if chi2 < GATE**2 and dot(cross(first, axis), cross(second, axis)) > 0:
                    fits += 1
                    if chi2 < least:
                        best, least, best_variance = k, chi2, variance
            labels[i] = best if fits == 1 else NO_AXIS
            if fits != 1:
                continue
            axis = triple(axes[best])
            jacobian = by_angles(rotation, normal, axis)
            add_row(equations, jacobian, dot(normal, axis), 1 / best_variance / (1 + least / 2))
            if abs(jacobian[0]) > MIN_LEVER:
                support, count = support + lengths[i], count + 1
        for row, change in enumerate(newton_step(equations)):
            angles[row] += change
    return angles, inverse(equations[:3, :3].copy()), labels, support, count


@kernel
def likeliest_azimuth(
    normals: Array, lengths: Array, sigmas: Array, free: Array, pitch: float, roll: float
) -> float:
    """The azimuth, up to quarter turns, that most of the `free` segments follow; NaN if none."""
    votes, rotation = np.zeros(AZIMUTH_BINS), rotation_of(0.0, pitch, roll)
    width = QUARTER / AZIMUTH_BINS
    for i in range(len(normals)):
        normal = rotated(rotation, normals[i])
        lever = math.hypot(normal[0], normal[1])
        if free[i] and lever > MIN_LEVER:
            centre = math.atan2(normal[1], normal[0]) / width
            reach = max(2 * math.hypot(sigmas[i], VOTE_TILT) / lever / width, 1.5)
            for k in range(math.ceil(centre - reach), math.floor(centre + reach) + 1):
                votes[k % AZIMUTH_BINS] += lengths[i] * (1 - ((k - centre) / reach) ** 2)
    return votes.argmax() * width if votes.max() > 0 else math.nan
