"""Thinning the points that keyframes saw into one cloud."""

from collections.abc import Sequence

import numpy as np

from plumbline_slam.core.arrays import Array

VOXEL = 0.04
"""Default voxel size, in metres. The cloud keeps one point per voxel."""


def thinned_cloud(
    clouds: Sequence[Array], shades: Sequence[Array], voxel: float = VOXEL
) -> tuple[Array, Array]:
    """The first point in each voxel (Nx3 float32), and its intensity."""
    points = np.concatenate([np.empty((0, 3), np.float32), *clouds], dtype=np.float32)
    keys = np.zeros(len(points), np.int64)
    for axis in points.T:
        keys = (keys << 21) + np.floor(axis / voxel).astype(np.int64)
    first = np.unique(keys, return_index=True)[1]
    return points[first], np.concatenate([np.empty(0, np.uint8), *shades])[first]
