"""Hypotheses and their proof, with a locator that knows a constructed corridor."""

from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam import Pose, TrackingState
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.slam_map import OCCUPIED, OccupancyGrid
from plumbline_slam.pipeline.localiser import Localiser
from plumbline_slam.pipeline.messages import CameraStep
from plumbline_slam.place import hypotheses
from plumbline_slam.place.hypotheses import AcceptanceCriteria
from plumbline_slam.place.measurement import PoseMeasurement

ACCEPTANCE_CRITERIA = AcceptanceCriteria(
    fixes=5, metres=1.0, misses=4, position_drift=0.02, rotation_drift=0.01
)
WARY = replace(ACCEPTANCE_CRITERIA, unconfirmed=0.45)
SIGMA, STEP = 0.02, 0.1
OWN_FROM_MAP = se2.lifted((7.0, -3.0, 1.0))


class Corridor:
    """Mapped from x = 0 to 40. Up to `alike_until`, each place looks like the one 20 m on."""

    def __init__(self, alike_until=0.0):
        self._alike_until, self._rng = alike_until, np.random.default_rng(0)

    def hear(self, seen, own):
        self._x = seen
        return True

    def search(self):
        places = [self._x, self._x + 20] if self._x < self._alike_until else [self._x]
        noises = se3.from_vector(self._rng.normal(0, SIGMA, (len(places), 6)))
        fixes = [
            PoseMeasurement(se2.lifted((x, 0.0, 0.0)) @ noise, SIGMA**2 * np.eye(6))
            for x, noise in zip(places, noises, strict=True)
        ]
        return [fix for fix in fixes if self.covers(fix)]

    def covers(self, guess):
        return 0 <= guess.map_from_camera[0, 3] <= 40

    def refine(self, guess):
        x = guess.map_from_camera[0, 3]
        return next((f for f in self.search() if abs(f.map_from_camera[0, 3] - x) < 1), None)


def found(localiser, places, loop_at=None, step=None):
    """The estimated x at each place, or NaN. The mode's own motion is a steady step."""
    xs = []
    for k, x in enumerate(places):
        epoch = int(loop_at is not None and k >= loop_at)
        own = OWN_FROM_MAP @ se2.lifted((STEP * k + 3 * epoch, 0.0, 0.0))
        pose = Pose(k, own, np.zeros((6, 6)), TrackingState.GOOD, epoch, 0, own, step=step)
        localiser.follow(x, pose)
        xs.append(localiser.estimate.map_from_camera[0, 3] if localiser.estimate else np.nan)
    return np.array(xs)


def walk(start, count):
    return start + STEP * np.arange(count)


def test_there_is_no_pose_before_the_proof_and_a_close_one_after():
    xs = found(Localiser(Corridor(), ACCEPTANCE_CRITERIA), walk(5, 40))
    assert np.isnan(xs[:10]).all()
    np.testing.assert_allclose(xs[11:], walk(5, 40)[11:], atol=2 * SIGMA)


def test_look_alikes_are_not_chosen_between_until_they_differ():
    xs = found(Localiser(Corridor(alike_until=8), ACCEPTANCE_CRITERIA), walk(5, 50))
    assert np.isnan(xs[:31]).all()
    np.testing.assert_allclose(xs[35:], walk(5, 50)[35:], atol=2 * SIGMA)


@pytest.mark.parametrize(("hinted", "first"), [(5.3, 4), (12.0, 33)])
def test_a_true_hint_shuts_out_the_look_alike_and_a_false_one_is_dropped(hinted, first):
    localiser = Localiser(Corridor(alike_until=8), ACCEPTANCE_CRITERIA)
    localiser.suggest(PoseMeasurement(se2.lifted((hinted, 0.0, 0.0)), 0.25 * np.eye(6)))
    xs = found(localiser, walk(5, 50))
    assert np.isnan(xs[:first]).all()
    np.testing.assert_allclose(xs[first:], walk(5, 50)[first:], atol=2 * SIGMA)


def test_a_hint_outside_the_map_does_not_block_the_search_for_ever():
    localiser = Localiser(Corridor(), ACCEPTANCE_CRITERIA)
    localiser.suggest(PoseMeasurement(se2.lifted((90.0, 0.0, 0.0)), 0.25 * np.eye(6)))
    assert found(localiser, walk(5, 45))[-1] == pytest.approx(9.4, abs=2 * SIGMA)


class Blind(Corridor):
    """Mapped facing the other way: no guess matches or fails to."""

    def covers(self, guess):
        return False


def started(locator, x, yaw=0.0, grid=None):
    localiser = Localiser(locator, ACCEPTANCE_CRITERIA, grid)
    sigmas = np.array([0.5, 0.5, 0.1, 0.02, 0.02, 0.26])
    localiser.start_from(PoseMeasurement(se2.lifted((x, 0.0, yaw)), np.diag(sigmas**2)))
    return localiser


def test_an_initial_pose_counts_at_once_and_grows_vaguer_until_it_is_given_up():
    localiser = started(Blind(), 5.0)
    np.testing.assert_allclose(found(localiser, walk(5, 41)), walk(5, 41))
    assert (localiser.is_guess, localiser.is_suspect) == (True, True)
    assert localiser.estimate.sigmas[0] == pytest.approx(np.hypot(0.5, 4 * 0.26), rel=0.01)
    assert np.isnan(found(localiser, walk(5, 200))[-1])
    assert localiser.loss_reason == hypotheses.TOO_VAGUE


