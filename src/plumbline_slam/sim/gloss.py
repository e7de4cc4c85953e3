"""The reflections in a polished floor."""

from dataclasses import replace

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim.renderer import View, view_of
from plumbline_slam.sim.scene import Scene

FLOOR_TOLERANCE = 1e-3
"""Maximum distance from z = 0 of a point that counts as floor, in metres."""
BLUR = 0.004
"""Standard deviation of the reflections' blur, in radians."""


def with_reflections(
    view: View, scene: Scene, world_from_camera: Array, rays: Array, pixel_size: float, gloss: float
) -> Array:
    """The view's colours with floor reflections: `gloss` at grazing angles, less from above."""
    rises = rays @ world_from_camera[2, :2] + world_from_camera[2, 2]
    height, inverse = world_from_camera[2, 3], view.inverse_depth
    is_floor = np.abs(rises + height * inverse) < FLOOR_TOLERANCE * inverse
    if not is_floor.any():
        return view.colour
    below = slice(is_floor.any(axis=1).argmax(), None)
    # Negating one side vector preserves each mirrored face's winding.
    mirrored = replace(scene, faces=scene.faces * np.outer([1, 1, -1], [-1, 1, 1]))
    mirror = view_of(mirrored, world_from_camera, rays[below], pixel_size).colour
    shares = (gloss * (1 - view.incidence) ** 2 * is_floor)[below, :, None]
    colour = view.colour.copy()
    colour[below] += shares * (cv2.GaussianBlur(mirror, (0, 0), BLUR / pixel_size) - colour[below])
    return colour
