"""Turns in which something else looks like a delay of the odometry."""

import numpy as np
import pytest

from plumbline_slam.diagnosis.delay import delay_finding, measure_delay
from plumbline_slam.diagnosis.turns import OdometryTrack, Steps, TurnComparison
from plumbline_slam.geometry import se3

TIMES = np.arange(0, 9, 1 / 15)


def finding(seen_yaws, reported_yaws, seed=0):
    turns, poses = np.zeros((len(TIMES) - 1, 3)), np.zeros((len(TIMES), 6))
    turns[:, 1], poses[:, 4] = np.diff(seen_yaws), reported_yaws
    turns += np.random.default_rng(seed).normal(0.0, 3e-4, turns.shape)
    covariances = np.tile(np.eye(3) * 3e-4**2, (len(turns), 1, 1))
    steps = Steps(TIMES[:-1], TIMES[1:], turns, covariances, np.full(len(turns), np.nan))
    track = OdometryTrack(TIMES, se3.from_vector(poses))
    guess = TurnComparison(steps, track).match(np.eye(3)).delay
    return delay_finding(measure_delay(steps, track, guess), 0.0)


@pytest.mark.parametrize("bias", [0.02, -0.03])
def test_a_slight_bias_while_a_turn_slows_down_is_no_delay(bias):
    slowing = (TIMES > 4) & (TIMES < 6)
    rates = np.interp(TIMES, [4, 6], [0.7, 0.0])
    assert not finding(np.cumsum(rates + bias * slowing) / 15, np.cumsum(rates) / 15).is_fault


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("delay", [0.0, 0.1])
def test_turning_to_and_fro_does_not_add_a_period_to_the_delay(delay, seed):
    seen, reported = (0.2 * np.sin(2 * np.pi * (TIMES - lag) / 1.6) for lag in (0.0, delay))
    found = finding(seen, reported, seed)
    assert found.is_fault == bool(delay)
    assert found.figures["delay"] == pytest.approx(delay, abs=0.005)
