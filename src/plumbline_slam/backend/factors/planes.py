"""Residuals and Jacobians between keyframes, planes and the Atlanta frame.

A keyframe is perturbed by a 6-vector in its own frame. A plane's normal is perturbed by two numbers
along its `tangents` (3x2, from `se3.tangent_basis`), and its offset by a third; an azimuth by one.
Each function returns N whitened residuals, and their Jacobians side by side.
"""

import math

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry import se3

NO_DIRECTION = -1


def edge_terms(links: Edges, roots: Array, poses: Array) -> tuple[Array, Array]:
    """Edge residuals (Nx6); Jacobians by the first keyframe, the second, and the calibration.

    The calibration's is valid for small residuals. `roots` are square roots of the information.
    """
    first, second = poses[links.pairs.T]
    second_from_first = se3.invert(second) @ first
    error_poses = se3.invert(second_from_first @ links.first_from_second)
    errors = se3.to_vector(error_poses)
    turn = se3.skew(errors[:, 3:])
    by_shift = roots[..., :3] @ error_poses[:, :3, :3]
    by_turn = roots[..., 3:] @ (np.eye(3) + turn / 2 + turn @ turn / 12)
    by_second = np.concatenate([by_shift, by_turn], axis=2)
    by_first = by_second @ se3.adjoint(second_from_first)
    by_calibration = roots @ links.calibration_response
    return (roots @ errors[..., None])[..., 0], np.concatenate(
        [-by_first, by_second, -by_calibration], 2
    )


def observation_terms(
    coefficients: Array, roots: Array, poses: Array, normals: Array, tangents: Array, offsets: Array
) -> tuple[Array, Array]:
    """Errors (Nx3) of planes seen from keyframes; derivatives by keyframe, plane, coefficients.

    The error is in the inverse-depth coefficients, multiplied through by the predicted
    distance, which leaves no pole at the plane. `roots` is its square-root information.
    """
    local = normals[:, None] @ poses[:, :3]
    heights = local[..., 3:] - offsets[:, None, None]
    local, seen = local[..., :3], coefficients[:, :, None]
    by_normal = poses[:, :3, :3].transpose(0, 2, 1) + seen * poses[:, None, :3, 3]
    by_pose = [seen * local, se3.skew(local[:, 0])]
    jacobians = np.concatenate([*by_pose, by_normal @ tangents, -seen, heights * np.eye(3)], axis=2)
    return (roots @ (local.transpose(0, 2, 1) + heights * seen))[..., 0], roots @ jacobians


@kernel
def alignment_terms(
    normals: Array, tangents: Array, sigmas: Array, azimuths: Array, followed: Array
) -> tuple[Array, Array]:
    """Residuals (Nx2) of planes against their directions; Jacobians by plane and by azimuth.

    `followed` is each plane's direction: 0 for the vertical, else its index in `azimuths` plus one.
    A plane with NO_DIRECTION has a zero residual.
    """
    errors, jacobians = np.zeros((len(normals), 2)), np.zeros((len(normals), 2, 4))
    for n in range(len(normals)):
        if followed[n] == NO_DIRECTION:
            continue
        is_wall, weight = followed[n] > 0, 1.0 / sigmas[n]
        azimuth = azimuths[followed[n] - 1] if is_wall else 0.0
        x, y, other = weight * math.cos(azimuth), weight * math.sin(azimuth), 2 if is_wall else 0
        errors[n, 0] = x * normals[n, 1] - y * normals[n, 0]
        errors[n, 1] = weight * normals[n, other]
        for k in range(2):
            jacobians[n, 0, k] = x * tangents[n, 1, k] - y * tangents[n, 0, k]
            jacobians[n, 1, k] = weight * tangents[n, other, k]
        if is_wall:
            jacobians[n, 0, 3] = -x * normals[n, 0] - y * normals[n, 1]
    return errors, jacobians


@kernel
def line_terms(
    keyframes: Array, circles: Array, sigmas: Array, poses: Array, azimuths: Array, gate: float
) -> tuple[Array, Array, Array]:
    """Residuals (Nx1) of segments against their directions; Jacobians by rotation, azimuth and log
    focal length.

    `circles` are the segments' great-circle normals. A segment follows the one direction that is
    within `gate` radians of its circle; with none, or several, its residual is zero. Also returns
    that direction, numbered as for planes: a level segment runs along the wall of its azimuth.
    """
    errors, jacobians = np.zeros((len(circles), 1)), np.zeros((len(circles), 1, 5))
    followed = np.full(len(circles), NO_DIRECTION)
    directions, circle = np.zeros((len(azimuths) + 1, 3)), np.empty(3)
    directions[0, 2] = 1.0
    for d in range(len(azimuths)):
        directions[d + 1, 0], directions[d + 1, 1] = -math.sin(azimuths[d]), math.cos(azimuths[d])
    for n in range(len(circles)):
        k, count, direction, angle = keyframes[n], 0, 0, 0.0
        for i in range(3):
            circle[i] = 0.0
            for j in range(3):
                circle[i] += poses[k, i, j] * circles[n, j]
        for d in range(len(directions)):
            residual = (
                circle[0] * directions[d, 0]
                + circle[1] * directions[d, 1]
                + circle[2] * directions[d, 2]
            )
            if abs(residual) < gate:
                count, direction, angle = count + 1, d, residual
        if count == 1:
            followed[n], errors[n, 0] = direction, angle / sigmas[n]
            for i in range(3):
                a, b = (i + 1) % 3, (i + 2) % 3
                derivative = (
                    circle[a] * directions[direction, b] - circle[b] * directions[direction, a]
                )
                for j in range(3):
                    jacobians[n, 0, j] += poses[k, i, j] * derivative / sigmas[n]
                for j in range(2):
                    along = directions[direction, i] * poses[k, i, j]
                    jacobians[n, 0, 4] += along * circles[n, j] / sigmas[n]
                if i == 2:
                    jacobians[n, 0, 3] = -derivative / sigmas[n]
            jacobians[n, 0, 4] -= errors[n, 0] * (1 - circles[n, 2] ** 2)
    return errors, jacobians, followed
