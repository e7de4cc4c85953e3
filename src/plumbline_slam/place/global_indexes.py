"""Retrieval by one descriptor of the whole image."""

import math

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import written
from plumbline_slam.frontend.image import global_descriptor
from plumbline_slam.frontend.image.thumbnail import COLUMNS, ROWS, STEP

MAX_DESCRIPTOR_DISTANCE = 0.25
"""Largest Hamming distance between binary descriptors of one place, as a fraction of the bits."""
MAX_TURN = math.radians(32.0)
"""Largest turn between two thumbnails that are compared."""


class ArrayIndex:
    """Descriptors of one shape, in one array."""

    def __init__(self, empty: Array) -> None:
        self.rows = self._room = empty

    def add(self, descriptor: Array) -> None:
        self._room = written(self._room, len(self.rows), descriptor[None])
        self.rows = self._room[: len(self.rows) + 1]

    def remove(self, keyframes: Array) -> None:
        self.rows = self._room = np.delete(self.rows, keyframes, axis=0)


class BinaryIndex(ArrayIndex):
    """BRIEF-Gist descriptors, compared by Hamming distance."""

    def __init__(self, max_distance: float = MAX_DESCRIPTOR_DISTANCE) -> None:
        shape = 0, len(global_descriptor.CROPS), global_descriptor.WORDS
        super().__init__(np.empty(shape, np.uint64))
        self._limit = max_distance + 0.5 / global_descriptor.BITS

    def compare(self, descriptor: Array, keyframes: Array) -> tuple[Array, Array]:
        distances = global_descriptor.distances(descriptor, self.rows[keyframes])
        return self._limit - distances, 0.0 * distances


class ThumbnailIndex(ArrayIndex):
    """Level thumbnails at half size, compared by normalised correlation at the best turn."""

    def __init__(self) -> None:
        super().__init__(np.empty((0, ROWS * COLUMNS // 4), np.float32))

    def add(self, descriptor: Array) -> None:
        super().add(_halved(descriptor).ravel())

    def compare(self, descriptor: Array, keyframes: Array) -> tuple[Array, Array]:
        reach = round(MAX_TURN / STEP / 2)
        shifts, padded = np.arange(-reach, reach + 1), np.pad(_halved(descriptor), [(0,), (reach,)])
        old = self.rows[keyframes]
        new = np.array([padded[:, reach + k :][:, : COLUMNS // 2].ravel() for k in shifts]).T
        in_old, in_new = (old > 0).astype(np.float32), (new > 0).astype(np.float32)
        count, old_sum, new_sum = np.maximum(in_old @ in_new, 1.0), old @ in_new, in_old @ new
        variances = (old**2 @ in_new - old_sum**2 / count) * (in_old @ new**2 - new_sum**2 / count)
        scores = (old @ new - old_sum * new_sum / count) / np.sqrt(np.maximum(variances, count**2))
        return scores.max(axis=1), 2 * STEP * shifts[scores.argmax(axis=1)]


def _halved(thumbnail: Array) -> Array:
    """Downsample by two. A pixel is zero if any of its sources is invalid."""
    shades = np.where(thumbnail > 0, thumbnail, np.nan).astype(np.float32)
    return np.nan_to_num(cv2.resize(shades, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
