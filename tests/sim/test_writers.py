from dataclasses import replace
from functools import partial

import cv2
import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader

from conftest import ROOT
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.io.folder.writer import depth_in_units, write_folder
from plumbline_slam.io.recording import open_recording
from plumbline_slam.sim.simulation import SimSettings, Simulation

WRITERS = {
    "bag": partial(write_bag, compressed=True),
    "raw-bag": partial(write_bag, compressed=False),
    "tum": write_folder,
}
each_format = pytest.mark.parametrize("form", WRITERS)


@pytest.fixture(scope="module")
def run():
    settings = SimSettings(width=160, height=120, duration=0.6, speed=5, odometry=True)
    simulation = Simulation("room", 3, settings.model_copy(update={"distortion": -0.1}))
    return list(simulation.frames()), simulation.ground_truth


def messages_of(bag):
    topics = {}
    with AnyReader([bag]) as reader:
        for connection, _, raw in reader.messages():
            message = reader.deserialize(raw, connection.msgtype)
            topics.setdefault(connection.topic, []).append(message)
    return topics


@each_format
def test_recording_reads_back(tmp_path, run, form):
    frames, truth = run
    folder = tmp_path / "new" / "take #1, 50%?"
    WRITERS[form](folder, iter(frames), truth)
    recording = open_recording(folder)
    np.testing.assert_array_equal(recording.ground_truth.stamps, truth.stamps)
    np.testing.assert_allclose(recording.ground_truth.poses, truth.poses, atol=1e-8)
    for read, written in zip(recording.frames(), frames, strict=True):
        assert (read.stamp, read.camera) == (written.stamp, written.camera)
        assert cv2.absdiff(read.image, written.image).mean() <= (3.5 if form == "bag" else 0)
        unit = 1 / 5000 if form == "tum" else 1 / 1000
        np.testing.assert_allclose(np.nan_to_num(read.depth), written.depth, atol=0.51 * unit)
        np.testing.assert_allclose(read.odom_from_camera, written.odom_from_camera, atol=1e-8)


@each_format
def test_grey_images_alone_read_back(tmp_path, run, form):
    frames, truth = run
    bare = [replace(f, image=f.image[..., 1], depth=None, odom_from_base=None) for f in frames]
    WRITERS[form](tmp_path, bare, truth)
    recording = open_recording(tmp_path)
    assert (recording.has_depth, recording.has_odometry) == (False, False)
    assert cv2.absdiff(next(recording.frames()).image, bare[0].image).mean() < 3


def test_bag_has_what_ros_expects(tmp_path, run):
    frames, truth = run
    write_bag(tmp_path, frames, truth, compressed=True)
    metadata = yaml.safe_load((tmp_path / "metadata.yaml").read_text())
    information = metadata["rosbag2_bagfile_information"]
    assert {path.name for path in tmp_path.iterdir()} == {
        "metadata.yaml",
        *information["relative_file_paths"],
    }
    # Up to version 8, QoS is a string of YAML with rmw's numbers: 1 is transient-local.
    assert information["version"] == 8
    topics = [entry["topic_metadata"] for entry in information["topics_with_message_count"]]
    offers = {topic["name"]: yaml.safe_load(topic["offered_qos_profiles"])[0] for topic in topics}
    assert [name for name, qos in offers.items() if qos["durability"] == 1] == ["/tf_static"]

    messages = messages_of(tmp_path)
    assert messages["/camera/image/compressed"][0].format == "bgr8; jpeg compressed bgr8"
    depth = messages["/camera/depth/compressedDepth"][0]
    assert depth.format == "16UC1; compressedDepth png"
    assert depth.data[:16].tobytes() == bytes(12) + b"\x89PNG"
    links = [messages[topic][0].transforms[0] for topic in ("/tf", "/tf_static")]
    chain = [(link.header.frame_id, link.child_frame_id) for link in links]
    assert chain == [("odom", "base_link"), ("base_link", depth.header.frame_id)]
    # Once round in 10.5 s of cruising, at five times the pace.
    turning = messages["/odom"][-1].twist.twist.angular.z
    assert turning == pytest.approx(5 * 2 * np.pi / 10.5, rel=0.03)


def test_depth_that_cannot_be_stored_becomes_no_reading():
    depth = np.array([1.23456, 13.1, 13.2, np.nan, np.inf, -1.0], np.float32)
    assert depth_in_units(depth, 5000).tolist() == [6173, 65500, 0, 0, 0, 0]


@each_format
@pytest.mark.parametrize(
    ("target", "message"),
    [(".", r"not empty \(it holds notes"), ("notes", "is a file"), ("notes/run", "cannot write")],
)
def test_what_exists_is_left_alone(tmp_path, run, form, target, message):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match=message):
        WRITERS[form](tmp_path / target, *run)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@each_format
def test_failure_leaves_nothing_behind(tmp_path, run, form):
    frames, truth = run

    def interrupted():
        yield from frames[:2]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        WRITERS[form](tmp_path / "run", interrupted(), truth)
    with pytest.raises(InputError, match="no frames"):
        WRITERS[form](tmp_path, [], truth)
    assert list(tmp_path.iterdir()) == []


def test_demo_bag_is_what_its_command_makes():
    command = (ROOT / "rosbags" / "README.md").read_text().split("```")[1].split()
    settings = SimSettings(**dict(word.split("=") for word in command if "=" in word))
    simulation = Simulation("room", int(command[command.index("--seed") + 1]), settings)
    recording = open_recording(ROOT / "rosbags" / "room")
    assert recording.frame_count == len(simulation)
    assert compare(recording.ground_truth, simulation.ground_truth).ate < 1e-6
    assert cv2.absdiff(next(recording.frames()).image, simulation.frame(0).image).mean() < 3


def test_bundled_bags_fit_their_budget():
    assert sum(path.stat().st_size for path in (ROOT / "rosbags").rglob("*")) <= 5_000_000
