"""Position errors that alignment cannot observe, since successive frames share them."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.alignment import Alignment
from plumbline_slam.frontend.rgbd.calibration import FOCAL
from plumbline_slam.modes.atlanta.keyframes import CALIBRATING_KEYFRAMES
from plumbline_slam.modes.atlanta.matching import CONSTRAINED_SIGMAS
from plumbline_slam.pipeline.adrift import LOST_COVARIANCE
from plumbline_slam.sensors.motion import MotionModel

SPEED_SIGMA = (0.05, 0.4)
"""Sigma of an unobserved speed: a constant in m/s, plus a share of the last measured speed."""
DEPTH_SCALE_SIGMA = 0.005
"""Relative sigma of the depth scale. Real sensors are off by up to four times this."""
UNCALIBRATED_SIGMA, UNCALIBRATED_FROM = 0.04, 1.0
"""Until self-calibration settles: position sigma per metre from the start, and the distance (m)
from which it applies."""
DEPTH_BIAS_SIGMA = 0.0012
"""Inverse-depth bias (1/m) that remains after self-calibration."""
FOCAL_RESIDUE = 0.05
"""Share of a focal length correction that remains as error in the trajectory."""


class UnobservedTravel:
    """Uncertainty from assuming constant velocity along a blank corridor with no odometry."""

    def __init__(self) -> None:
        self._sigma = 0.0
        self.covariance = np.zeros((3, 3))
        """3x3, summed over all such intervals, along the map's axes."""

    def add(self, fit: Alignment, map_from_camera: Array, motion: MotionModel) -> None:
        """Add a degenerate step. The speed error persists, so successive sigmas add linearly."""
        covariance = np.linalg.inv(fit.information + np.linalg.inv(LOST_COVARIANCE))
        variances, axes = np.linalg.eigh(covariance[:3, :3])
        if variances[-1] < CONSTRAINED_SIGMAS[0] ** 2:
            self._sigma = 0.0
            return
        speed = float(np.linalg.norm(motion.velocity[:3]))
        before, direction = self._sigma, map_from_camera[:3, :3] @ axes[:, -1]
        self._sigma += (SPEED_SIGMA[0] + SPEED_SIGMA[1] * speed) * motion.seconds
        self.covariance = self.covariance + (self._sigma**2 - before**2) * np.outer(
            direction, direction
        )

    def end(self) -> None:
        """End the interval: the speed has been measured."""
        self._sigma = 0.0


def sensor_covariance(from_start: Array, depth: float, keyframes: int, calibration: Array) -> Array:
    """3x3 position covariance due to calibration, at an offset (m) and a scene depth (m)."""
    distance = float(np.linalg.norm(from_start))
    sigma = FOCAL_RESIDUE * abs(calibration[FOCAL]) * distance
    if keyframes < CALIBRATING_KEYFRAMES:
        sigma = max(sigma, UNCALIBRATED_SIGMA * (distance - UNCALIBRATED_FROM))
    variance = sigma**2 + (DEPTH_BIAS_SIGMA * depth**2) ** 2
    return DEPTH_SCALE_SIGMA**2 * np.outer(from_start, from_start) + variance * np.eye(3)
