"""The measures of benchmarks/revisits.py, against poses whose errors are known."""

import math
from dataclasses import replace

import numpy as np
import pytest

import revisits
from plumbline_slam import InputError, Map, Pose, TrackingState, Trajectory
from plumbline_slam.core.arrays import rows_of
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.grid.extent import unknown_grid
from plumbline_slam.map.slam_map import NO_PLANES
from revisits import MONOCULAR, WITH_DEPTH, Kidnapping, Known, Visit

SMALL = {"width": 64, "height": 48}
MAP_FROM_WORLD = se2.lifted((3.0, -2.0, 1.0))


def walk(count, left=0.0):
    """Along x at 0.5 m/s, with ten frames a second."""
    poses = [se2.lifted((0.05 * k, left, 0.0)) @ se3.BODY_FROM_OPTICAL for k in range(count)]
    return Trajectory(np.arange(count) * 100_000_000, np.array(poses))


def known_walk(drift=0.0):
    """20 m, in a map whose second half lies `drift` metres too high."""
    truth = walk(400)
    keyframes = rows_of(truth, slice(None, None, 10))
    poses = MAP_FROM_WORLD @ keyframes.poses
    poses[20:, 2, 3] += drift
    none, grid = np.empty(0), unknown_grid(np.zeros((1, 2)), 0.05)
    stored = replace(keyframes, poses=poses)
    return Known(
        Map("atlanta", True, 0.0, stored, none, none, NO_PLANES, none, none, grid, {}), truth
    )


def reported(truth, shift=(0.0, 0.0, 0.0), degrees=0.0, sigmas=(0.01, 0.01, 0.01)):
    """Poses that are off by so much along and about the map's axes."""
    poses = MAP_FROM_WORLD @ truth.poses
    poses[:, :3, :3] = se2.lifted((0.0, 0.0, math.radians(degrees)))[:3, :3] @ poses[:, :3, :3]
    poses[:, :3, 3] += shift
    covariance = np.diag(np.square([*sigmas, 1.0, 1.0, 1.0]))
    return [Pose(0, pose, covariance, TrackingState.GOOD, 0, -1, np.eye(4)) for pose in poses]


def late(frames, count=60, **errors):
    truth = walk(count, left=0.3)
    return revisits.judged(
        known_walk(), truth, [None] * frames + reported(truth, **errors)[frames:]
    )


def test_the_truth_follows_the_stored_map_where_that_has_drifted():
    known, true = known_walk(drift=0.4), walk(400, left=0.3).poses[[50, 350]]
    expected = MAP_FROM_WORLD @ true
    expected[1, 2, 3] += 0.4
    np.testing.assert_allclose(known.in_map(true), expected, atol=1e-9)
    backwards = true[0] @ np.diag([-1.0, 1.0, -1.0, 1.0])
    others = np.array([true[0], walk(1, left=3.0).poses[0], backwards])
    assert known.covers(others).tolist() == [True, False, False]


def test_a_trial_gives_the_first_fix_and_the_errors_after_it():
    trial = late(20, shift=(0.03, 0.0, 0.02), degrees=1.5)
    assert trial.first_fix == pytest.approx((2.0, 1.0))
    np.testing.assert_allclose(trial.metres[20:], math.hypot(0.03, 0.02))
    np.testing.assert_allclose(trial.degrees[20:], 1.5)
    assert trial.meets(WITH_DEPTH)
    assert not trial.is_wrong


@pytest.mark.parametrize(
    ("frames", "errors", "with_depth", "monocular", "is_wrong"),
    [
        (31, {}, False, True, False),
        (105, {}, False, False, False),
        (120, {}, False, False, False),
        (0, {"shift": (0.0, 0.06, 0.0)}, False, True, False),
        (0, {"degrees": 2.5}, False, True, False),
        (0, {"degrees": 3.5}, False, False, False),
        (0, {"shift": (0.6, 0.0, 0.0)}, False, False, True),
        (0, {"degrees": 90.0}, False, False, True),
    ],
)
def test_a_late_or_poor_fix_misses_its_goal(frames, errors, with_depth, monocular, is_wrong):
    trial = late(frames, 120, **errors)
    assert (trial.meets(WITH_DEPTH), trial.meets(MONOCULAR)) == (with_depth, monocular)
    assert trial.is_wrong == is_wrong


