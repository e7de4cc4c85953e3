"""The chessboard mode in a stored map."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import revisits
from plumbline_slam import InputError, System, TrackingState
from plumbline_slam.geometry import se3
from plumbline_slam.map.deformation import moved
from plumbline_slam.map.file.format import load_map
from plumbline_slam.map.joining import merged
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.modes.chessboard import MODE
from plumbline_slam.pipeline.messages import NO_KEYFRAME, Lost, Pose
from plumbline_slam.pipeline.session_messages import Hint
from plumbline_slam.place.measurement import PoseMeasurement
from toured import BOARD

SEED = 11
FILM = {"width": 320, "height": 240, "rate": 10.0, "duration": 12.0}
AWAY = 60
"""A frame by which the board has left the view."""
SMALL_MAP = Path(__file__).parents[1] / "maps" / "chessboard_v2.npz"


@pytest.fixture(scope="module")
def known():
    return revisits.Known.mapped("chessboard", revisits.simulated("tour", SEED, **FILM), BOARD)


@pytest.fixture(scope="module")
def later():
    """Beside the first way, with other noise and less light."""
    return revisits.simulated("tour", SEED, visit=1, **FILM)


def test_it_finds_itself_with_no_board_and_leaves_the_map_alone(known, later):
    before, system, visit = deepcopy(known.map.mode_arrays), known.system(), later[AWAY:]
    poses = [system.feed(frame) for frame in visit.frames()]
    trial = revisits.judged(known, visit.truth, poses)
    first = trial.has_pose.argmax()
    assert trial.meets(known.goal)
    assert 0 < first < 20
    assert {(p.state, p.keyframe) for p in poses[first:]} == {(TrackingState.GOOD, NO_KEYFRAME)}
    assert trial.is_inside[first:].mean() > 0.8
    assert np.median([np.trace(pose.covariance[:3, :3]) for pose in poses[first:]]) < 0.02**2

    result = system.finish()
    assert result.trajectory.stamps.tolist() == visit.truth.stamps[first:].tolist()
    np.testing.assert_equal(dict(result.map.mode_arrays), dict(before))


@pytest.mark.slow
def test_another_room_with_the_same_board_gives_no_pose(known):
    elsewhere = revisits.simulated("tour", SEED + 1, **FILM | {"rate": 5.0})
    assert not any(map(known.system().feed, elsewhere.frames()))


def test_a_kidnapping_is_noticed(known, later):
    jump = revisits.kidnapping(known, later[95:115], later[AWAY : AWAY + 25])
    assert jump.was_localised
    assert jump.noticed[0] < 0.5
    assert jump.found[0] < 2.0
    assert not jump.relapsed


def test_a_blink_is_bridged_and_the_dark_is_not(known, later):
    system, frames = known.system(), list(later[AWAY:].frames())
    for index in (20, *range(25, 40)):
        frames[index] = replace(frames[index], image=np.zeros_like(frames[index].image))
    poses = [system.feed(frame) for frame in frames]
    assert [pose.state for pose in poses[20:22]] == [TrackingState.COASTING, TrackingState.GOOD]
    assert not any(poses[35:40])
    assert poses[-1] is not None
    assert not revisits.judged(known, later[AWAY:].truth, poses).is_wrong


@pytest.mark.parametrize(("hinted_at", "is_found"), [(90, True), (AWAY, False)])
def test_a_camera_at_rest_needs_a_hint_that_the_image_bears_out(known, later, hinted_at, is_found):
    structure = MODE.localising_structure(MODE.settings())
    tracking = MODE.follow_map(MODE.settings(), known.map)
    true, hinted = known.in_map(later.truth.poses[[90, hinted_at]])
    hinted = hinted @ se3.from_vector(np.array([0.3, 0.0, -0.2, 0.0, 0.2, 0.0]))
    frame, answers = later.frame(90), []
    tracking.handle(
        Hint(frame.stamp, PoseMeasurement(hinted, np.diag(np.repeat([0.3, 0.15], 3) ** 2)))
    )
    for index in range(8):
        (glimpse,) = structure.handle(replace(frame, stamp=frame.stamp + index * 10**8))
        answers += tracking.handle(glimpse)
    assert [type(answers[0]), type(answers[-1])] == [Pose, Pose if is_found else Lost]
    assert answers[0].is_guess
    if is_found:
        assert not answers[-1].is_guess
        assert (se3.sizes(se3.invert(true) @ answers[-1].map_from_camera) < 0.03).all()


def test_a_camera_of_another_size_is_found(known):
    visit = revisits.simulated("tour", SEED, visit=1, **FILM | {"width": 448, "height": 336})
    assert revisits.trial(known, visit[75:95]).meets(known.goal)


def test_a_later_runs_keyframes_are_read_where_the_map_has_them(known, later):
    map_from_run = se3.from_vector(np.array([9.0, -4.0, 0.0, 0.0, 0.0, 2.0]))
    small = load_map(SMALL_MAP)
    both = merged(small, moved(known.map, map_from_run), np.empty((0, 2), np.int64))
    assert len(sessions_of(both)) == 2
    system = System("chessboard", map=both, localize=True)
    pose = [system.feed(frame) for frame in later[75:95].frames()][-1]
    true = map_from_run @ known.in_map(later.truth.poses[94:95])[0]
    assert (se3.sizes(se3.invert(true) @ pose.map_from_camera) < 0.03).all()


@pytest.mark.slow
def test_a_second_run_from_the_board_is_joined(known):
    visit = revisits.simulated("tour", SEED, visit=2, **FILM | {"width": 640, "height": 480})[:75]
    system = System("chessboard", BOARD, map=known.map)
    trial = revisits.judged(known, visit.truth, list(map(system.feed, visit.frames())))
    assert trial.meets(known.goal)
    count = len(known.map.keyframes)
    assert (system.finish().map.keyframes.poses[:count] == known.map.keyframes.poses).all()


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("images", None),
        ("images", lambda images: images[:, :4]),
        ("intrinsics", lambda lenses: lenses * np.nan),
        ("keyframe_scales", lambda scales: scales[1:]),
        ("keyframe_scales", np.zeros_like),
        ("depth_keyframes", lambda owners: owners + 2),
        ("depth_keyframes", lambda owners: owners[::-1]),
        ("depth_pixels", lambda pixels: pixels + 100),
        ("depth_pixels", lambda pixels: pixels.astype(float)),
        ("depth_inverse_depths", lambda depths: depths[1:]),
        ("tie_pairs", lambda pairs: pairs + 9),
        ("tie_information", np.zeros_like),
    ],
)
def test_a_damaged_array_is_named(name, damage):
    stored = load_map(SMALL_MAP)
    MODE.locate(MODE.settings(), stored)
    arrays = dict(stored.mode_arrays)
    whole = arrays.pop(name)
    if damage is not None:
        arrays[name] = damage(whole)
    with pytest.raises(InputError, match=f"mode.{name} "):
        MODE.locate(MODE.settings(), replace(stored, mode_arrays=arrays))
