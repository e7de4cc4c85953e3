"""Measuring forward wheel slip: a keyframe's position by the lines against that by odometry."""

import math

import numpy as np

from plumbline_slam.backend.factors.line_bearing import bearing_of, pixel_sigma
from plumbline_slam.backend.line_tables import NONE, ROBUST_WIDTH, across, centre_of
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.lines.patches import dissimilarity
from plumbline_slam.geometry.gauss_newton import robust_fit
from plumbline_slam.geometry.small_matrices import inverse
from plumbline_slam.geometry.statistics import chi_square_gate
from plumbline_slam.geometry.triples import dot, plus, rotation_of, triple

PRIOR_SIGMAS = (0.1, 0.003, math.radians(0.3), math.radians(0.3), math.radians(0.3))
"""Prior sigmas: forward and lateral in metres, then yaw, pitch and roll."""
WIDTHS = ROBUST_WIDTH * np.array([8.0, 4.0, 1.0, 1.0])
"""The robust kernel's width in each iteration, in sigmas."""
MAX_VOTE_CHI_SQUARE = chi_square_gate(2, 0.95)
"""The chi-square at which a line has cast its whole vote."""
SHARES = np.linspace(0.0, 1.0, 21)
"""Candidate fractions of an odometry step that the robot really drove."""
MIN_PARALLAX = 3.0
"""Pixels by which the whole step must move a line for it to vote."""
VOTE_PIXELS, VOTE_SHARE = 1.2, 0.2
"""Half-width of a vote: a term in pixels, and a fraction of the line's image motion."""
MIN_BASELINE = 0.22
MAX_GAP = 3
"""Minimum baseline of a line's track in metres, and the largest gap in it in nodes."""
DEPTH_SIGMA = 0.02
"""Sigma in metres added to every line's position."""


@kernel
def measure_slip(
    nodes: Array,
    observations: Array,
    lines: Array,
    axes: Array,
    way: Array,
    noise: float,
    trusted: int,
) -> tuple[float, float, float]:
    """The last node's correction along `way` by its lines, in metres, and its sigma.

    Also returns a soft count of the additional inliers with that correction. Each line counts by
    the change in its residual since the previous node, so map errors cancel and far lines count in
    full. `trusted` is as in `_has_depth`.
    """
    node, before, count = nodes[-1], nodes[max(len(nodes) - 2, 0)], 0
    rotation = rotation_of(node.pose[2], node.pose[3], node.pose[4])
    rotation_before = rotation_of(before.pose[2], before.pose[3], before.pose[4])
    jacobian, residuals = np.empty((node.stop - node.start, 5)), np.empty(node.stop - node.start)
    for i in range(node.start, node.stop):
        seen = observations[i]
        if seen.line == NONE or not before.start <= seen.previous < node.start:
            continue
        if observations[seen.previous].line != seen.line or lines[seen.line].latest != i:
            continue
        if not _has_depth(nodes, observations, seen.previous, trusted):
            continue
        line = lines[seen.line]
        axis, point, covariance = triple(axes[line.axis]), triple(line.point), line.covariance
        residual, _, by_point, by_angles = bearing_of(centre_of(node), rotation, seen, point, axis)
        earlier = bearing_of(
            centre_of(before), rotation_before, observations[seen.previous], point, axis
        )
        residual, parallax = residual - earlier[0], plus(by_point, -1.0, earlier[2])
        u, v = dot(parallax, across(axis)[0]), dot(parallax, across(axis)[1])
        own = u * u * covariance[0, 0] + 2 * u * v * covariance[0, 1] + v * v * covariance[1, 1]
        own += DEPTH_SIGMA**2 * (u * u + v * v)
        sigma = math.sqrt(pixel_sigma(node, noise) ** 2 + own)
        jacobian[count, 0] = -(by_point[0] * way[0] + by_point[1] * way[1]) / sigma
        jacobian[count, 1] = (by_point[0] * way[1] - by_point[1] * way[0]) / sigma
        for a in range(3):
            jacobian[count, 2 + a] = by_angles[a] / sigma
        residuals[count] = residual / sigma
        count += 1
    jacobian, residuals = jacobian[:count], residuals[:count]
    move, sigma, with_slip = _fit(jacobian, residuals, PRIOR_SIGMAS[0])
    without = _fit(jacobian, residuals, PRIOR_SIGMAS[1])[2]
    gain = np.minimum(without, MAX_VOTE_CHI_SQUARE) - np.minimum(with_slip, MAX_VOTE_CHI_SQUARE)
    return move, sigma, gain.sum() / MAX_VOTE_CHI_SQUARE


