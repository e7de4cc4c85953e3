"""What is fixed to the camera is masked, and what only stays put in the image is not."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bodies import DECK, HOOD, MAST, PERSON, Body, panels
from own_body import masks_of
from plumbline_slam import Camera, Frame, open_recording
from plumbline_slam.geometry import se2, se3
from plumbline_slam.pipeline.masking import BodyMask
from plumbline_slam.sim.simulation import SimSettings, Simulation

SMALL = {"width": 320, "height": 240}
CAMERA = Camera(320, 240, 260.0, 260.0, 159.5, 119.5)
SENSORS = ("depth", "odometry", "neither")


@cache
def rendered(world, **settings):
    return tuple(Simulation(world, 2, SimSettings(**SMALL | settings)).frames())


def room():
    return rendered("room", rate=10.0, duration=4.0)


def corridor():
    return rendered("corridor", rate=5.0, duration=12.0, odometry=True)


def with_only(sensor, frames):
    depth = {} if sensor == "depth" else {"depth": None}
    odometry = {} if sensor == "odometry" else {"odom_from_base": None}
    return [replace(frame, **depth, **odometry) for frame in frames]


def made(index, image, depth, sideways=0.0):
    """A frame at 10 Hz, from a base that has gone so many metres to its left."""
    pose = se2.lifted((0.0, sideways, 0.0))
    return Frame(index * 10**8, CAMERA, image, np.float32(depth), pose, se3.BODY_FROM_OPTICAL)


def masked_frames(frames):
    return [index for index, mask in enumerate(masks_of(frames)) if mask is not None]


def assert_masks(body, frames, masks, extra=0.08):
    for frame, mask in zip(frames, masks, strict=True):
        truth = body.mask(frame)
        assert mask is not None
        assert mask[truth].mean() > 0.97
        assert (mask & ~truth).mean() < extra


@pytest.mark.parametrize("body", [DECK, MAST, HOOD, PERSON], ids=["deck", "mast", "hood", "person"])
def test_with_depth_a_body_is_found_within_half_a_second(body):
    frames = list(map(body.painted, room()))
    assert_masks(body, frames[5:], masks_of(frames)[5:], extra=0.1)


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("is_plain", [False, True])
def test_a_deck_is_found_on_the_way_down_a_corridor(sensor, is_plain):
    body = replace(DECK, is_plain=is_plain)
    frames = with_only(sensor, map(body.painted, corridor()))
    assert_masks(body, frames[-10:], masks_of(frames)[-10:])


def test_a_deck_too_near_for_the_depth_sensor_is_found():
    body = replace(DECK, depth=lambda x, y: 0.0)
    frames = list(map(body.painted, room()))
    assert_masks(body, frames[20:], masks_of(frames)[20:])


def test_a_person_who_steps_in_and_keeps_pace_is_found_within_two_seconds():
    frames = [PERSON.painted(f) if i >= 17 else f for i, f in enumerate(room())]
    assert_masks(PERSON, frames[37:], masks_of(frames)[37:])


def test_a_person_who_sways_is_found():
    body = replace(PERSON, sway=0.008)
    frames = list(map(body.painted, room()))
    assert_masks(body, frames[20:], masks_of(frames)[20:], extra=0.1)


@pytest.mark.parametrize("rests", [False, True])
def test_a_person_who_goes_is_released_and_the_deck_stays(rests):
    person = replace(PERSON, covers=lambda x, y: PERSON.covers(x, y) & (y < 0.6))
    scene = [
        replace(room()[min(i, 19) if rests else i], stamp=frame.stamp)
        for i, frame in enumerate(room())
    ]
    frames = [DECK.painted(person.painted(f) if i < 20 else f) for i, f in enumerate(scene)]
    masks = masks_of(frames)
    assert masks[19][person.mask(frames[0])].mean() > 0.97
    assert_masks(DECK, frames[25:], masks[25:])


def test_a_found_deck_outlasts_darkness_and_a_rest():
    frames = list(map(DECK.painted, room()))
    frames[20:28] = [replace(f, image=f.image // 100, depth=None) for f in frames[20:28]]
    frames[28:] = [replace(frames[28], stamp=frame.stamp) for frame in frames[28:]]
    assert_masks(DECK, frames[28:], masks_of(frames)[28:])


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_corridor_that_is_driven_straight_along_is_not_masked(sensor):
    assert masked_frames(with_only(sensor, corridor())) == []


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("walkers", [1, 3])
def test_the_scene_before_a_resting_camera_is_not_masked_as_people_pass(sensor, walkers):
    scene, clothes, frames = room()[0], panels(1000, 240, seed=1), []
    for index in range(80):
        image, depth = scene.image.copy(), scene.depth.copy()
        for walker in range(walkers):
            columns = np.arange(75) + (6 * index + 130 * walker) % 400 - 75
            inside = (columns >= 0) & (columns < 320)
            image[:200, columns[inside]] = clothes[:200, 75 * walker :][:, :75][:, inside, None]
            depth[:200, columns[inside]] = 0.9
        frames.append(made(index, image, depth, sideways=0.004 * (-1) ** index))
    assert masked_frames(with_only(sensor, frames)) == []


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_far_scene_over_a_wall_that_slides_by_is_not_masked(sensor):
    wall, frames = panels(1000, 240, seed=1), []
    depth = np.where(np.arange(240)[:, None] < 50, 0.0, np.full((240, 320), 2.0))
    for index in range(60):
        image = np.vstack([panels(320, 240)[:50], wall[50:, 600 - 8 * index :][:, :320]])
        frames.append(made(index, image, depth, sideways=index * 8 * 2.0 / CAMERA.fx))
    assert masked_frames(with_only(sensor, frames)) == []


def test_a_chessboard_that_the_camera_is_kept_on_is_not_masked():
    frames = rendered("tour", rate=10.0, duration=6.0)
    assert masked_frames(frames) == []


def test_the_given_mask_is_joined_to_what_is_found_and_the_array_is_kept():
    given = Body(lambda x, y: (x > 0.9) & (y < 0.1), None).mask(room()[0])
    body = BodyMask()
    masks = masks_of([replace(DECK.painted(f), mask=given) for f in room()], body)
    assert masks[0] is given
    assert all(mask[given].all() for mask in masks)
    assert masks[-1][DECK.mask(room()[0])].all()
    assert len(set(map(id, masks))) <= 5
    (note,) = body.notes
    assert "at the bottom." in note
    assert 15 <= int(note.partition("%")[0].split()[-1]) <= 20


def test_a_body_that_the_given_mask_covers_is_left_to_that():
    given, body = DECK.mask(room()[0]), BodyMask()
    frames = [replace(DECK.painted(frame), mask=given) for frame in room()]
    assert all(mask is given for mask in masks_of(frames, body))
    assert body.notes == ()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bonn_crowd_half", "uzh_chessboard", "icsl_corridor"])
def test_nothing_is_masked_in_real_recordings_without_a_body(public_data, name):
    frames = list(open_recording(public_data / name).frames())
    for sensor in ("depth", "neither"):
        assert masked_frames(with_only(sensor, frames)) == []
