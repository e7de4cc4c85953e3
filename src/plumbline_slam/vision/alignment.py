"""Aligning a view with a keyframe's template, by depth and by grey values at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.vision import residuals
from plumbline_slam.vision.template import MAD_TO_SIGMA, Template
from plumbline_slam.vision.view import LEVELS, View

ITERATIONS = (4, 4, 6, 12)
"""At most, per level, finest first."""
SAMPLE_WEIGHTS = (1 / 16, 1 / 8, 1 / 4, 1 / 4)
"""Independent readings per sample, per level: neighbouring samples share most of their error."""
PRIOR_WEIGHTS = (1.0, 0.3, 0.03, 0.01)
"""Coarse levels heed priors only where the images say nothing, so a jolt cannot hold them back."""
SURFACE_SLACK = (0.05, 0.15, 0.25, 0.3)
"""Pixels of position error that a surface sample may have, per level."""
EDGE_SLACK = 0.15
"""Pixels of position error that an edge sample has."""
CONVERGED_PIXELS = 0.04
MIN_SAMPLES = 20
"""A term with fewer samples in view is left out."""
MIN_SCALE = 0.5
"""Residuals are never taken to be smaller than this share of the noise model."""
SIGNAL_RATIO = (2.0, 6.0)
"""Information counts from the first multiple of what noise would give, and fully at the second."""
LIGHT_INFORMATION = np.diag([1 / 0.1**2, 1 / 10.0**2])
"""Holds gain (sigma 0.1) and offset (10 grey levels) still where the samples cannot tell them."""
DAMPING = 1e-2
"""Information in every direction (sigma 10 m or rad), so that each solve is regular."""


@dataclass(frozen=True)
class Prior:
    """What else is known of the pose."""

    key_from_camera: Array
    information: Array
    """6x6, of a small motion of the camera."""


@dataclass(frozen=True)
class Alignment:
    key_from_camera: Array
    information: Array
    """6x6, from the images alone: zero along any direction that they leave open."""
    surface_count: int
    """Surface samples that met a depth reading."""
    surface_agreement: float
    """The share of those whose depth agrees."""
    edge_count: int
    """Edge samples in view."""
    edge_agreement: float
    """The share of those that were found again."""


def align(
    template: Template,
    levels: list[View],
    guess: Array,
    priors: Sequence[Prior] = (),
    coarsest: int = LEVELS - 1,
) -> Alignment:
    """Refine the `guess` of `key_from_camera` by robust Gauss-Newton steps, coarse to fine."""
    pose, light = guess, np.array([1.0, 0.0])
    depth = template.typical_depth
    pixels_per_step = np.array([1 / depth] * 3 + [1.0] * 3)
    for level in range(coarsest, -1, -1):
        terms = _Terms(template, levels, level)
        for _ in range(ITERATIONS[level]):
            information, gradient = terms.linearise(pose, light)
            hessian = information + DAMPING * np.eye(6)
            for prior in priors:
                weighted = PRIOR_WEIGHTS[level] * prior.information
                hessian += weighted
                gradient += weighted @ se3.to_vector(se3.invert(prior.key_from_camera) @ pose)
            step = -np.linalg.solve(hessian, gradient)
            pose, light = pose @ se3.from_vector(step), light + terms.light_step(step)
            if np.abs(step * pixels_per_step).max() * levels[level].camera.fx < CONVERGED_PIXELS:
                break
    return Alignment(se3.renormalised(pose), information, *terms.agreement)


class _Terms:
    """The two kinds of residual on one level of the pyramid."""

    def __init__(self, template: Template, levels: list[View], level: int) -> None:
        self._template, self._level = template, level
        self._grey = levels[level]
        # Surface samples are means over cells, so a finer depth image would only add noise.
        self._depth = levels[max(level, 1)]
        capacity = max(len(template.surface[level]), len(template.edges[level]))
        self._rows = np.empty((capacity, residuals.COLUMNS), np.float32)
        self._light_solution = np.zeros((2, 7))
        self.agreement = (0, 0.0, 0, 0.0)

    def linearise(self, key_from_camera: Array, light: Array) -> tuple[Array, Array]:
        """The information and the gradient by the pose, with the light eliminated."""
        template, level = self._template, self._level
        camera_from_key = se3.invert(key_from_camera)
        surface_count, surface_agreeing = residuals.surface_residuals(
            template.surface[level],
            camera_from_key,
            self._depth.inverse_depth,
            self._depth.camera.intrinsics,
            template.depth_noise,
            SURFACE_SLACK[level],
            self._rows,
        )
        system = self._pose_system(surface_count)
        parallax = np.linalg.norm(key_from_camera[:3, 3]) * self._grey.camera.fx
        edge_count, edge_agreeing = residuals.edge_residuals(
            template.edges[level],
            camera_from_key,
            light,
            self._grey.image,
            self._grey.camera.intrinsics,
            template.image_noise,
            float(np.hypot(EDGE_SLACK, parallax * template.depth_noise)),
            self._rows,
        )
        system += self._pose_system(edge_count)
        self.agreement = (
            surface_count,
            surface_agreeing / max(surface_count, 1),
            edge_count,
            edge_agreeing / max(edge_count, 1),
        )
        return system[:, :6], system[:, 6]

    def light_step(self, pose_step: Array) -> Array:
        """The change of gain and offset that goes with a step of the pose."""
        return -self._light_solution @ np.append(pose_step, 1.0)

    def _pose_system(self, count: int) -> Array:
        """6x7: the information and gradient of the first `count` rows."""
        if count < MIN_SAMPLES:
            self._light_solution = np.zeros((2, 7))
            return np.zeros((6, 7))
        rows = self._rows[:count]
        sizes = np.abs(rows[:, residuals.RESIDUAL])
        sizes.partition(count // 2)
        scale = max(MIN_SCALE, MAD_TO_SIGMA * float(sizes[count // 2]))
        weight = SAMPLE_WEIGHTS[self._level]
        full = weight * residuals.gram(residuals.weighted_jacobian(rows, residuals.SLOPE, scale))
        noise = residuals.gram(residuals.weighted_jacobian(rows, residuals.JITTER, scale)[:6])
        kept = full[:8, [0, 1, 2, 3, 4, 5, 8]]
        self._light_solution = np.linalg.solve(full[6:8, 6:8] + LIGHT_INFORMATION, kept[6:])
        return _above_noise(kept[:6] - full[:6, 6:8] @ self._light_solution, weight * noise)


def _above_noise(system: Array, noise: Array) -> Array:
    """Drop the directions in which a 6x7 system knows no more than `noise` would pretend to.

    Along a corridor, the slightest tilt of the walls' normals looks like a constraint, and would
    pull the pose by metres to explain millimetres.
    """
    noise = noise + DAMPING * np.eye(6)
    ratios, axes, failed = lapack.dsygv(system[:, :6], noise)
    if failed:
        return np.zeros((6, 7))
    low, high = SIGNAL_RATIO
    if ratios[0] >= high:
        return system
    basis = noise @ axes * np.clip((ratios - low) / (high - low), 0.0, 1.0)
    return np.column_stack([basis * ratios @ (noise @ axes).T, basis @ axes.T @ system[:, 6]])
