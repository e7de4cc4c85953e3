"""Matching binary descriptors, over the whole image or near their projection under a pose."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.features.detection import Features
from plumbline_slam.frontend.image.global_descriptor import popcount
from plumbline_slam.geometry import se3

MAX_HAMMING = 70
"""Hamming distance limit for a match, in bits of 256."""
RATIO = 0.9
"""Ratio test: upper limit of the best distance over the second best."""
SAME_CORNER = 3.0
"""Pixels within which a runner-up is the same corner, found at another level."""


def match_features(key: Features, query: Features) -> Array:
    """Mx2 indices into `key` and `query`, the best match first. No feature is in two."""
    return _matches(key, query, np.zeros((len(key), 2)), np.inf)


def match_by_projection(
    key: Features, query: Features, key_from_query: Array, radius: float
) -> Array:
    """As `match_features`, for key features with depth, within `radius` (rad) of projection."""
    pose = se3.invert(key_from_query)
    scaled = key.rays @ pose[:3, :3].T + key.inverse_depths[:, None] * pose[:3, 3]
    is_ahead = (key.inverse_depths > 0) & (scaled[:, 2] > 0)
    return _matches(
        key, query, scaled[:, :2] / np.where(is_ahead, scaled[:, 2], np.nan)[:, None], radius
    )


def _matches(key: Features, query: Features, centres: Array, radius: float) -> Array:
    first, second = (np.ascontiguousarray(f.descriptors).view(np.uint64) for f in (key, query))
    x, y = np.array(query.rays[:, :2].T, order="C")
    nearest, distances = _nearest(first, second, x, y, query.pixel_angles, centres, radius)
    order = np.argsort(distances, kind="stable")[: np.count_nonzero(distances < MAX_HAMMING)]
    order = order[np.sort(np.unique(nearest[order], return_index=True)[1])]
    return np.column_stack([order, nearest[order]])


@kernel
def _nearest(
    first: Array, second: Array, x: Array, y: Array, angles: Array, centres: Array, radius: float
) -> tuple[Array, Array]:
    """Each `first` descriptor's match in `second`, and its distance; MAX_HAMMING if it has none.

    OpenCV's matcher takes several times as long, and has no cheap way to search a window.
    """
    nearest, distances = np.zeros(len(first), np.int64), np.full(len(first), MAX_HAMMING)
    row = np.empty(len(second), np.int64)
    for i in range(len(first)):
        best, least = 0, MAX_HAMMING
        for j in range(len(second)):
            bits = 256
            if (x[j] - centres[i, 0]) ** 2 + (y[j] - centres[i, 1]) ** 2 < radius**2:
                bits = popcount(first[i, 0] ^ second[j, 0]) + popcount(first[i, 1] ^ second[j, 1])
                bits += popcount(first[i, 2] ^ second[j, 2]) + popcount(first[i, 3] ^ second[j, 3])
            row[j] = bits
            if bits < least:
                best, least = j, bits
        if least < MAX_HAMMING:
            rivals, limit, apart = 0, int(least / RATIO), (SAME_CORNER * angles[best]) ** 2
            for j in range(len(second)):
                rivals += (row[j] <= limit) & (
                    (x[j] - x[best]) ** 2 + (y[j] - y[best]) ** 2 > apart
                )
            if not rivals:
                nearest[i], distances[i] = best, least
    return nearest, distances
