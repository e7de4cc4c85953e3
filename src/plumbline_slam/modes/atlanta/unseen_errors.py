"""Errors of the position that no alignment shows, since successive frames share them."""

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import FOCAL
from plumbline_slam.modes.atlanta.matching import CONSTRAINED_SIGMAS
from plumbline_slam.pipeline.adrift import LOST_COVARIANCE
from plumbline_slam.pipeline.motion import MotionModel
from plumbline_slam.vision.alignment import Alignment

PACE_SIGMA = (0.05, 0.4)
"""Of a speed that nothing measures: the first in m/s, plus that share of the last measured one."""
DEPTH_SCALE_SIGMA = 0.005
"""Real sensors' scales are off by up to four times this."""
UNCALIBRATED_SIGMA, UNCALIBRATED_FROM = 0.04, 1.0
"""Until self-calibration has settled: this share of the way from the start, beyond these metres."""
CALIBRATING_KEYFRAMES = 12
FOCAL_RESIDUE = 0.05
"""Of a correction of the focal length, the share that still bends the path."""


class UnseenTravel:
    """Along a blank corridor with no odometry, the camera is taken to keep its pace."""

    def __init__(self) -> None:
        self._sigma = 0.0
        self.covariance = np.zeros((3, 3))
        """Of all such stretches, along the map's axes."""

    def add(self, fit: Alignment, map_from_camera: Array, motion: MotionModel) -> None:
        """The error of the speed persists, so the sigmas of successive steps add up."""
        covariance = np.linalg.inv(fit.information + np.linalg.inv(LOST_COVARIANCE))
        variances, axes = np.linalg.eigh(covariance[:3, :3])
        if variances[-1] < CONSTRAINED_SIGMAS[0] ** 2:
            self._sigma = 0.0
            return
        speed = float(np.linalg.norm(motion.velocity[:3]))
        before, way = self._sigma, map_from_camera[:3, :3] @ axes[:, -1]
        self._sigma += (PACE_SIGMA[0] + PACE_SIGMA[1] * speed) * motion.seconds
        self.covariance = self.covariance + (self._sigma**2 - before**2) * np.outer(way, way)

    def end(self) -> None:
        """The speed has been measured."""
        self._sigma = 0.0


def sensor_covariance(from_start: Array, keyframes: int, calibration: Array) -> Array:
    """3x3, that the sensor's calibration gives a position this far from the map's first."""
    distance = float(np.linalg.norm(from_start))
    sigma = FOCAL_RESIDUE * abs(calibration[FOCAL]) * distance
    if keyframes < CALIBRATING_KEYFRAMES:
        sigma = max(sigma, UNCALIBRATED_SIGMA * (distance - UNCALIBRATED_FROM))
    return DEPTH_SCALE_SIGMA**2 * np.outer(from_start, from_start) + sigma**2 * np.eye(3)
