"""How far a stored map's keyframes disagree with each other, as after a rolling shutter."""

from collections.abc import Iterable

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.pipeline.fixes import Fix


def bending_covariance(placings: Iterable[tuple[Array, Fix]]) -> Array:
    """6x6: what a fix's own covariance lacks. It is zero for a map that is as good as it claims.

    Each placing is a keyframe's stored pose, and the fix that another keyframe gives its image.
    """
    missed, claimed = [], []
    for stored, fix in placings:
        missed.append(se3.sizes(se3.invert(stored) @ fix.map_from_camera) ** 2)
        claimed.append(fix.covariance.diagonal().reshape(2, 3).sum(axis=1))
    if not missed:
        return np.zeros((6, 6))
    excess = np.median(np.subtract(missed, claimed), axis=0)
    # Two keyframes share each miss, and three axes each square.
    return np.diag(np.repeat(np.maximum(excess, 0.0) / (2 * 3), 3))
