"""Stamps, odometry and transforms as real robots get them wrong."""

import math

import numpy as np
import pytest

from live_robot import (
    ATLANTA,
    EVERYTHING,
    MANHATTAN,
    MOUNTING,
    PICTURES,
    Robot,
    assert_near,
    messages,
    odometry_at,
    stamp_of,
    transforms,
)
from plumbline_slam import InputError
from plumbline_slam.geometry import se2, se3
from plumbline_slam.io.ros_messages.frames import CAMERA, message_types
from plumbline_slam.live.placement import map_from_base, map_from_odom

WHEELS = ("tf_static", "tf", "odom")


def arc(number):
    """At 0.5 m/s and 0.5 rad/s, well away from the odometry's origin."""
    step = se3.from_vector(number * np.array([0.05, 0, 0, 0, 0, 0.05]))
    return se2.lifted((3.0, 2.0, 1.0)) @ step


def sensor_stamps(robot):
    return [f.stamp - c.clock_shift for f, c in zip(robot.frames, robot.captures, strict=True)]


@pytest.mark.parametrize(
    "topics", [["image"], ["depth"], ["image", "depth"], ["odom", "tf"]], ids=" ".join
)
@pytest.mark.parametrize("place", [0, 6])
@pytest.mark.parametrize("error", [-17 * 10**9, -30, 4, 10**4])
def test_a_wrong_stamp_harms_no_other_frame(topics, place, error):
    """The error is in periods. The first makes the first stamp zero."""
    robot = Robot()
    for number in range(14):
        made = messages(number)
        if number == place:
            wrong = messages(number, stamp=max(stamp_of(number + error), 0))
            made |= {topic: wrong[topic] for topic in topics}
        for topic in EVERYTHING:
            robot.hear(topic, made[topic], number / 10)
    robot.wait_until(3.0)
    others = [number for number in range(14) if number != place]
    kept = [index for index, number in enumerate(robot.numbers) if number != place]
    assert [robot.numbers[index] for index in kept] == others
    # Nothing speaks against a first stamp that is only a little ahead, until three more have come.
    blind = 3 if (topics, place, error) == (["depth"], 0, 4) else 0
    assert [robot.depth_numbers[index] for index in kept] == [None] * blind + others[blind:]
    assert [sensor_stamps(robot)[index] for index in kept] == [*map(stamp_of, others)]
    for index, number in zip(kept, others, strict=True):
        assert_near(robot.frames[index].odom_from_base, odometry_at(number))
    if place and "image" in topics:
        assert (robot.numbers, robot.synchronizer.gate.dropped["image"]) == (others, 1)


def test_jittered_and_swapped_stamps_cost_only_the_late_frames():
    robot, rng = Robot(), np.random.default_rng(1351)
    robot.send(0, WHEELS, stamp=stamp_of(-1))
    for count, number in enumerate([0, 1, 2, 4, 3, 5, 6, 8, 7, 9, 10]):
        robot.send(number, [*WHEELS, "camera_info"], now=count / 10)
        for topic in rng.permutation(["image", "depth"]):
            stamp = stamp_of(number + rng.uniform(-0.09, 0))
            robot.send(number, [topic], now=count / 10, stamp=stamp)
    assert robot.numbers == robot.depth_numbers == [0, 1, 2, 4, 5, 6, 8, 9, 10]
    assert robot.synchronizer.gate.dropped["image"] == 2


def test_a_frame_after_skipped_ones_goes_on_although_no_other_follows():
    robot = Robot().drive(range(4)).drive([9], now=0.4)
    robot.wait_until(1.1)
    assert robot.numbers == robot.depth_numbers == [0, 1, 2, 3, 9]


@pytest.mark.parametrize("lag", [0, 4])
def test_a_looped_bag_keeps_its_depth_and_takes_the_robot_back(lag):
    """The depth arrives `lag` frames after its image."""
    robot, numbers = Robot(), [*range(50)] * 2
    for count in range(len(numbers) + lag):
        if count < len(numbers):
            robot.send(numbers[count], [*WHEELS, "camera_info", "image"], now=count / 10)
        if count >= lag:
            robot.send(numbers[count - lag], ["depth"], now=count / 10)
    assert robot.numbers == numbers
    assert robot.depth_numbers[50:] == numbers[50:]
    for number, frame in zip(numbers[50:], robot.frames[50:], strict=True):
        assert_near(frame.odom_from_base, odometry_at(number))


