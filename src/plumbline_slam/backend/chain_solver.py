"""Linear least squares over a chain of poses, and landmarks of two numbers each.

With the poses held, each landmark is a 2x2 problem. With the landmarks held, the poses are a
block-tridiagonal one. The two are solved in turn, and conjugate gradients choose each step's
length, which brings the alternation to the joint solution in few rounds of linear cost.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

SIZE = 5
"""Number of parameters of a pose."""
NONE = -1
ROW = np.dtype(
    [
        ("pose", "i4"),
        ("mark", "i4"),
        ("is_step", "i4"),
        ("residual", "f4"),
        ("by_pose", "f4", SIZE),
        ("by_previous", "f4", SIZE),
        ("by_mark", "f4", 2),
    ]
)
"""One whitened residual with its Jacobians. `pose` and `mark` (the landmark) may be NONE, and
`by_previous`, for the previous pose, counts only with `is_step`."""
DAMPING = 1e-2
"""Diagonal damping, which holds unconstrained variables in place."""


@kernel
def solve(
    rows: Array, pose_count: int, landmark_count: int, rounds: int, tolerance: float
) -> tuple[Array, Array, Array]:
    """The steps of the poses and landmarks, and each landmark's covariance with the poses held.

    It stops early once a round would lower the sum of squares by less than `tolerance`.
    """
    diagonal, below, rhs, covariances, landmark_rhs = _normal_equations(
        rows, pose_count, landmark_count
    )
    inverses, gains = _factored(diagonal, below)
    coupled = rows[(rows["mark"] != NONE) & (rows["pose"] != NONE)]
    landmarks = _each_times(covariances, landmark_rhs)
    _subtract_landmarks(coupled, landmarks, rhs)
    poses, direction = np.zeros((pose_count, SIZE)), _chain_solved(inverses, gains, rhs)
    left = (rhs * direction).sum()
    for _ in range(rounds):
        if left <= tolerance:
            break
        following = _each_times(covariances, _on_landmarks(coupled, direction, landmark_count))
        effect = _chain_times(diagonal, below, direction)
        _subtract_landmarks(coupled, following, effect)
        length = left / (direction * effect).sum()
        poses += length * direction
        landmarks -= length * following
        rhs -= length * effect
        solved = _chain_solved(inverses, gains, rhs)
        before, left = left, (rhs * solved).sum()
        direction = solved + left / before * direction
    return poses, landmarks, covariances


@kernel
def _normal_equations(
    rows: Array, pose_count: int, landmark_count: int
) -> tuple[Array, Array, Array, Array, Array]:
    diagonal, below = np.zeros((pose_count, SIZE, SIZE)), np.zeros((pose_count, SIZE, SIZE))
    rhs, landmark_rhs = np.zeros((pose_count, SIZE)), np.zeros((landmark_count, 2))
    blocks = np.zeros((landmark_count, 2, 2))
    for i in range(len(rows)):
        row = rows[i]
        k, residual = row.pose, float(row.residual)
        for a in range(SIZE if k != NONE else 0):
            own = float(row.by_pose[a])
            rhs[k, a] -= own * residual
            for b in range(SIZE):
                diagonal[k, a, b] += own * row.by_pose[b]
            if row.is_step:
                previous = float(row.by_previous[a])
                rhs[k - 1, a] -= previous * residual
                for b in range(SIZE):
                    diagonal[k - 1, a, b] += previous * row.by_previous[b]
                    below[k, a, b] += own * row.by_previous[b]
        for a in range(2 if row.mark != NONE else 0):
            landmark_rhs[row.mark, a] -= row.by_mark[a] * residual
            for b in range(2):
                blocks[row.mark, a, b] += float(row.by_mark[a]) * row.by_mark[b]
    for k in range(pose_count):
        for a in range(SIZE):
            diagonal[k, a, a] += DAMPING
    for m in range(landmark_count):
        blocks[m, 0, 0] += DAMPING
        blocks[m, 1, 1] += DAMPING
        invert(blocks[m])
    return diagonal, below, rhs, blocks, landmark_rhs


@kernel
def invert(block: Array) -> None:
    """In place, by Gauss-Jordan; a positive definite matrix needs no pivoting."""
    for k in range(len(block)):
        pivot = 1 / block[k, k]
        block[k, k] = 1.0
        for b in range(len(block)):
            block[k, b] *= pivot
        for a in range(len(block)):
            if a != k:
                factor, block[a, k] = block[a, k], 0.0
                for b in range(len(block)):
                    block[a, b] -= factor * block[k, b]


@kernel
def _factored(diagonal: Array, below: Array) -> tuple[Array, Array]:
    """The inverses of D, and the blocks under L's diagonal, of the chain's L D L'."""
    inverses, gains = diagonal.copy(), np.zeros_like(below)
    for k in range(len(diagonal)):
        for a in range(SIZE if k else 0):
            for b in range(SIZE):
                for c in range(SIZE):
                    gains[k, a, b] += below[k, a, c] * inverses[k - 1, c, b]
            for b in range(SIZE):
                for c in range(SIZE):
                    inverses[k, a, b] -= gains[k, a, c] * below[k, b, c]
        invert(inverses[k])
    return inverses, gains


