"""Similarities (4x4): a rigid transform whose rotation block is multiplied by a scale.

A small motion is a 7-vector: that of `se3`, and then the logarithm of a scale.
"""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3


def scale_of(a_from_b: Array) -> Array:
    """The length in frame a of frame b's unit."""
    return np.linalg.norm(a_from_b[..., :3, 0], axis=-1)


def scaled(a_from_b: Array, factor: Array | float) -> Array:
    """The similarity with frame b's unit `factor` times as long."""
    block = a_from_b[..., :3, :3] * np.asarray(factor)[..., None, None]
    return se3.compose(block, a_from_b[..., :3, 3])


def rigid(a_from_b: Array) -> Array:
    """The rigid part: the pose of frame b in frame a, without the scale."""
    return se3.renormalised(scaled(a_from_b, 1 / scale_of(a_from_b)))


def to_vector(similarities: Array) -> Array:
    growth = np.log(scale_of(similarities))[..., None]
    return np.concatenate([se3.to_vector(rigid(similarities)), growth], axis=-1)


def with_scale_variance(covariance: Array, variance: float) -> Array:
    """The 7x7 covariance of a pose (6x6) and a scale that is independent of it."""
    extended = np.pad(covariance, (0, 1))
    extended[6, 6] = variance
    return extended


def carried_covariance(covariance: Array, a_from_b: Array) -> Array:
    """Covariance (7x7) of frame b from that of frame a, for a rigid step measured in a's unit."""
    change = np.eye(7)
    change[:6, :6] = se3.adjoint(se3.invert(a_from_b))
    change[:3, 6] = a_from_b[:3, 3] @ a_from_b[:3, :3]
    return change @ covariance @ change.T
