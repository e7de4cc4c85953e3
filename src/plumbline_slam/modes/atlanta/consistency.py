"""The geometric and photometric consistency of two aligned views."""

from dataclasses import dataclass

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.residuals import NEAREST, OCCLUDED_SIGMAS
from plumbline_slam.frontend.rgbd.view import View

WIDTH = 160
"""Image width in pixels at which views are compared."""
BLOCK = 8
"""Block side in pixels. Each block has one vote, so that strong edges do not dominate."""
BLUR = 1.0
"""Gaussian sigma in pixels, against sensor noise and differences in scale or sharpness."""
DEPTH_SHARE = 0.03
"""Relative depth tolerance, in addition to the sensor's noise."""
DARK = 10.0
"""Grey levels added before the logarithm, so that noise in the dark is not amplified."""
MIN_GRADIENT = 0.005
"""Log-intensity gradient per pixel below which a block may show only noise or shading."""
MIN_BLOCK_CORRELATION = 0.75
"""Gradient correlation above which two blocks match."""
DEPTH_WINDOW = 5
"""Side in pixels of the depth search window: real depth edges are ragged and delayed."""
MIN_CORNERNESS = 0.1
"""Least share of the gradient energy in a block's weakest direction; rejects straight edges."""


@dataclass(frozen=True)
class Small:
    """A view downsampled to `WIDTH`."""

    view: View
    """The image holds log intensity, in which a change of lighting is only an offset."""
    rays: Array
    """HxWx3, at depth one."""

    @classmethod
    def of(cls, view: View) -> "Small":
        across, down = view.camera.width, view.camera.height
        size = WIDTH, max(round(WIDTH * down / across), 1)
        camera = view.camera.resized(*size, size[0] / across, size[1] / down)
        grey = cv2.resize(view.image.astype(np.float32), size, interpolation=cv2.INTER_AREA)
        inverse = cv2.resize(view.inverse_depth, size, interpolation=cv2.INTER_NEAREST_EXACT)
        rays = camera.rays(np.dstack(np.meshgrid(*map(np.arange, size)))).astype(np.float32)
        return cls(View(camera, np.log(grey + DARK), inverse, view.calibration), rays)


@dataclass(frozen=True)
class Consistency:
    """Consistency of a new view with an old one. Shares are of the new image."""

    compared: float
    """The share that has depth and projects onto depth in the old view."""
    shared: float
    """The share that shows a surface which the old view shows too."""
    intruding: float
    """The share that shows a surface in the old view's free space."""
    spots: int
    """Number of matching blocks with a corner or pattern; straight edges are not distinctive."""
    correlation: float
    """Mean gradient correlation over the blocks with texture in either view; one if none has
    any."""


def consistency(old: Small, new: Small, old_from_new: Array, depth_noise: float) -> Consistency:
    """`depth_noise` is the sigma of inverse depth, in 1/m."""
    pose, inverse = old_from_new.astype(np.float32), new.view.inverse_depth
    # Points times their inverse depth, so that a pixel with no reading is harmless.
    scaled = new.rays @ pose[:3, :3].T + inverse[..., None] * pose[:3, 3]
    is_ahead = (inverse > 0) & (scaled[..., 2] > NEAREST * inverse)
    scaled[~is_ahead] = (0.0, 0.0, 1.0)
    columns, rows = old.view.camera.project(scaled).transpose(2, 0, 1).astype(np.float32, order="C")
    expected = inverse / scaled[..., 2]

    def sampled(image: Array) -> Array:
        return cv2.remap(image, columns, rows, cv2.INTER_NEAREST)

    stored, square = old.view.inverse_depth, np.ones((DEPTH_WINDOW, DEPTH_WINDOW), np.uint8)
    is_seen = is_ahead & (sampled(stored) > 0)
    tolerance = DEPTH_SHARE * expected + OCCLUDED_SIGMAS * depth_noise
    is_intruding = is_seen & (expected - tolerance > sampled(cv2.dilate(stored, square)))
    is_hidden = expected + tolerance < sampled(cv2.erode(stored, square))
    is_shared = is_seen & ~is_intruding & ~is_hidden

    inner = cv2.erode(is_shared.astype(np.uint8), np.ones((3, 3), np.uint8))
    warped = cv2.remap(old.view.image, columns, rows, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    votes = _votes(new.view.image, warped, inner)
    compared, shared, intruding = (float(m.mean()) for m in (is_seen, is_shared, is_intruding))
    return Consistency(compared, shared, intruding, *votes)


def _votes(first: Array, second: Array, mask: Array) -> tuple[int, float]:
    """The number of matching corner blocks and the mean gradient correlation, within a mask."""
    (ax, ay), (bx, by) = (_gradients(image, mask) for image in (first, second))
    blocks = max(mask.shape[1] // BLOCK, 1), max(mask.shape[0] // BLOCK, 1)
    xx, yy, xy, power = (
        cv2.resize(product, blocks, interpolation=cv2.INTER_AREA)
        for product in (ax * bx, ay * by, ax * by + ay * bx, ax**2 + ay**2 + bx**2 + by**2)
    )
    common, power = xx + yy, power / 2
    weakest = (common - np.hypot(xx - yy, xy)) / 2
    is_textured = power > MIN_GRADIENT**2
    is_corner = (
        is_textured & (common > MIN_BLOCK_CORRELATION * power) & (weakest > MIN_CORNERNESS * power)
    )
    correlations = common[is_textured] / power[is_textured]
    return int(is_corner.sum()), float(correlations.mean()) if len(correlations) else 1.0


def _gradients(image: Array, mask: Array) -> tuple[Array, Array]:
    """Image gradients in x and y, masked before the blur, which would spread the mask's border."""
    across, down = (
        cv2.GaussianBlur(
            cv2.Sobel(image, cv2.CV_32F, *order, ksize=1, scale=0.5) * mask, (0, 0), BLUR
        )
        for order in ((1, 0), (0, 1))
    )
    return across, down