@kernel
def _chain_solved(inverses: Array, gains: Array, rhs: Array) -> Array:
    forward = rhs.copy()
    for k in range(1, len(rhs)):
        for a in range(SIZE):
            for b in range(SIZE):
                forward[k, a] -= gains[k, a, b] * forward[k - 1, b]
    solved = _each_times(inverses, forward)
    for k in range(len(rhs) - 1, 0, -1):
        for a in range(SIZE):
            for b in range(SIZE):
                solved[k - 1, b] -= gains[k, a, b] * solved[k, a]
    return solved


@kernel
def _chain_times(diagonal: Array, below: Array, poses: Array) -> Array:
    product = _each_times(diagonal, poses)
    for k in range(1, len(poses)):
        for a in range(SIZE):
            for b in range(SIZE):
                product[k, a] += below[k, a, b] * poses[k - 1, b]
                product[k - 1, b] += below[k, a, b] * poses[k, a]
    return product


@kernel
def _each_times(blocks: Array, vectors: Array) -> Array:
    product = np.empty_like(vectors)
    for k in range(len(vectors)):
        for a in range(vectors.shape[1]):
            total = 0.0
            for b in range(vectors.shape[1]):
                total += blocks[k, a, b] * vectors[k, b]
            product[k, a] = total
    return product


@kernel
def _on_landmarks(rows: Array, poses: Array, landmark_count: int) -> Array:
    rhs = np.zeros((landmark_count, 2))
    for i in range(len(rows)):
        row, change = rows[i], 0.0
        for a in range(SIZE):
            change += row.by_pose[a] * poses[row.pose, a]
        for a in range(SIZE if row.is_step else 0):
            change += row.by_previous[a] * poses[row.pose - 1, a]
        rhs[row.mark, 0] += row.by_mark[0] * change
        rhs[row.mark, 1] += row.by_mark[1] * change
    return rhs


@kernel
def _subtract_landmarks(rows: Array, landmarks: Array, rhs: Array) -> None:
    for i in range(len(rows)):
        row = rows[i]
        change = row.by_mark[0] * landmarks[row.mark, 0] + row.by_mark[1] * landmarks[row.mark, 1]
        for a in range(SIZE):
            rhs[row.pose, a] -= row.by_pose[a] * change
        for a in range(SIZE if row.is_step else 0):
            rhs[row.pose - 1, a] -= row.by_previous[a] * change


@kernel
def cauchy_root(square: float, width: float) -> float:
    """Square root of the Cauchy weight, for a squared whitened residual."""
    return 1 / math.sqrt(1 + square / width**2)
