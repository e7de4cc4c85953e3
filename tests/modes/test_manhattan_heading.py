import math

import numpy as np
import pytest

from plumbline_slam.sensors.wheel_odometry import OdometryNoise, WheelOdometry
from plumbline_slam.structure.heading_filter import HeadingFilter
from plumbline_slam.structure.level_frames import SeenFrames
from plumbline_slam.structure.level_lines import Attitude
from plumbline_slam.structure.manhattan_frames import ManhattanFrames
from plumbline_slam.structure.turn_slips import Slip, TurnSlips


def seen(*degrees):
    return SeenFrames(np.radians(degrees), np.full(len(degrees), 0.003), np.full(len(degrees), 1.5))


def judged(*views):
    frames = ManhattanFrames()
    frames.add(0.0)
    slips, yaw, outcomes = TurnSlips(frames), 0.0, []
    for keyframe, view in enumerate(views):
        outcomes.append(slips.judge(keyframe, seen(*view), yaw, 0.004))
        yaw += outcomes[-1].turn if outcomes[-1] else 0.0
    return outcomes


def test_a_frame_that_jumps_is_a_slip():
    assert judged([0], [5], [5]) == [None, Slip(pytest.approx(math.radians(-5))), None]


def test_furniture_that_was_seen_beside_the_walls_is_not():
    assert judged([0, 5], *[[5]] * 8) == [None] * 9


def test_a_slip_is_taken_back_when_the_walls_return():
    assert judged([0], [5], [5], [0])[-1] == Slip(pytest.approx(math.radians(5)), 1)


@pytest.mark.parametrize(("spread", "starts"), [(0.3, True), (1.4, False)])
def test_the_first_frame_is_the_mean_of_steady_estimates(spread, starts):
    frames = ManhattanFrames()
    found = [frames.observe(seen(20 + spread * (-1) ** k), (0, 0, 0), 0.0) for k in range(4)]
    assert found == [None] * 3 + [pytest.approx(math.radians(20)) if starts else None]


@pytest.mark.parametrize(("walls", "starts"), [(0.0, True), (1.0, False)])
def test_a_later_frame_starts_only_where_the_known_one_is_gone(walls, starts):
    frames = ManhattanFrames()
    frames.add(0.0)
    found = [frames.observe(seen(30), (0.15 * k, 0, 0), walls) for k in range(30)]
    assert [each for each in found if each] == [pytest.approx(math.radians(30))] * starts


def test_the_filter_learns_the_turning_bias_and_the_tilt():
    odometry = WheelOdometry(OdometryNoise((0.0, 0.005)))
    rng, heading, yaw = np.random.default_rng(0), HeadingFilter(odometry), 0.0
    tilt, noise = np.array([0.02, -0.01]), np.eye(3) * 0.002**2
    for k in range(400):
        forward, turn = (0.1, 0.0) if k % 20 < 12 else (0.0, 0.2)
        yaw += turn
        heading.predict((forward, 0.0, 1.03 * turn + 0.01 * forward))
        mean, covariance = heading.prior()
        gain = covariance @ np.linalg.inv(covariance + noise)
        measured = np.append(yaw, tilt + rng.normal(0, 0.005, 2)) + rng.normal(0, 0.002, 3)
        heading.update(Attitude(mean + gain @ (measured - mean), gain @ noise, np.empty(0), 1.0, 5))
    assert odometry.unbiased((0.0, 0.0, 1.03))[2] == pytest.approx(1.0, abs=0.004)
    assert odometry.unbiased((1.0, 0.0, 0.01))[2] == pytest.approx(0.0, abs=0.004)
    assert heading.tilt == pytest.approx(tilt, abs=0.003)
    assert heading.shake == pytest.approx(0.005, rel=0.25)


@pytest.mark.parametrize(("view", "axes"), [([30], 1), ([30, 0.5], 3), ([], 3)])
def test_a_view_of_other_frames_alone_gives_no_heading(view, axes):
    frames = ManhattanFrames()
    frames.add(0.0)
    assert len(frames.axes_for(seen(*view), 0.0, 0.004)) == axes


def test_one_mistaken_heading_teaches_hardly_any_turning_bias():
    odometry = WheelOdometry(OdometryNoise((0.0, 0.005)))
    heading, noise = HeadingFilter(odometry), np.eye(3) * 0.002**2
    heading.predict((0.0, 0.0, math.pi / 2))
    mean, covariance = heading.prior()
    gain = covariance @ np.linalg.inv(covariance + noise)
    heading.update(Attitude(mean + gain @ (0.12, 0, 0), gain @ noise, np.empty(0), 1.0, 5))
    assert heading.yaw == pytest.approx(math.pi / 2 + 0.12, abs=0.001)
    assert odometry.unbiased((0.0, 0.0, 1.0))[2] == pytest.approx(1.0015)
