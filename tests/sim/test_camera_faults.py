"""Blur, rolling shutter, misregistration and auto-exposure, against views from known poses."""

import cv2
import numpy as np
import pytest

from plumbline_slam.geometry import se3
from plumbline_slam.sim.simulation import SimSettings, Simulation

VELOCITY = np.array([0.3, 0.0, 0.2, 0.3, 2.0, 0.5])


def exact(**settings):
    clean = {"image_noise": 0, "depth_noise": 0, "exposure_drift": 0, "max_depth": 13}
    return Simulation("room", 1, SimSettings(width=161, height=121, **clean, **settings))


@pytest.fixture(scope="module")
def pose():
    return exact().ground_truth.poses[40]


def still_after(pose, seconds):
    return exact().render(pose @ se3.from_vector(seconds * VELOCITY))


def difference(first, second):
    return np.abs(first.astype(float) - second).mean()


def test_each_row_of_a_rolling_shutter_is_seen_at_its_own_time(pose):
    frame = exact(readout_time=0.04).render(pose, velocity=VELOCITY)
    for row in (6, 60, 115):
        then = still_after(pose, 0.04 * (row / 120 - 0.5))
        assert np.median(np.abs(frame.depth[row] - then.depth[row])) < 0.001
        assert difference(frame.image[row], then.image[row]) < 0.6
    assert np.median(np.abs(frame.depth[6] - still_after(pose, 0).depth[6])) > 0.01


@pytest.mark.slow
def test_blur_is_the_mean_over_the_exposure_and_spares_depth(pose):
    frame, sharp = exact(exposure_time=0.03).render(pose, velocity=VELOCITY), still_after(pose, 0)
    mean = np.mean([still_after(pose, t).image for t in np.linspace(-0.0145, 0.0145, 30)], axis=0)
    assert difference(frame.image, mean) < 0.4 < 1.0 < difference(sharp.image, mean)
    np.testing.assert_array_equal(frame.depth, sharp.depth)


def test_depth_is_taken_from_the_side_and_colour_is_not(pose):
    frame = exact(depth_offset=0.05).render(pose)
    beside = exact().render(pose @ se3.compose(np.eye(3), np.array([0.05, 0, 0])))
    np.testing.assert_allclose(frame.depth, beside.depth, atol=1e-5)
    np.testing.assert_array_equal(frame.image, exact().render(pose).image)


def test_depth_that_is_a_frame_late_is_the_next_frames():
    late, prompt = exact(rate=30, depth_delay=1 / 30).frame(90), exact(rate=30)
    assert np.median(np.abs(late.depth - prompt.frame(91).depth)) < 0.001
    assert np.median(np.abs(late.depth - prompt.frame(90).depth)) > 0.01
    np.testing.assert_array_equal(late.image, prompt.frame(90).image)


def test_a_longer_focal_length_magnifies_depth_about_the_centre(pose):
    frame, plain = exact(depth_focal_scale=2).render(pose), exact().render(pose)
    np.testing.assert_allclose(frame.depth[::2, ::2], plain.depth[30:91, 40:121], atol=1e-4)
    np.testing.assert_array_equal(frame.image, plain.image)


@pytest.mark.parametrize("light", [0.5, 1.3])
def test_auto_exposure_brings_every_view_to_mid_grey(light):
    simulation = exact(auto_exposure=1, light=light)
    for index in (0, 60, 120):
        assert np.mean(cv2.mean(simulation.frame(index).image)[:3]) == pytest.approx(128, abs=1)
