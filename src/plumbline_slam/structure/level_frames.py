"""The Manhattan frames in one view of a nearly level camera, with no prior on the heading."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.geometry.triples import rotation_of
from plumbline_slam.structure.level_lines import (
    NO_AXIS,
    VERTICAL,
    Attitude,
    LevelLines,
    axis_vectors,
    fit_attitude,
    likeliest_azimuth,
)
from plumbline_slam.structure.local_frame import FULL_SUPPORT_SIGMA, Directions

PRIOR = np.diag(np.radians([1.5, 1.5, 1.5]) ** 2)
"""3x3 covariance of the yaw about a vote's peak, and of pitch and roll about the mounting's."""
MAX_FRAMES = 2
MIN_SEGMENTS = 3
"""Fewest segments per frame: a small tilt could make any two horizontal segments agree."""

_UPRIGHT, _SQUARE = axis_vectors(np.empty(0)), axis_vectors(np.zeros(1))


@dataclass(frozen=True)
class SeenFrames:
    """The Manhattan frames of one view, strongest first."""

    azimuths: Array
    """In the level frame, up to quarter turns."""
    sigmas: Array
    supports: Array
    """Total angular length (rad) of the segments that support each azimuth."""


def find_frames(
    lines: LevelLines, level_from_camera: Array
) -> tuple[SeenFrames, Directions, Attitude]:
    """The frames; and the vanishing directions and the camera's attitude, by the strongest."""
    upright = fit_attitude(lines, _UPRIGHT, np.zeros(3), PRIOR)
    attitudes: list[Attitude] = []
    rest, angles = lines, upright.angles
    free = upright.axes != VERTICAL
    while len(attitudes) < MAX_FRAMES and free.sum() >= MIN_SEGMENTS:
        azimuth = likeliest_azimuth(rest.normals, rest.lengths, rest.sigmas, free, *angles[1:])
        if math.isnan(azimuth):
            break
        attitude = fit_attitude(rest, _SQUARE, np.array([-azimuth, *angles[1:]]), PRIOR)
        if attitude.segments < MIN_SEGMENTS:
            break
        attitudes.append(attitude)
        rest, angles = rows_of(rest, attitude.axes <= VERTICAL), attitude.angles
        free = attitude.axes[attitude.axes <= VERTICAL] == NO_AXIS
    attitudes.sort(key=lambda attitude: -attitude.support)
    table = [(-a.angles[0], math.sqrt(a.covariance[0, 0]), a.support) for a in attitudes]
    frames = SeenFrames(*np.array(table).reshape(-1, 3).T)

    best = attitudes[0] if attitudes else upright
    count = 3 if attitudes else int((upright.axes == VERTICAL).sum() >= MIN_SEGMENTS)
    vectors = _SQUARE[:count] @ np.array(rotation_of(*best.angles)).T @ level_from_camera[:3, :3]
    variances = best.covariance.diagonal()
    supports = FULL_SUPPORT_SIGMA**2 / np.array([variances[1:].max(), *[variances.max()] * 2])
    return (
        frames,
        Directions(vectors, np.arange(count), supports[:count], vectors[0] if count else None),
        best,
    )
