"""Starting from a guess on the simulated network: its stamp, the log, and the last pose's file."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from plumbline_slam import InputError, load_map, save_map
from plumbline_slam.geometry import se2, se3
from plumbline_slam.live.last_pose import NAME, LastPoseKeeper, read_last_pose
from plumbline_slam.live.localisation_status import LocalisationStatus
from plumbline_slam.live.packets import Packet
from plumbline_slam.map.deformation import moved
from plumbline_slam.pipeline.initial_pose import InitialPose
from plumbline_slam.pipeline.messages import Lost, Pose
from scenes import mapped, pose_error
from station_network import FilingNetwork, map_store_in

SHIFT = se2.lifted((1.0, -2.0, 0.7))


class KeepingNetwork(FilingNetwork):
    def __init__(self, capture, home, **parameters):
        self.last_pose = LastPoseKeeper(home, self.warn)
        super().__init__(capture, home, **parameters)

    def send(self, item):
        tracking = self.runners.get("tracking")
        if isinstance(item, Packet) and item.sender == tracking.incarnation:
            self.last_pose.hear(item, tracking.stored, self.now)
        super().send(item)


@pytest.fixture(scope="module")
def first_run(room_frames):
    return mapped(room_frames[:24])


@pytest.fixture
def file(first_run, tmp_path):
    save_map(tmp_path / "flat.npz", first_run.map)
    return tmp_path / "flat.npz"


def last_camera(file, capture):
    guess = read_last_pose(file.parent, map_store_in(file.parent, map=file).given())
    return guess.map_from_base @ capture.tf.base_from_camera


def test_after_mapping_it_follows_the_keyframes_wherever_the_save_has_put_them(
    room_capture, room_frames, tmp_path
):
    network, file = KeepingNetwork(room_capture, tmp_path), tmp_path / "map.npz"
    network.play(room_frames[:12])
    network.last_pose.close()
    network.keeper.close()
    save_map(file, moved(load_map(file), SHIFT))
    expected = SHIFT @ network.said(Pose)[-1].map_from_camera
    assert (pose_error(last_camera(file, room_capture), expected) < (0.02, 0.5)).all()


def test_localising_keeps_it_without_a_shutdown_and_for_that_map_only(
    room_capture, room_frames, first_run, file
):
    network = KeepingNetwork(room_capture, file.parent, map=file, localize=True)
    network.play(room_frames[8:12])
    network.last_pose._writing.result()
    first = network.said(Pose)[0].map_from_camera
    np.testing.assert_allclose(last_camera(file, room_capture), first, atol=1e-4)

    confirmed = network.said(Pose)[-1].map_from_camera
    network.runners["tracking"].suggest(InitialPose.of("30 0 0"))
    network.play(room_frames[12:13])
    network.last_pose.close()
    copy = Path(shutil.copy(file, file.with_name("copy.npz")))
    np.testing.assert_allclose(last_camera(copy, room_capture), confirmed, atol=1e-4)

    save_map(file, moved(first_run.map, SHIFT))
    with pytest.raises(InputError, match="belongs to another map"):
        last_camera(file, room_capture)


@pytest.mark.parametrize(("text", "words"), [(None, "no pose has been kept"), ("{", "cannot be")])
def test_without_a_sound_file_it_says_so(room_capture, file, text, words):
    if text:
        file.with_name(NAME).write_text(text)
    with pytest.raises(InputError, match=words):
        last_camera(file, room_capture)


@pytest.mark.parametrize(("age", "metres"), [(2, 0.6), (0, 0.0), (-50, 0.0), (None, 0.0)])
def test_the_odometry_since_a_guess_is_added(room_capture, room_frames, file, age, metres):
    network = FilingNetwork(room_capture, file.parent, map=file, localize=True)
    for index, frame in enumerate(room_frames[:4]):
        if index == 3:
            period = frame.stamp - room_frames[2].stamp
            stamp = 0 if age is None else frame.stamp - age * period
            guess = InitialPose(se2.lifted((30.0, 0.0, np.pi / 2)), stamp=stamp)
            network.runners["tracking"].suggest(guess)
        tf = replace(room_capture.tf, odom_from_base=SHIFT @ se2.lifted((0.3 * index, 0.0, 0.0)))
        network.play([frame], replace(room_capture, tf=tf))
    base = network.said(Pose)[-1].map_from_camera @ se3.invert(tf.base_from_camera)
    np.testing.assert_allclose(base[:2, 3], (30.0, metres), atol=1e-9)


def test_the_log_asks_for_a_guess_only_while_it_has_none():
    lines, pose = [], Pose(0, np.eye(4), np.eye(6), 1, 0, 0, np.eye(4), is_guess=True)
    status = LocalisationStatus(lines.append)

    def warnings():
        return " ".join(text for _, text in status.warnings(Path("flat.npz")))

    status.begin(is_lost=True)
    assert "give initialpose" in warnings()
    status.expect_guess()
    assert "give initialpose" not in warnings()
    status.hear_pose(pose, 1.0, 2.0)
    assert "rests on the initial pose" in warnings()
    status.hear_lost(Lost(1, reason="it is wrong"))
    status.hear_lost(Lost(2, reason="it is wrong"))
    assert "(the initial pose was given up, since it is wrong)" in warnings()
    status.hear_pose(replace(pose, is_guess=False), 3.0, 2.0)
    assert not warnings()
    assert [line.split(" ")[0] for line in lines] == ["starting", "localised"]
