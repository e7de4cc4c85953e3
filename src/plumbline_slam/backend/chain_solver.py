"""A factor graph's linear solver for a chain of poses, and landmarks of one or two numbers.

With the poses held, each landmark is a 2x2 problem. With the landmarks held, the poses are a
block-tridiagonal one, but for loops. The two are solved in turn (Lee et al., Sec. III-E), and
conjugate gradients choose each step's length, so a few cheap rounds reach the joint solution.

It stays beside `CholeskySolver` for its speed: docs/internals/back_end.md has the measurement.
"""

import math
from collections.abc import Sequence

import numpy as np

from plumbline_slam.backend.cholesky_solver import DAMPING, Terms
from plumbline_slam.backend.variables import NONE
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.small_matrices import cholesky, cholesky_inverse

SIZE = 5
"""Number of parameters of a pose."""
_ROW = np.dtype(
    [
        ("pose", "i4"),
        ("earlier", "i4"),
        ("landmark", "i4"),
        ("residual", "f4"),
        ("by_pose", "f4", SIZE),
        ("by_earlier", "f4", SIZE),
        ("by_landmark", "f4", 2),
    ]
)
"""One weighted residual, with its Jacobians by a pose, an earlier pose and a landmark, or NONE."""


class ChainSolver:
    """The poses must be the graph's first block. A factor may touch two, and one landmark."""

    covariances: Array
    """Mx2x2: each landmark's, with the poses held."""

    def __init__(self, rounds: int, tolerance: float = 1e-4) -> None:
        """It stops early once a round would lower the sum of squares by less than `tolerance`."""
        self._limits = rounds, tolerance

    def solve(self, terms: Sequence[Terms], sizes: Array, shared: int) -> Array:
        rows, count = np.zeros(sum(each.residuals.size for each in terms), _ROW), 0
        poses = int(np.count_nonzero(sizes == SIZE))
        for each in terms:
            count = _write_rows(*each, poses, rows, count)
        step, self.covariances = _solve(rows, poses, sizes[poses:], *self._limits)
        return step


@kernel
def _write_rows(
    residuals: Array,
    jacobians: Array,
    weights: Array,
    variables: Array,
    spans: Array,
    poses: int,
    rows: Array,
    count: int,
) -> int:
    for n in range(len(residuals)):
        latest = NONE
        for v in range(len(spans)):
            latest = max(latest, variables[n, v]) if variables[n, v] < poses else latest
        for r in range(residuals.shape[1]):
            row, root, left = rows[count], math.sqrt(weights[n, r]), 0
            row.pose, row.earlier, row.landmark = latest, NONE, NONE
            row.residual, count = root * residuals[n, r], count + 1
            for v in range(len(spans)):
                variable, size, start = variables[n, v], spans[v, 0], spans[v, 1]
                if variable == latest != NONE:
                    for a in range(size):
                        row.by_pose[start + a] += root * jacobians[n, r, left + a]
                elif variable >= poses and row.landmark == NONE:
                    row.landmark = variable - poses
                    for a in range(size):
                        row.by_landmark[start + a] = root * jacobians[n, r, left + a]
                elif NONE < variable < poses and row.earlier == NONE:
                    row.earlier = variable
                    for a in range(size):
                        row.by_earlier[start + a] = root * jacobians[n, r, left + a]
                elif variable != NONE:
                    raise ValueError("a factor touches over two poses, or over one landmark")
                left += size
    return count