@pytest.mark.parametrize(
    ("is_level", "claimed", "share"), [(True, 1, 95), (False, 1, 95), (True, 0.5, 53)]
)
def test_honest_noise_lies_in_the_ellipse_in_95_percent_of_frames(is_level, claimed, share):
    known, truth, sigmas = known_walk(), walk(400), np.array([0.05, 0.01, 0.02])
    known = replace(known, map=replace(known.map, is_level=is_level))
    shifts = np.random.default_rng(0).normal(0.0, sigmas, (4, 400, 3))
    tried = [
        revisits.judged(known, truth, reported(truth, shift, sigmas=claimed * sigmas))
        for shift in shifts
    ]
    assert revisits.summary(tried, MONOCULAR)["in the 95% ellipse, %"] == pytest.approx(
        share, abs=2.5
    )


def test_the_summary_counts_starts_that_never_get_a_fix():
    figures = revisits.summary([late(10), late(40), late(60), late(0, degrees=20)], WITH_DEPTH)
    counts = [figures[name] for name in ("starts", "in time", "and within the errors", "wrong")]
    assert counts == [4, 2, 1, 1]
    assert (figures["first fix, s"], figures["worst, °"]) == (1.0, 20.0)
    assert math.isnan(revisits.summary([late(60)], WITH_DEPTH)["worst, m"])


def test_starts_are_spread_and_leave_room_for_a_fix():
    visit = Visit(str, walk(400))
    starts = revisits.random_starts(visit, MONOCULAR, 40)
    assert len(set(starts)) == 40
    assert starts[0] < 40
    assert 260 < starts[-1] < 300
    assert max(revisits.random_starts(visit, MONOCULAR, 40, among=np.arange(400) < 9)) == 8
    stretch = revisits.stretch_from(visit, 100, WITH_DEPTH)
    assert (stretch.frame(0), len(stretch)) == ("100", 61)


def test_starts_in_mapped_places_end_where_most_of_the_way_ahead_is_new():
    among = known_walk().mapped_starts(Visit(str, walk(600)))
    # The last keyframe is at 19.5 m and covers 1.5 m more. Half of 3 s is 0.75 m.
    assert among[:400].all()
    assert not among[410:].any()


def test_a_kidnapping_is_noticed_when_the_old_pose_ends_and_found_at_the_right_one():
    truth = walk(60)
    old, right = reported(truth, shift=(2.0, 0.0, 0.0)), reported(truth)
    cases = [old[:10] + [None] * 20 + right[30:], old, old[:4] + right[4:20] + old[20:]]
    good, blind, fickle = made = [
        Kidnapping(True, revisits.judged(known_walk(), truth, poses)) for poses in cases
    ]
    assert (*good.noticed, *good.found) == pytest.approx((1.0, 0.5, 3.0, 1.5))
    assert blind.noticed == blind.found == (math.inf, math.inf)
    assert (good.relapsed, blind.relapsed, fickle.relapsed) == (False, False, True)
    figures = revisits.kidnapping_summary([*made, Kidnapping(False, good.after)])
    assert [figures[name] for name in ("jumps", "localised before", "noticed", "found")] == [
        4,
        3,
        2,
        2,
    ]


@pytest.mark.parametrize("world", ["circle", "course"])
def test_a_splice_moves_the_camera_but_neither_the_clock_nor_the_odometry(world):
    visit = revisits.simulated(world, 1, 1, **SMALL)
    both = revisits.spliced(visit[200:203], visit[20:23])
    frames = list(both.frames())
    assert [frame.stamp for frame in frames] == both.truth.stamps.tolist()
    assert np.ptp(np.diff(both.truth.stamps)) <= 1
    assert all((frame.ranges.stamps == frame.stamp).all() for frame in frames)
    np.testing.assert_array_equal(frames[3].image, visit.frame(20).image)
    assert np.linalg.norm(both.truth.positions[3] - both.truth.positions[2]) > 5

    before, after, following = (frame.odom_from_base for frame in frames[2:5])
    own, own_following = (visit.frame(index).odom_from_base for index in (20, 21))
    np.testing.assert_allclose(after[:2, 3], before[:2, 3], atol=1e-9)
    np.testing.assert_allclose(after[2], own[2], atol=1e-9)
    np.testing.assert_allclose(
        se3.invert(after) @ following, se3.invert(own) @ own_following, atol=1e-9
    )


def test_laps_repeat_the_way_with_new_noise_and_no_jump_in_the_odometry():
    laps = revisits.lapped("circle", 1, 3, **SMALL)
    count = len(laps) // 3
    first, last, again = (laps.frame(index) for index in (count, 2 * count - 1, 2 * count))
    assert again.stamp == laps.truth.stamps[2 * count]
    assert np.diff(revisits.travel_of(laps.truth)).max() < 0.15
    np.testing.assert_allclose(again.odom_from_base, last.odom_from_base, atol=1e-9)
    assert np.std(first.image.astype(float) - again.image) > 2
    with pytest.raises(InputError, match="corridor does not end where it starts"):
        revisits.lapped("corridor", 1, 2, **SMALL)
