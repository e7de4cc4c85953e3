"""A downsampled frame, and the corners and edges in it that can be tracked."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.rectify import Rectifier
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.sensors.frame import Frame

SMALL_PIXELS = 160 * 120
"""Target pixel count. Images are downsampled by the integer factor that comes nearest to it."""
DEPTH_LIMITS = 1e-9, 1e9
"""No range is cut off, since the unit may be wrong."""
WINDOW = 9
"""Pixels: the side of the patch round a feature."""
CELL = 12
"""Pixels. Each square of this side gives one feature at most."""
MAX_FEATURES = 60
CORNER_BONUS = 20.0
"""Weight of the structure tensor's smaller eigenvalue against the larger, in a feature's score."""
NOISE_MARGIN, LEAST_FLOOR, TEXTURED_FLOOR = 2.0, 0.3, 0.9
"""Factor by which a squared gradient must exceed the noise floor; and the offset of that floor when
it is estimated from the blankest cell, and from the median cell of a textured image."""
SHARP_CONTRAST = 10.0
"""Signal-to-noise ratio of the squared gradient at which its own noise adds `BEST_NOISE`."""
STAIRCASE = 0.03
"""Fraction of an edge's squared gradient that aliasing puts along the edge."""
BEST_NOISE, WORST_NOISE = 0.1, 30.0
"""Sigma of a feature's position in pixels: across a sharp edge, and along it."""


class SmallView(NamedTuple):
    """A frame, undistorted and reduced."""

    image: Array
    inverse_depth: Array | None
    """Zero where there is no reading."""


class Downsampler:
    """Undistorts and downsamples one camera's frames. `camera` is the resulting pinhole model."""

    def __init__(self, source: Camera) -> None:
        self.source = source
        factor = round(math.sqrt(source.width * source.height / SMALL_PIXELS))
        self._factor = max(1, min(factor, source.width, source.height))
        self._rectifier = Rectifier(source.scaled(1 / self._factor), source.width)
        self.camera = self._rectifier.camera

    def view(self, frame: Frame) -> SmallView:
        size, factor = (self.camera.width, self.camera.height), self._factor
        whole = frame.image[: size[1] * factor, : size[0] * factor]
        grey = cv2.cvtColor(whole, cv2.COLOR_BGR2GRAY) if whole.ndim == 3 else whole
        image = self._rectifier.image(cv2.resize(grey, size, interpolation=cv2.INTER_AREA))
        if frame.depth is None:
            return SmallView(image, None)
        depth = frame.depth[factor // 2 :: factor, factor // 2 :: factor][: size[1], : size[0]]
        return SmallView(image, self._rectifier.inverse_depth(depth, *DEPTH_LIMITS))


def features(image: Array) -> tuple[Array, Array]:
    """Feature pixels (Nx2), and their tracking covariances (Nx2x2).

    Bare rooms have few corners, so edges count too, as constrained in one direction only.
    """
    margin = WINDOW // 2
    rows, columns = (max(side - 2 * margin, 0) // CELL for side in image.shape)
    if not rows * columns:
        return np.zeros((0, 2)), np.zeros((0, 2, 2))
    across, down = (cv2.Sobel(image, cv2.CV_32F, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
    xx, xy, yy = (
        cv2.GaussianBlur(product, (WINDOW, WINDOW), 0)
        for product in (across * across, across * down, down * down)
    )
    mean, half_gap = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    strong = mean + half_gap
    weak = np.maximum(mean - half_gap - STAIRCASE * strong, 0)
    score = (strong + CORNER_BONUS * weak)[margin:, margin:][: rows * CELL, : columns * CELL]
    cells = score.reshape(rows, CELL, columns, CELL).swapaxes(1, 2).reshape(rows, columns, -1)
    row, column = np.divmod(cells.argmax(axis=2), CELL)
    y = (row + CELL * np.arange(rows)[:, None] + margin).ravel()
    x = (column + CELL * np.arange(columns) + margin).ravel()
    floor = _noise_floor(strong[y, x])
    best = np.argsort(-cells.max(axis=2).ravel(), kind="stable")[:MAX_FEATURES]
    best = best[strong[y[best], x[best]] > NOISE_MARGIN * floor]
    y, x = y[best], x[best]
    contrasts = np.maximum(np.stack([strong[y, x], weak[y, x]], axis=1) / floor - 1, 0)
    variances = BEST_NOISE**2 + 1 / (contrasts / SHARP_CONTRAST / BEST_NOISE**2 + WORST_NOISE**-2)
    angle = np.arctan2(2 * xy[y, x], xx[y, x] - yy[y, x]) / 2
    axes = se2.rotations(angle)
    return np.stack([x, y], axis=1).astype(float), axes * variances[:, None] @ axes.swapaxes(1, 2)


def _noise_floor(strengths: Array) -> float:
    """The squared gradient that noise alone could give, from the strongest in each cell."""
    by_blankest = NOISE_MARGIN * float(strengths.min()) + LEAST_FLOOR
    return min(by_blankest, float(np.median(strengths)) / NOISE_MARGIN + TEXTURED_FLOOR)
