"""The points of a depth image that are matched with a stored map's surfaces, or fused into them."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.frontend.rgbd.surface import CELL, Surface
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.map.surface.surfels import SAME_FACING
from plumbline_slam.modes.atlanta.consistency import DARK

MAX_RANGE = 6.0
"""Metres beyond which depth is not used."""
MAX_NORMAL_SIGMA = math.radians(8.0)
POINT_SIGMA, RANGE_SHARE = 0.005, 0.004
"""A point's error that averaging does not remove: metres, plus a share of its range."""
MIN_SAMPLES, MAX_SAMPLES, PER_FACING = 60, 700, 120
"""Numbers of a frame's samples: in all, and at most with one direction of normal."""
LIGHT_RADIUS = 0.7
"""Metres within which a surface is taken to be evenly lit."""
GOLDEN = (math.sqrt(5) - 1) / 2
"""Its multiples' fractions are spread evenly, and do not alias with an image's rows."""


@dataclass(frozen=True)
class Samples:
    """In the optical frame."""

    points: Array
    normals: Array
    sigmas: Array
    """Metres along the normal."""
    shades: Array
    """Log intensities."""
    shares: Array
    """Of the frame's surface, that each stands for."""

    @classmethod
    def all_of(cls, view: View, surface: Surface) -> "Samples":
        cells = np.nonzero(
            (surface.normal_sigmas < MAX_NORMAL_SIGMA) & (surface.points[..., 2] < MAX_RANGE)
        )
        points, normals = surface.points[cells].astype(float), surface.normals[cells].astype(float)
        # An error e of inverse depth moves a point by e z along itself.
        noise = surface.noise * points[:, 2] * np.einsum("ij,ij->i", points, normals)
        sigmas = np.hypot(noise, POINT_SIGMA + RANGE_SHARE * points[:, 2])
        grey = cv2.blur(view.image, (2 * CELL, 2 * CELL))[CELL // 2 :: CELL, CELL // 2 :: CELL]
        shares = np.ones(len(points)) / len(points)
        return cls(points, normals, sigmas, np.log(grey[cells] + DARK), shares)

    @classmethod
    def of(cls, view: View, surface: Surface, map_sigma: float) -> "Samples | None":
        """Normal-space sampling (Rusinkiewicz and Levoy, 2001), so that small faces count.

        None with too little surface. `map_sigma` (m) is added to each sample's sigma.
        """
        whole = cls.all_of(view, surface)
        facings = (np.rint(1.2 * whole.normals) @ (9, 3, 1) + 13).astype(int)
        counts, caps = np.bincount(facings), np.arange(PER_FACING, 0, -1)
        cap = caps[np.argmax(np.minimum(counts, caps[:, None]).sum(axis=1) <= MAX_SAMPLES)]
        strides = np.maximum(counts[facings] / cap, 1.0)
        chosen = np.flatnonzero(np.arange(len(facings)) * GOLDEN % 1 * strides < 1)
        if len(chosen) < MIN_SAMPLES:
            return None
        some, strides = rows_of(whole, chosen), strides[chosen]
        return replace(
            some, sigmas=np.hypot(some.sigmas, map_sigma), shares=strides / strides.sum()
        )

    def jacobian(self, normals: Array) -> Array:
        """Nx6: of the distances from planes with these normals, by a small motion of the camera."""
        return np.hstack([normals, se3.cross(self.points, normals)])

    @property
    def inertia(self) -> Array:
        """6x6: the quadratic form of the points' mean square displacement by a small motion."""
        moments = self.points.T @ self.points / len(self.points)
        lever = se3.skew(self.points.mean(axis=0))
        return np.block([[np.eye(3), -lever], [lever, np.trace(moments) * np.eye(3) - moments]])

    def pattern_correlations(self, others: Array) -> tuple[Array, Array]:
        """The shades' correlation with each row of `others` (KxN; NaN: none), and the larger sigma.

        Local means are taken off first, since the light sets them.
        """
        points, normals = self.points.astype(np.float32), self.normals.astype(np.float32)
        squares = np.einsum("ij,ij->i", points, points)
        is_near = squares[:, None] + squares - 2 * points @ points.T < LIGHT_RADIUS**2
        near = (is_near & (normals @ normals.T > SAME_FACING)).astype(np.float32)
        has = np.isfinite(others)
        shades = np.where(has, np.broadcast_arrays(self.shades, others), 0.0).astype(np.float32)
        own, other = has * (shades - shades @ near / np.maximum(has.astype(np.float32) @ near, 1))
        counts = np.maximum(has.sum(axis=1), 1)
        sigmas = np.sqrt(np.sum([own**2, other**2], axis=2) / counts)
        covariances = (own * other).sum(axis=1) / counts
        return covariances / np.maximum(sigmas.prod(axis=0), 1e-9), sigmas.max(axis=0)
