"""The normal equations for a view's pose, on one level of the pyramid.

A system is a 6xM array: the information, then the gradient, then any further right-hand sides.
"""

import numpy as np
from scipy.linalg import lapack

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.vision import residuals
from plumbline_slam.vision.template import MAD_TO_SIGMA, Template
from plumbline_slam.vision.view import View
from plumbline_slam.vision.warp import warp_basis

SAMPLE_WEIGHTS = (1 / 16, 1 / 8, 1 / 4, 1 / 4)
"""Independent readings per sample, per level: neighbouring samples share most of their error."""
SURFACE_SLACK = (0.05, 0.15, 0.25, 0.3)
"""Pixels of position error that a surface sample may have, per level."""
EDGE_SLACK = 0.15
"""Pixels of position error that an edge sample has."""
SHADING_NOISE = 2.0
"""Grey levels by which gloss and vignetting change a surface between two views."""
SYNC_SIGMA = 0.005
"""Seconds between the exposures of colour and depth. Many cameras do not trigger them together."""
MIN_SAMPLES = 20
"""A term with fewer samples in view is left out."""
MIN_SCALE = 0.5
"""Residuals are never taken to be smaller than this share of the noise model."""
SIGNAL_RATIO = (2.0, 6.0)
"""Information counts from the first multiple of what noise would give, and fully at the second."""
LIGHT_INFORMATION = np.diag([1 / 0.1**2, 1 / 10.0**2])
"""Holds gain (sigma 0.1) and offset (10 grey levels) still where the samples cannot tell them."""
DAMPING = 1e-2 * np.eye(6)
"""Information in every direction (sigma 10 m or rad), so that each solve is regular."""

_POSE_AND_RESIDUAL = [0, 1, 2, 3, 4, 5, 8]


