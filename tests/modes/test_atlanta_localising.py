"""The `atlanta` mode in a stored map."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import revisits
from plumbline_slam import Frame, InputError, System, load_map
from plumbline_slam.geometry import se3
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.modes.atlanta.consistency import Small, consistency
from plumbline_slam.modes.atlanta.locator import locate
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.stored_views import StoredViews
from plumbline_slam.modes.atlanta.structure import StructureStage
from plumbline_slam.modes.atlanta.view_match import PreparedView, match_anywhere, match_near
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.place.measurement import PoseMeasurement
from revisits import WITH_DEPTH, Known
from scenes import ROOM, camera_at, mapped, pose_error, view_of

SENSOR = {"width": 320, "height": 240, "rate": 5}
KEPT_MAP = Path(__file__).parents[1] / "maps" / "atlanta_v1.npz"


@pytest.fixture(scope="module")
def known(room):
    simulation, frames = room
    return Known(mapped(frames).map, simulation.ground_truth)


@pytest.fixture(scope="module")
def later():
    return revisits.simulated("room", 21, visit=1, **SENSOR)


def hearing(stored, frame):
    """A locator that has been shown this frame."""
    settings = AtlantaSettings()
    locator = locate(settings, sessions_of(stored)[0])[0]
    (seen,) = StructureStage(settings.structure).handle(frame)
    own = Pose(frame.stamp, np.eye(4), np.eye(6), TrackingState.GOOD, 0, 0, np.eye(4))
    assert locator.hear(seen, own)
    return locator


@pytest.mark.slow
def test_another_path_in_less_light_is_found_from_any_start(known, later):
    tried = revisits.trials(known, later, count=5, length=0.7)
    figures = revisits.summary(tried, WITH_DEPTH)
    assert figures["and within the errors"] == 5
    assert figures["in the 95% ellipse, %"] >= 85


def test_the_covariance_is_no_wider_than_a_centimetre(known, later):
    pose = list(map(known.system().feed, later[10:16].frames()))[-1]
    assert np.linalg.eigvalsh(pose.covariance).min() > 0
    assert pose.covariance.diagonal()[:3].max() < 0.01**2


@pytest.mark.slow
def test_another_room_with_the_same_kinds_of_furniture_gives_no_pose(known):
    elsewhere = revisits.simulated("room", 22, visit=1, keeps=False, **SENSOR)
    assert not any(map(known.system().feed, elsewhere[::3].frames()))


def test_a_camera_that_is_carried_off_notices_and_finds_itself(known, later):
    carried = revisits.kidnapping(known, later[8:16], later[36:51])
    assert carried.was_localised
    assert carried.noticed[0] <= 1.0
    assert carried.found[0] <= 2.0
    assert not carried.relapsed


def test_a_camera_at_rest_finds_itself(known, later):
    frame, system = later.frame(20), known.system()
    for index in range(5):
        pose = system.feed(replace(frame, stamp=index * 200_000_000))
    true = known.in_map(later.truth.poses[20:21])[0]
    assert (pose_error(pose.map_from_camera, true) < (0.02, 0.5)).all()


def test_a_rough_guess_is_refined_and_a_wrong_one_denied(known, later):
    locator, (true, other) = (
        hearing(known.map, later.frame(20)),
        known.in_map(later.truth.poses[[20, 50]]),
    )
    rough = true @ se3.from_vector(np.array([0.5, 0.0, -0.4, 0.0, 0.5, 0.0]))
    found = locator.refine(PoseMeasurement(rough, 0.5**2 * np.eye(6)))
    assert (pose_error(found.map_from_camera, true) < (0.02, 0.5)).all()
    wrong = PoseMeasurement(other, 0.01**2 * np.eye(6))
    assert locator.refine(wrong) is None
    assert locator.covers(wrong)


def test_a_guess_is_not_denied_for_being_off_by_less_than_its_sigmas(known, later):
    (true,) = known.in_map(later.truth.poses[[20]])
    off = true @ se3.from_vector(np.array([0.2, 0.0, 0.15, 0.0, 0.17, 0.0]))
    locator = hearing(known.map, later.frame(20))
    assert locator.covers(PoseMeasurement(off, 0.01**2 * np.eye(6)))
    assert not locator.covers(PoseMeasurement(off, 0.3**2 * np.eye(6)))


def test_a_bare_corner_is_neither_found_nor_denied():
    frames = [
        Frame(k, view.camera, view.image, 1 / view.inverse_depth)
        for k, view in enumerate(
            view_of(ROOM, camera_at(), noise=0.001, textured=False, seed=seed) for seed in (0, 1)
        )
    ]
    stored = mapped(frames[:1]).map
    locator, there = (
        hearing(stored, frames[1]),
        PoseMeasurement(stored.keyframes.poses[0], 1e-4 * np.eye(6)),
    )
    assert locator.search() == []
    assert not locator.covers(there)


@pytest.mark.parametrize(("metres", "is_denied"), [(0.4, False), (0.6, False), (1.7, True)])
def test_a_wall_seen_much_nearer_than_it_was_mapped_does_not_deny_the_pose(metres, is_denied):
    """The wall has fine specks, and is 1 cm aside. Only the last view is of other specks."""

    def frame(distance, seed):
        pose = camera_at(3.0 - distance, pitch=0.0)
        view = view_of(ROOM, pose, noise=0.001)
        pixels = np.dstack(np.meshgrid(np.arange(320), np.arange(240)))
        points = se3.apply(pose, view.points_at(pixels.reshape(-1, 2))[0])
        specks = np.random.default_rng(seed).integers(60, 200, (256, 256), np.uint8)
        image = specks[tuple((points[:, 1:] // 0.02).astype(int).T % 256)].reshape(240, 320)
        return Frame(0, view.camera, image, 1 / view.inverse_depth)

    stored = mapped([frame(1.8, 0)]).map
    step = se3.from_vector(np.array([0.01, 0.0, 1.8 - metres, 0.0, 0.0, 0.0]))
    there = PoseMeasurement(stored.keyframes.poses[0] @ step, 1e-4 * np.eye(6))
    assert hearing(stored, frame(metres, int(is_denied))).covers(there) == is_denied


def test_consistency_counts_patterns_but_not_straight_edges_or_the_light():
    poses = camera_at(), camera_at(0.2, 0.1, yaw=0.2)
    old, new = (view_of(ROOM, pose) for pose in poses)

    def compared(first, second, old_from_new):
        return consistency(Small.of(first), Small.of(second), old_from_new, 0.001)

    moved = se3.invert(poses[0]) @ poses[1]
    dimmed = compared(old, replace(new, image=(0.6 * new.image).astype(np.uint8)), moved)
    assert dimmed.spots > 15
    assert dimmed.correlation > 0.9
    assert dimmed.intruding == 0
    repainted = compared(old, replace(new, image=new.image[::-1].copy()), moved)
    assert repainted.correlation < 0.2
    stripes = replace(old, image=np.tile(np.uint8(np.arange(240) // 30 % 2 * 90 + 60), (320, 1)).T)
    striped = compared(stripes, stripes, np.eye(4))
    assert striped.correlation > 0.99
    assert striped.spots == 0
    assert (
        compared(old, replace(old, inverse_depth=2 * old.inverse_depth), np.eye(4)).intruding > 0.9
    )


def test_wrong_depth_does_not_pull_a_match_off_its_features():
    poses = camera_at(), camera_at(0.2, 0.1, yaw=0.1)
    old, new = (view_of(ROOM, pose) for pose in poses)
    true = se3.invert(poses[0]) @ poses[1]
    late = replace(new, inverse_depth=view_of(ROOM, camera_at(0.2, 0.1, yaw=0.14)).inverse_depth)
    for query, limits in ((new, (0.005, 0.1)), (late, (0.06, 1.2))):
        match = match_anywhere(PreparedView(old), PreparedView(query))
        assert (pose_error(match.key_from_query, true) < limits).all()


def test_a_room_of_the_same_shape_with_other_walls_does_not_match():
    view = view_of(ROOM, camera_at())
    old, new = PreparedView(view), PreparedView(replace(view, image=view.image[::-1].copy()))
    assert match_near(old, old, np.eye(4)).support > 15
    assert match_near(old, new, np.eye(4)) is None
    assert match_anywhere(old, new) is None


def test_a_map_of_the_first_format_knows_its_own_keyframe():
    stored = load_map(KEPT_MAP)

    view = StoredViews(stored).view(1)
    depth = 1 / np.where(view.inverse_depth > 0, view.inverse_depth, np.inf)
    (fix,) = hearing(stored, Frame(0, view.camera, view.image, depth)).search()
    assert (pose_error(fix.map_from_camera, stored.keyframes.poses[1]) < (0.02, 0.5)).all()


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("images", None),
        ("images", lambda array: array[1:]),
        ("images", lambda array: array[:, :4]),
        ("images", lambda array: array.astype(float)),
        ("inverse_depths", lambda array: array[:, 1:]),
        ("intrinsics", lambda array: -array),
        ("depth_warp", lambda array: array * np.nan),
        ("applied_warps", lambda array: array[:, 1:]),
        ("link_pairs", lambda array: array + 3),
        ("link_information", lambda array: array[1:]),
    ],
)
def test_a_damaged_array_is_named(name, damage):
    stored = load_map(KEPT_MAP)
    arrays = dict(stored.mode_arrays)
    whole = arrays.pop(name)
    if damage:
        arrays[name] = damage(whole)
    with pytest.raises(InputError, match=f"mode.{name} "):
        System("atlanta", map=replace(stored, mode_arrays=arrays), localize=True)


@pytest.mark.slow
def test_real_frames_that_the_map_left_out(public_data):
    first, rest = revisits.recorded(public_data / "icl_lr_kt2", "atlanta")
    known = Known.mapped("atlanta", first[:40])
    assert revisits.trial(known, rest[20:35]).meets(WITH_DEPTH)


@pytest.mark.slow
def test_a_new_vertical_in_the_tracking_does_not_turn_the_pose(public_data):
    first, rest = revisits.recorded(public_data / "tum_fr1_rpy", "atlanta")
    known, cluttered = Known.mapped("atlanta", first), rest[12:32]
    epochs = [pose.epoch for pose in map(System("atlanta").feed, cluttered.frames())]
    tried = revisits.trial(known, cluttered)
    assert tried.has_pose[np.flatnonzero(np.diff(epochs))].any()
    assert not tried.is_wrong


def test_a_preloaded_map_is_not_indexed_by_its_first_search(known, later, monkeypatch):
    on_demand, preloaded = (hearing(known.map, later.frame(10)) for _ in range(2))
    (expected,) = on_demand.search()
    preloaded.preload()
    monkeypatch.setattr("plumbline_slam.modes.atlanta.locator.detect_features", pytest.fail)
    (found,) = preloaded.search()
    np.testing.assert_array_equal(found.map_from_camera, expected.map_from_camera)