@kernel
def _solve(
    rows: Array, pose_count: int, sizes: Array, rounds: int, tolerance: float
) -> tuple[Array, Array]:
    """The step, and the covariances of the landmarks, which have these `sizes`."""
    landmark_count = len(sizes)
    diagonal, below, rhs, covariances, landmark_rhs = _normal_equations(
        rows, pose_count, landmark_count
    )
    inverses, gains = _factored(diagonal, below)
    coupled = rows[(rows["landmark"] != NONE) & (rows["pose"] != NONE)]
    loops = rows[(rows["earlier"] != NONE) & (rows["earlier"] < rows["pose"] - 1)]
    landmarks = _each_times(covariances, landmark_rhs)
    _subtract_landmarks(coupled, landmarks, rhs)
    poses, direction = np.zeros((pose_count, SIZE)), _chain_solved(inverses, gains, rhs)
    left = (rhs * direction).sum()
    for _ in range(rounds):
        if left <= tolerance:
            break
        following = _each_times(covariances, _on_landmarks(coupled, direction, landmark_count))
        effect = _poses_times(diagonal, below, loops, direction)
        _subtract_landmarks(coupled, following, effect)
        length = left / (direction * effect).sum()
        poses += length * direction
        landmarks -= length * following
        rhs -= length * effect
        solved = _chain_solved(inverses, gains, rhs)
        before, left = left, (rhs * solved).sum()
        direction = solved + left / before * direction
    step, count = np.append(poses, landmarks), poses.size
    for m in range(landmark_count):
        for a in range(sizes[m]):
            step[count], count = landmarks[m, a], count + 1
    return step[:count], covariances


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
            if row.earlier != NONE:
                earlier = float(row.by_earlier[a])
                rhs[row.earlier, a] -= earlier * residual
                for b in range(SIZE):
                    diagonal[row.earlier, a, b] += earlier * row.by_earlier[b]
                    below[k, a, b] += own * row.by_earlier[b] * (row.earlier == k - 1)
        for a in range(2 if row.landmark != NONE else 0):
            landmark_rhs[row.landmark, a] -= row.by_landmark[a] * residual
            for b in range(2):
                blocks[row.landmark, a, b] += float(row.by_landmark[a]) * row.by_landmark[b]
    for k in range(pose_count):
        for a in range(SIZE):
            diagonal[k, a, a] += DAMPING
    root = np.empty((2, 2))
    for m in range(landmark_count):
        blocks[m, 0, 0] += DAMPING
        blocks[m, 1, 1] += DAMPING
        cholesky(blocks[m], root)
        cholesky_inverse(root, blocks[m])
    return diagonal, below, rhs, blocks, landmark_rhs


@kernel
def _factored(diagonal: Array, below: Array) -> tuple[Array, Array]:
    """The inverses of D, and the blocks under L's diagonal, of the chain's L D L'."""
    inverses, gains, root = diagonal.copy(), np.zeros_like(below), np.empty((SIZE, SIZE))
    for k in range(len(diagonal)):
        for a in range(SIZE if k else 0):
            for b in range(SIZE):
                for c in range(SIZE):
                    gains[k, a, b] += below[k, a, c] * inverses[k - 1, c, b]
            for b in range(SIZE):
                for c in range(SIZE):
                    inverses[k, a, b] -= gains[k, a, c] * below[k, b, c]
        cholesky(inverses[k], root)
        cholesky_inverse(root, inverses[k])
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
def _poses_times(diagonal: Array, below: Array, loops: Array, poses: Array) -> Array:
    product = _each_times(diagonal, poses)
    for k in range(1, len(poses)):
        for a in range(SIZE):
            for b in range(SIZE):
                product[k, a] += below[k, a, b] * poses[k - 1, b]
                product[k - 1, b] += below[k, a, b] * poses[k, a]
    for row in loops:
        for a in range(SIZE):
            for b in range(SIZE):
                coupling = float(row.by_pose[a]) * row.by_earlier[b]
                product[row.pose, a] += coupling * poses[row.earlier, b]
                product[row.earlier, b] += coupling * poses[row.pose, a]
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
        for a in range(SIZE if row.earlier != NONE else 0):
            change += row.by_earlier[a] * poses[row.earlier, a]
        rhs[row.landmark, 0] += row.by_landmark[0] * change
        rhs[row.landmark, 1] += row.by_landmark[1] * change
    return rhs


@kernel
def _subtract_landmarks(rows: Array, landmarks: Array, rhs: Array) -> None:
    for i in range(len(rows)):
        row = rows[i]
        change = (
            row.by_landmark[0] * landmarks[row.landmark, 0]
            + row.by_landmark[1] * landmarks[row.landmark, 1]
        )
        for a in range(SIZE):
            rhs[row.pose, a] -= row.by_pose[a] * change
        for a in range(SIZE if row.earlier != NONE else 0):
            rhs[row.earlier, a] -= row.by_earlier[a] * change
