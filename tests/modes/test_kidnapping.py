"""Every mode with odometry, while it maps, when the images contradict the wheels."""

from functools import cache

import numpy as np
import pytest

import kidnaps
import revisits
from plumbline_slam import System, TrackingState, load_map, save_map
from plumbline_slam.map.slam_map import OCCUPIED
from running import fed

SEED = 41
SHORT = {"flat": 60, "course": 32}  # seconds
WHEELED = ["manhattan", "particle", "wall_floor"]


@cache
def frames_of(world, settings):
    shortened = {"duration": SHORT[world]} if world in SHORT else {}
    return list(revisits.simulated(world, SEED, **dict(settings) | shortened).frames())


def run(mode, frames, **options):
    return fed(System(mode, kidnaps.SETTINGS.get(mode), **options), frames)


@cache
def clean(mode):
    world, settings = kidnaps.WORLDS[mode]
    frames = frames_of(world, tuple(settings.items()))
    return frames, run(mode, frames)


def spoilt(mode, fault, *arguments):
    """The result, its frames' errors in metres, and their sources."""
    frames, sound = clean(mode)
    played, order = fault(frames, *(round(share * len(frames)) for share in arguments))
    result = run(mode, played)
    assert len(result.trajectory) == len(played)
    assert not kidnaps.are_wrong(result, order, sound).any()
    return result, kidnaps.errors_of(result, order, sound), played


@pytest.mark.slow
@pytest.mark.parametrize("mode", kidnaps.WORLDS)
def test_a_sound_run_is_in_one_piece(mode):
    _, result = clean(mode)
    assert not result.is_adrift.any()
    assert result.unjoined == result.notes == ()


@pytest.mark.slow
@pytest.mark.parametrize("mode", kidnaps.WORLDS)
def test_a_robot_that_is_put_down_in_a_new_place_maps_that_apart(mode, tmp_path):
    frames, _ = clean(mode)
    start, to, end = (round(share * len(frames)) for share in (0.25, 0.5, 0.7))
    played, _ = kidnaps.carried(frames[:end], start, to)
    result, later = run(mode, played), slice(to - end + 5, None)
    assert result.is_adrift[later].all()
    assert not result.is_adrift[:start].any()
    assert TrackingState.GOOD not in result.states[start:]
    assert result.position_sigmas[later].min() > 5
    assert "unconnected parts" in result.notes[-1]

    (apart,), before = result.unjoined, run(mode, played[: to - end]).map
    assert result.map.keyframes.stamps.max() < apart.keyframes.stamps.min()
    assert result.map.landmark_count == pytest.approx(before.landmark_count, rel=0.2, abs=2)
    walls = [(each.grid.cells == OCCUPIED).sum() for each in (result.map, before)]
    assert walls[0] == pytest.approx(walls[1], rel=0.2, abs=5)
    for each in (result.map, apart):
        save_map(tmp_path / "map.npz", each)
        assert len(load_map(tmp_path / "map.npz").keyframes) == len(each.keyframes)
        System(mode, map=tmp_path / "map.npz", localize=True).feed(frames[0])


@pytest.mark.slow
@pytest.mark.parametrize("mode", kidnaps.WORLDS)
def test_a_robot_that_is_put_down_in_a_mapped_place_finds_itself_and_maps_on(mode):
    result, errors, played = spoilt(mode, kidnaps.carried, 0.6, 0.05)
    assert not result.is_adrift[-len(played) // 2 :].any()
    assert errors[-len(played) // 2 :].max() < 0.25
    # Only its board gives `chessboard` a sure unit again.
    assert mode == "chessboard" or TrackingState.GOOD in result.states[-len(played) // 2 :]
    # The flat's further lanes show no new floor.
    assert mode in ("manhattan", "particle") or result.map.keyframes.stamps[-1] > played[-20].stamp


@pytest.mark.slow
@pytest.mark.parametrize("mode", WHEELED)
@pytest.mark.parametrize("fault", [kidnaps.stuck, kidnaps.spinning])
def test_wheels_that_stick_or_spin_leave_no_wrong_keyframe(mode, fault):
    result, errors, played = spoilt(mode, fault, 0.6)
    is_keyframe = np.isin([frame.stamp for frame in played], result.map.keyframes.stamps)
    assert errors[is_keyframe].max() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["atlanta", "chessboard"])
@pytest.mark.parametrize("fault", [kidnaps.stuck, kidnaps.spinning])
def test_a_mode_that_needs_no_wheels_tracks_on_without_them(mode, fault):
    result, errors, _ = spoilt(mode, fault, 0.4)
    assert not result.is_adrift.any()
    assert errors.max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("mode", WHEELED)
def test_odometry_that_sticks_and_catches_up_costs_nothing(mode):
    result, errors, _ = spoilt(mode, lambda frames, at: kidnaps.stuck(frames, at, True), 0.6)
    assert not result.is_adrift.any()
    assert errors[-20:].max() < 0.3


def test_a_robot_that_is_carried_to_its_start_maps_from_there():
    frames, _ = clean("manhattan")
    played, _ = kidnaps.carried(frames, 2, len(frames) // 2)
    result = run("manhattan", played)
    assert result.is_adrift[:2].all()
    assert not result.is_adrift[15:].any()
    assert np.mean(result.states[15:] == TrackingState.GOOD) > 0.5


def test_the_larger_part_is_the_map():
    frames, _ = clean("wall_floor")
    played, _ = kidnaps.carried(frames, len(frames) // 6, len(frames) // 3)
    result = run("wall_floor", played)
    assert result.is_adrift[0]
    assert not result.is_adrift[-1]
    assert len(result.map.keyframes) > 2 * len(result.unjoined[0].keyframes)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["atlanta", "wall_floor"])
def test_what_is_adrift_stays_out_of_a_map_that_is_extended(mode):
    frames, _ = clean(mode)
    known, start, to, end = (round(share * len(frames)) for share in (0.25, 0.4, 0.6, 0.75))
    stored = run(mode, frames[:known]).map
    played, _ = kidnaps.carried(frames[:end], start, to)
    result = run(mode, played, map=stored)
    added = result.map.keyframes.stamps[len(stored.keyframes) :]
    assert result.is_joined
    assert len(added)
    assert added.max() <= played[start].stamp
    assert result.is_adrift[-1]
    assert result.unjoined[0].keyframes.stamps.min() > played[start].stamp


def test_a_robot_that_is_carried_while_it_localises_gives_up_its_pose_at_once():
    frames, sound = clean("manhattan")
    played, order = kidnaps.carried(frames, len(frames) // 2, len(frames) // 10)
    system = System("manhattan", map=sound.map, localize=True)
    poses, lifted = [system.feed(frame) for frame in played], len(frames) // 2
    assert None not in (poses[lifted - 1], poses[-1])
    assert None in poses[lifted:]
    for pose, source in zip(poses, order, strict=True):
        if pose is not None and pose.state != TrackingState.COASTING:
            assert np.abs(pose.map_from_camera - sound.trajectory.poses[source]).max() < 0.2
