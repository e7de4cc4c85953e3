"""Branch-and-bound search for the Atlanta frame that explains the most evidence.

The search branches over the vertical alone. For one vertical, the best two horizontals follow
from a histogram of azimuths. For a patch of verticals of radius r, the same count with the
tolerance widened by r is an upper bound, since turning the frame onto the patch's centre moves
none of its directions by more than r.
"""

import heapq
import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry import se3

TOLERANCE = math.radians(3.0)
"""A sample within this of a direction is its inlier."""
AZIMUTH_BINS = 180
MIN_SEPARATION_BINS = 12
"""The two horizontals are at least this many bins (degrees) apart."""
SMALLEST_PATCH = math.radians(0.7)
"""Radius (rad) at which a patch is no longer split; mean shift refines the result."""
GAP = 0.03
"""The search ends when nothing can beat the best frame by more than this share."""
MAX_PATCHES = 1500
"""Most splits, which bounds the search when no frame is clearly best."""
MAX_SAMPLES = 200
"""Number of heaviest bins kept, after pooling the samples in bins about TOLERANCE wide."""


def detect_frame(
    vectors: Array, weights: Array, up: Array, max_tilt: float, right_angle: bool
) -> Array:
    """3x3 rows: the best vertical within `max_tilt` of `up`, and its two horizontals.

    See Joo et al., Sec. 4.1.2. With `right_angle`, the horizontals are orthogonal: a Manhattan
    frame.
    """
    basis = np.column_stack([se3.tangent_basis(up), up])
    vectors, weights = _pooled(vectors @ basis, weights)
    frame, best, best_frame = np.empty((3, 3)), -1.0, np.eye(3)[[2, 0, 1]]
    # A patch is a square of rotation vectors that tilt `up`: minus its bound, x, y, half its side.
    patches = [(-math.inf, 0.0, 0.0, max_tilt)]
    for _ in range(MAX_PATCHES):
        if not patches or -patches[0][0] <= best * (1.0 + GAP):
            break
        _, x, y, half = heapq.heappop(patches)
        half /= 2
        radius = math.sqrt(2.0) * half
        for dx, dy in ((-half, -half), (-half, half), (half, -half), (half, half)):
            tilt = math.hypot(x + dx, y + dy)
            if tilt - radius > max_tilt:
                continue
            bound = _inliers(vectors, weights, x + dx, y + dy, radius, right_angle, frame)
            if bound <= best:
                continue
            score = _inliers(vectors, weights, x + dx, y + dy, 0.0, right_angle, frame)
            if score > best and tilt <= max_tilt:
                best, best_frame = score, frame.copy()
            if radius > SMALLEST_PATCH:
                heapq.heappush(patches, (-bound, x + dx, y + dy, half))
    return best_frame @ basis.T


def _pooled(vectors: Array, weights: Array) -> tuple[Array, Array]:
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)
    vectors = vectors * np.sign(largest)
    keys = np.rint(vectors / TOLERANCE).astype(np.int64) @ (1 << 16, 1 << 8, 1)
    bins = np.unique(keys, return_inverse=True)[1]
    totals = np.bincount(bins, weights)
    sums = np.column_stack([np.bincount(bins, weights * axis) for axis in vectors.T])
    heaviest = np.argsort(-totals, kind="stable")[:MAX_SAMPLES]
    return se3.unit(sums[heaviest]), totals[heaviest].astype(float)


@kernel
def _inliers(
    vectors: Array,
    weights: Array,
    x: float,
    y: float,
    radius: float,
    right_angle: bool,
    frame: Array,
) -> float:
    """Largest inlier weight for z tilted towards (x, y). Writes the directions to `frame`."""
    tilt = math.hypot(x, y)
    ux, uy, cosine, sine = x / tilt, y / tilt, math.cos(tilt), math.sin(tilt)
    vertical = (ux * sine, uy * sine, cosine)
    first, second = (ux * cosine, uy * cosine, -sine), (-uy, ux, 0.0)
    tolerance = min(TOLERANCE + radius, 0.5 * math.pi)
    near, level = math.cos(tolerance), math.sin(tolerance)
    per_radian = AZIMUTH_BINS / math.pi
    changes, total = np.zeros(2 * AZIMUTH_BINS + 1), 0.0
    for i in range(len(vectors)):
        a, b, c = vectors[i, 0], vectors[i, 1], vectors[i, 2]
        height = abs(a * vertical[0] + b * vertical[1] + c * vertical[2])
        if height >= near:
            total += weights[i]
        elif height < level:
            azimuth = math.atan2(
                a * second[0] + b * second[1], a * first[0] + b * first[1] + c * first[2]
            )
            spread = math.acos(min(1.0, near / math.sqrt(1.0 - height * height)))
            low = math.ceil((azimuth - spread) * per_radian)
            width = min(math.floor((azimuth + spread) * per_radian) + 1 - low, AZIMUTH_BINS)
            changes[low % AZIMUTH_BINS] += weights[i]
            changes[low % AZIMUTH_BINS + width] -= weights[i]
    running = np.cumsum(changes)
    counts = running[:AZIMUTH_BINS] + running[AZIMUTH_BINS:-1]
    pair = _best_pair(counts, right_angle)
    for k in range(3):
        frame[0, k] = vertical[k]
        for row in range(2):
            angle = pair[row] / per_radian
            frame[row + 1, k] = math.cos(angle) * first[k] + math.sin(angle) * second[k]
    return total + counts[pair[0]] + counts[pair[1]]


@kernel
def _best_pair(counts: Array, right_angle: bool) -> tuple[int, int]:
    """The two bins with the largest sum that are far enough apart, on a circle."""
    best, pair = -1.0, (0, AZIMUTH_BINS // 2)
    if right_angle:
        for i in range(AZIMUTH_BINS // 2):
            if counts[i] + counts[i + AZIMUTH_BINS // 2] > best:
                best, pair = counts[i] + counts[i + AZIMUTH_BINS // 2], (i, i + AZIMUTH_BINS // 2)
        return pair
    # If neither of a pair were near the highest bin, that bin could replace one of them.
    peak = np.argmax(counts)
    for near in range(peak - MIN_SEPARATION_BINS + 1, peak + MIN_SEPARATION_BINS):
        i = near % AZIMUTH_BINS
        if counts[i] + counts[peak] <= best:
            continue
        for far in range(i + MIN_SEPARATION_BINS, i + AZIMUTH_BINS - MIN_SEPARATION_BINS + 1):
            j = far - AZIMUTH_BINS if far >= AZIMUTH_BINS else far
            if counts[i] + counts[j] > best:
                best, pair = counts[i] + counts[j], (i, j)
    return pair