@pytest.mark.parametrize(("frames", "is_guess"), [(4, True), (5, False)])
def test_matches_confirm_an_initial_pose_even_among_look_alikes(frames, is_guess):
    localiser = started(Corridor(alike_until=8), 5.3)
    np.testing.assert_allclose(found(localiser, walk(5, frames)), walk(5, frames), atol=2 * SIGMA)
    assert localiser.is_guess == is_guess != localiser.has_fresh_measurement


@pytest.mark.parametrize(
    ("x", "lost", "reason"),
    [(12.0, slice(3, 10), hypotheses.MISMATCHED), (90.0, slice(11, 20), hypotheses.RIVALLED)],
)
def test_a_wrong_initial_pose_gives_way_to_the_right_place(x, lost, reason):
    localiser = started(Corridor(), x)
    xs = found(localiser, walk(5, 30))
    assert xs[0] == x
    assert np.isnan(xs[lost]).all()
    assert (localiser.loss_reason, localiser.is_guess) == (reason, False)
    assert xs[-1] == pytest.approx(7.9, abs=2 * SIGMA)


@pytest.mark.parametrize(("degrees", "is_blocked"), [(0, False), (25, False), (90, True)])
def test_an_initial_pose_is_refuted_if_every_path_near_it_crosses_a_wall(degrees, is_blocked):
    cells = np.zeros((60, 400), np.int8)
    cells[[0, -1]] = OCCUPIED
    grid = OccupancyGrid(cells, 0.05, np.array([0.0, -1.5]))
    localiser = started(Blind(), 5.0, np.radians(degrees), grid)
    assert np.isnan(found(localiser, walk(5, 60))[-1]) == is_blocked
    assert localiser.loss_reason == (hypotheses.BLOCKED if is_blocked else "")


def test_a_kidnapping_is_noticed_and_the_pose_found_again():
    places = np.append(walk(5, 20), walk(30, 20))
    xs = found(Localiser(Corridor(), ACCEPTANCE_CRITERIA), places)
    assert np.isnan(xs[23:30]).all()
    np.testing.assert_allclose(xs[31:], places[31:], atol=2 * SIGMA)


def test_beyond_the_map_the_pose_is_carried_until_it_is_too_vague():
    xs = found(Localiser(Corridor(), ACCEPTANCE_CRITERIA), walk(38, 300))
    assert xs[50] == pytest.approx(43, abs=0.1)
    assert np.isnan(xs[-1])


@pytest.mark.parametrize(("steps", "is_suspect"), [(24, False), (28, True)])
def test_a_pose_that_no_fix_has_borne_out_for_long_is_doubted(steps, is_suspect):
    localiser = Localiser(Corridor(), WARY)
    assert found(localiser, walk(38, steps))[-1] > 40
    assert localiser.is_suspect == is_suspect


def test_a_kidnapping_where_the_map_has_no_view_withdraws_the_pose_and_then_replaces_it():
    places = np.append(walk(38, 30), walk(10, 30))
    xs = found(Localiser(Corridor(), WARY), places)
    assert np.isnan(xs[41:50]).all()
    np.testing.assert_allclose(xs[51:], places[51:], atol=2 * SIGMA)


def test_an_unmapped_twin_of_a_mapped_place_gives_no_wrong_pose():
    true, seen = walk(38, 70), walk(38, 70)
    seen[30:46] -= 20
    xs = found(Localiser(Corridor(), WARY), seen)
    np.testing.assert_allclose(xs[11:40], true[11:40], atol=0.1)
    assert np.isnan(xs[41:]).all()


def test_a_fix_restores_a_pose_that_a_twin_had_put_in_doubt():
    class Gapped(Corridor):
        def covers(self, guess):
            return not 24 < guess.map_from_camera[0, 3] < 28

    true, seen = walk(22.05, 70), walk(22.05, 70)
    seen[30:46] -= 20
    xs = found(Localiser(Gapped(), WARY), seen)
    assert np.isnan(xs[41:59]).all()
    np.testing.assert_allclose(xs[61:], true[61:], atol=3 * SIGMA)


def test_a_loop_in_the_modes_own_frame_does_not_move_the_pose():
    xs = found(Localiser(Corridor(), ACCEPTANCE_CRITERIA), walk(5, 30), loop_at=20)
    np.testing.assert_allclose(xs[11:], walk(5, 30)[11:], atol=2 * SIGMA)


@pytest.mark.parametrize("adapts", [False, True])
def test_a_slip_beyond_the_gate_is_followed_at_once_only_if_the_sigmas_adapt(adapts):
    localiser, places = (
        Localiser(Corridor(), replace(ACCEPTANCE_CRITERIA, adapts=adapts)),
        walk(5, 31),
    )
    places[-1] += 0.25
    xs = found(localiser, places)
    assert xs[-1] == pytest.approx(places[-1] - 0.25 * (not adapts), abs=3 * SIGMA)
    assert localiser.is_suspect != adapts
    assert (localiser.estimate.covariance[0, 0] > (2 * SIGMA) ** 2) == adapts


@pytest.mark.parametrize(
    ("matched", "followed"),
    [([0.25, 0, 0], [0, 0, 0]), ([0.2, -0.2, 0], [0, 0, 0]), ([0.22] * 3, [0, 0.22, 0.22])],
)
def test_a_match_against_the_wheels_is_followed_only_when_a_second_agrees(matched, followed):
    localiser = Localiser(Corridor(), replace(ACCEPTANCE_CRITERIA, adapts=True))
    places, step = walk(5, 33), CameraStep(np.eye(4), np.zeros((6, 6)), by_odometry=True)
    xs = found(localiser, places + np.pad(matched, (30, 0)), step=step)
    np.testing.assert_allclose((xs - places)[30:], followed, atol=3 * SIGMA)
