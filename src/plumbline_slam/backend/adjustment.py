"""Adjusting keyframes, planes and wall directions together."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plumbline_slam.backend.calibration_selection import insignificant_terms, wide_prior
from plumbline_slam.backend.edges import Edges
from plumbline_slam.backend.factors import planes as plane_factors
from plumbline_slam.backend.least_squares import FIXED, DenseEquations, Factors, columns_for
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import FOCAL, TERMS
from plumbline_slam.geometry import se3
from plumbline_slam.structure.global_frame import VERTICAL, horizontals
from plumbline_slam.structure.planes import nearest_direction

EDGE_WIDTH = 10.0
OBSERVATION_WIDTH = 1.0
ALIGNMENT_WIDTH = 2.0
LINE_WIDTH = 1.5
CALIBRATION_WIDTH = 10.0
"""Cauchy kernel widths, in sigmas. That of plane observations is narrow, since in a real room one
landmark often joins surfaces that are only nearly flush, such as two desks."""
LINE_GATE = math.radians(1.5)
"""A segment counts if exactly one direction is within this of its great circle."""
DAMPING = 1e-2
"""Diagonal damping (a sigma of 10 m or rad) for otherwise unconstrained variables."""
GAUGE = 1e7
"""Inverse sigma of the gauge prior on the first keyframe's position and heading."""
CONVERGED = 1e-4
"""Step size in metres or radians below which the iteration stops."""
MAX_DENSE = 400
"""Number of columns up to which the dense solver is faster."""


@dataclass(frozen=True)
class Estimate:
    poses: Array
    """Kx4x4 `map_from_keyframe`."""
    normals: Array
    """Px3."""
    offsets: Array
    """P."""
    azimuths: Array
    """The walls' directions."""
    calibration: Array
    """See `frontend.rgbd.calibration`."""


@dataclass(frozen=True)
class Observations:
    """Plane observations from keyframes."""

    keyframes: Array
    planes: Array
    coefficients: Array
    """Nx3, in the keyframe's optical frame."""
    roots: Array
    """Nx3x3 square roots of their information."""
    calibration_response: Array
    """Nx3xTERMS."""


@dataclass(frozen=True)
class LineObservations:
    """Segment observations from keyframes."""

    keyframes: Array
    circles: Array
    """Nx3 unit normals of their great circles, in the keyframe's optical frame, by the focal
    length that was given."""
    sigmas: Array
    """Radians."""


@dataclass(frozen=True)
class _Columns:
    """Each variable's first column in the normal equations, or FIXED."""

    keyframes: Array
    planes: Array
    azimuths: Array
    calibration: Array