@pytest.mark.parametrize("stream", ["image", "depth", "odom"])
def test_a_stream_may_start_late_pause_and_stop(stream):
    robot, running = Robot(), [*range(20, 30), *range(50, 60)]
    for number in range(75):
        topics = ["tf_static", "odom", "camera_info", "depth", "image"]
        robot.send(number, [each for each in topics if each != stream or number in running])
    assert robot.numbers == (running if stream == "image" else list(range(75)))
    for number, frame in zip(robot.numbers, robot.frames, strict=True):
        assert (frame.depth is None) == (stream == "depth" and number not in running)
        assert (frame.odom_from_base is None) == (stream == "odom" and number not in running)


@pytest.mark.parametrize("period", [0.33, 1])
@pytest.mark.parametrize("late", [5, -5])
def test_depth_half_a_second_off_is_measured_within_five_seconds(period, late):
    robot = Robot()
    for number in np.arange(0, 20, period):
        robot.send(number, ["camera_info", "image"])
        robot.send(number, ["depth"], stamp=stamp_of(number + late))
    words = f"/robot/depth are 0.50 s {'later' if late > 0 else 'earlier'} than those on /robot/im"
    assert words in robot.complaints(2.0)["depth stamps"]


@pytest.mark.parametrize("sources", [["odom"], ["tf"], ["tf", "odom"]], ids=" ".join)
@pytest.mark.parametrize("reset", [10.4, 10.0])
def test_a_reset_of_the_odometry_goes_into_map_to_odom(sources, reset):
    """Odometry at 50 Hz, never at an image's stamp. The second reset falls around one."""
    robot = Robot(mode=MANHATTAN)
    for tick in range(-1, 100):
        number = tick / 5 + 0.1
        pose = arc(number) if number < reset else se3.invert(arc(reset)) @ arc(number)
        robot.send(number, ["tf_static", *sources], odom_from_base=pose)
        if tick % 5 == 4:
            robot.send((tick + 1) // 5, ["camera_info", "image"], now=number / 10)
    told = {n: f.odom_from_base for n, f in zip(robot.numbers, robot.frames, strict=True)}
    assert list(told) == list(range(20))
    assert sum(pose is None for pose in told.values()) <= 2
    links = []
    for (number, pose), capture in zip(told.items(), robot.captures, strict=True):
        if pose is not None:
            np.testing.assert_allclose(pose, arc(number), atol=0.005)
            links.append(map_from_odom(pose @ MOUNTING, capture.tf))
    np.testing.assert_allclose(links[0], np.eye(4), atol=1e-6)
    np.testing.assert_allclose(links[-1], arc(reset), atol=0.005)
    assert robot.warnings[0].startswith("odom: the odometry has leapt")


def test_a_range_from_before_a_reset_is_not_carried_across_it():
    robot = Robot().drive(range(3))
    for number in range(3, 6):
        robot.send(number, odom_from_base=se2.lifted((0.1 * number, -20.0, 0.0)))
    for number in (2, 5):
        header = messages(number)["image"].header
        sonar = message_types().types["sensor_msgs/msg/Range"](header, 0, 0.5, 0.2, 9, number, 0.0)
        robot.hear("range", sonar, 0.5)
    robot.send(6, odom_from_base=se2.lifted((0.6, -20.0, 0.0)))
    assert robot.frames[-1].ranges.distances.tolist() == [5]


def spoilt(message, value):
    pose = message.pose.pose if hasattr(message, "pose") else message.transforms[0].transform
    turn = getattr(pose, "orientation", None) or pose.rotation
    turn.x = turn.y = turn.z = turn.w = value
    return message


@pytest.mark.parametrize("source", ["odom", "tf"])
@pytest.mark.parametrize(("value", "words"), [(math.nan, "a NaN"), (0.0, "not of unit length")])
def test_a_quaternion_that_is_none_is_named_and_bridged(source, value, words):
    robot = Robot().drive(range(2), ["tf_static", source, *PICTURES])
    robot.hear(source, spoilt(messages(2)[source], value), 0.2)
    robot.drive([2], PICTURES).drive([3], [source, *PICTURES])
    assert_near([frame.odom_from_base for frame in robot.frames], [*map(odometry_at, range(4))])
    (warning,) = robot.warnings
    assert warning.startswith(f"{source}: ")
    assert words in warning


def test_odometry_that_is_all_junk_is_not_called_missing():
    robot = Robot(mode=MANHATTAN)
    robot.hear("odom", spoilt(messages(0)["odom"], 0.0), 0.0)
    assert "no message on /robot/odom holds a usable pose" in robot.complaints(3.0)["odom"]


@pytest.mark.parametrize("topic_runs", [range(5, 40), range(5)], ids=["starts", "stops"])
def test_a_change_between_topic_and_tf_makes_no_step(topic_runs):
    robot, drift = Robot(mode=MANHATTAN), se2.lifted((0.05, -0.1, 0.02))
    for number in range(40):
        robot.send(number, ["tf_static", "tf"], odom_from_base=drift @ arc(number))
        robot.send(number, ["odom"] * (number in topic_runs), odom_from_base=arc(number))
        robot.send(number, ["camera_info", "image"])
    start = np.eye(4) if 0 in topic_runs else drift
    assert sum(frame.odom_from_base is None for frame in robot.frames) <= 10
    for number, frame in zip(robot.numbers, robot.frames, strict=True):
        if frame.odom_from_base is not None or number > 20:
            assert_near(frame.odom_from_base, start @ arc(number))


@pytest.mark.parametrize(("source", "delay"), [("odom", -0.25), ("tf", 0.12), ("odom", 1.5)])
def test_the_odometrys_delay_is_taken_out_and_map_to_odom_stays_still(source, delay):
    """At 30 Hz. The odometry is stamped when it arrives."""
    robot = Robot({"input.odometry_delay": delay}, MANHATTAN)
    for tick in range(75):
        number = tick / 3
        robot.send(number, ["tf_static", source], odom_from_base=arc(number - 10 * delay))
        robot.send(number, ["camera_info", "image"])
    assert len(robot.frames) >= 29
    for frame, capture in zip(robot.frames, robot.captures, strict=True):
        true = arc((frame.stamp - stamp_of(0)) / 10**8)
        np.testing.assert_allclose(frame.odom_from_base, true, atol=1e-6)
        link = map_from_odom(true @ MOUNTING, capture.tf)
        np.testing.assert_allclose(link, np.eye(4), atol=1e-6)
    assert robot.complaints(2.5) == {}


@pytest.mark.parametrize("mode", [ATLANTA, MANHATTAN], ids=lambda mode: mode.name)
def test_an_off_axis_camera_whose_mounting_is_late_leaves_a_spinning_base_in_place(mode):
    robot = Robot(mode=mode)
    for number in range(30):
        topics = ["tf_static"] * (number == 20) + ["tf", *PICTURES]
        robot.send(number, topics, odom_from_base=se2.lifted((1.0, 2.0, 0.1 * number)))
        assert bool(robot.frames) == (number >= 20)
    assert robot.numbers == list(range(30))
    for frame, capture in zip(robot.frames, robot.captures, strict=True):
        camera = frame.odom_from_camera
        assert_near([math.dist(camera[:2, 3], (1, 2)), camera[2, 2]], [0.3, -math.sin(0.26)])
        assert_near(map_from_base(camera, capture.tf)[:3, 2:], [[0, 1], [0, 2], [1, 0]])


def test_an_image_waits_for_a_camera_that_pans():
    robot, panned = Robot(), [se2.lifted((0, 0, 0.1 * n)) @ MOUNTING for n in range(4)]
    for number, mounting in enumerate(panned):
        robot.send(number, ["odom", *PICTURES])
        joint = transforms(("base_link", CAMERA, mounting), stamp=stamp_of(number))
        robot.hear("tf", joint, number / 10)
    assert_near([frame.base_from_camera for frame in robot.frames[2:]], panned[2:])


@pytest.mark.parametrize(
    ("settings", "parent", "words"),
    [
        ({}, "map", "already hangs 'odom' on 'map'"),
        ({}, "world", "already hangs 'odom' on 'world'"),
        ({"map_frame": "/odom"}, "", "in the map's own frame 'odom'"),
        ({"base_frame": "chassis"}, "", "from there to the base 'chassis'"),
    ],
)
def test_frames_that_break_the_chain_from_map_to_base_are_named(settings, parent, words):
    robot = Robot(settings).drive(range(30))
    robot.hear("tf_static", transforms((parent, "odom", np.eye(4))), 3.0)
    assert any(words in text for text in robot.complaints(3.0).values())


def test_another_parent_is_no_trouble_if_no_transform_is_sent():
    robot = Robot({"transform_period": 0}).drive(range(30))
    robot.hear("tf_static", transforms(("map", "odom", np.eye(4))), 3.0)
    assert robot.complaints(3.0) == {}
    with pytest.raises(InputError, match="map_frame"):
        Robot({"map_frame": "/"})