class PoseSystem:
    """Linearises both kinds of residual, and keeps the brightness up to date on the side."""

    def __init__(
        self, template: Template, levels: list[View], guess: Array, velocity: Array
    ) -> None:
        self._template, self._levels = template, levels
        key_velocity = se3.adjoint(se3.invert(guess)) @ template.velocity
        self._depth_skew = SYNC_SIGMA * np.column_stack([velocity, key_velocity])
        capacity = max(map(len, template.surface + template.edges))
        self._rows = np.empty((capacity, residuals.COLUMNS), np.float32)
        self._light = np.array([1.0, 0.0])
        self._light_solution = np.zeros((2, 7))
        self.agreement = (0, 0.0, 0, 0.0)
        """At the last linearisation: surface samples in view, their agreement, and the edges'."""

    def linearise(self, key_from_camera: Array, level: int, with_warp: bool = False) -> Array:
        """The system at a pose. `with_warp` adds the gradient's derivatives by the depth warp."""
        camera_from_key = se3.invert(key_from_camera)
        terms, agreement = [], []
        for is_surface, fill in ((True, self._fill_surface), (False, self._fill_edges)):
            count, agreeing = fill(camera_from_key, level)
            agreement += [count, agreeing / max(count, 1)]
            rows = self._rows[:count]
            if count >= MIN_SAMPLES:
                by_warp = self._by_warp(rows, key_from_camera, is_surface) if with_warp else None
                terms.append(self._term(rows, level, is_surface, by_warp))
        self.agreement = (int(agreement[0]), agreement[1], int(agreement[2]), agreement[3])
        if len(terms) < 2:
            return terms[0][0] if terms else np.zeros((6, 7))
        # Two terms that leave open nearly the same direction would pin it between them.
        (surface, surface_noise), (edges, edge_noise) = terms
        both = surface_noise @ solve_small(surface_noise + edge_noise, edge_noise)
        return _above_noise(surface + edges, both)

    def follow(self, pose_step: Array) -> None:
        """Change gain and offset as this step of the pose demands."""
        self._light -= self._light_solution[:, :6] @ pose_step + self._light_solution[:, 6]
        self._light_solution = np.zeros((2, 7))

    def _fill_surface(self, camera_from_key: Array, level: int) -> tuple[int, int]:
        # Surface samples are means over cells, so a finer depth image would only add noise.
        view = self._levels[max(level, 1)]
        return residuals.surface_residuals(
            self._template.surface[level],
            camera_from_key,
            view.inverse_depth,
            view.camera.intrinsics,
            self._template.depth_noise,
            SURFACE_SLACK[level],
            self._rows,
        )

    def _fill_edges(self, camera_from_key: Array, level: int) -> tuple[int, int]:
        template, view = self._template, self._levels[level]
        parallax = np.linalg.norm(camera_from_key[:3, 3]) * view.camera.fx
        return residuals.edge_residuals(
            template.edges[level],
            camera_from_key,
            self._light,
            view.image,
            view.camera.intrinsics,
            float(np.hypot(template.image_noise, SHADING_NOISE)),
            float(np.hypot(EDGE_SLACK, parallax * template.depth_noise)),
            self._rows,
        )

    def _term(
        self, rows: Array, level: int, is_surface: bool, by_warp: Array | None
    ) -> tuple[Array, Array]:
        """One kind's system, and the information (6x6) that its noise would pretend to."""
        scale, weight = _robust_scale(rows), SAMPLE_WEIGHTS[level]
        roots = residuals.cauchy_roots(rows, scale)
        jacobian = residuals.weighted_jacobian(rows, residuals.SLOPE, roots)
        full = weight * residuals.gram(jacobian)
        kept: Array = full[:8, _POSE_AND_RESIDUAL]
        if by_warp is not None:
            kept = np.hstack([kept, weight * (jacobian[:8] * roots) @ by_warp])
        jitter = residuals.weighted_jacobian(rows, residuals.JITTER, roots)[:6]
        noise = weight * residuals.gram(jitter) + DAMPING
        if is_surface:
            return _loosened(_above_noise(kept[:6], noise), self._depth_skew), noise
        self._light_solution = solve_small(full[6:8, 6:8] + LIGHT_INFORMATION, kept[6:])
        return _above_noise(kept[:6] - full[:6, 6:8] @ self._light_solution, noise), noise

    def _by_warp(self, rows: Array, key_from_camera: Array, is_surface: bool) -> Array:
        """The residuals' derivatives by a warp that is taken out of both depth images."""
        points = rows[:, residuals.POINT : residuals.POINT + 3]
        slopes = rows[:, residuals.SLOPE : residuals.SLOPE + 3]
        in_key, camera = se3.apply(key_from_camera, points), self._template.camera
        outwards = (slopes @ key_from_camera[:3, :3].T * in_key).sum(axis=1) * in_key[:, 2]
        derivatives = outwards[:, None] * warp_basis(in_key, camera)
        if is_surface:
            outwards = (slopes * points).sum(axis=1) * points[:, 2]
            derivatives -= outwards[:, None] * warp_basis(points, camera)
        return derivatives


def solve_small(matrix: Array, right: Array) -> Array:
    """`np.linalg.solve` for a regular matrix, without the checks that cost more than the work."""
    return lapack.dgesv(matrix, right)[2]


def _robust_scale(rows: Array) -> float:
    sizes = np.abs(rows[:, residuals.RESIDUAL])
    sizes.partition(len(sizes) // 2)
    return max(MIN_SCALE, MAD_TO_SIGMA * float(sizes[len(sizes) // 2]))


def _loosened(system: Array, skew: Array) -> Array:
    """A system whose pose may be off by each column of `skew` (6xN), as one sigma."""
    coupling = system[:, :6] @ skew
    inner = np.eye(skew.shape[1]) + skew.T @ coupling
    return system - coupling @ solve_small(inner, skew.T @ system)


def _above_noise(system: Array, noise: Array) -> Array:
    """Drop the directions in which a system knows no more than `noise` would pretend to.

    Along a corridor, the slightest tilt of the walls' normals looks like a constraint, and would
    pull the pose by metres to explain millimetres.
    """
    low, high = SIGNAL_RATIO
    has_weak_direction = lapack.dpotrf(system[:, :6] - high * noise)[1]
    if not has_weak_direction:
        return system
    ratios, axes, failed = lapack.dsygv(system[:, :6], noise)
    if failed:
        return np.zeros_like(system)
    kept = noise @ axes * np.clip((ratios - low) / (high - low), 0.0, 1.0)
    return kept @ axes.T @ system
