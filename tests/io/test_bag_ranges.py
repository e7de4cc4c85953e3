from dataclasses import replace

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from plumbline_slam.core.arrays import joined, rows_of
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.io.bag.files import bag_files
from plumbline_slam.io.bag.storage import Bag
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.io.recording import InputSettings, open_recording
from plumbline_slam.io.ros_messages.frames import MAX_FIXED_SENSORS
from plumbline_slam.sensors.frame import Frame, Ranges

LOOKING_LEFT = se3.from_vector(np.array([0.1, 0.2, 0.05, 0, 0, np.pi / 2]))
UPSIDE_DOWN = se3.from_vector(np.array([0.0, 0.0, 0.3, np.pi, 0, 0]))
MILLISECOND = 1_000_000


def add_sonar(bag, stamp, metres, frame="sonar"):
    limits = {"field_of_view": 0.5, "min_range": 0.05, "max_range": 4.0, "variance": 0.0}
    header = bag.header(stamp, frame)
    fields = {"header": header, "radiation_type": 0, "range": metres, **limits}
    bag.add(f"/robot/{frame}", stamp, "sensor_msgs/Range", **fields)


def robot(bag):
    """A sonar that reads 1 + n / 10 m at 30 and 60 ms before frame n."""
    bag.info()
    bag.colour()
    bag.odometry()
    bag.mounting()
    bag.tf("/tf_static", bag.scene.stamps[0], "base_link", "sonar", LOOKING_LEFT)
    for n, stamp in enumerate(bag.scene.stamps):
        for early in (30, 60):
            add_sonar(bag, stamp - early * MILLISECOND, 1 + n / 10)
    return bag


@pytest.mark.parametrize("distribution", ["ROS1_NOETIC", "ROS2_HUMBLE", "ROS2_JAZZY"])
def test_each_frame_gets_the_readings_since_the_one_before(bag, ros1_bag, distribution):
    if distribution == "ROS1_NOETIC":
        bag = ros1_bag
    else:
        bag.store = get_typestore(Stores[distribution])
    recording = open_recording(robot(bag).write())
    frames = list(recording.frames())
    assert (len(frames), recording.has_ranges, recording.notes) == (10, True, [])
    for n, frame in enumerate(frames):
        assert list(frame.stamp - frame.ranges.stamps) == [60 * MILLISECOND, 30 * MILLISECOND]
        np.testing.assert_allclose(frame.ranges.distances, 1 + n / 10, rtol=1e-6)
        np.testing.assert_allclose(frame.ranges.origins, [(0.1, 0.2, 0.05)] * 2)
        np.testing.assert_allclose(frame.ranges.directions, [(0, 1, 0)] * 2, atol=1e-9)


def test_a_scan_is_placed_by_tf(bag, scene):
    bag.rgbd().mounting()
    bag.tf("/tf_static", scene.stamps[0], "base_link", "laser", UPSIDE_DOWN)
    bag.add(
        "/lidar",
        scene.stamps[3],
        "sensor_msgs/LaserScan",
        header=bag.header(scene.stamps[3], "/laser"),
        angle_min=0.0,
        angle_max=np.pi,
        angle_increment=np.pi / 2,
        time_increment=0.0,
        scan_time=0.0,
        range_min=0.1,
        range_max=8.0,
        ranges=np.array([np.nan, 2.0, np.inf], np.float32),
        intensities=np.zeros(0, np.float32),
    )
    frames = list(open_recording(bag.write()).frames())
    assert [n for n, frame in enumerate(frames) if frame.ranges is not None] == [3]
    rays = frames[3].ranges
    np.testing.assert_allclose(rays.directions, [(0, -1, 0), (-1, 0, 0)], atol=1e-6)
    assert (list(rays.distances), list(rays.has_echo)) == ([2.0, 8.0], [True, False])


