import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam import Pose, TrackingState
from plumbline_slam.geometry import se3
from plumbline_slam.pipeline.history import PoseHistory
from plumbline_slam.pipeline.messages import NO_KEYFRAME, CameraStep
from plumbline_slam.sensors.motion import MotionModel, MotionSettings

TENTH = 100_000_000


def along_x(metres):
    return se3.compose(np.eye(3), np.array([metres, 0, 0]))


def test_the_velocity_carries_on_and_then_fades_while_the_doubt_grows():
    model = MotionModel(MotionSettings())
    model.predict(0, None)
    model.predict(TENTH, None)
    model.confirm(along_x(0.05))
    steps = [model.predict(k * TENTH, None) for k in range(3, 60)]
    assert_allclose(steps[0].last_from_now, along_x(0.1))
    assert steps[-1].last_from_now[0, 3] < 0.001
    assert steps[-1].covariance[0, 0] > 2 * steps[0].covariance[0, 0]


def test_odometry_gives_the_step_except_when_it_resets():
    model = MotionModel(MotionSettings())
    steps = [model.predict(k * TENTH, along_x(x)) for k, x in enumerate([7.0, 7.1, 0.0, 0.1])]
    assert [step.by_odometry for step in steps] == [False, True, False, True]
    assert [step.last_from_now[0, 3] for step in steps] == pytest.approx([0, 0.1, 0, 0.1])


def history_of(*rows):
    """Each row is the x in the map, the keyframe, the x from the keyframe, and if it coasted."""
    history = PoseHistory()
    for stamp, (x, keyframe, relative, coasted) in enumerate(rows):
        state = TrackingState.COASTING if coasted else TrackingState.GOOD
        history.add(Pose(stamp, along_x(x), np.eye(6), state, 0, keyframe, along_x(relative)))
    return history


def test_a_correction_reaches_every_frame_even_those_before_the_first_keyframe():
    history = history_of((0, NO_KEYFRAME, 0, 1), (1, 0, 0, 0), (2, 0, 1, 0), (3, 1, 0, 0))
    corrected = history.corrected(np.array([along_x(11), along_x(20)]))
    assert corrected.positions[:, 0].tolist() == [10, 11, 12, 20]
    assert history.online().positions[:, 0].tolist() == [0, 1, 2, 3]


def test_coasted_poses_are_bent_to_meet_the_next_tracked_one():
    history = history_of((0, 0, 0, 0), (1, 0, 1, 1), (2, 0, 2, 1), (3, 0, 3, 1), (8, 0, 8, 0))
    assert history.corrected(along_x(0)[None]).positions[:, 0].tolist() == [0, 2, 4, 6, 8]


def test_a_robot_that_stops_while_it_coasts_on_odometry_is_not_taken_to_go_on():
    history = history_of((0, 0, 0, 0), (1, 0, 1, 1), (2, 0, 2, 1))
    halt = CameraStep(np.eye(4), np.eye(6), by_odometry=True)
    found = along_x(2.3)
    history.add(Pose(3, found, np.eye(6), TrackingState.GOOD, 0, 0, found, step=halt))
    corrected = history.corrected(along_x(0)[None])
    assert corrected.positions[:, 0] == pytest.approx([0, 1.1, 2.2, 2.3])


def test_the_odometrys_scale_is_learnt_from_measured_steps_and_not_from_slips():
    model = MotionModel(MotionSettings())
    for k in range(300):
        step = model.predict(k * TENTH, along_x(0.104 * k))
        model.confirm(along_x(0.0 if k % 10 == 0 else 0.1))
    assert step.last_from_now[0, 3] == pytest.approx(0.1, abs=2e-4)
