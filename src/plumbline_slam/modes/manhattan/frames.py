"""The map's Manhattan frames: starting them, and telling a wheel slip from furniture."""

import math
from collections import deque

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.se2 import Pose2, wrapped
from plumbline_slam.structure.level_frames import SeenFrames
from plumbline_slam.structure.level_lines import QUARTER, Attitude, axis_vectors

MAX_FRAMES = 8
MIN_SUPPORT = 0.4
"""Radians of segments that an estimate needs to count."""
MAX_SIGMA = math.radians(1.0)
FIRST_ESTIMATES = 4
LATER_ESTIMATES = 12
"""So many estimates start the first frame, and each other."""
CLUSTER = math.radians(3.0)
MAX_SPREAD = math.radians(0.8)
"""Estimates within the first are of one frame, and their standard deviation is at most the second."""
MIN_TRAVEL = 1.0
"""Metres between the places from which a later frame was seen."""
MIN_SEPARATION = math.radians(6.0)
MAX_SLIP = math.radians(14.0)
DOMINANCE = 2.0
"""A frame that is seen must have this multiple of the known frames' support to overrule them."""
MEMORY = 40
"""So many estimates are remembered."""


class ManhattanFrames:
    def __init__(self) -> None:
        self.adopt(np.empty(0))
        self._estimates: deque[tuple[float, float, float]] = deque(maxlen=MEMORY)
        """Azimuths that no frame explains, and the x and y from which they were seen."""
        self._bystanders: deque[float] = deque(maxlen=MEMORY)
        """Azimuths that were seen beside a frame, and so are not that frame after a slip."""

    def adopt(self, azimuths: Array) -> None:
        self.azimuths, self.axes = azimuths, axis_vectors(azimuths)

    def slip(self, seen: SeenFrames, yaw: float, sigma: float, fit: Attitude) -> float | None:
        """The turn that brings a frame back, if it is in plain view beside where it should be."""
        if not (len(seen.azimuths) and len(self.azimuths)):
            return None
        azimuth = yaw + float(seen.azimuths[0])
        turn = self._offset(azimuth)
        is_plain = seen.supports[0] > max(MIN_SUPPORT, DOMINANCE * fit.support)
        if not is_plain or seen.sigmas[0] > MAX_SIGMA or abs(turn) > max(MAX_SLIP, 3 * sigma):
            return None
        is_furniture = any(
            abs(wrapped(azimuth - other, QUARTER)) < CLUSTER / 2 for other in self._bystanders
        )
        return None if is_furniture else turn

    def observe(self, seen: SeenFrames, pose: Pose2, fit: Attitude) -> None:
        """Note what no frame explains, and start a frame where that is steady."""
        for azimuth, sigma, support in zip(*(c.tolist() for c in vars(seen).values()), strict=True):
            azimuth, offset = azimuth + pose[2], abs(self._offset(azimuth + pose[2]))
            if sigma > MAX_SIGMA or offset < CLUSTER:
                continue
            if fit.support > MIN_SUPPORT:
                self._bystanders.append(azimuth)
            if offset > MIN_SEPARATION and support > max(MIN_SUPPORT, fit.support):
                self._estimates.append((azimuth, *pose[:2]))
                self._try_to_start(azimuth)

    def _try_to_start(self, azimuth: float) -> None:
        estimates = np.array(self._estimates)
        offsets = wrapped(estimates[:, 0] - azimuth, QUARTER)
        near, is_first = np.abs(offsets) < CLUSTER, not len(self.azimuths)
        is_enough = near.sum() >= (FIRST_ESTIMATES if is_first else LATER_ESTIMATES)
        is_wide = is_first or np.hypot(*np.ptp(estimates[near, 1:], axis=0)) > MIN_TRAVEL
        if (
            is_enough
            and is_wide
            and offsets[near].std() < MAX_SPREAD
            and len(self.azimuths) < MAX_FRAMES
        ):
            self.adopt(np.append(self.azimuths, wrapped(azimuth + offsets[near].mean(), QUARTER)))
            self._estimates.clear()

    def _offset(self, azimuth: float) -> float:
        """To the nearest frame."""
        offsets = (wrapped(own - azimuth, QUARTER) for own in self.azimuths.tolist())
        return min(offsets, key=abs, default=math.inf)