def test_a_sensor_with_no_transform_is_noted_and_the_others_are_used(bag, scene):
    add_sonar(robot(bag), scene.stamps[2], 3.0, frame="stray")
    recording = open_recording(bag.write())
    assert [len(frame.ranges.stamps) for frame in recording.frames()] == [2] * 10
    (note,) = recording.notes
    assert "no transform leads from 'base_link' to its frame 'stray'" in note


def test_ranges_can_be_turned_off(bag):
    recording = open_recording(robot(bag).write(), InputSettings(use_ranges=False))
    assert not recording.has_ranges
    assert [frame.ranges for frame in recording.frames()] == [None] * 10


def test_a_late_start_leaves_earlier_readings_out(bag):
    first = next(open_recording(robot(bag).write(), start=0.5).frames())
    np.testing.assert_allclose(first.ranges.distances, [1.5, 1.5])


def fan(stamp, base_from_sensor, angles, spread):
    """Rays of which every third has no echo."""
    angles = np.array(angles, float)
    has_echo = np.arange(len(angles)) % 3 != 2
    in_sensor = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return Ranges(
        stamps=np.full(len(angles), stamp),
        origins=np.tile(base_from_sensor[:3, 3], (len(angles), 1)),
        directions=in_sensor @ base_from_sensor[:3, :3].T,
        distances=np.where(has_echo, 2 + np.sin(angles), 5.0),
        has_echo=has_echo,
        spreads=np.full(len(angles), spread),
    )


def written_and_read(folder, scene, ranges):
    """Checks that the rays come back, and returns the bag."""
    blank = Frame(0, scene.camera, scene.image(0), None, np.eye(4), scene.base_from_camera)
    frames = [replace(blank, stamp=int(rays.stamps[-1]), ranges=rays) for rays in ranges]
    truth = Trajectory(np.array(scene.stamps[:1]), np.eye(4)[None])
    write_bag(folder, frames, truth, compressed=False)
    for rays, frame in zip(ranges, open_recording(folder).frames(), strict=True):
        np.testing.assert_array_equal(frame.ranges.stamps, rays.stamps)
        for name, column in vars(rays).items():
            np.testing.assert_allclose(getattr(frame.ranges, name), column, atol=1e-5)
    return Bag(bag_files(folder), [])


@pytest.mark.parametrize("mounting", [LOOKING_LEFT, UPSIDE_DOWN])
def test_a_scan_with_gaps_keeps_one_frame(tmp_path, scene, mounting):
    scans = [fan(stamp, mounting, 0.1 * np.arange(-30, 30), 0.1) for stamp in scene.stamps]
    gapped = [rows_of(scan, np.arange(60) % 7 != n) for n, scan in enumerate(scans)]
    bag = written_and_read(tmp_path, scene, gapped)
    assert [message.header.frame_id for message in bag.messages("/scan")] == ["scan_0"] * 10
    assert "/range" not in bag.types


def test_the_last_static_message_places_every_sensor(tmp_path, scene):
    first, second = scene.stamps[:2]
    both = joined(fan(second, UPSIDE_DOWN, [0.0, 0.7], 0.5), fan(second, LOOKING_LEFT, [0.0], 0.5))
    bag = written_and_read(tmp_path, scene, [fan(first, LOOKING_LEFT, [0.0], 0.5), both])
    frames = [message.header.frame_id for message in bag.messages("/range")]
    assert frames == ["range_0", "range_1", "range_2", "range_0"]
    *_, last = bag.messages("/tf_static")
    assert {each.child_frame_id for each in last.transforms} == {"camera_optical_frame", *frames}


def test_a_sensor_that_turns_does_not_fill_tf_static(tmp_path, scene):
    stamps = scene.stamps[0] + 100 * MILLISECOND * np.arange(MAX_FIXED_SENSORS + 5)
    turning = [fan(stamp, LOOKING_LEFT, [0.05 * n], 0.5) for n, stamp in enumerate(stamps)]
    *_, last = written_and_read(tmp_path, scene, turning).messages("/tf_static")
    assert len(last.transforms) == 1 + MAX_FIXED_SENSORS
