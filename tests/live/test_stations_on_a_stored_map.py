"""Localising in a map, extending it, and resuming a run that was killed."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam import InputError, load_map
from plumbline_slam.live.initial_pose import read_initial_pose
from plumbline_slam.live.placement import map_from_base
from plumbline_slam.map.file.format import save_map
from plumbline_slam.modes.atlanta.messages import Keyframe
from plumbline_slam.pipeline.messages import Lost, Pose
from plumbline_slam.pipeline.session_messages import Hint, InterSessionConstraint
from scenes import mapped, pose_error
from station_network import FilingNetwork, Witness, initial_pose, map_store_in

STORED = slice(0, 24)
KNOWN = slice(8, 20)
ONWARD = slice(20, 44)


@pytest.fixture(scope="module")
def first_run(room_frames, tmp_path_factory):
    file = tmp_path_factory.mktemp("stored") / "map.npz"
    save_map(file, mapped(room_frames[STORED]).map)
    return file


@pytest.fixture
def file(first_run, tmp_path):
    return shutil.copy(first_run, tmp_path / "flat.npz")


@pytest.fixture
def truth(first_run, room_recording):
    """The camera at some stamps, in the stored map's frame."""

    def in_world(stamps):
        return np.array([room_recording.ground_truth.at(stamp, 0) for stamp in stamps])

    keyframes = load_map(first_run).keyframes
    map_from_world = keyframes.poses[0] @ np.linalg.inv(in_world(keyframes.stamps)[0])
    return lambda stamps: map_from_world @ in_world(stamps)


def assert_true(poses, expected):
    assert len(poses)
    assert (pose_error(np.array(poses), expected) < (0.05, 2.0)).all()


def assert_poses_true(network, truth):
    poses = network.said(Pose)
    assert_true([pose.map_from_camera for pose in poses], truth([pose.stamp for pose in poses]))


def maps_in(folder):
    return sorted(path.name for path in folder.glob("*.npz"))


def test_localising_gives_true_poses_and_writes_nothing(room_capture, room_frames, file, truth):
    before = file.read_bytes()
    network = FilingNetwork(room_capture, file.parent / "home", map=file, localize=True)
    assert len(network.map().keyframes) == len(load_map(file).keyframes)
    network.play(room_frames[KNOWN])
    answers = network.said(Pose | Lost)
    assert [answer.stamp for answer in answers] == [frame.stamp for frame in room_frames[KNOWN]]
    assert isinstance(answers[0], Lost)
    assert_poses_true(network, truth)

    with pytest.raises(InputError, match="localize leaves the map as it is"):
        network.keeper.save()
    assert [network.keeper.save_if_due(now) for now in (0.0, 1e6)] == [None, None]
    assert network.keeper.close() == ""
    assert [path.read_bytes() for path in file.parent.iterdir()] == [before]
    assert network.said(Keyframe | InterSessionConstraint) == network.warnings == []


def test_a_guess_waits_for_a_frame_and_is_given_once(room_capture, room_frames, file, truth):
    network = FilingNetwork(room_capture, file.parent, map=file, localize=True)
    tracking, frames = network.runners["tracking"], room_frames[KNOWN]
    tracking.stage, (camera,) = Witness(tracking.stage), truth([frames[0].stamp])
    base = map_from_base(camera, room_capture.tf)
    base[:2, 3] += 0.1
    tracking.suggest(read_initial_pose(initial_pose(base, np.zeros((6, 6))), "map"))
    network.idle(1.0)
    network.play(frames)
    (hint,) = tracking.stage.heard(Hint)
    np.testing.assert_allclose((hint.fix.map_from_camera - camera)[:2, 3], 0.1)
    assert_poses_true(network, truth)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["none", "killed", "stopped"])
