"""The image that is tracked: reduced first and then undistorted, at a third of the cost."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.vision.rectify import Rectifier

DEPTH_RANGE = (0.1, 20.0)
"""Metres, of a depth image."""


class Reducer:
    def __init__(self, source: Camera, max_width: int) -> None:
        self._halver = Rectifier(replace(source, distortion=()), max_width)
        halved = replace(self._halver.camera, distortion=source.distortion)
        self._lens = Rectifier(halved, max_width)
        self.camera = self._lens.camera
        """The ideal camera of the results."""

    def image(self, raw: Array) -> Array:
        return self._lens.image(self._halver.image(raw))

    def inverse_depth(self, depth: Array | None) -> Array:
        """Zero where there is no usable reading."""
        with np.errstate(divide="ignore"):
            halved = 1 / self._halver.inverse_depth(depth, *DEPTH_RANGE)
        return self._lens.inverse_depth(halved, *DEPTH_RANGE)


reducer_for = lru_cache(maxsize=4)(Reducer)
"""One never changes, so stages can share it."""
