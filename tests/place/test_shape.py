"""The hypothesis filter, with a locator that knows only a constructed corridor's shape."""

import numpy as np
import pytest

from plumbline_slam.geometry import se2
from plumbline_slam.place import hypotheses
from plumbline_slam.place.hypotheses import AcceptanceCriteria, HypothesisFilter
from plumbline_slam.place.measurement import PartialMeasurement, PoseMeasurement
from plumbline_slam.place.shape import ShapeMatch, Verdict

CRITERIA = AcceptanceCriteria(3, 0.0, 4, 0.01, 0.01, unconfirmed=1.0, adapts=True)
STEP = 0.125


class Corridor:
    """Along x. Noise turns the direction that its walls leave free."""

    def __init__(self):
        self.x, self.verdict, self.is_alike, self.sees_end = 0.0, Verdict.AGREES, True, True
        self._rng = np.random.default_rng(0)

    def search(self):
        return []

    def refine(self, guess):
        return None

    def covers(self, guess):
        return False

    def match_shape(self, guess):
        if self.verdict is not Verdict.AGREES:
            return ShapeMatch(self.verdict)
        tilt = self._rng.normal(0, 0.02)
        free = np.array([np.cos(tilt), np.sin(tilt), 0, 0, 0, 0]) * (not self.sees_end)
        pose = se2.lifted((self.x if self.sees_end else guess.map_from_camera[0, 3], 0.0, 0.0))
        fix = PartialMeasurement.of(pose, 0.01**2 * np.eye(6), np.eye(6) - np.outer(free, free))
        return ShapeMatch(self.verdict, fix, self.is_alike)


class Robot:
    def __init__(self):
        self.corridor = Corridor()
        self.filter = HypothesisFilter(self.corridor, CRITERIA)
        self.filter.start_from(PoseMeasurement(se2.lifted((0.3, 0.2, 0.0)), 0.25 * np.eye(6)))

    def drive(self, steps, step=STEP, **corridor):
        vars(self.corridor).update(corridor)
        for _ in range(steps):
            self.corridor.x += step
            self.filter.predict(se2.lifted((step, 0.0, 0.0)), np.zeros(2))
            self.filter.update()
        return self.filter


def test_a_guess_is_put_right_at_once_and_confirmed_only_by_travel():
    robot = Robot()
    resting = robot.drive(50, step=0.0)
    assert resting.is_guess
    np.testing.assert_allclose(resting.estimate.map_from_camera, np.eye(4), atol=0.001)
    assert not robot.drive(11).has_fresh_measurement
    assert robot.drive(1).has_fresh_measurement
    assert not robot.filter.is_suspect


def test_repeated_matches_give_no_certainty_along_a_bare_corridor():
    robot = Robot()
    followed = robot.drive(200, sees_end=False)
    along, across = np.sqrt(followed.estimate.covariance.diagonal()[:2])
    assert along == pytest.approx(0.5, abs=0.03)
    assert across < 0.03
    assert followed.is_guess
    assert robot.drive(1, sees_end=True).has_fresh_measurement
    assert followed.estimate.map_from_camera[0, 3] == pytest.approx(robot.corridor.x, abs=0.01)


def test_a_look_alike_with_other_patterns_never_confirms_a_guess():
    assert Robot().drive(100, is_alike=False).is_guess


def test_other_patterns_make_a_confirmed_pose_suspect_but_never_take_it_away():
    robot = Robot()
    robot.drive(20)
    assert robot.drive(100, is_alike=False).is_suspect
    assert not robot.drive(1, is_alike=True).is_suspect


@pytest.mark.parametrize(
    ("verdict", "step", "frames"), [(Verdict.IMPOSSIBLE, 0.0, 4), (Verdict.CONFLICTS, STEP, 12)]
)
def test_a_wrong_guess_is_withdrawn(verdict, step, frames):
    robot = Robot()
    assert robot.drive(frames - 1, step, verdict=verdict).estimate is not None
    assert robot.drive(1, step).estimate is None
    assert robot.filter.loss_reason == hypotheses.MISSHAPEN


def test_a_person_before_a_resting_robot_does_not_refute_its_guess():
    assert Robot().drive(100, step=0.0, verdict=Verdict.CONFLICTS).is_guess


def test_a_confirmed_pose_outlasts_an_opened_door_but_not_another_room():
    robot = Robot()
    robot.drive(20)
    assert robot.drive(12, verdict=Verdict.IMPOSSIBLE).is_suspect
    assert not robot.drive(12, verdict=Verdict.AGREES).is_suspect
    assert robot.drive(24, verdict=Verdict.IMPOSSIBLE).estimate is None


@pytest.mark.parametrize(
    ("x", "verdict", "expected"),
    [(0.7, Verdict.UNDECIDED, 0.7), (1.9, Verdict.UNDECIDED, 0.3), (1.9, Verdict.AGREES, 1.9)],
)
def test_a_filter_moves_a_guess_beyond_its_sigma_only_once_the_map_agrees(x, verdict, expected):
    robot, fix = Robot(), PoseMeasurement(se2.lifted((x, 0.2, 0.0)), 0.02**2 * np.eye(6))
    robot.corridor.match_shape = lambda _: ShapeMatch(verdict, fix, True, is_filtered=True)
    assert robot.drive(1, step=0.0).estimate.map_from_camera[0, 3] == pytest.approx(expected)
