"""Raw images to the working image: grey, undistorted and reduced."""

import math
from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.board.pose import flat_rays
from plumbline_slam.frontend.image.masks import painted_over, widened
from plumbline_slam.geometry.camera import Camera

EDGE_JUMP = 0.04
"""Neighbours whose depths differ by more than this share may lie on different surfaces."""
STEEPEST_SLOPE = 2.0
"""Inverse depth per radian of view on a plane half a metre from the camera: not yet an edge."""
ZOOM_STEP = 1.01
MAX_ZOOM = 3.0
"""A calibration that needs more magnification to fill the image is taken to be wrong."""
MIN_CENTRE_MARGIN = 0.1
"""The share of the image's size that must lie on each side of a principal point to zoom about."""


class Rectifier:
    """Prepares the frames of one camera. `camera` is the ideal camera of its results."""

    def __init__(self, source: Camera, max_width: int) -> None:
        self.source = source
        self._ideal = _widest_ideal(source) if source.is_distorted else source
        self._halvings = 0
        while source.width >> self._halvings > max_width:
            self._halvings += 1
        self.camera = replace(self._ideal.scaled(0.5**self._halvings), distortion=())
        self._image_maps = self._depth_maps = None
        self._mask: tuple[Array | None, Array | None] = None, None
        """The last mask, raw and rectified."""
        if source.is_distorted:
            # An image is halved first, which is cheaper. Depth is not interpolated, and the
            # nearest of the halved readings would be too far off on a slope.
            self._image_maps = _maps(source.scaled(0.5**self._halvings), self.camera)
            self._depth_maps = _maps(source, self._ideal) if self._halvings else self._image_maps

    def image(self, raw: Array) -> Array:
        """The uint8 grey working image."""
        grey = cv2.cvtColor(raw, cv2.COLOR_BGR2GRAY) if raw.ndim == 3 else raw
        for _ in range(self._halvings):
            grey = halve_image(grey)
        if (maps := self._image_maps) is not None:
            grey = cv2.remap(grey, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return grey.copy() if grey is raw else grey

    def mask(self, raw: Array | None) -> Array | None:
        """A frame's mask at the working size: with a margin for the outline of what it hides."""
        if raw is None:
            return None
        known, working = self._mask
        if known is not raw:
            working = widened(self.image(raw.astype(np.uint8) * np.uint8(255)) > 0)
            self._mask = raw, working
        return working

    def masked_image(self, raw: Array, mask: Array | None) -> tuple[Array, Array | None]:
        """The working image with its masked pixels painted over, and the working mask."""
        working = self.mask(mask)
        return painted_over(self.image(raw), working), working

    def inverse_depth(self, depth: Array | None, nearest: float, farthest: float) -> Array:
        """float32 inverse depth at the working size: zero where there is no usable reading."""
        if depth is None:
            return np.zeros((self.camera.height, self.camera.width), np.float32)
        depth = np.require(depth, np.float32, ["C", "W"])
        if self._depth_maps is not None:
            depth = cv2.remap(depth, *self._depth_maps, cv2.INTER_NEAREST)
        inverse = _invert(depth, np.float32(nearest), np.float32(farthest))
        for level in range(self._halvings):
            inverse = halve_inverse_depth(inverse, self._ideal.fx * 0.5**level)
        return inverse


rectifier_for = lru_cache(maxsize=4)(Rectifier)
"""Cached by camera, so a stage can ask for its rectifier at every frame and follow a
calibration."""


def _widest_ideal(source: Camera) -> Camera:
    """The widest ideal camera all of whose pixels the lens saw."""

    def is_filled(steps: int) -> bool:
        return _is_filled(_maps(source, _zoomed(source, steps)))

    # Most lenses need few steps, so the search widens before it bisects.
    most, low, high = int(math.log(MAX_ZOOM, ZOOM_STEP)), 0, 0
    while not is_filled(high):
        if high == most:
            raise InputError("the calibration's distortion does not fit its image; calibrate again")
        low, high = high + 1, min(4 * high + 3, most)
    return _zoomed(source, bisect_left(range(high), True, low, key=is_filled))


def _zoomed(source: Camera, steps: int) -> Camera:
    fx, fy = source.fx * ZOOM_STEP**steps, source.fy * ZOOM_STEP**steps
    ideal = replace(source, fx=fx, fy=fy, distortion=())
    shares = source.cx / source.width, source.cy / source.height
    if all(MIN_CENTRE_MARGIN <= share <= 1 - MIN_CENTRE_MARGIN for share in shares):
        return ideal
    # A region of interest may lie beside the lens's axis. Then its own middle keeps its view.
    middle = (np.array([source.width, source.height]) - 1) / 2
    cx, cy = middle - flat_rays(middle, source)[0] * (fx, fy)
    return replace(ideal, cx=float(cx), cy=float(cy))


def _maps(source: Camera, ideal: Camera) -> tuple[Array, Array]:
    size, terms = (source.width, source.height), np.array(source.distortion)
    fisheye = source.model == "equidistant"
    make_maps = cv2.fisheye.initUndistortRectifyMap if fisheye else cv2.initUndistortRectifyMap
    x, y = make_maps(source.matrix, terms, np.eye(3), ideal.matrix, size, cv2.CV_32FC1)
    return x, y


def _is_filled(maps: tuple[Array, Array]) -> bool:
    """Whether every pixel comes from inside the raw image, and none from a fold."""
    (x, y), (rows, columns) = maps, maps[0].shape
    if not all(
        each.min() >= -0.5 and each.max() <= n - 0.5 for each, n in ((x, columns), (y, rows))
    ):
        return False
    # Beyond the views that it was fitted to, a polynomial may turn back and mirror the image.
    x_across, y_across = (each[:-1, 1:] - each[:-1, :-1] for each in maps)
    x_down, y_down = (each[1:, :-1] - each[:-1, :-1] for each in maps)
    return bool((x_across * y_down > x_down * y_across).all())


def halve_image(image: Array) -> Array:
    """The mean of each 2x2 block."""
    rows, columns = image.shape[0] // 2, image.shape[1] // 2
    even = image[: 2 * rows, : 2 * columns]
    return cv2.resize(even, (columns, rows), interpolation=cv2.INTER_AREA)


@kernel
def _invert(depth: Array, nearest: np.float32, farthest: np.float32) -> Array:
    inverse = np.empty_like(depth)
    source, target = depth.ravel(), inverse.ravel()
    for i in range(source.size):
        z = source[i]
        target[i] = np.float32(1) / z if (z >= nearest) & (z <= farthest) else np.float32(0)
    return inverse


@kernel
def halve_inverse_depth(inverse: Array, focal: float) -> Array:
    """The mean of each 2x2 block, or zero across a depth edge.

    Only whole diagonals count, so that a missing pixel does not shift a sloping surface.
    """
    half = np.empty((inverse.shape[0] // 2, inverse.shape[1] // 2), np.float32)
    slope, jump, zero = np.float32(STEEPEST_SLOPE / focal), np.float32(EDGE_JUMP), np.float32(0)
    for row in range(half.shape[0]):
        upper, lower, target = inverse[2 * row], inverse[2 * row + 1], half[row]
        for column in range(half.shape[1]):
            a, b = upper[2 * column], upper[2 * column + 1]
            c, d = lower[2 * column], lower[2 * column + 1]
            if min(a, d) == zero:
                a, d = b, c
            if min(b, c) == zero:
                b, c = a, d
            low, high = min(min(a, b), min(c, d)), max(max(a, b), max(c, d))
            smooth = (low > zero) & (high - low < jump * low + slope)
            target[column] = np.float32(0.25) * (a + b + c + d) if smooth else zero
    return half
