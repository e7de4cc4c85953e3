"""Retrieval by a thumbnail of depth and brightness, for places too bare to have features."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.modes.atlanta.consistency import DARK
from plumbline_slam.place.global_indexes import ArrayIndex

DESCRIPTOR_SIZE = (20, 15)
"""Columns and rows of the global descriptor, a thumbnail of depth and brightness."""
MAX_SHIFT = 4
"""Largest horizontal shift, in columns, between two compared descriptors."""
DESCRIPTOR_UNITS = (0.25, 0.15)
"""Differences in log depth and in log brightness at which the descriptor distance saturates."""
DESCRIPTOR_SAMPLES = 80
"""Approximate number of pixels per image row that are sampled for a descriptor."""
DEPTH_RANGE = (0.1, 10.0)
"""Depth range in metres. A pixel with no reading takes the maximum."""


class DepthThumbnailIndex:
    def __init__(self) -> None:
        self._thumbnails = ArrayIndex(np.empty((0, *DESCRIPTOR_SIZE, 2), np.float32))
        self.remove = self._thumbnails.remove

    def add(self, descriptor: View) -> None:
        self._thumbnails.add(_thumbnail(descriptor))

    def compare(self, descriptor: View, keyframes: Array) -> tuple[Array, Array]:
        new, old, camera = (
            _thumbnail(descriptor),
            self._thumbnails.rows[keyframes],
            descriptor.camera,
        )
        shifts = np.arange(-MAX_SHIFT, MAX_SHIFT + 1)
        differences = np.array([_differences(old, new, shift) for shift in shifts.tolist()])
        column_angle = camera.width / (DESCRIPTOR_SIZE[0] * camera.fx)
        return 1 - differences.min(axis=0), -column_angle * shifts[differences.argmin(axis=0)]


def _differences(old: Array, new: Array, shift: int) -> Array:
    """Distance to each old thumbnail, for a camera turned `shift` columns to its right."""
    left, right = max(shift, 0), DESCRIPTOR_SIZE[0] + min(shift, 0)
    gaps = np.abs(old[:, left:right] - new[left - shift : right - shift])
    return np.minimum(gaps, 1.0).mean(axis=(1, 2, 3))


def _thumbnail(view: View) -> Array:
    """Columns x rows x (depth, brightness), in `DESCRIPTOR_UNITS`."""
    stride = max(view.camera.width // DESCRIPTOR_SAMPLES, 1)
    few = (slice(stride // 2, None, stride),) * 2
    inverse, grey = (image[few].astype(np.float32) for image in (view.inverse_depth, view.image))
    log_inverse_depth = np.log(np.fmin(np.fmax(inverse, 1 / DEPTH_RANGE[1]), 1 / DEPTH_RANGE[0]))
    brightness = np.log(grey + DARK)
    both = np.dstack([log_inverse_depth, brightness - np.median(brightness)])
    descriptor = cv2.resize(both, DESCRIPTOR_SIZE, interpolation=cv2.INTER_AREA) / np.array(
        DESCRIPTOR_UNITS, np.float32
    )
    return np.ascontiguousarray(descriptor.swapaxes(0, 1))
