"""Resampling colour and depth, as a registered camera with a global shutter would have seen them.

A *shift* (2x6) is the pose of the measuring camera, as a small motion from the ideal one. Row 0 is
the motion at the middle image row; row 1 is its change from the top image row to the bottom one.
"""

import math

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.camera import Camera

NEGLIGIBLE_PIXELS = 0.25
"""An image that would move by less is not resampled."""
DEPTH_EDGE = 0.05
"""Inverse depth is not interpolated across a step of more than this share."""


def displacement(camera: Camera, shift: Array, zoom: float, inverse_depth: float) -> float:
    """About how many pixels the image's rim moves, for a scene at this inverse depth."""
    at_rim = (np.abs(shift[0]) + np.abs(shift[1]) / 2).reshape(2, 3).max(axis=1)
    return float(camera.fx * (at_rim @ (inverse_depth, 1.0)) + abs(zoom) * camera.width / 2)


def resampled_depth(inverse: Array, camera: Camera, shift: Array, zoom: float) -> Array:
    """`zoom` is the logarithm of the measuring camera's focal length over the ideal one's."""
    typical = typical_inverse_depth(inverse)
    if displacement(camera, shift, zoom, typical) < NEGLIGIBLE_PIXELS:
        return inverse
    return _resampled_depth(inverse, camera.intrinsics, shift, math.exp(zoom), typical)


def resampled_image(image: Array, inverse: Array, camera: Camera, shift: Array) -> Array:
    """`inverse` is the ideal camera's inverse depth."""
    typical = typical_inverse_depth(inverse)
    if displacement(camera, shift, 0.0, typical) < NEGLIGIBLE_PIXELS:
        return image
    sources = _sources(inverse, camera.intrinsics, shift, typical)
    return cv2.remap(image, *sources, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def typical_inverse_depth(inverse: Array) -> float:
    few = inverse[::8, ::8]
    return float(few.sum(dtype=float) / max(np.count_nonzero(few), 1))


_Motion = tuple[float, float, float, float, float, float]


@kernel
def _at_row(shift: Array, row: int, height: int) -> _Motion:
    a, b, s = shift[0], shift[1], (row + 0.5) / height - 0.5
    return (
        a[0] + s * b[0],
        a[1] + s * b[1],
        a[2] + s * b[2],
        a[3] + s * b[3],
        a[4] + s * b[4],
        a[5] + s * b[5],
    )


@kernel
def _moved_ray(x: float, y: float, w: float, motion: _Motion) -> tuple[float, float, float]:
    """The point (x, y, 1) / w in the moved camera's frame, times w."""
    tx, ty, tz, rx, ry, rz = motion
    return x - tx * w - ry + rz * y, y - ty * w - rz * x + rx, 1.0 - tz * w - rx * y + ry * x


@kernel
def _sources(
    inverse: Array, intrinsics: tuple[float, float, float, float], shift: Array, typical: float
) -> tuple[Array, Array]:
    fx, fy, cx, cy = intrinsics
    columns, rows = np.empty(inverse.shape, np.float32), np.empty(inverse.shape, np.float32)
    for row in range(inverse.shape[0]):
        motion, y = _at_row(shift, row, inverse.shape[0]), (row - cy) / fy
        for column in range(inverse.shape[1]):
            w = inverse[row, column]
            a, b, c = _moved_ray((column - cx) / fx, y, w if w > 0 else typical, motion)
            columns[row, column], rows[row, column] = fx * a / c + cx, fy * b / c + cy
    return columns, rows


@kernel
def _resampled_depth(
    inverse: Array,
    intrinsics: tuple[float, float, float, float],
    shift: Array,
    zoom: float,
    typical: float,
) -> Array:
    """A pixel's source position depends on its depth. That is first guessed from the reading at the
    source for a typical depth, then checked against the reading that the guess leads to."""
    fx, fy, cx, cy = intrinsics
    height, width = inverse.shape
    result, pixels = np.zeros(inverse.shape, np.float32), inverse.ravel()
    guesses, us, vs, zs = np.empty((4, width), np.float32)
    for row in range(height):
        motion, y = _at_row(shift, row, height), (row - cy) / fy
        guesses[:] = typical
        for is_final in (False, True):
            for column in range(width):
                a, b, c = _moved_ray((column - cx) / fx, y, guesses[column], motion)
                us[column], vs[column] = zoom / c * fx * a + cx, zoom / c * fy * b + cy
                zs[column] = c
            for column in range(width):
                u, v = us[column], vs[column]
                if not (0 <= u < width - 1 and 0 <= v < height - 1):
                    continue
                nearest = pixels[np.uint64(np.int32(v + 0.5) * width + np.int32(u + 0.5))]
                if not is_final:
                    guesses[column] = nearest if nearest > 0 else guesses[column]
                    continue
                left, top = np.int32(u), np.int32(v)
                at, right, down = top * width + left, u - np.float32(left), v - np.float32(top)
                p, q = pixels[np.uint64(at)], pixels[np.uint64(at + 1)]
                r, s = pixels[np.uint64(at + width)], pixels[np.uint64(at + width + 1)]
                upper = p + right * (q - p)
                blend = upper + down * (r + right * (s - r) - upper)
                spread = max(max(p, q), max(r, s)) - min(min(p, q), min(r, s))
                w = blend if spread < DEPTH_EDGE * nearest else nearest
                parallax = abs(w - guesses[column]) * fx * (abs(motion[0]) + abs(motion[1]))
                result[row, column] = w * zs[column] if parallax < 1.0 else 0.0
    return result
