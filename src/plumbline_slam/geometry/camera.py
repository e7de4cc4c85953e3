"""The camera model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError

DISTORTION_TERMS = {"plumb_bob": (4, 5), "rational_polynomial": (8, 12, 14), "equidistant": (4,)}
"""How many coefficients each ROS distortion model may have."""


@dataclass(frozen=True)
class Camera:
    """A pinhole camera with lens distortion, in pixels; the first pixel's centre is (0, 0)."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    """Coefficients in OpenCV's order; empty for an ideal lens."""
    model: str = "plumb_bob"

    def __post_init__(self) -> None:
        object.__setattr__(self, "distortion", tuple(map(float, self.distortion)))
        numbers = (self.fx, self.fy, self.cx, self.cy, *self.distortion)
        if not all(map(math.isfinite, numbers)):
            raise InputError("the calibration holds a value that is not a finite number")
        if self.fx <= 0 or self.fy <= 0:
            raise InputError(
                f"the camera is not calibrated: its focal lengths are {self.fx:g} and "
                f"{self.fy:g}, and both must be positive"
            )
        if self.width <= 0 or self.height <= 0:
            raise InputError(f"the calibration's image size is {self.width}x{self.height}")
        if self.is_distorted and len(self.distortion) not in DISTORTION_TERMS.get(self.model, ()):
            known = "; ".join(f"{name} with {n[-1]}" for name, n in DISTORTION_TERMS.items())
            raise InputError(
                f"unknown lens model '{self.model}' with {len(self.distortion)} coefficients; "
                f"known are {known}"
            )

    @property
    def is_distorted(self) -> bool:
        return any(self.distortion)

    @property
    def matrix(self) -> Array:
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    @property
    def intrinsics(self) -> tuple[float, float, float, float]:
        """fx, fy, cx and cy, as floats for kernels."""
        return float(self.fx), float(self.fy), float(self.cx), float(self.cy)

    def scaled(self, factor: float) -> "Camera":
        """The same camera with its image resized by `factor`; a partial pixel is cut off."""
        width, height = int(self.width * factor + 1e-6), int(self.height * factor + 1e-6)
        return self.resized(width, height, factor, factor)

    def resized(self, width: int, height: int, across: float, down: float) -> "Camera":
        """The same camera with its image scaled by `across` and `down`, and of the given size."""
        # Resizing keeps the image's corner in place, half a pixel from the first pixel's centre.
        return replace(
            self,
            width=width,
            height=height,
            fx=self.fx * across,
            fy=self.fy * down,
            cx=(self.cx + 0.5) * across - 0.5,
            cy=(self.cy + 0.5) * down - 0.5,
        )

    def refocused(self, factor: float) -> "Camera":
        """The camera with focal lengths times `factor`, and the same distortion in pixels.

        A fisheye's coefficients are unchanged, since no values would do that exactly.
        """
        # Power of the radius, less one, for k1, k2, p1, p2, k3 to k6, s1 to s4 and the tilts.
        powers = (2, 4, 1, 1, 6, 2, 4, 6, 1, 3, 1, 3, 1, 1)
        lens = tuple(k * factor**n for k, n in zip(self.distortion, powers, strict=False))
        distortion = self.distortion if self.model == "equidistant" else lens
        return replace(self, fx=factor * self.fx, fy=factor * self.fy, distortion=distortion)

    def rays(self, pixels: Array) -> Array:
        """The points at depth one (Nx3) behind undistorted pixels (Nx2)."""
        flat = (pixels - (self.cx, self.cy)) / (self.fx, self.fy)
        return np.concatenate([flat, np.ones((*flat.shape[:-1], 1))], axis=-1)

    def project(self, points: Array) -> Array:
        """The undistorted pixels (Nx2) of points (Nx3) in front of the camera."""
        return points[..., :2] / points[..., 2:] * (self.fx, self.fy) + (self.cx, self.cy)

    def sees(self, points: Array) -> Array:
        """Which points (Nx3) lie inside the undistorted field of view."""
        x, y, z = points.T
        u, v = x * self.fx + z * self.cx, y * self.fy + z * self.cy
        return (z > 0) & (u >= 0) & (u < z * self.width) & (v >= 0) & (v < z * self.height)
