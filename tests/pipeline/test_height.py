import numpy as np
import pytest

from plumbline_slam import Frame, Ranges
from plumbline_slam.geometry import se3
from plumbline_slam.sensors.height import HeightFilter
from scenes import CAMERA

STEPS = np.arange(200)
TRUTH = 1.0 + 0.2 * np.sin(STEPS / 25)
BOX = 0.3 * ((STEPS > 60) & (STEPS < 85))
NOISE = np.random.default_rng(0).normal(0.0, 0.015, len(STEPS))
MOUNTING = se3.compose(se3.BODY_FROM_OPTICAL[:3, :3], np.array([0.0, 0.0, 0.05]))


def filtered(odometry_heights, readings=None, pitch=0.0):
    """The base's height at 10 Hz and 0.5 m/s. A reading is along the base's own down."""
    height, heights = HeightFilter(), []
    for k, z in enumerate(odometry_heights):
        base, ranges = se3.from_vector(np.array([0.05 * k, 0, z, 0, pitch, 0])), None
        if readings is not None:
            ray = np.zeros((1, 3)), np.array([[0.0, 0.0, -1.0]])
            ranges = Ranges(
                np.array([k]), *ray, readings[k : k + 1], readings[k : k + 1] != 4, None
            )
        height.add(Frame(k * 10**8, CAMERA, None, None, base, MOUNTING, ranges))
        heights.append(height.height - 0.05 * np.cos(pitch))
    return np.array(heights)


def test_a_slanted_sensor_gives_the_height_whatever_odometrys_own_is():
    heights = filtered(TRUTH - 7.0, TRUTH / np.cos(0.3) + NOISE, pitch=0.3)
    assert np.abs(heights - TRUTH).max() < 0.04
    assert np.std(heights - TRUTH) < 0.8 * np.std(NOISE)


@pytest.mark.parametrize("odometry", [TRUTH, TRUTH - BOX, 0 * TRUTH], ids=["true", "jumps", "flat"])
def test_a_box_is_ridden_out(odometry):
    assert np.abs(filtered(odometry, TRUTH - BOX + NOISE) - TRUTH).max() < 0.08


@pytest.mark.parametrize("fault", [np.nan, np.inf, 4.0, 0.0, 2.5])
def test_bad_readings_are_ridden_out(fault):
    readings = np.where((STEPS % 10 > 7) & (STEPS > 0), fault, TRUTH + NOISE)
    assert np.abs(filtered(TRUTH, readings) - TRUTH).max() < 0.04


def test_a_start_over_a_box_is_mended_at_the_floor():
    heights = filtered(TRUTH, TRUTH - 0.3 * (STEPS < 20) + NOISE)
    assert np.abs(heights - TRUTH)[25:].max() < 0.04


def test_a_long_platform_becomes_the_floor():
    heights = filtered(TRUTH, TRUTH - 0.3 * (STEPS > 20) + NOISE)
    assert (heights - TRUTH)[[80, -1]] == pytest.approx([0.0, -0.3], abs=0.04)


def test_without_a_sensor_odometry_gives_it_and_may_jump_too():
    assert np.abs(filtered(TRUTH - BOX) - TRUTH).max() < 0.04
    assert np.isnan(filtered(0 * TRUTH - 0.05)).all()
