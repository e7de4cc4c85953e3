"""The residuals that tie keyframes, planes and the Atlanta frame together, with derivatives.

A keyframe moves by a 6-vector in its own frame. A plane's normal moves by two numbers along
`se3.tangent_basis(normal)`, and its offset by a third. An azimuth moves by one.
"""

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.graph.links import Links
from plumbline_slam.structure.global_frame import VERTICAL, horizontals


def link_terms(links: Links, poses: Array) -> tuple[Array, Array, Array, Array]:
    """Whitened errors (Nx6), and derivatives by the first keyframe, the second, and the warp.

    The last holds where the errors are small.
    """
    errors = links.errors(poses)
    by_second = np.zeros((len(links), 6, 6))
    by_second[:, :3, :3] = se3.rotation_from_vector(errors[:, 3:])
    turn = se3.skew(errors[:, 3:])
    by_second[:, 3:, 3:] = np.eye(3) + turn / 2 + turn @ turn / 12
    root = np.linalg.cholesky(links.information).transpose(0, 2, 1)
    by_second = root @ by_second
    second_from_first = se3.invert(poses[links.pairs[:, 1]]) @ poses[links.pairs[:, 0]]
    by_first = -by_second @ se3.adjoint(second_from_first)
    return np.einsum("nij,nj->ni", root, errors), by_first, by_second, -root @ links.warp_response


def sighting_terms(
    coefficients: Array, roots: Array, poses: Array, normals: Array, offsets: Array
) -> tuple[Array, Array, Array, Array]:
    """Errors (Nx3) of planes seen from keyframes; derivatives by keyframe, plane, coefficients.

    The error is in the inverse-depth coefficients, multiplied through by the predicted
    distance, which leaves no pole at the plane. `roots` is its square-root information.
    """
    rotations, positions = poses[:, :3, :3], poses[:, :3, 3]
    local = np.einsum("nji,nj->ni", rotations, normals)
    heights = (normals * positions).sum(axis=1) - offsets
    seen = coefficients[:, :, None]
    by_pose = np.concatenate([seen * local[:, None], se3.skew(local)], axis=2)
    by_normal = rotations.transpose(0, 2, 1) + seen * positions[:, None]
    by_plane = np.concatenate([by_normal @ se3.tangent_basis(normals), -seen], axis=2)
    errors = np.einsum("nij,nj->ni", roots, local + heights[:, None] * coefficients)
    return errors, roots @ by_pose, roots @ by_plane, roots * heights[:, None, None]


def trueness_terms(normals: Array, azimuths: Array) -> tuple[Array, Array, Array]:
    """How far planes are out of true (Nx2 radians), and derivatives by plane and by azimuth.

    `azimuths` is that of each wall's direction, or NaN for a floor.
    """
    is_wall = np.isfinite(azimuths)[:, None]
    facing = horizontals(np.nan_to_num(azimuths))
    across = np.stack([se3.cross(VERTICAL, facing), np.where(is_wall, VERTICAL, facing)], axis=1)
    by_plane = np.zeros((len(normals), 2, 3))
    by_plane[:, :, :2] = across @ se3.tangent_basis(normals)
    by_azimuth = np.zeros((len(normals), 2, 1))
    by_azimuth[:, 0] = -(facing * normals).sum(axis=1, keepdims=True) * is_wall
    return np.einsum("nij,nj->ni", across, normals), by_plane, by_azimuth


def line_terms(circles: Array, rotations: Array, azimuths: Array) -> tuple[Array, Array, Array]:
    """The angles (Nx1) by which segments miss their directions; derivatives by pose and azimuth.

    `circles` are the segments' great-circle normals. `azimuths` is that of the wall along which
    each segment runs, or NaN for an upright one.
    """
    is_level = np.isfinite(azimuths)[:, None]
    facing = horizontals(np.nan_to_num(azimuths))
    local = np.einsum(
        "nji,nj->ni", rotations, np.where(is_level, se3.cross(VERTICAL, facing), VERTICAL)
    )
    by_pose = np.zeros((len(circles), 1, 6))
    by_pose[:, 0, 3:] = se3.cross(circles, local)
    by_azimuth = -np.einsum("ni,nij,nj->n", facing * is_level, rotations, circles)
    return (circles * local).sum(axis=1, keepdims=True), by_pose, by_azimuth[:, None, None]
