"""3-vectors and rotations as tuples, for kernels: allocating arrays would dominate the cost."""

import math

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

Triple = tuple[float, float, float]
Rotation = tuple[Triple, Triple, Triple]
"""A rotation matrix, as its three columns."""


@kernel
def triple(v: Array) -> Triple:
    return float(v[0]), float(v[1]), float(v[2])


@kernel
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def plus(a: Triple, factor: float, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel
def unit(a: Triple) -> Triple:
    size = math.sqrt(dot(a, a)) + 1e-12
    return a[0] / size, a[1] / size, a[2] / size


@kernel
def rotation_of(yaw: float, pitch: float, roll: float) -> Rotation:
    """Rotation about z (yaw), then the new y (pitch), then the new x (roll), in radians."""
    cy, sy, cp, sp = math.cos(yaw), math.sin(yaw), math.cos(pitch), math.sin(pitch)
    cr, sr = math.cos(roll), math.sin(roll)
    return (
        (cy * cp, sy * cp, -sp),
        (cy * sp * sr - sy * cr, sy * sp * sr + cy * cr, cp * sr),
        (cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr),
    )


@kernel
def rotated(rotation: Rotation, v: Array | Triple) -> Triple:
    x, y, z = rotation
    return (
        x[0] * v[0] + y[0] * v[1] + z[0] * v[2],
        x[1] * v[0] + y[1] * v[1] + z[1] * v[2],
        x[2] * v[0] + y[2] * v[1] + z[2] * v[2],
    )


@kernel
def by_angles(rotation: Rotation, turned: Triple, other: Triple) -> Triple:
    """Derivatives of `dot(turned, other)` by yaw, pitch and roll, where `turned = rotation @ v`."""
    lever, ahead = cross(turned, other), rotation[0]
    by_pitch = (ahead[0] * lever[1] - ahead[1] * lever[0]) / math.sqrt(1 - ahead[2] ** 2)
    return lever[2], by_pitch, dot(ahead, lever)
