"""The view of a camera that moves while it takes an image: rolling shutter and motion blur."""

import math
from collections.abc import Callable

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.sim.renderer import View

BAND_ROWS = 16
"""Rows of a rolling shutter that share the camera's position. Each row has its own rotation."""
MAX_BLUR_SAMPLES = 16
BLUR_DEPTH = 1.0
"""Assumed scene depth (m) for the image motion of a translation, which sets the sample count."""

Renderer = Callable[[Array, Array], View]
"""Renders a view from `world_from_camera` and rays (HxWx2)."""


def rolling_view(render: Renderer, pose: Array, rays: Array, sweep: Array) -> View:
    """The view with the middle row at `pose`. `sweep` is the small motion from top to bottom."""
    if not sweep.any():
        return render(pose, rays)
    steps = np.outer(np.linspace(-0.5, 0.5, len(rays)), sweep)
    rotations = se3.rotation_from_vector(steps[:, 3:])
    turned = np.dstack([rays, np.ones(rays.shape[:2])]) @ rotations.transpose(0, 2, 1)
    flat, bands = turned[..., :2] / turned[..., 2:], []
    for top in range(0, len(rays), BAND_ROWS):
        band = slice(top, top + BAND_ROWS)
        bands.append(
            render(pose @ se3.compose(np.eye(3), steps[band, :3].mean(axis=0)), flat[band])
        )
    colour, inverse_depth, incidence = map(np.concatenate, zip(*bands, strict=True))
    return View(colour, (inverse_depth * turned[..., 2]).astype(np.float32), incidence)


def exposure_poses(pose: Array, motion: Array, focal: float) -> Array:
    """Poses about a pixel apart, evenly over the small `motion` of an exposure about `pose`."""
    pixels = focal * (np.linalg.norm(motion[:3]) / BLUR_DEPTH + np.linalg.norm(motion[3:]))
    count = min(max(math.ceil(pixels), 2), MAX_BLUR_SAMPLES)
    return pose @ se3.from_vector(np.outer((np.arange(count) + 0.5) / count - 0.5, motion))
