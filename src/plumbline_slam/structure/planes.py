"""The planes of one view that follow its dominant directions (Joo et al., Sec. 5.1)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.rgbd.calibration import TERMS, point_jacobian
from plumbline_slam.frontend.rgbd.surface import Surface
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.structure.evidence import SAME_DIRECTION

MIN_SHARE = 0.015
"""The smallest plane, as a share of the image."""
MIN_DISTANCE = 0.03
"""Metres. A plane through the camera is a fringe of mixed depths, not a surface."""
MAX_DEPTH = 20.0
"""Metres; an outline ends here, however slanting its plane."""
OUTLINE_CORNERS = 8
RESPONSE_SAMPLES = 300
"""Most cells of a plane from which its Jacobian by the calibration is fitted."""


@dataclass(frozen=True)
class Planes:
    """Planes in the optical frame."""

    coefficients: Array
    """Px3: the points x with `coefficients @ x == 1` (Joo et al., eq. 5)."""
    moments: Array
    """Px3x3: the sum of `ray @ ray.T` over a plane's pixels, per pixel of the image."""
    outlines: Array
    """Px8x3: points round the part that was seen."""

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def normals(self) -> Array:
        """Px3, facing the camera."""
        return -se3.unit(self.coefficients)

    @property
    def shares(self) -> Array:
        """Each plane's share of the image."""
        return self.moments[:, 2, 2]

    @property
    def centres(self) -> Array:
        """Px3: the point behind the middle of each plane's pixels."""
        rays = self.moments[:, 2]
        return rays / np.einsum("pi,pi->p", rays, self.coefficients)[:, None]

    @property
    def normal_variances(self) -> Array:
        """Each normal's variance per axis, per unit variance of a full image's inverse depth."""
        across = se3.tangent_basis(self.normals)
        spread = (across * np.linalg.solve(self.moments, across)).sum(axis=(1, 2)) / 2
        return spread / (self.coefficients**2).sum(axis=1)

    def distances_along(self, normals: Array) -> Array:
        """Distance (m) to each plane, refitted with the normal given (Joo et al., eq. 6)."""
        weighted = np.einsum("pij,pj->pi", self.moments, normals)
        return -(weighted * normals).sum(axis=1) / (weighted * self.coefficients).sum(axis=1)


@dataclass(frozen=True)
class PlaneObservations(Planes):
    """A keyframe's planes."""

    calibration_response: Array
    """Px3xTERMS: what each term of the sensor's calibration has added to the coefficients."""

    def calibrated(self, calibration: Array) -> "PlaneObservations":
        """As a sensor without these errors would have seen them."""
        coefficients = self.coefficients - self.calibration_response @ calibration
        return replace(self, coefficients=coefficients, outlines=_onto(self.outlines, coefficients))


NO_PLANES = PlaneObservations(
    np.empty((0, 3)),
    np.empty((0, 3, 3)),
    np.empty((0, OUTLINE_CORNERS, 3)),
    np.empty((0, 3, TERMS)),
)


def nearest_direction(normals: Array, directions: Array) -> Array:
    """For each normal, the index of the direction that it follows, or -1 for a slanted one."""
    if not len(directions):
        return np.full(len(normals), -1)
    cosines = np.abs(normals @ directions.T)
    return np.where(cosines.max(axis=1) > math.cos(SAME_DIRECTION), cosines.argmax(axis=1), -1)


def extract_planes(surface: Surface, directions: Array) -> Planes:
    """The large flat regions of `surface` whose normals follow one of `directions` (Dx3)."""
    return _extracted(surface, directions)[0]


def observe_planes(view: View, surface: Surface, directions: Array) -> PlaneObservations:
    """`extract_planes` for a keyframe, as the uncalibrated sensor would have seen them."""
    planes, regions = _extracted(surface, directions)
    responses = np.empty((len(regions), 3, TERMS))
    for response, region, coefficients in zip(responses, regions, planes.coefficients, strict=True):
        points = surface.points[surface.regions == region]
        points = points[:: len(points) // RESPONSE_SAMPLES + 1 | 1].astype(float)
        slopes, rays = coefficients / points[:, 2:], points / points[:, 2:]
        changes = point_jacobian(points, slopes, view.camera, view.timing.velocity, is_depth=True)
        response[:] = np.linalg.solve(rays.T @ rays + 1e-9 * np.eye(3), rays.T @ changes)
    observed = PlaneObservations(**vars(planes), calibration_response=responses)
    return observed.calibrated(-view.calibration)


def _extracted(surface: Surface, directions: Array) -> tuple[Planes, Array]:
    """The planes, and the index of each one's region."""
    coefficients = surface.region_coefficients
    rays = _outline_rays(surface.points, surface.regions, len(coefficients))
    planes = Planes(coefficients, surface.region_moments, _onto(rays, coefficients))
    regions = np.flatnonzero(
        (planes.shares >= MIN_SHARE)
        & (np.linalg.norm(coefficients, axis=1) < 1 / MIN_DISTANCE)
        & (nearest_direction(planes.normals, directions) >= 0)
    )
    return rows_of(planes, regions), regions


def _onto(rays: Array, coefficients: Array) -> Array:
    """Where rays (PxNx3, of any length) meet each plane."""
    rays = rays / rays[..., 2:]
    return rays / np.maximum(np.einsum("pki,pi->pk", rays, coefficients), 1 / MAX_DEPTH)[..., None]


@kernel
def _outline_rays(points: Array, regions: Array, count: int) -> Array:
    """For each region, its outermost cell in each of eight directions of the image."""
    rays = np.ones((count, OUTLINE_CORNERS, 3))
    reach = np.full((count, OUTLINE_CORNERS), -1 << 30)
    for r in range(regions.shape[0]):
        for c in range(regions.shape[1]):
            region = regions[r, c]
            is_inner = 0 < c < regions.shape[1] - 1 and regions[r, c - 1] == regions[r, c + 1]
            if region < 0 or (is_inner and region == regions[r, c - 1]):
                continue
            for k, along in enumerate((c, c + r, r, r - c, -c, -c - r, -r, c - r)):
                if along > reach[region, k]:
                    reach[region, k] = along
                    rays[region, k, 0] = points[r, c, 0] / points[r, c, 2]
                    rays[region, k, 1] = points[r, c, 1] / points[r, c, 2]
    return rays
