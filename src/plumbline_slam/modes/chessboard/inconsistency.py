"""The inconsistency between a stored map's keyframes, as caused by a rolling shutter."""

from collections.abc import Iterable

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.place.measurement import PoseMeasurement


def inconsistency_covariance(checks: Iterable[tuple[Array, PoseMeasurement]]) -> Array:
    """6x6 covariance to add to a pose measurement's own; zero for a consistent map.

    Each of `checks` is a keyframe's stored pose, and its pose as measured from another keyframe.
    """
    squared_residuals, variances = [], []
    for stored, fix in checks:
        squared_residuals.append(se3.sizes(se3.invert(stored) @ fix.map_from_camera) ** 2)
        variances.append(fix.covariance.diagonal().reshape(2, 3).sum(axis=1))
    if not squared_residuals:
        return np.zeros((6, 6))
    excess = np.median(np.subtract(squared_residuals, variances), axis=0)
    # Each squared residual is shared by two keyframes and three axes.
    return np.diag(np.repeat(np.maximum(excess, 0.0) / (2 * 3), 3))
