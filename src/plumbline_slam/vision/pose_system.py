"""The normal equations for a view's pose, on one level of the pyramid.

A system is a 6xM array: the information, then the gradient, then any further right-hand sides.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.vision import residuals
from plumbline_slam.vision.observability import above_noise, witnesses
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
MANY_SAMPLES = 1000
"""Of more than these, a fifth give the scale and the noise."""
MIN_SCALE = 0.5
"""Residuals are never taken to be smaller than this share of the noise model."""
LIGHT_INFORMATION = np.diag([1 / 0.1**2, 1 / 10.0**2])
"""Holds gain (sigma 0.1) and offset (10 grey levels) still where the samples cannot tell them."""
DAMPING = 1e-2 * np.eye(6)
"""Information in every direction (sigma 10 m or rad), so that each solve is regular."""

_POSE_AND_RESIDUAL = [0, 1, 2, 3, 4, 5, 8]


class _Term(NamedTuple):
    """One kind of residual."""

    rows: Array
    roots: Array
    """Of the rows' weights."""
    by_warp: Array | None
    is_surface: bool

    def selected(self, which: Array) -> "_Term":
        by_warp = None if self.by_warp is None else self.by_warp[which]
        return _Term(self.rows[which], self.roots[which], by_warp, self.is_surface)

    def equations(self) -> tuple[Array, Array, Array]:
        """The system; the information that noise would claim; the light by the pose's step."""
        jacobian = residuals.weighted_jacobian(self.rows, residuals.SLOPE, self.roots)
        stride = _stride(self.rows)
        few, their_roots = self.rows[::stride].copy(), self.roots[::stride].copy()
        jitter = residuals.weighted_jacobian(few, residuals.JITTER, their_roots)[:6]
        full, noise = residuals.gram(jacobian), stride * residuals.gram(jitter) + DAMPING
        kept: Array = full[:8, _POSE_AND_RESIDUAL]
        if self.by_warp is not None:
            kept = np.hstack([kept, (jacobian[:8] * self.roots) @ self.by_warp])
        if self.is_surface:
            return kept[:6], noise, kept[6:]
        light = solve_small(full[6:8, 6:8] + LIGHT_INFORMATION, kept[6:])
        return kept[:6] - full[:6, 6:8] @ light, noise, light


class PoseSystem:
    """Linearises both kinds of residual, and keeps the brightness up to date on the side."""

    def __init__(
        self, template: Template, levels: list[View], guess: Array, velocity: Array
    ) -> None:
        self._template, self._levels = template, levels
        key_velocity = se3.adjoint(se3.invert(guess)) @ template.velocity
        self._depth_skew = SYNC_SIGMA * np.column_stack([velocity, key_velocity])
        self._surface_rows, self._edge_rows = (
            np.empty((max(map(len, tables)), residuals.COLUMNS), np.float32)
            for tables in (template.surface, template.edges)
        )
        self._light = np.array([1.0, 0.0])
        self._light_solution = np.zeros((2, 7))
        self.agreement = (0, 0.0, 0, 0.0)
        """At the last linearisation: surface samples in view, their agreement, and the edges'."""

    def linearise(self, key_from_camera: Array, level: int, with_warp: bool = False) -> Array:
        """The system at a pose. `with_warp` adds the gradient's derivatives by the depth warp."""
        camera_from_key = se3.invert(key_from_camera)
        surface_count, surface_agreeing = self._fill_surface(camera_from_key, level)
        edge_count, edge_agreeing = self._fill_edges(camera_from_key, level)
        self.agreement = (
            surface_count,
            surface_agreeing / max(surface_count, 1),
            edge_count,
            edge_agreeing / max(edge_count, 1),
        )
        terms = [
            _Term(
                rows,
                residuals.cauchy_roots(rows, _robust_scale(rows), SAMPLE_WEIGHTS[level]),
                self._by_warp(rows, key_from_camera, is_surface) if with_warp else None,
                is_surface,
            )
            for rows, is_surface in (
                (self._surface_rows[:surface_count], True),
                (self._edge_rows[:edge_count], False),
            )
            if len(rows) >= MIN_SAMPLES
        ]
        return self._combined(terms) if terms else np.zeros((6, 7))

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
            self._surface_rows,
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
            self._edge_rows,
        )

    def _combined(self, terms: list[_Term]) -> Array:
        systems, noises = [], []
        for term in terms:
            system, noise, light = term.equations()
            system, open_axes = above_noise(system, noise)
            systems.append(_loosened(system, self._depth_skew) if term.is_surface else system)
            noises.append(noise)
            self._light_solution = light
        system = systems[0]
        if len(terms) == 2:
            # Two terms that leave open nearly the same direction would pin it between them.
            both = noises[0] @ solve_small(noises[0] + noises[1], noises[1])
            system, open_axes = above_noise(systems[0] + systems[1], both)
        for term in terms:
            chosen = witnesses(term.rows, open_axes)
            if len(chosen) >= MIN_SAMPLES:
                system = system + above_noise(*term.selected(chosen).equations()[:2])[0]
        return system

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


def _stride(rows: Array) -> int:
    """For statistics. Five shares no factor with the turns that the jitter's axes take."""
    return 5 if len(rows) > MANY_SAMPLES else 1


def _robust_scale(rows: Array) -> float:
    sizes = np.abs(rows[:: _stride(rows), residuals.RESIDUAL])
    sizes.partition(len(sizes) // 2)
    return max(MIN_SCALE, MAD_TO_SIGMA * float(sizes[len(sizes) // 2]))


def _loosened(system: Array, skew: Array) -> Array:
    """A system whose pose may be off by each column of `skew` (6xN), as one sigma."""
    coupling = system[:, :6] @ skew
    inner = np.eye(skew.shape[1]) + skew.T @ coupling
    return system - coupling @ solve_small(inner, skew.T @ system)
