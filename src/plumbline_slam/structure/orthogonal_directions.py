"""Three orthogonal vanishing directions from one image's segments, with no prior on any of them.

Each pair of long segments proposes one direction. That leaves one angle free, which the other
segments vote on. The best proposals are refined on all segments, and the best result is kept if
chance would not have given it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.gauss_newton import add_row, newton_step
from plumbline_slam.geometry.so3_kernels import exponentials
from plumbline_slam.geometry.triples import dot, triple
from plumbline_slam.structure.evidence import LINE_TOLERANCE, Lines
from plumbline_slam.structure.local_frame import FULL_SUPPORT_SIGMA, Directions

PROPOSING_SEGMENTS = 30
VOTING_SEGMENTS = 150
"""Number of longest segments that propose directions, and number that vote."""
VOTE_BINS = 90
"""Number of histogram bins over a quarter turn."""
REFINED_PROPOSALS = 12
DISTINCT_PROPOSALS = math.radians(3.0)
"""A proposal this near to a better one is not refined."""
REFINING_WIDTHS = (2.0, 2.0, 1.5, 1.5, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
"""The multiple of the tolerances at each step: wide at first, to reach the optimum from afar."""
END_TOLERANCE = 1.0
"""Pixels on one end point, added to LINE_TOLERANCE, which matters for a short segment."""
TOLERANCE_SIGMAS = 3.0
"""A segment's tolerance, in sigmas of its error."""
MIN_INLIERS = 3
"""Fewest inlier segments for each of two directions; any two segments meet somewhere."""
MAX_CHANCE = 1e-3
"""Largest probability that segments at random angles give either direction as many inliers."""
MAX_UNCERTAINTY = math.radians(10.0)
"""Largest rotation error (rad) about the weakest axis, with each segment off by its tolerance."""


@dataclass(frozen=True)
class OrthogonalDirections:
    vectors: Array
    """3x3, a right-handed set of unit rows in the optical frame; 0x3 if the lines give none."""
    followed: Array
    """For each segment, the row that it follows, or -1."""
    information: Array
    """3x3, of a small rotation of the three."""

    def general(self) -> Directions:
        """As untracked `Directions`, each numbered by the optical axis that it is nearest."""
        covariance = np.linalg.pinv(self.information)
        # A turn about a direction does not move it.
        along = np.einsum("di,ij,dj->d", self.vectors, covariance, self.vectors)
        supports = FULL_SUPPORT_SIGMA**2 / ((np.trace(covariance) - along) / 2)
        return Directions(self.vectors, np.arange(len(self.vectors)), supports, None)


def find_orthogonal_directions(segments: Array, camera: Camera) -> OrthogonalDirections:
    """`segments` (Nx2x2) are undistorted pixels, the longest first."""
    nothing = OrthogonalDirections(np.empty((0, 3)), np.full(len(segments), -1), np.zeros((3, 3)))
    if len(segments) < 2 * MIN_INLIERS:
        return nothing
    lines = Lines.from_segments(segments, camera)
    middles = se3.unit(camera.rays(segments.mean(axis=1)))
    pixels = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    tolerances = np.hypot(LINE_TOLERANCE, END_TOLERANCE / pixels)
    table = np.column_stack([lines.normals, middles, tolerances, lines.lengths])

    refined = [_refined(axes, table) for axes in _distinct(*_proposals(table[:VOTING_SEGMENTS]))]
    if not refined:
        return nothing
    axes = _in_order(max(refined, key=lambda axes: _support(axes, table)))
    followed = _followed(axes, table)
    information = _normal_equations(axes, table, 1.0, False)[:3, :3]
    if not _is_determined(information, followed, table):
        return nothing
    return OrthogonalDirections(axes, followed, information * TOLERANCE_SIGMAS**2)


def _distinct(proposals: Array, supports: Array) -> list[Array]:
    chosen: list[Array] = []
    left = proposals[np.argsort(-supports, kind="stable")]
    while len(left) and len(chosen) < REFINED_PROPOSALS:
        chosen.append(left[0])
        similarity = np.abs(left @ left[0].T).max(axis=2).min(axis=1)
        left = left[similarity < math.cos(DISTINCT_PROPOSALS)]
    return chosen


def _in_order(axes: Array) -> Array:
    """The same axes, ordered and signed to lie nearest to the optical frame's x, y and z."""
    down = np.abs(axes[:, 1]).argmax()
    others = np.delete(axes, down, axis=0)
    right = others[np.abs(others[:, 0]).argmax()]
    x, y = right * math.copysign(1, right[0]), axes[down] * math.copysign(1, axes[down, 1])
    return np.array([x, y, se3.cross(x, y)])


def _is_determined(information: Array, followed: Array, table: Array) -> bool:
    counts = np.sort(np.bincount(followed + 1, minlength=4)[1:])[::-1]
    if counts[1] < MIN_INLIERS:
        return False
    by_chance = float(table[:, _TOLERANCE].mean()) * 2 / math.pi
    chances = bdtrc(counts[:2] - 1, [len(table), len(table) - counts[0]], by_chance)
    is_firm = np.linalg.eigvalsh(information)[0] > MAX_UNCERTAINTY**-2
    return bool(chances.max() < MAX_CHANCE and is_firm)


