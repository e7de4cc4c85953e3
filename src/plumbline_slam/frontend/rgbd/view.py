"""A working RGB-D image, and its pyramid."""

import math
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.rectify import halve_image, halve_inverse_depth
from plumbline_slam.frontend.rgbd.calibration import (
    BASELINE,
    DELAY,
    DEPTH_BIAS,
    DEPTH_READOUT,
    DEPTH_SCALE,
    DEPTH_SHIFT,
    DEPTH_ZOOM,
    FOCAL,
    NOMINAL,
    READOUT,
    Timing,
)
from plumbline_slam.frontend.rgbd.depth_bias import depth_bias_image, subtract_depth_bias
from plumbline_slam.frontend.rgbd.resampling import (
    displacement,
    resampled_depth,
    resampled_image,
    typical_inverse_depth,
)
from plumbline_slam.geometry.camera import Camera

LEVELS = 4
MID_GREY = 128.0
LIGHT_WINDOW = 0.2
"""The side of the window that gives the local brightness, as a share of the image's width."""
DARK = 30.0
"""Grey levels added before dividing by the local brightness, to limit noise in the dark."""


@dataclass(frozen=True)
class View:
    """An undistorted grey image with its depth."""

    camera: Camera
    image: Array
    """HxW uint8."""
    inverse_depth: Array
    """HxW in 1/m; zero where there is no reading."""
    calibration: Array = field(default_factory=NOMINAL.copy)
    timing: Timing = field(default_factory=Timing)
    """The calibration and the timing that the image and the depth are already corrected for."""
    mask: Array | None = None
    """HxW bool: the body mask and the dynamic mask. Masked pixels have no depth."""

    def masked(self, mask: Array) -> "View":
        """The view with these pixels masked too."""
        both = mask if self.mask is None else mask | self.mask
        return replace(self, inverse_depth=self.inverse_depth * ~mask, mask=both)

    def mirrored(self) -> "View":
        """The view flipped left to right."""
        camera = replace(self.camera, cx=self.camera.width - 1 - self.camera.cx)
        image, inverse = (each[:, ::-1].copy() for each in (self.image, self.inverse_depth))
        mask = None if self.mask is None else self.mask[:, ::-1].copy()
        return replace(self, camera=camera, image=image, inverse_depth=inverse, mask=mask)

    def calibrated(self, calibration: Array, timing: Timing | None = None) -> "View":
        """The view corrected for this calibration and timing instead, with float32 depth."""
        timing, change = timing or self.timing, calibration - self.calibration
        focal = math.exp(change[FOCAL])
        camera = replace(self.camera, fx=focal * self.camera.fx, fy=focal * self.camera.fy)
        colour, depth = _shifts(calibration, timing) - _shifts(self.calibration, self.timing)
        inverse = np.asarray(self.inverse_depth, np.float32, order="C")
        inverse = resampled_depth(inverse, camera, depth, change[DEPTH_ZOOM])
        if change[DEPTH_SCALE]:
            inverse = inverse * np.float32(math.exp(-change[DEPTH_SCALE]))
        if change[DEPTH_BIAS].any():
            inverse = subtract_depth_bias(inverse, depth_bias_image(change[DEPTH_BIAS], camera))
        image = resampled_image(self.image, inverse, camera, colour)
        return View(camera, image, inverse, calibration, timing, self.mask)

    def compact(self) -> "View":
        """The view for storage: float16 rounds inverse depth by less than a sensor's noise."""
        return replace(self, inverse_depth=self.inverse_depth.astype(np.float16))

    def points_at(self, pixels: Array) -> tuple[Array, Array]:
        """The points (Nx3) behind pixels (Nx2), and which of them have a depth."""
        last = (self.camera.width - 1, self.camera.height - 1)
        columns, rows = np.clip(np.rint(pixels), 0, last).astype(int).T
        inverse = self.inverse_depth[rows, columns].astype(float)
        valid = inverse > 0
        return self.camera.rays(pixels) / np.where(valid, inverse, 1.0)[:, None], valid


def misalignment(view: View, calibration: Array) -> float:
    """About how many pixels the rim of a view is from where this calibration would put it."""
    change = calibration - view.calibration
    shifts = _shifts(calibration, view.timing) - _shifts(view.calibration, view.timing)
    zoom = abs(change[FOCAL]) + abs(change[DEPTH_ZOOM]) + abs(change[DEPTH_SCALE])
    typical = typical_inverse_depth(view.inverse_depth)
    return max(displacement(view.camera, shift, zoom, typical) for shift in shifts)


def _shifts(calibration: Array, timing: Timing) -> Array:
    """2x2x6: of the colour camera and of the depth camera; see `frontend.rgbd.resampling`."""
    delay = calibration[DELAY] + timing.delay
    seconds = np.array([[0.0, calibration[READOUT]], [delay, calibration[DEPTH_READOUT]]])
    shifts = seconds[..., None] * timing.velocity
    shifts[1, 0, :2] += calibration[BASELINE]
    shifts[1, 0, 3:5] += calibration[DEPTH_SHIFT][::-1] * (-1, 1)
    return shifts


def pyramid(view: View) -> list[View]:
    """The view and its halvings, finest first, with evenly lit float32 images: NaN if masked."""
    levels = [replace(view, image=_evenly_lit(view.image, view.mask))]
    for _ in range(LEVELS - 1):
        finer = levels[-1]
        inverse_depth = halve_inverse_depth(finer.inverse_depth, float(finer.camera.fx))
        camera, image = finer.camera.scaled(0.5), halve_image(finer.image)
        levels.append(View(camera, image, inverse_depth, view.calibration, view.timing))
    return levels


def _evenly_lit(image: Array, mask: Array | None) -> Array:
    """The image over its local brightness: without vignetting, gloss and exposure."""
    side = int(LIGHT_WINDOW * image.shape[1]) | 1
    light: Array = cv2.boxFilter(image if mask is None else image * ~mask, cv2.CV_32F, (side, side))
    if mask is not None:
        share = cv2.boxFilter((~mask).view(np.uint8), cv2.CV_32F, (side, side))
        light /= np.where(mask, np.float32(np.nan), share)
    light += np.float32(DARK)
    return cv2.divide(np.add(image, np.float32(DARK), dtype=np.float32), light, light, MID_GREY)