def test_an_extended_map_has_each_keyframe_once_and_keeps_its_predecessor_once(
    room_capture, room_frames, file, truth, end
):
    before, stored = file.read_bytes(), load_map(file).keyframes
    network = FilingNetwork(room_capture, file.parent, map=file)
    network.play(room_frames[KNOWN] + room_frames[ONWARD])
    network.idle(1.0)
    assert "the earlier flat.npz is now flat.1.npz" in network.keeper.save().result()
    if end == "stopped":
        network.keeper.close()
    if end != "none":
        network.start("mapping")
        network.idle(3.0)
        # A new mapping stage has no anchors, until the robot is in a known place again.
        network.runners["mapping"].work(
            network.said(InterSessionConstraint)[-1], room_capture, network.now
        )
    network.keeper.close()

    extended, made = load_map(file).keyframes, network.runners["tracking"].outbox.made
    assert (
        len(extended)
        == len(stored) + made
        == len(stored) + len(network.runners["mapping"].captures)
    )
    np.testing.assert_array_equal(extended.poses[: len(stored)], stored.poses)
    assert_true(extended.poses, truth(extended.stamps))
    assert_poses_true(network, truth)
    assert maps_in(file.parent) == ["flat.1.npz", "flat.npz"]
    assert file.with_suffix(".1.npz").read_bytes() == before
    assert network.warnings == []


def test_a_run_is_saved_apart_until_it_is_joined(room_capture, room_frames, file):
    before, network = file.read_bytes(), FilingNetwork(room_capture, file.parent, map=file)
    network.play(room_frames[KNOWN][:1])
    assert "not tied to the map is apart" in network.keeper.save().result()
    apart = load_map(file.with_suffix(".unjoined.npz"))
    assert apart.keyframes.stamps.tolist() == [room_frames[KNOWN][0].stamp]

    network.play(room_frames[KNOWN][1:])
    assert "adds no new place" in network.keeper.close()
    assert [path.read_bytes() for path in file.parent.iterdir()] == [before]


def test_a_run_that_was_never_joined_is_not_lost(room_capture, room_frames, file):
    before = file.read_bytes()
    for _ in range(2):
        network = FilingNetwork(room_capture, file.parent, map=file)
        network.play(room_frames[:1])
        assert "flat.unjoined.npz" in network.keeper.close()
    assert maps_in(file.parent) == ["flat.npz", "flat.unjoined.1.npz", "flat.unjoined.npz"]
    assert file.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("victims", ["all", "tracking"])
def test_a_killed_run_is_resumed_and_one_that_shut_down_is_not(
    room_capture, room_frames, tmp_path, truth, victims
):
    network = FilingNetwork(room_capture, tmp_path)
    network.play(room_frames[STORED])
    network.keeper.save_if_due(0.0)
    network.keeper.save_if_due(1e6).result()
    count = len(load_map(tmp_path / "map.npz").keyframes)
    assert map_store_in(tmp_path, resume=False).unfinished() is None
    assert map_store_in(tmp_path, map="other.npz", save_path=tmp_path).unfinished() is None
    if victims == "all":
        network = FilingNetwork(room_capture, tmp_path)
    else:
        network.start("tracking")
        network.idle(1.0)
        network.sent.clear()
    assert len(network.map().keyframes) == count
    network.play(room_frames[KNOWN] + room_frames[ONWARD])
    assert_poses_true(network, truth)
    network.keeper.close()
    counts = [len(load_map(tmp_path / name).keyframes) for name in maps_in(tmp_path)]
    assert counts == [count, count + network.runners["tracking"].outbox.made]
    assert not len(FilingNetwork(room_capture, tmp_path).map().keyframes)


def test_a_brief_start_leaves_a_good_map_its_name_until_the_new_one_is_as_large(
    room_capture, room_frames, file
):
    good = file.rename(file.with_name("map.npz"))
    before = good.read_bytes()
    network = FilingNetwork(room_capture, good.parent)
    network.play(room_frames[:2])
    assert "map.npz is a much larger map, so it keeps its name" in network.keeper.close()
    assert maps_in(good.parent) == ["map.new.npz", "map.npz"]
    assert good.read_bytes() == before
    assert map_store_in(good.parent).unfinished() is None

    network = FilingNetwork(room_capture, good.parent)
    network.play(room_frames[:3])
    network.keeper.save_if_due(0.0)
    network.keeper.save_if_due(1e6).result()
    assert good.read_bytes() == before
    assert map_store_in(good.parent).unfinished().source.name == "map.new.npz"
    network.play(room_frames[3 : STORED.stop])
    assert "the earlier map.npz is now map.1.npz" in network.keeper.close()
    assert maps_in(good.parent) == ["map.1.npz", "map.new.1.npz", "map.npz"]
    assert len(load_map(good).keyframes) == network.runners["tracking"].outbox.made


