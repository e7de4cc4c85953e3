"""Keeping masked pixels out of what is measured in a working image."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array

MARGIN = 3
"""Pixels by which blurs and gradients spread a masked object's outline into the scene."""
FILL_CELL = 16
"""Cell size (pixels) of the blurred fill that is painted over a mask."""
NO_MASK = np.empty((0, 0), bool)
"""For kernels, which take no None."""


def widened(mask: Array) -> Array:
    return cv2.dilate(mask.view(np.uint8), np.ones((2 * MARGIN + 1,) * 2, np.uint8)) > 0


def painted_over(image: Array, mask: Array | None) -> Array:
    """The grey image with a blur of the scene on a `widened` mask, which fades in over the margin.

    No edge, corner or patch of the masked object is left, even for code that is given no mask.
    """
    if mask is None:
        return image
    size = image.shape[1], image.shape[0]
    small = max(size[0] // FILL_CELL, 1), max(size[1] // FILL_CELL, 1)
    is_seen = (~mask).astype(np.float32)
    total, weight = (
        cv2.resize(each, small, interpolation=cv2.INTER_AREA) for each in (image * is_seen, is_seen)
    )
    # Normalised convolution. A trace of the mean fills what is far from any of the scene.
    mean, trace = total.sum() / max(weight.sum(), 1e-6), 1e-3
    total, weight = (cv2.GaussianBlur(each, (7, 7), 1.0) for each in (total, weight))
    fill = cv2.resize((total + trace * mean) / (weight + trace), size)
    opacity = np.clip(2 - 4 * cv2.blur(is_seen, (2 * MARGIN + 1,) * 2), 0, 1) * mask
    opacity[mask & ~widened(~mask)] = 1
    return (image + opacity * (fill - image) + 0.5).astype(np.uint8)


def resized(mask: Array, size: tuple[int, int]) -> Array:
    """The mask at another `size` (width, height): True where a pixel overlaps a masked one."""
    return cv2.resize(mask.astype(np.float32), size, interpolation=cv2.INTER_AREA) > 0
