"""The geometric and photometric consistency of two aligned views."""

from dataclasses import dataclass

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.vision.residuals import NEAREST, OCCLUDED_SIGMAS
from plumbline_slam.vision.view import View

WIDTH = 160
"""Pixels. Views are compared at this size."""
BLOCK = 8
"""Pixels. Each square of this side has one vote, so that a strong edge cannot drown a faint one."""
BLUR = 1.0
"""Pixels; it hides the sensor's noise, and that one view is nearer or sharper than the other."""
DEPTH_SHARE = 0.03
"""Depths agree to this share of the range, besides their noise."""
DARK = 10.0
"""Grey levels added before the logarithm, so that noise in the dark is not blown up."""
FAINT = 0.005
"""A slope of less than this share of the brightness per pixel may be noise or shading."""
ALIKE = 0.75
"""Two blocks' slopes are alike if they correlate above this."""
DEPTH_WINDOW = 5
"""Pixels within which a depth may be found: a real sensor's depth edges are ragged, and late."""
ROUNDNESS = 0.1
"""A block is more than a straight edge if its weakest direction has this share of the power."""


@dataclass(frozen=True)
class Small:
    """A view at `WIDTH`."""

    view: View
    """Its image is the logarithm of the brightness, in which the light is only an offset."""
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
    """Of a new view with an old one. Shares are of the new image."""

    compared: float
    """The share that has a depth, and falls where the old view has one."""
    shared: float
    """The share that shows a surface which the old view shows too."""
    intruding: float
    """The share that shows a surface where the old view saw through."""
    spots: int
    """Blocks that are alike, with a corner or a pattern: every skirting board is like the next."""
    correlation: float
    """Of the slopes, averaged over the blocks with something to see in either view; else one."""


def consistency(old: Small, new: Small, old_from_new: Array, depth_noise: float) -> Consistency:
    """`depth_noise` is that of inverse depth."""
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
    slack = DEPTH_SHARE * expected + OCCLUDED_SIGMAS * depth_noise
    is_intruding = is_seen & (expected - slack > sampled(cv2.dilate(stored, square)))
    is_hidden = expected + slack < sampled(cv2.erode(stored, square))
    is_shared = is_seen & ~is_intruding & ~is_hidden

    inner = cv2.erode(is_shared.astype(np.uint8), np.ones((3, 3), np.uint8))
    warped = cv2.remap(old.view.image, columns, rows, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    votes = _votes(new.view.image, warped, inner)
    compared, shared, intruding = (float(m.mean()) for m in (is_seen, is_shared, is_intruding))
    return Consistency(compared, shared, intruding, *votes)


def _votes(first: Array, second: Array, mask: Array) -> tuple[int, float]:
    """The spots and the correlation between two images, within a mask."""
    (ax, ay), (bx, by) = (_slopes(image, mask) for image in (first, second))
    blocks = max(mask.shape[1] // BLOCK, 1), max(mask.shape[0] // BLOCK, 1)
    xx, yy, xy, power = (
        cv2.resize(product, blocks, interpolation=cv2.INTER_AREA)
        for product in (ax * bx, ay * by, ax * by + ay * bx, ax**2 + ay**2 + bx**2 + by**2)
    )
    common, power = xx + yy, power / 2
    weakest = (common - np.hypot(xx - yy, xy)) / 2
    is_marked = power > FAINT**2
    is_spot = is_marked & (common > ALIKE * power) & (weakest > ROUNDNESS * power)
    correlations = common[is_marked] / power[is_marked]
    return int(is_spot.sum()), float(correlations.mean()) if len(correlations) else 1.0


def _slopes(image: Array, mask: Array) -> tuple[Array, Array]:
    """Per pixel, across and down. They are masked before the blur, which would spread a rim."""
    across, down = (
        cv2.GaussianBlur(
            cv2.Sobel(image, cv2.CV_32F, *order, ksize=1, scale=0.5) * mask, (0, 0), BLUR
        )
        for order in ((1, 0), (0, 1))
    )
    return across, down