@dataclass(frozen=True)
class Adjustment:
    """The measurements, and the priors on how well planes follow the building's directions."""

    links: Edges
    observations: Observations
    lines: LineObservations
    out_of_true: Array
    """The sigma of each plane about its direction, in radians."""
    right_angles: bool
    """Whether each azimuth stands for two directions, a right angle apart."""
    inverse_depth: float = 0.0
    """A typical inverse depth of the scene, in 1/m."""

    def solve(self, estimate: Estimate, free: Array, iterations: int) -> Estimate:
        """Optimise the `free` keyframes, the observed planes and the azimuths.

        The calibration is optimised only if all keyframes are free, since all of them constrain it.
        """
        observed = np.bincount(self.observations.planes, minlength=len(estimate.offsets)) > 0
        masks = (free, observed, np.ones(len(estimate.azimuths), bool), np.array([free.all()]))
        counts, sizes = [int(mask.sum()) for mask in masks], np.array([6, 3, 1, TERMS])
        starts = np.cumsum(sizes * counts) - sizes * counts
        columns = _Columns(*map(columns_for, masks, sizes, starts))
        stepper = self._stepper(columns, sizes.repeat(counts), shared=sum(counts[2:]))
        for _ in range(iterations):
            tangents = se3.tangent_basis(estimate.normals)
            factors = self._factors(estimate, tangents, columns)
            step, covariance = stepper(factors, DAMPING, TERMS * counts[-1])
            if counts[-1]:
                step = _selective(step, covariance, estimate.calibration, self.inverse_depth)
            estimate = _moved(estimate, tangents, columns, step)
            if np.abs(step).max() < CONVERGED:
                break
        return estimate

    def _stepper(
        self, columns: _Columns, sizes: Array, shared: int
    ) -> Callable[..., tuple[Array, Array]]:
        if sizes.sum() <= MAX_DENSE:
            return DenseEquations(sizes.sum()).step_and_covariance
        # Imported late, since a small map need not load SciPy's sparse matrices.
        from plumbline_slam.backend.sparse_equations import SparseEquations

        pairs = np.concatenate([self._edge_columns(columns), self._observation_columns(columns)])
        return SparseEquations(sizes, pairs[:, :2], shared).step_and_covariance

    def _factors(self, at: Estimate, tangents: Array, columns: _Columns) -> list[Factors]:
        azimuths, walls = at.azimuths, columns.azimuths
        if self.right_angles:
            azimuths, walls = np.append(azimuths, azimuths + math.pi / 2), np.tile(walls, 2)
        # The vertical is first, and NO_DIRECTION last.
        directions = np.concatenate([[FIXED], walls, [FIXED]])
        return [
            self._edge_factors(at, columns),
            self._observation_factors(at, tangents, columns),
            self._alignment_factors(at.normals, tangents, azimuths, columns.planes, directions),
            self._line_factors(at, azimuths, columns, directions),
            *self._calibration_factors(at.calibration, columns.calibration),
            _gauge(at.poses[0], columns.keyframes[:1]),
        ]

    @cached_property
    def _edge_roots(self) -> Array:
        return np.linalg.cholesky(self.links.information).transpose(0, 2, 1)

    def _edge_columns(self, columns: _Columns) -> Array:
        calibration = columns.calibration.repeat(len(self.links))
        return np.column_stack([columns.keyframes[self.links.pairs], calibration])

    def _observation_columns(self, columns: _Columns) -> Array:
        seen, calibration = (
            self.observations,
            columns.calibration.repeat(len(self.observations.planes)),
        )
        return np.column_stack(
            [columns.keyframes[seen.keyframes], columns.planes[seen.planes], calibration]
        )

    def _edge_factors(self, at: Estimate, columns: _Columns) -> Factors:
        terms = plane_factors.edge_terms(
            replace(self.links, first_from_second=self.links.poses_at(at.calibration)),
            self._edge_roots,
            at.poses,
        )
        return Factors(*terms, self._edge_columns(columns), (6, 6, TERMS), EDGE_WIDTH)

    def _observation_factors(self, at: Estimate, tangents: Array, columns: _Columns) -> Factors:
        seen = self.observations
        errors, jacobians = plane_factors.observation_terms(
            seen.coefficients - seen.calibration_response @ at.calibration,
            seen.roots,
            at.poses[seen.keyframes],
            at.normals[seen.planes],
            tangents[seen.planes],
            at.offsets[seen.planes],
        )
        by_calibration = -jacobians[..., -3:] @ seen.calibration_response
        jacobians = np.concatenate([jacobians[..., :-3], by_calibration], axis=2)
        variables = self._observation_columns(columns)
        return Factors(errors, jacobians, variables, (6, 3, TERMS), OBSERVATION_WIDTH)

    def _alignment_factors(
        self, normals: Array, tangents: Array, azimuths: Array, planes: Array, directions: Array
    ) -> Factors:
        followed = nearest_direction(normals, np.vstack([VERTICAL, horizontals(azimuths)]))
        terms = plane_factors.alignment_terms(
            normals, tangents, self.out_of_true, azimuths, followed
        )
        variables = np.column_stack([planes, directions[followed]])
        return Factors(*terms, variables, (3, 1), ALIGNMENT_WIDTH)

    def _line_factors(
        self, at: Estimate, azimuths: Array, columns: _Columns, directions: Array
    ) -> Factors:
        lines, keyframes = self.lines, columns.keyframes
        circles = se3.unit(lines.circles * (1, 1, math.exp(-at.calibration[FOCAL])))
        errors, jacobians, followed = plane_factors.line_terms(
            lines.keyframes, circles, lines.sigmas, at.poses, azimuths, LINE_GATE
        )
        turns = np.where(keyframes == FIXED, FIXED, keyframes + 3)[lines.keyframes]
        focal = np.where(columns.calibration == FIXED, FIXED, columns.calibration + FOCAL)
        variables = np.column_stack([turns, directions[followed], focal.repeat(len(turns))])
        return Factors(errors, jacobians, variables, (3, 1, 1), LINE_WIDTH)

    def _calibration_factors(self, calibration: Array, column: Array) -> list[Factors]:
        if column[0] == FIXED:
            return []
        factors = self.links.calibration_factor.astype(float)
        residuals, jacobians = factors @ np.append(calibration, 1.0), factors[..., :-1].copy()
        columns = np.tile(column, (len(factors), 1))
        measured = Factors(residuals, jacobians, columns, (TERMS,), CALIBRATION_WIDTH)
        return [measured, wide_prior(calibration, column)]


def _selective(step: Array, covariance: Array, calibration: Array, inverse_depth: float) -> Array:
    """The step, given that the calibration's insignificant terms end at zero."""
    mean = calibration + step[-TERMS:]
    fixed = insignificant_terms(mean, covariance[-TERMS:], inverse_depth)
    columns = covariance[:, fixed]
    step = step - columns @ np.linalg.solve(columns[-TERMS:][fixed], mean[fixed])
    step[-TERMS:][fixed] = -calibration[fixed]
    return step


def _gauge(first_pose: Array, column: Array) -> Factors:
    """The first keyframe may only tilt, so that the structure can level the map."""
    jacobian = np.zeros((1, 4, 6))
    jacobian[0, :3, :3] = np.eye(3)
    jacobian[0, 3, 3:] = first_pose[2, :3]
    return Factors(np.zeros((1, 4)), GAUGE * jacobian, column[None], (6,))


def _moved(at: Estimate, tangents: Array, columns: _Columns, step: Array) -> Estimate:
    poses, normals, offsets = at.poses.copy(), at.normals.copy(), at.offsets.copy()
    free, observed = columns.keyframes != FIXED, columns.planes != FIXED
    poses[free] = poses[free] @ se3.from_vector(step[columns.keyframes[free, None] + np.arange(6)])
    by_plane = step[columns.planes[observed, None] + np.arange(3)]
    tilts = (tangents[observed] @ by_plane[:, :2, None])[..., 0]
    normals[observed] = se3.unit(normals[observed] + tilts)
    offsets[observed] += by_plane[:, 2]
    calibration = (
        at.calibration + step[columns.calibration[0] :]
        if columns.calibration[0] != FIXED
        else at.calibration
    )
    return Estimate(poses, normals, offsets, at.azimuths + step[columns.azimuths], calibration)
