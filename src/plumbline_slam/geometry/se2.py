"""Poses on the floor: x, y and yaw. Functions take one pose unless they say otherwise."""

import math
from typing import TypeVar

import numpy as np

from plumbline_slam.core.arrays import Array

Pose2 = tuple[float, float, float]
Angle = TypeVar("Angle", float, Array)


def wrapped(angle: Angle, period: float = 2 * math.pi) -> Angle:
    """The same angle, or angles, within half a period of zero."""
    return (angle + period / 2) % period - period / 2


def compose(a_from_b: Pose2, b_from_c: Pose2) -> Pose2:
    (x, y, yaw), (u, v, turn) = a_from_b, b_from_c
    cosine, sine = math.cos(yaw), math.sin(yaw)
    return x + cosine * u - sine * v, y + sine * u + cosine * v, yaw + turn


def between(a_from_b: Pose2, a_from_c: Pose2) -> Pose2:
    """`b_from_c`."""
    (x, y, yaw), (u, v, other) = a_from_b, a_from_c
    cosine, sine = math.cos(yaw), math.sin(yaw)
    return (
        cosine * (u - x) + sine * (v - y),
        cosine * (v - y) - sine * (u - x),
        wrapped(other - yaw),
    )


def invert(a_from_b: Pose2) -> Pose2:
    return between(a_from_b, (0.0, 0.0, 0.0))


def rotations(yaws: Array) -> Array:
    """Rotation matrices (Nx2x2) of N yaws."""
    cosines, sines = np.cos(yaws), np.sin(yaws)
    return np.stack([cosines, -sines, sines, cosines], axis=1).reshape(-1, 2, 2)


def lifted(pose: Pose2) -> Array:
    """The pose as a 4x4 transform."""
    x, y, cosine, sine = pose[0], pose[1], math.cos(pose[2]), math.sin(pose[2])
    return np.array([[cosine, -sine, 0, x], [sine, cosine, 0, y], [0, 0, 1, 0], [0, 0, 0, 1.0]])


def flattened(transform: Array) -> Pose2:
    """x, y and yaw (the heading of the x axis) of a 4x4 transform."""
    return transform[0, 3], transform[1, 3], math.atan2(transform[1, 0], transform[0, 0])


def on_floor(transform: Array) -> Array:
    """A 4x4 transform without its height and tilt. The x axis keeps its heading."""
    return lifted(flattened(transform))


def turned(vectors: Array, yaws: Array | float) -> Array:
    """Vectors (Nx2), each rotated by its yaw."""
    (x, y), cosine, sine = vectors.T, np.cos(yaws), np.sin(yaws)
    return np.column_stack([cosine * x - sine * y, sine * x + cosine * y])


def betweens(a_from_b: Array, a_from_c: Array) -> Array:
    """`between`, for Nx3 poses."""
    away = a_from_c - a_from_b
    return np.column_stack([turned(away[:, :2], -a_from_b[:, 2]), wrapped(away[:, 2])])
