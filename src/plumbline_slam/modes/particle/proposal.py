"""Each particle's next pose, drawn from an unscented proposal with its own data association.

Nguyen et al., Sec. 3.1. A step is in sigmas of the motion model: ahead, left, yaw, pitch and roll.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.gauss_newton import add_row
from plumbline_slam.geometry.small_matrices import cholesky, cholesky_inverse, cholesky_solve
from plumbline_slam.modes.particle.birth import UNSCENTED
from plumbline_slam.modes.particle.half_line import (
    END_NOISE,
    SIZE,
    covary,
    linearise,
    misses,
    view_of,
)

AXES = 5
AHEAD, ASIDE, YAW = range(3)
MOTION = np.dtype(
    [
        ("step", "f8", AXES),
        ("sigma", "f8", AXES),
        ("ahead", "f8", 2),  # valid only for a forward step in this range
        ("least_turn", "f8"),  # with at least this turn to either side
        ("witnesses", "i8"),  # and at least this many inliers
        ("cost", "f8"),  # minus twice its log-probability
    ]
)
"""One motion hypothesis for a step, such as a slip."""
PROPOSAL = np.dtype(
    [
        ("motion", "i8"),
        ("step", "f8", AXES),
        ("covariance", "f8", (AXES, AXES)),
        ("cost", "f8"),  # minus twice the log-likelihood of the observations
        ("inliers", "i8"),
        ("mean_residual", "f8"),  # the mean size of their residuals, in sigmas
    ]
)
GATE, END_GATE = 16.0, 6.0
"""Chi-square gates: of a segment's two ends, and of its end point."""
TAILS = 4.0
"""The degrees of freedom of the Student distribution of the residuals."""
WIDTHS = (300.0, 30.0, 4.0, 1.0, 1.0)
"""The robust kernel's width in each iteration. The nominal hypothesis skips the first two."""


@kernel
def moved(pose: Array, sigmas: Array, step: Array, to: Array) -> None:
    """Write the pose that lies `step` sigmas from `pose`."""
    ahead, aside = step[AHEAD] * sigmas[AHEAD], step[ASIDE] * sigmas[ASIDE]
    cosine, sine = math.cos(pose[YAW]), math.sin(pose[YAW])
    to[0], to[1] = pose[0] + cosine * ahead - sine * aside, pose[1] + sine * ahead + cosine * aside
    for axis in range(YAW, AXES):
        to[axis] = pose[axis] + step[axis] * sigmas[axis]


@kernel
def propose(
    poses: Array,
    height: float,
    sigmas: Array,
    motions: Array,
    lines: Array,
    observations: Array,
    sigma: float,
    noise: Array,
) -> tuple[Array, Array, Array]:
    """Replace the predicted `poses` by samples of their proposals (Nguyen et al., eq. 39).

    `noise` is PxAXES, and `observations` are sorted by slot. Returns the proposals; how many rows
    of each observation each particle uses (0, 2 or 3); and the log-determinant of each innovation's
    covariance.
    """
    count = len(observations)
    proposals, trial = np.zeros(len(poses), PROPOSAL), np.zeros(1, PROPOSAL)
    taken, log_determinants = np.zeros((len(poses), count), np.int8), np.zeros((len(poses), count))
    rows, choice = np.empty((count, 3, AXES + 1)), np.zeros(count, np.int8)
    root, step = np.zeros((AXES, AXES)), np.empty(AXES)
    for p in range(len(poses)):
        _transform(
            poses[p], height, sigmas, lines[:, p], observations, sigma, rows, log_determinants[p]
        )
        for k in range(len(motions)):
            _fit(rows, observations, motions[k], 0 if k else 2, trial[0], choice)
            if k == 0 or (_holds(motions[k], trial[0]) and trial[0].cost < proposals[p].cost):
                trial[0].motion = k
                proposals[p], taken[p] = trial[0], choice
        cholesky(proposals[p].covariance, root)
        for i in range(AXES):
            step[i] = proposals[p].step[i] + (root[i] * noise[p]).sum()
        moved(poses[p], sigmas, step, poses[p])
    return proposals, taken, log_determinants


@kernel
def _holds(motion: np.record, fit: np.record) -> bool:
    is_within = motion.ahead[0] <= fit.step[AHEAD] <= motion.ahead[1]
    return is_within and abs(fit.step[YAW]) >= motion.least_turn and fit.inliers >= motion.witnesses


