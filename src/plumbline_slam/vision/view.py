"""A working RGB-D image, and its pyramid."""

from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.vision.rectify import halve_image, halve_inverse_depth
from plumbline_slam.vision.warp import NO_WARP, subtract_warp, warp_image

LEVELS = 4
MID_GREY = 128.0
LIGHT_WINDOW = 0.2
"""The side of the window that gives the local brightness, as a share of the image's width."""
DARK = 30.0
"""Grey levels added before dividing by that, so that noise in the dark is not blown up."""


@dataclass(frozen=True)
class View:
    """An undistorted grey image with its depth."""

    camera: Camera
    image: Array
    """HxW uint8."""
    inverse_depth: Array
    """HxW in 1/m; zero where there is no reading."""
    warp: Array = field(default_factory=NO_WARP.copy)
    """The sensor's warp that has been taken out of it."""

    def rewarped(self, warp: Array) -> "View":
        """With this warp taken out instead, and float32 depth as kernels need it."""
        change = warp_image(warp - self.warp, self.camera)
        inverse_depth = subtract_warp(self.inverse_depth.astype(np.float32), change)
        return replace(self, inverse_depth=inverse_depth, warp=warp)

    def compact(self) -> "View":
        """For keeping: float16 rounds inverse depth by less than a sensor's noise."""
        return replace(self, inverse_depth=self.inverse_depth.astype(np.float16))

    def points_at(self, pixels: Array) -> tuple[Array, Array]:
        """The points (Nx3) behind pixels (Nx2), and which of them have a depth."""
        last = (self.camera.width - 1, self.camera.height - 1)
        columns, rows = np.clip(np.rint(pixels), 0, last).astype(int).T
        inverse = self.inverse_depth[rows, columns].astype(float)
        valid = inverse > 0
        return self.camera.rays(pixels) / np.where(valid, inverse, 1.0)[:, None], valid


def pyramid(view: View) -> list[View]:
    """The view and its halvings, finest first, with evenly lit float32 images."""
    levels = [replace(view, image=_evenly_lit(view.image))]
    for _ in range(LEVELS - 1):
        finer = levels[-1]
        inverse_depth = halve_inverse_depth(finer.inverse_depth, float(finer.camera.fx))
        levels.append(
            View(finer.camera.scaled(0.5), halve_image(finer.image), inverse_depth, view.warp)
        )
    return levels


def _evenly_lit(image: Array) -> Array:
    """The image over its local brightness: without vignetting, gloss and exposure."""
    side = int(LIGHT_WINDOW * image.shape[1]) | 1
    light: Array = cv2.boxFilter(image, cv2.CV_32F, (side, side))
    light += np.float32(DARK)
    return cv2.divide(np.add(image, np.float32(DARK), dtype=np.float32), light, light, MID_GREY)