@kernel
def step_votes(nodes: Array, observations: Array, lines: Array, axes: Array, trusted: int) -> Array:
    """For each of `SHARES`, a soft count of the lines that fit that fraction of the last step.

    No matches are needed, which a large slip would prevent. `trusted` is as in `_has_depth`.
    """
    node, before = nodes[-1], nodes[max(len(nodes) - 2, 0)]
    rotation = rotation_of(node.pose[2], node.pose[3], node.pose[4])
    rotation_before = rotation_of(before.pose[2], before.pose[3], before.pose[4])
    votes, own = np.zeros(len(SHARES)), np.empty(len(SHARES))
    for old in range(before.start, min(before.stop, node.start)):
        then = observations[old]
        if then.line == NONE or lines[then.line].latest != old:
            continue
        axis, point = triple(axes[then.axis]), triple(lines[then.line].point)
        earlier = bearing_of(centre_of(before), rotation_before, then, point, axis)[0]
        parallax = bearing_of(centre_of(node), rotation_before, then, point, axis)[0] - earlier
        is_telling = abs(parallax) > MIN_PARALLAX * node.pixel
        if not (is_telling and _has_depth(nodes, observations, old, trusted)):
            continue
        own[:] = 0.0
        for new in range(node.start, node.stop):
            seen = observations[new]
            if seen.axis == then.axis and dissimilarity(seen.patch, then.patch) < 1:
                # From the previous position, with the new attitude.
                change = bearing_of(centre_of(before), rotation, seen, point, axis)[0] - earlier
                width = math.hypot(VOTE_PIXELS * node.pixel, VOTE_SHARE * change)
                for k in range(len(SHARES)):
                    own[k] = max(own[k], 1 - ((change + SHARES[k] * parallax) / width) ** 2)
        votes += own
    return votes


@kernel
def _has_depth(nodes: Array, observations: Array, latest: int, trusted: int) -> bool:
    """Whether a line's observations up to node `trusted` have enough baseline to test a step.

    A turn on the spot underestimates all depths alike. And each step that is taken for a slip,
    rightly or not, fits the lines' depths to itself, so that they would confirm it for ever. The
    baseline must therefore exceed the travel since `trusted`. Earlier visits do not count: among
    all their lines, some always fit a wrong step by chance.
    """
    needed = MIN_BASELINE + _distance(nodes[trusted], nodes[max(len(nodes) - 2, 0)])
    index, last, node = latest, NONE, observations[latest].node
    while index != NONE and observations[index].node >= node - MAX_GAP:
        node, index = observations[index].node, observations[index].previous
        if node <= trusted:
            last = node if last == NONE else last
            if _distance(nodes[node], nodes[last]) > needed:
                return True
    return False


@kernel
def _distance(first: np.record, second: np.record) -> float:
    return math.hypot(first.pose[0] - second.pose[0], first.pose[1] - second.pose[1])


@kernel
def _fit(jacobian: Array, residuals: Array, forward_sigma: float) -> tuple[float, float, Array]:
    """The forward correction, its sigma, and each line's chi-square."""
    prior = np.zeros((5, 5))
    for a in range(5):
        prior[a, a] = 1 / (PRIOR_SIGMAS[a] if a else forward_sigma) ** 2
    move, information, remaining = robust_fit(jacobian, residuals, prior, WIDTHS, 1)
    return move[0], math.sqrt(inverse(information)[0, 0]), remaining**2
