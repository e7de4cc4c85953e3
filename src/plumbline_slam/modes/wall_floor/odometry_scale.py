"""Measurements of the odometry's scale: by landmarks, and by poses in a stored map."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.statistics import chi_square_gate
from plumbline_slam.modes.wall_floor.settings import OdometrySettings
from plumbline_slam.pipeline.messages import Lost, Pose, VehicleStructure
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.wheel_odometry import OdometryCalibration, WheelOdometry

YAW_OFFSET_SIGMA = math.radians(3.0)
"""Prior sigma of the angle between the odometry's steps and the true ones."""
MIN_BASELINE = 0.4
"""Minimum baseline of a landmark's observations, in metres."""
OWN_SIGMA, SHARED_SIGMA = 0.015, 0.005
"""Sigmas of the scale that more observations of a landmark, and more landmarks, do not reduce."""
GATE = chi_square_gate(1, 0.99)
FEW = 4
"""Number of estimates up to which the scale's sigma stays near its prior."""
CHORD, CHORD_SIGMA = 1.5, 0.04
"""Distance between two localised poses that measure the scale, and its sigma, in metres."""


def scale_from_landmark(
    driven: Array, seen: Array, informations: Array, settings: OdometrySettings
) -> Array | None:
    """The scale, its sigma and the yaw offset, from one landmark's observations in map axes.

    `driven` (Nx2) are the vehicle's positions by odometry, and `seen` (Nx2) the landmark from each.
    """
    driven = driven - driven.mean(axis=0)
    if (baseline := float(np.hypot(*np.ptp(driven, axis=0)))) < MIN_BASELINE:
        return None
    # seen = landmark - factor * driven, in complex numbers.
    jacobians = np.zeros((len(driven), 2, 4))
    jacobians[:, :, 0], jacobians[:, :, 1] = -driven, driven[:, ::-1] * (1, -1)
    jacobians[:, :, 2:] = np.eye(2)
    weighted = jacobians.transpose(0, 2, 1) @ informations
    covariance = np.linalg.inv(
        (weighted @ jacobians).sum(axis=0) + np.diag([0, YAW_OFFSET_SIGMA**-2, 0, 0])
    )
    real, imaginary, _, _ = covariance @ (weighted @ seen[..., None]).sum(axis=0)[:, 0]
    variance = covariance[0, 0] + OWN_SIGMA**2 + settings.position_error**2 / baseline
    return np.array([real, math.sqrt(variance), math.atan2(imaginary, real)])


def fused_calibration(estimates: Array, prior: OdometryCalibration) -> OdometryCalibration:
    """From rows of `scale_from_landmark`. A landmark that is off the floor is an outlier."""
    scales, sigmas, yaw_offsets = estimates.T
    fused = prior.updated(scales, sigmas, SHARED_SIGMA)
    weights = ((scales - fused.scale) ** 2 < GATE * sigmas**2) / sigmas**2
    yaw_offset = float(weights @ yaw_offsets / (weights.sum() + prior.scale_sigma**-2))
    # The first few may all come from one false corner, and must not gate out the true ones.
    least = prior.scale_sigma / math.hypot(1, (1 + np.count_nonzero(weights)) / FEW)
    return replace(fused, yaw_offset=yaw_offset, scale_sigma=max(fused.scale_sigma, least))


class MappedDistances:
    """Measures the scale between poses that were localised in a stored map."""

    def __init__(self, odometry: WheelOdometry) -> None:
        self._odometry = odometry
        self._start: Array | None = None
        """The vehicle's centre at the chord's start (2x2): by raw odometry, and in the map."""

    def measure(self, seen: VehicleStructure, pose: Pose | Lost) -> None:
        if isinstance(pose, Lost):
            self._start = None
        elif pose.state == TrackingState.GOOD:
            map_from_ground = pose.map_from_camera @ se3.invert(seen.ground_from_camera)
            grounds = tuple(seen.odometry.tolist()), se2.flattened(map_from_ground)
            base = seen.base[0], seen.base[1], 0.0
            centres = np.array([se2.compose(each, base)[:2] for each in grounds])
            if self._start is not None:
                counted, measured = np.hypot(*(centres - self._start).T).tolist()
                if counted * self._odometry.calibration.scale < CHORD:
                    return
                self._odometry.measure_distance(counted, measured, CHORD_SIGMA)
            self._start = centres
