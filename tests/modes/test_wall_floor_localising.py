"""The wall_floor mode in a stored map, on seeds that it was not tuned on."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import revisits
from plumbline_slam import InputError, System, load_map
from plumbline_slam.geometry import se2
from plumbline_slam.modes.wall_floor import MODE
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.pipeline.reuse import on_map
from plumbline_slam.pipeline.session_messages import Hint
from plumbline_slam.place.measurement import PoseMeasurement

SEED, SECONDS, RATE = 71, 32, 4
SMALL_MAP = Path(__file__).parents[1] / "maps" / "wall_floor_v2.npz"


def flight(world, seed, visit, seconds=SECONDS, **settings):
    return revisits.simulated(world, seed, visit, rate=RATE, duration=seconds, **settings)


@pytest.fixture(scope="module")
def known():
    return revisits.Known.mapped("wall_floor", flight("course", SEED, 0))


@pytest.fixture(scope="module")
def later():
    return flight("course", SEED, 1)


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, 30, 70])
def test_a_later_flight_in_less_light_finds_itself_and_keeps_its_place(known, later, start):
    tried = revisits.trial(known, revisits.stretch_from(later, start, known.goal))
    assert not tried.has_pose[:4].any()
    assert tried.meets(known.goal)
    assert tried.has_pose[tried.has_pose.argmax() :].all()
    assert tried.is_inside[tried.has_pose].mean() > 0.85


def test_a_map_is_used_where_its_keyframes_stand(known, later):
    poses = se2.lifted((30.0, -7.0, 2.0)) @ known.map.keyframes.poses
    moved = replace(known.map, keyframes=replace(known.map.keyframes, poses=poses))
    assert revisits.trial(replace(known, map=moved), later[:35]).meets(known.goal)


@pytest.mark.slow
def test_odometry_of_another_scale_is_learnt(known):
    tried = revisits.trial(known, flight("course", SEED, 1, 22, odometry_scale_error=0.0))
    assert tried.is_in_time(known.goal)
    assert tried.metres[-30:].max() < known.goal.metres


def test_another_building_gives_no_pose(known):
    assert not any(map(known.system().feed, flight("course", SEED + 1, 1, 12).frames()))


def test_a_kidnapped_drone_notices_and_finds_itself(known, later):
    jump = revisits.kidnapping(known, later[70:110], later[:55])
    assert jump.was_localised
    assert jump.noticed[1] < 2.5
    assert np.isfinite(jump.found[1])
    assert not jump.relapsed


@pytest.mark.parametrize(("index", "is_right"), [(0, True), (90, False)])
def test_a_hint_gives_a_quicker_fix_only_if_it_is_right(known, later, index, is_right):
    stages = on_map(MODE, known.map, localize=True).build(WallFloorSettings())
    pose = known.in_map(later.truth.poses[[index]])[0] @ se2.lifted((0.3, 0.0, 0.0))
    stages.tracking.handle(
        Hint(0, PoseMeasurement(pose, np.diag([0.5, 0.5, 0.1, 0.02, 0.02, 0.26]) ** 2))
    )
    part = later[:10]
    answers = [stages.tracking.handle(*stages.structure.handle(f))[0] for f in part.frames()]
    tried = revisits.judged(
        known, part.truth, [a if isinstance(a, Pose) and not a.is_guess else None for a in answers]
    )
    assert answers[0].is_guess
    assert tried.meets(known.goal) if is_right else not tried.has_pose.any()


@pytest.mark.slow
def test_among_like_doors_no_fix_is_wrong_even_beyond_the_map():
    known = revisits.Known.mapped("wall_floor", flight("halls", SEED, 0, 22))
    later = flight("halls", SEED, 1, 38)
    assert not revisits.trial(known, later[10:55]).is_wrong
    assert not any(map(known.system().feed, later[110:].frames()))


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("thumbnails", None),
        ("thumbnails", lambda array: array[:, :20]),
        ("ground_from_camera", lambda array: array * np.nan),
        ("ray_counts", lambda array: -array),
        ("ray_distances", lambda array: array[1:]),
        ("sighting_landmark", lambda array: array + 10**6),
        ("landmark_information", lambda array: 0 * array),
        ("odometry_stretch", lambda array: 0 * array),
    ],
)
def test_a_damaged_array_is_named(name, damage):
    stored = load_map(SMALL_MAP)
    System("wall_floor", map=stored, localize=True)
    arrays = dict(stored.mode_arrays)
    array = arrays.pop(name)
    arrays |= {name: damage(array)} if damage else {}
    with pytest.raises(InputError, match=f"mode.{name}"):
        System("wall_floor", map=replace(stored, mode_arrays=arrays), localize=True)