def test_a_small_map_takes_the_name_when_the_user_asks(room_capture, room_frames, file):
    network = FilingNetwork(room_capture, file.parent, save_path=file)
    network.play(room_frames[:2])
    assert "keeps its name" in network.keeper.save(is_asked=False).result()
    assert "the earlier flat.npz is now flat.1.npz" in network.keeper.save().result()
    assert maps_in(file.parent) == ["flat.1.npz", "flat.npz"]


def test_a_new_mapping_station_alone_catches_up_and_does_not_resume(
    room_capture, room_frames, tmp_path
):
    network = FilingNetwork(room_capture, tmp_path)
    network.play(room_frames[:15])
    network.keeper.save().result()
    saved, first = (tmp_path / "map.npz").read_bytes(), network.said(Keyframe)[0]

    network.start("mapping")
    network.runners["mapping"].hear(network.runners["tracking"].heartbeat, network.now)
    network.runners["mapping"].work(first, room_capture, network.now)
    assert "has yet to catch up" in network.keeper.close()
    assert (tmp_path / "map.npz").read_bytes() == saved

    network.start("mapping")
    network.play(room_frames[15:25])
    network.idle(3.0)
    network.keeper.close()
    assert maps_in(tmp_path) == ["map.npz"]
    assert len(load_map(tmp_path / "map.npz").keyframes) == network.runners["tracking"].outbox.made


def test_a_map_that_was_reset_is_not_resumed(room_capture, room_frames, tmp_path):
    network = FilingNetwork(room_capture, tmp_path)
    network.play(room_frames[:2])
    network.keeper.save().result()
    assert map_store_in(tmp_path).unfinished() is not None
    network.runners["tracking"].renew(was_reset=True)
    network.idle(1.0)
    assert map_store_in(tmp_path).unfinished() is None


def test_a_mapping_station_without_the_map_says_so_and_maps_the_run(
    room_capture, room_frames, file
):
    network = FilingNetwork(room_capture, file.parent, map=file)
    network.parameters = {}
    network.start("mapping")
    network.play(room_frames[KNOWN])
    assert network.said(InterSessionConstraint)
    assert len(network.map().keyframes) == network.runners["tracking"].outbox.made
    (warning,) = network.warnings
    assert "cannot load the map that tracking works on" in warning


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"map": "absent.npz"}, r"cannot read the map .*absent\.npz"),
        ({"map": "cut.npz"}, r"cut\.npz .*cut short"),
        ({"map": "flat.yaml"}, "only a grid"),
        ({"map": "x" * 300}, "cannot use the path"),
        ({"map": "flat.npz", "mode": "manhattan"}, r"flat\.npz is of the atlanta mode"),
        ({"localize": True}, "localize needs a stored map"),
    ],
)
def test_a_bad_map_is_refused_with_its_reason(file, monkeypatch, parameters, words):
    monkeypatch.chdir(file.parent)
    file.with_name("cut.npz").write_bytes(file.read_bytes()[:-100])
    with pytest.raises(InputError, match=words):
        map_store_in(file.parent, **parameters).given()


def test_a_run_that_was_carried_does_not_spoil_the_map(room_capture, room_frames, file):
    before, network = file.read_bytes(), FilingNetwork(room_capture, file.parent, map=file)
    network.play(room_frames[KNOWN] + room_frames[ONWARD])
    torn = replace(network.said(InterSessionConstraint)[-1], is_kidnapped=True)
    network.runners["mapping"].work(torn, room_capture, network.now)
    assert ["as if carried" in warning for warning in network.warnings] == [True]
    assert len(network.map().keyframes) == len(load_map(file).keyframes)
    assert "flat.unjoined.npz" in network.keeper.close()
    assert file.read_bytes() == before
