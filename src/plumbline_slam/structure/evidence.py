"""Evidence for dominant directions: weighted points on the unit sphere, sign free."""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array, pairs_of
from plumbline_slam.frontend.rgbd.surface import Surface
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera

SAME_DIRECTION = math.radians(5.0)
"""Radians within which two directions are the same, and a plane or horizontal fits the frame."""
MIN_PAIR_ANGLE = math.radians(25.0)
"""Two directions closer than this give no rotation, and their cross product no vertical."""
NORMAL_SIGMA = math.radians(2.0)
"""Sigma (rad) at which a normal has half the weight."""
LOOSE_CELL_STRIDE = 5
"""Sampling stride over the cells outside flat regions."""
MIN_CROSSING = math.radians(3.0)
"""Least angle between two segments' great circles that gives a vanishing direction."""
LINE_WEIGHT = 0.1
"""Weight of one radian of segment length, relative to 1 for an image full of normals."""
LINE_TOLERANCE = math.radians(1.5)
"""Radians by which a long segment may miss its vanishing point, for building and lens errors."""


@dataclass(frozen=True)
class Lines:
    """Segments as great circles."""

    normals: Array
    """Nx3: the unit normal of the plane through the camera and each segment."""
    lengths: Array
    """N angular lengths, in radians."""

    @staticmethod
    def from_segments(segments: Array, camera: Camera) -> "Lines":
        ends = se3.unit(camera.rays(segments))
        normals = se3.cross(ends[:, 0], ends[:, 1])
        return Lines(se3.unit(normals), np.linalg.norm(normals, axis=1))

    def following(self, directions: Array) -> Array:
        """For each segment, the index of the direction that it follows, or -1."""
        if not len(directions):
            return np.full(len(self.lengths), -1)
        residuals = np.abs(self.normals @ directions.T)
        return np.where(residuals.min(axis=1) < LINE_TOLERANCE, residuals.argmin(axis=1), -1)


NO_LINES = Lines(np.empty((0, 3)), np.empty(0))


@dataclass(frozen=True)
class Evidence:
    vectors: Array
    """Nx3 unit vectors: surface normals first, then vanishing directions."""
    weights: Array
    """N; an image full of precise normals weighs 1."""
    normal_count: int

    def with_lines(self, lines: Lines) -> "Evidence":
        if len(lines.lengths) < 2:
            return self
        crossings, weights = vanishing_directions(lines)
        vectors = np.vstack([self.vectors, crossings])
        return Evidence(vectors, np.append(self.weights, weights), self.normal_count)


def surface_evidence(surface: Surface) -> Evidence:
    """One sample per flat region, since its cells share a normal, and some of the other cells."""
    loose = np.flatnonzero((surface.regions < 0) & np.isfinite(surface.normal_sigmas))
    loose = loose[::LOOSE_CELL_STRIDE]
    precision = 1.0 / (1.0 + (surface.normal_sigmas.ravel()[loose] / NORMAL_SIGMA) ** 2)
    normals = [se3.unit(surface.region_coefficients), surface.normals.reshape(-1, 3)[loose]]
    shares = [surface.region_moments[:, 2, 2], precision * LOOSE_CELL_STRIDE / surface.regions.size]
    vectors = np.vstack(normals)
    return Evidence(vectors, np.concatenate(shares), len(vectors))


def vanishing_directions(lines: Lines) -> tuple[Array, Array]:
    """Where each pair of great circles crosses, and its weight: most for long, steep pairs."""
    first, second = pairs_of(len(lines.lengths))
    crossings = se3.cross(lines.normals[first], lines.normals[second])
    sines = np.linalg.norm(crossings, axis=1)
    clear = sines > MIN_CROSSING
    weights = (lines.lengths[first] * lines.lengths[second] * np.sqrt(sines))[clear]
    if len(weights):
        weights *= LINE_WEIGHT * lines.lengths.sum() / weights.sum()
    return crossings[clear] / sines[clear, None], weights
