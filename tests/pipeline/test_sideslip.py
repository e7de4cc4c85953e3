"""The non-holonomic constraint, against constructed steps of a base."""

import numpy as np
import pytest

from plumbline_slam.geometry import se2, se3
from plumbline_slam.sensors.motion import Step
from plumbline_slam.sensors.sideslip import Sideslip

MOUNTING = se3.compose(se3.BODY_FROM_OPTICAL[:3, :3], np.array([0.3, 0.05, 0.4]))
SECONDS = 0.2
COVARIANCE = np.diag(np.repeat([0.06, 0.02], 3) ** 2)
ARC = (0.4 * np.sin(0.2), 0.4 * (1 - np.cos(0.2)), 0.2)
ASIDE = (0.0, 0.08, 0.0)


def of_camera(motion):
    return se3.invert(MOUNTING) @ se2.lifted(motion) @ MOUNTING


def predicted(measured, guessed):
    """The base's motion, and its sigmas along x, y and z."""
    sideslip = Sideslip()
    for motion in measured:
        sideslip.note(of_camera(motion), MOUNTING, SECONDS)
    step = sideslip.constrained(Step(of_camera(guessed), COVARIANCE, False), MOUNTING, SECONDS)
    covariance = se3.carried_covariance(step.covariance, se3.invert(MOUNTING))
    motion = se2.flattened(MOUNTING @ step.last_from_now @ se3.invert(MOUNTING))
    return motion, np.sqrt(covariance.diagonal()[:3])


def test_an_arc_is_kept():
    np.testing.assert_allclose(predicted([ARC], ARC)[0], ARC, atol=1e-9)


def test_a_base_that_seemed_to_slide_only_once_is_not_expected_to():
    (ahead, aside, _), sigmas = predicted([ARC, ASIDE], (0.08, 0.05, 0.0))
    assert (ahead, aside) == pytest.approx((0.08, 0.0), abs=0.001)
    assert sigmas == pytest.approx([0.06, 0.003, 0.003], rel=0.02)


def test_one_that_moves_sideways_is_free_to():
    (_, aside, _), sigmas = predicted([ARC, ASIDE, ASIDE], ASIDE)
    assert (aside, sigmas[1]) == pytest.approx((0.08, 0.06), rel=0.07)


@pytest.mark.parametrize(("by_odometry", "mounting"), [(True, MOUNTING), (False, None)])
def test_odometry_and_a_hand_held_camera_are_left_alone(by_odometry, mounting):
    sideslip, step = Sideslip(), Step(of_camera((0.0, 0.1, 0.0)), COVARIANCE, by_odometry)
    sideslip.note(of_camera(ARC), MOUNTING, SECONDS)
    assert sideslip.constrained(step, mounting, SECONDS) is step
