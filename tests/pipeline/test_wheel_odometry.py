"""The odometry's model: calibration, noise and dropouts."""

import numpy as np
import pytest

from plumbline_slam.geometry import se2
from plumbline_slam.modes.wall_floor.odometry_scale import fused_calibration, scale_from_landmark
from plumbline_slam.modes.wall_floor.settings import OdometrySettings
from plumbline_slam.sensors.dead_reckoning import DeadReckoning
from plumbline_slam.sensors.wheel_odometry import OdometryCalibration, OdometryNoise, WheelOdometry

SECOND = 10**9


def test_the_calibration_scales_and_turns_the_centres_shift_and_not_the_cameras_swing():
    calibration, base = OdometryCalibration(1.25, np.pi / 2), np.array([-0.3, 0.0])
    swing = se2.between((0.3, 0.0, 0.0), se2.compose((0.0, 0.0, 0.5), (0.3, 0.0, 0.0)))
    steps = np.array([(0.4, 0.0, 0.0), swing])
    corrected = calibration.corrected(steps, base)
    assert corrected == pytest.approx(np.array([(0.0, 0.5, 0.0), swing]))
    assert calibration.inverse().corrected(corrected, base) == pytest.approx(steps)


def test_measured_distances_give_the_scale_within_its_sigma_despite_outliers():
    errors = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        odometry = WheelOdometry(OdometryNoise(), OdometryCalibration(scale_sigma=0.25))
        for k in range(20):
            odometry.measure_distance(1.0, rng.normal(1.2 if k % 5 else 0.7, 0.05), 0.05)
        errors.append((odometry.calibration.scale - 1.2) / odometry.calibration.scale_sigma)
        assert odometry.calibration.scale_sigma < 0.025
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.3


def test_the_noise_rises_to_that_of_the_residuals_and_never_falls_below_the_stated():
    odometry, step = WheelOdometry(OdometryNoise((0.01, 0.01))), (1.0, 0.0, 0.0)
    stated = odometry.variances(step)
    for _ in range(500):
        odometry.measure_noise((9.0, 0.1, 4.0) * stated / odometry.variances(step) - 1)
    assert odometry.variances(step) / stated == pytest.approx([9.0, 1.0, 4.0], rel=0.01)


def test_dead_reckoning_skips_a_reset_and_goes_on_through_a_dropout():
    reckoning = DeadReckoning()
    for k, x in enumerate([50.0, 50.5, 0.0, 0.5]):
        reckoning.read(k * SECOND, np.array([x, 0.0, 0.0]))
    assert reckoning.take() == pytest.approx((1.0, 0.0, 0.0))
    assert reckoning.extrapolated(4 * SECOND) == pytest.approx((0.425, 0.0, 0.0), abs=0.001)
    assert reckoning.variances(5 * SECOND) == pytest.approx([1.0, 1.0])
    reckoning.read(7 * SECOND, np.array([2.5, 0.0, 0.0]))
    assert reckoning.travel == pytest.approx((2.0, 0.0, 0.0))
    assert not reckoning.variances(7 * SECOND).any()


def test_landmarks_give_the_scale_and_yaw_offset_and_one_off_the_floor_does_not():
    settings, factor = OdometrySettings(), 1.25 * np.exp(0.02j)
    driven = np.column_stack([0.2 * np.arange(10), 0.02 * np.arange(10)])
    seen = (5 + 1j - factor * (driven @ (1, 1j))).view(float).reshape(-1, 2)
    informations = np.tile(1e4 * np.eye(2), (10, 1, 1))
    true, lifted = (scale_from_landmark(driven, k * seen, informations, settings) for k in (1, 1.2))
    assert true[[0, 2]] == pytest.approx([1.25, 0.02], abs=0.001)
    found = fused_calibration(np.array([*[true] * 30, *[lifted] * 10]), settings.prior)
    assert (found.scale, found.yaw_offset) == pytest.approx((1.25, 0.02), abs=0.002)
    assert found.scale_sigma < 0.04
    assert scale_from_landmark(driven[:2], seen[:2], informations[:2], settings) is None
    assert fused_calibration(np.empty((0, 3)), settings.prior) == settings.prior
