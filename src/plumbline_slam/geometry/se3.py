"""Rotations (3x3) and rigid transforms (4x4).

A small motion is a 6-vector, translation first and then a rotation vector. It applies on the
right, so it and its covariance are in the moving frame: `moved = a_from_b @ from_vector(step)`.
Functions take stacks of their arguments unless they say otherwise.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.so3_kernels import exponentials, logarithms

BODY_FROM_OPTICAL = np.array(
    [[0.0, 0.0, 1.0, 0.0], [-1.0, 0.0, 0.0, 0.0], [0.0, -1.0, 0.0, 0.0], [0.0, 0.0, 0.0, 1.0]]
)
"""A level camera that looks along the body's x axis (REP 103)."""

_TINY = 1e-12
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1).reshape(3, 9)


def unit(vectors: Array) -> Array:
    """Vectors scaled to length one; zero stays zero."""
    return vectors / np.maximum(np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)), _TINY)


def skew(vectors: Array) -> Array:
    """The matrix of the cross product: `skew(a) @ b == cross(a, b)`."""
    return (vectors @ _CROSS).reshape(*vectors.shape, 3)


def cross(a: Array, b: Array) -> Array:
    """As `np.cross`, at a fifth of its cost for a few vectors."""
    return (skew(a) @ b[..., None])[..., 0]


def rotation_from_vector(vectors: Array) -> Array:
    """The exponential map."""
    flat = np.array(vectors, dtype=float, order="C").reshape(-1, 3)
    return exponentials(flat).reshape(*np.shape(vectors), 3)


def rotation_vector(rotations: Array) -> Array:
    """The logarithm map."""
    flat = np.array(rotations, dtype=float, order="C").reshape(-1, 3, 3)
    return logarithms(flat).reshape(rotations.shape[:-1])


def rotation_angle(rotations: Array) -> Array:
    """The rotation angle, in radians."""
    cosine = (np.trace(rotations, axis1=-2, axis2=-1) - 1.0) / 2.0
    return np.arccos(np.clip(cosine, -1.0, 1.0))


def nearest_rotation(matrix: Array) -> Array:
    """The rotation closest to one 3x3 matrix, in the Frobenius norm."""
    left, _, right = np.linalg.svd(matrix)
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return left @ right


def tangent_basis(vectors: Array) -> Array:
    """Two orthonormal columns (3x2) at right angles to a unit vector."""
    helper = np.eye(3)[np.argmin(np.abs(vectors), axis=-1)]
    first = unit(cross(vectors, helper))
    return np.stack([first, cross(vectors, first)], axis=-1)


def rotation_between(source: Array, target: Array) -> Array:
    """The smallest rotation that takes one unit vector to another."""
    axis = cross(source, target)
    sine = float(np.linalg.norm(axis))
    axis = axis / sine if sine > _TINY else tangent_basis(source)[:, 0]
    return rotation_from_vector(axis * math.atan2(sine, source @ target))


def compose(rotation: Array, translation: Array) -> Array:
    """The transform that rotates and then translates."""
    transform = np.zeros((*rotation.shape[:-2], 4, 4))
    transform[..., :3, :3] = rotation
    transform[..., :3, 3] = translation
    transform[..., 3, 3] = 1.0
    return transform


def invert(a_from_b: Array) -> Array:
    """`b_from_a`."""
    rotation = a_from_b[..., :3, :3].swapaxes(-1, -2)
    return compose(rotation, -(rotation @ a_from_b[..., :3, 3:])[..., 0])


def from_vector(steps: Array) -> Array:
    """The transform with this translation and rotation vector."""
    return compose(rotation_from_vector(steps[..., 3:]), steps[..., :3])


def to_vector(transforms: Array) -> Array:
    """The inverse of `from_vector`."""
    turn = rotation_vector(transforms[..., :3, :3])
    return np.concatenate([transforms[..., :3, 3], turn], axis=-1)


def sizes(transforms: Array) -> Array:
    """Translation length (m) and rotation angle (rad), along the last axis."""
    return np.linalg.norm(to_vector(transforms).reshape(*transforms.shape[:-2], 2, 3), axis=-1)


def is_within(first: Array, second: Array, limits: tuple[float, float]) -> bool:
    """Whether two poses are less than `limits` (m, rad) apart."""
    return bool((sizes(invert(first) @ second) < limits).all())


def renormalised(transforms: Array) -> Array:
    """Re-orthonormalised, since chains of products and inverses amplify rounding errors."""
    rotation = transforms[..., :3, :3]
    rotation = 1.5 * rotation - 0.5 * rotation @ np.swapaxes(rotation, -1, -2) @ rotation
    return compose(rotation, transforms[..., :3, 3])


def adjoint(a_from_b: Array) -> Array:
    """The 6x6 matrix that expresses a small motion of frame b as one of frame a."""
    rotation = a_from_b[..., :3, :3]
    matrix = np.zeros((*rotation.shape[:-2], 6, 6))
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = rotation
    matrix[..., :3, 3:] = skew(a_from_b[..., :3, 3]) @ rotation
    return matrix


def turned_axes(a_from_b: Array) -> Array:
    """The 6x6 matrix that rotates a small motion of frame b into a's axes, about b's origin."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = a_from_b[:3, :3]
    return matrix


def carried_covariance(covariance: Array, a_from_b: Array) -> Array:
    """Covariance (6x6) of frame b's pose, from that of frame a, to which b is rigidly fixed."""
    change = adjoint(invert(a_from_b))
    return change @ covariance @ change.T


def apply(a_from_b: Array, points: Array) -> Array:
    """Points (Nx3) of frame b in frame a, for one transform."""
    return points @ a_from_b[:3, :3].T + a_from_b[:3, 3]


def from_quaternion(translation: Array, quaternion_xyzw: Array) -> Array:
    """The transform of a ROS pose or a TUM row."""
    return compose(Rotation.from_quat(np.array(quaternion_xyzw)).as_matrix(), translation)


def quaternion_xyzw(transforms: Array) -> Array:
    """The rotation as a unit quaternion."""
    return Rotation.from_matrix(np.array(transforms[..., :3, :3])).as_quat()


def fit_rigid(source: Array, target: Array) -> Array:
    """`target_from_source` that best maps one set of points (Nx3) onto the other."""
    source_centre, target_centre = source.mean(axis=0), target.mean(axis=0)
    rotation = nearest_rotation((target - target_centre).T @ (source - source_centre))
    return compose(rotation, target_centre - rotation @ source_centre)