@kernel
def _transform(
    pose: Array,
    height: float,
    sigmas: Array,
    lines: Array,
    observations: Array,
    sigma: float,
    rows: Array,
    log_determinants: Array,
) -> None:
    """Pass the pose's sigma points through each measurement (Nguyen et al., eqs. 30-35).

    An observation's `rows` get its regression on the step and then its mean, whitened by the rest
    of its noise: the ray's, the landmark's and the curvature's.
    """
    views, step, point = [view_of(pose, height)], np.zeros(AXES), np.empty(AXES)
    for k in range(2 * AXES):
        step[:] = 0.0
        step[k // 2] = -UNSCENTED if k % 2 else UNSCENTED
        moved(pose, sigmas, step, point)
        views.append(view_of(point, height))
    jacobian, noise, root = np.empty((3, SIZE)), np.empty((3, 3)), np.empty((3, 3))
    for i in range(len(observations)):
        seen, line = observations[i], lines[observations[i].slot]
        if line.odds <= 0:
            rows[i] = np.nan
            continue
        centre = linearise(line, seen, views[0], jacobian)
        for a in range(3):
            rows[i, a, AXES] = centre[a]
            for b in range(a + 1):
                noise[a, b] = covary(line.covariance, jacobian[a], jacobian[b])
            noise[a, a] += (sigma * (END_NOISE if a == 2 else 1.0)) ** 2
        for axis in range(AXES):
            more = misses(line, line.state, seen, views[1 + 2 * axis])
            less = misses(line, line.state, seen, views[2 + 2 * axis])
            for a in range(3):
                bend = (more[a] + less[a] - 2 * centre[a]) / (2 * UNSCENTED**2)
                rows[i, a, axis] = (more[a] - less[a]) / (2 * UNSCENTED)
                rows[i, a, AXES] += bend
                noise[a, a] += 2 * bend**2
        if not cholesky(noise, root):
            rows[i] = np.nan
            continue
        log_determinants[i] = 2 * math.log(root[0, 0] * root[1, 1] / sigma**2)
        for a in range(3):
            for column in range(AXES + 1):
                for b in range(a):
                    rows[i, a, column] -= root[a, b] * rows[i, b, column]
                rows[i, a, column] /= root[a, a]


@kernel
def _fit(
    rows: Array, observations: Array, motion: np.record, first: int, fit: np.record, choice: Array
) -> None:
    """Iterated robust Kalman update of one motion hypothesis (Nguyen et al., eqs. 36-38).

    It is computed in information form.
    """
    normal, root = np.empty((AXES + 1, AXES + 1)), np.empty((AXES, AXES))
    squares = np.empty((len(rows), 2))
    fit.step[:] = motion.step
    for width in WIDTHS:
        if width > WIDTHS[first]:
            continue
        _associate(rows, observations, fit.step, width, squares, choice)
        normal[:] = 0.0
        for axis in range(AXES):
            normal[axis, axis] = 1 / motion.sigma[axis] ** 2
            normal[axis, AXES] = -motion.step[axis] * normal[axis, axis]
        for i in range(len(rows)):
            for a in range(choice[i]):
                weight = 1 / (1 + squares[i, a // 2] / (TAILS * width))
                r = rows[i, a]
                add_row(normal, (r[0], r[1], r[2], r[3], r[4]), r[AXES], weight)
        for axis in range(AXES):
            fit.step[axis] = -normal[axis, AXES]
        cholesky(normal, root)
        cholesky_solve(root, fit.step)
    fit.cost = motion.cost + _associate(rows, observations, fit.step, 1.0, squares, choice)
    for axis in range(AXES):
        fit.cost += ((fit.step[axis] - motion.step[axis]) / motion.sigma[axis]) ** 2
        fit.cost += 2 * math.log(root[axis, axis] * motion.sigma[axis])
    cholesky_inverse(root, fit.covariance)
    fit.inliers, fit.mean_residual = 0, 0.0
    for i in range(len(rows)):
        if choice[i]:
            fit.inliers, fit.mean_residual = (
                fit.inliers + 1,
                fit.mean_residual + math.sqrt(squares[i, 0] / 2),
            )
    fit.mean_residual /= max(fit.inliers, 1)


@kernel
def _associate(
    rows: Array, observations: Array, step: Array, width: float, squares: Array, choice: Array
) -> float:
    """Give each landmark its likeliest observation, or none (Nguyen et al., eq. 42).

    Returns the sum of their costs.
    """
    total, best, least = 0.0, -1, GATE * width
    for i in range(len(rows)):
        squares[i, 0] = squares[i, 1] = 0.0
        for a in range(3):
            residual = rows[i, a, AXES]
            for axis in range(AXES):
                residual += rows[i, a, axis] * step[axis]
            squares[i, a // 2] += residual * residual
        choice[i], cost = 0, squares[i, 0] + observations[i].appearance_cost
        if cost < least:
            best, least = i, cost
        if i + 1 == len(rows) or observations[i + 1].slot != observations[i].slot:
            total += TAILS * math.log(1 + least / TAILS)
            if best >= 0:
                choice[best] = 3 if squares[best, 1] < END_GATE * width else 2
                total += min(squares[best, 1], END_GATE) / 2
            best, least = -1, GATE * width
    return total
