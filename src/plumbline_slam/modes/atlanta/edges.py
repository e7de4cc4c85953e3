"""The edge between two aligned keyframes, with its dependence on the calibration."""

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.alignment import Alignment
from plumbline_slam.frontend.rgbd.calibration import TERMS, point_jacobian
from plumbline_slam.frontend.rgbd.normal_equations import (
    DAMPING,
    LIGHT_INFORMATION,
    weighted_jacobian,
)
from plumbline_slam.frontend.rgbd.pose_system import (
    Term,
    combined,
    motion_distortion_of,
    paired,
    terms_at,
)
from plumbline_slam.frontend.rgbd.residuals import POINT, SLOPE
from plumbline_slam.frontend.rgbd.surface import CELL
from plumbline_slam.frontend.rgbd.template import Template
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3

LEVEL = 1
"""Pyramid level for the calibration Jacobians. Their effect is smooth, so it need not be fine."""
MIN_GRAZE = 0.1
"""Radians. A surface seen at a smaller grazing angle has an unreliable slope."""
_NUISANCE = 10
"""Number of nuisance parameters: the pose (6), gain and offset, and the two delays."""


def edge_from(
    pair: tuple[int, int],
    template: Template,
    levels: list[View],
    fit: Alignment,
    information: Array,
) -> Edges:
    """The edge between the keyframes `pair`, as the uncalibrated sensor would have measured it."""
    view, pose = levels[0], fit.key_from_camera
    skew = motion_distortion_of(template, view, pose, fit.timing)
    surface, edges = terms_at(paired(template, levels, LEVEL), pose, fit.nuisance, skew)
    surface = _with_calibration(surface, template, fit, is_depth=True)
    edges = _with_calibration(edges, template, fit, is_depth=False)
    system = combined(surface, edges, fit.nuisance, skew)[0]
    response = -np.linalg.solve(system[:, :6] + DAMPING, system[:, 7:])
    factor = _calibration_factor(surface, edges, skew.by_delays, fit.nuisance[2:])
    return Edges.single(*pair, pose, information, response, factor).uncalibrated(view.calibration)


def _with_calibration(term: Term, template: Template, fit: Alignment, is_depth: bool) -> Term:
    """`term` plus rows for the residuals' Jacobian by the calibration, which acts on both views."""
    table, pose, camera = term.table[:, : len(term.roots)], fit.key_from_camera, template.camera
    points, gradients = table[POINT : POINT + 3].T, table[SLOPE : SLOPE + 3].T
    in_key, key_gradients = se3.apply(pose, points), gradients @ pose[:3, :3].T
    key_velocity = template.timing.velocity
    jacobian = point_jacobian(in_key, key_gradients, camera, key_velocity, is_depth)
    jacobian -= point_jacobian(points, gradients, camera, fit.timing.velocity, is_depth)
    if not is_depth:
        # A pixel takes its depth from the surface behind it, which the depth's errors displace.
        outwards = np.einsum("ni,ni->n", key_gradients, in_key)[:, None] * _planes_at(
            in_key, template
        )
        jacobian += point_jacobian(in_key, outwards, camera, key_velocity, is_depth=True)
        jacobian -= point_jacobian(in_key, outwards, camera, key_velocity, is_depth=False)
    return term._replace(table=np.ascontiguousarray(np.vstack([table, jacobian.T]), np.float32))


def _planes_at(points: Array, template: Template) -> Array:
    """Nx3: the keyframe's tangent plane at each point, as the a with `a @ point == 1`. A cell with
    no normal is taken to face the camera."""
    camera, samples = template.camera, template.surface[0]

    def cells(each: Array) -> tuple[Array, ...]:
        pixels = np.clip(camera.project(each), 0, (camera.width - 1, camera.height - 1))
        return tuple((pixels.astype(int) // CELL).T)

    grid = np.tile([0.0, 0.0, -1.0], (camera.width // CELL + 1, camera.height // CELL + 1, 1))
    grid[cells(samples[:, :3])] = samples[:, 3:6]
    normals = grid[cells(points)]
    heights = np.einsum("ni,ni->n", normals, points)
    return normals / np.minimum(heights, -MIN_GRAZE * points[:, 2])[:, None]


def _calibration_factor(surface: Term, edges: Term, by_delays: Array, delays: Array) -> Array:
    """Square-root factor on a change of calibration, with the pose marginalised: see `Edges`."""
    size = _NUISANCE + TERMS + 1
    normal = np.zeros((size, size))
    for term, by_own_delays in ((surface, by_delays), (edges, 0 * by_delays)):
        rows = weighted_jacobian(term.table, term.roots).astype(float)
        rows = np.vstack([rows[:8], by_own_delays.T @ rows[:6], rows[9:], rows[8]])
        normal += rows @ rows.T
    priors = np.zeros((_NUISANCE, size))
    priors[:6, :6], priors[6:8, 6:8] = np.sqrt(DAMPING), np.sqrt(LIGHT_INFORMATION)
    priors[8:, 8:10], priors[8:, -1] = np.eye(2), delays
    normal += priors.T @ priors
    normal += np.diag(1e-6 * normal.diagonal() + 1e-9)
    # The rows of the Cholesky factor after the nuisance's are those of its Schur complement.
    return np.linalg.cholesky(normal).T[_NUISANCE:-1, _NUISANCE:]