# The kernels' table has a row per segment: its great circle's normal, its middle, and these two.
_MIDDLE, _TOLERANCE, _LENGTH = 3, 6, 7


@kernel
def _dot(table: Array, row: int, start: int, axes: Array, axis: int) -> float:
    x, y, z = table[row, start], table[row, start + 1], table[row, start + 2]
    return x * axes[axis, 0] + y * axes[axis, 1] + z * axes[axis, 2]


@kernel
def _nearest(axes: Array, table: Array, row: int) -> tuple[int, float, float]:
    """A segment's best axis, its squared residual in tolerances, and the normalising factor.

    The residual is the angle at the segment's midpoint. The distance of the vanishing point from
    the great circle would favour any point that lies close to the segment.
    """
    best, least, best_scale = -1, np.inf, 0.0
    for axis in range(len(axes)):
        sine_squared = 1 - _dot(table, row, _MIDDLE, axes, axis) ** 2
        # A line ends at its vanishing point, so that cannot lie within the segment.
        if sine_squared > (table[row, _LENGTH] / 2) ** 2:
            scale = 1 / (sine_squared * table[row, _TOLERANCE] ** 2)
            chi2 = scale * _dot(table, row, 0, axes, axis) ** 2
            if chi2 < least:
                best, least, best_scale = axis, chi2, scale
    return best, least, best_scale


@kernel
def _followed(axes: Array, table: Array) -> Array:
    followed = np.empty(len(table), np.int64)
    for row in range(len(table)):
        axis, chi2, _ = _nearest(axes, table, row)
        followed[row] = axis if chi2 < 1 else -1
    return followed


@kernel
def _support(axes: Array, table: Array) -> float:
    total = 0.0
    for row in range(len(table)):
        total += table[row, _LENGTH] * max(1 - _nearest(axes, table, row)[1], 0.0) ** 2
    return total


@kernel
def _proposals(table: Array) -> tuple[Array, Array]:
    """Px3x3 sets of axes, and the support of each."""
    count = min(len(table), PROPOSING_SEGMENTS)
    proposals, supports, found = np.empty((count * count, 3, 3)), np.empty(count * count), 0
    for first in range(count):
        for second in range(first):
            axes = proposals[found]
            sine = _write_cross(table[first], table[second], axes[0])
            if sine > LINE_TOLERANCE:
                for i in range(3):
                    axes[1, i] = table[first, i]
                _write_cross(axes[0], axes[1], axes[2])
                _turn_to_best_vote(axes, table)
                supports[found] = _support(axes, table)
                found += 1
    return proposals[:found], supports[:found]


@kernel
def _write_cross(a: Array, b: Array, unit: Array) -> float:
    """Write the direction of the cross product, and give its length."""
    x, y, z = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    length = math.sqrt(x * x + y * y + z * z)
    unit[0], unit[1], unit[2] = x / length, y / length, z / length
    return length


@kernel
def _turn_to_best_vote(axes: Array, table: Array) -> None:
    """Turn the last two axes about the first, to where the most great circles cross theirs."""
    votes, per_radian, first = np.zeros(VOTE_BINS), VOTE_BINS / (math.pi / 2), axes[:1]
    for row in range(len(table)):
        if _nearest(first, table, row)[1] >= 1:
            angle = math.atan2(_dot(table, row, 0, axes, 2), _dot(table, row, 0, axes, 1))
            votes[math.floor(angle * per_radian) % VOTE_BINS] += table[row, _LENGTH]
    best, most = 0, 0.0
    for k in range(VOTE_BINS):
        smoothed = votes[k - 1] + 2 * votes[k] + votes[(k + 1) % VOTE_BINS]
        if smoothed > most:
            best, most = k, smoothed
    cos, sin = math.cos((best + 0.5) / per_radian), math.sin((best + 0.5) / per_radian)
    for i in range(3):
        u, v = axes[1, i], axes[2, i]
        axes[1, i], axes[2, i] = cos * u + sin * v, cos * v - sin * u


@kernel
def _refined(axes: Array, table: Array) -> Array:
    """The axes refined by Gauss-Newton steps that maximise `_support`."""
    axes, damping = axes.copy(), table[:, _LENGTH].min()
    for width in REFINING_WIDTHS:
        normal = _normal_equations(axes, table, width, True)
        for i in range(3):
            # Damping, for a rotation axis that the segments do not constrain.
            normal[i, i] += damping
        turn = exponentials(newton_step(normal).reshape(1, 3))[0]
        for axis in axes:
            before = triple(axis)
            for i in range(3):
                axis[i] = dot(triple(turn[i]), before)
    return axes


@kernel
def _normal_equations(axes: Array, table: Array, width: float, is_weighted: bool) -> Array:
    """For a small rotation, from the segments within `width` tolerances."""
    normal, jacobian = np.zeros((4, 4)), np.empty(3)
    for row in range(len(table)):
        axis, chi2, weight = _nearest(axes, table, row)
        if chi2 < width * width:
            if is_weighted:
                weight *= table[row, _LENGTH] * (1 - chi2 / (width * width))
            _write_cross(axes[axis], table[row], jacobian)
            add_row(normal, jacobian, _dot(table, row, 0, axes, axis), weight)
    return normal
