"""The frames with which a map starts, and those that we may hang on it, whatever comes first."""

from itertools import permutations

import numpy as np
import pytest

from live_robot import (
    MOUNTING,
    PICTURES,
    START,
    Robot,
    assert_near,
    messages,
    odometry_at,
    stamp_of,
    transforms,
)
from plumbline_slam.geometry import se3
from plumbline_slam.io.ros_messages.frames import CAMERA
from plumbline_slam.live.tf_parents import marked

DRIVERS = transforms(("camera_link", CAMERA, se3.BODY_FROM_OPTICAL))
DESCRIPTION = transforms(("base_link", "camera_link", MOUNTING @ se3.BODY_FROM_OPTICAL.T))
PLACEHOLDER = transforms(("map", "odom", np.eye(4)))


@pytest.mark.parametrize("heard_at", list(permutations([0, 17, 43])))
def test_every_order_of_discovery_gives_the_same_start(heard_at):
    """The drivers are running. DDS finds them by 3.5 s, and each is heard at its own frame."""
    robot, (drivers, description, odometry) = Robot(), heard_at
    robot.synchronizer.discovered_at = 3.5
    for number in range(50):
        if number == 34:
            robot.synchronizer.advertised, robot.synchronizer.static_publishers = (
                {"odom", "tf_static"},
                2,
            )
        for links, due in ((DRIVERS, drivers), (DESCRIPTION, description)):
            if number == due:
                robot.hear("tf_static", links, number / 10)
        robot.send(number, ["odom"] * (number >= odometry) + [*PICTURES])
    assert robot.numbers[-7:] == list(range(43, 50))
    assert_near(robot.frames[0].odom_from_camera, odometry_at(robot.numbers[0]) @ MOUNTING)
    assert {capture.tf.root_frame for capture in robot.captures} == {""}


def test_a_static_publisher_that_repeats_itself_does_not_pass_for_another():
    robot = Robot()
    robot.synchronizer.advertised, robot.synchronizer.static_publishers = {"tf_static"}, 2
    for number in range(20):
        robot.hear("tf_static", DRIVERS, number / 10)
        robot.send(number, PICTURES)
    robot.hear("tf_static", DESCRIPTION, 2.0)
    assert_near(robot.frames[0].base_from_camera, MOUNTING)


@pytest.mark.parametrize(("publishers", "start"), [(1, 3.5), (2, 5.0)], ids=["heard", "silent"])
def test_a_hand_held_camera_starts_when_no_mounting_can_come(publishers, start):
    robot = Robot()
    robot.synchronizer.discovered_at = 3.5
    robot.synchronizer.advertised, robot.synchronizer.static_publishers = {"tf_static"}, publishers
    robot.hear("tf_static", DRIVERS, 0.0)
    robot.drive(range(3), PICTURES).wait_until(start - 0.1)
    assert robot.numbers == []
    robot.wait_until(start)
    assert [capture.tf.root_frame for capture in robot.captures] == ["camera_link"] * 3


def test_a_robot_that_is_heard_whole_waits_for_nothing():
    robot = Robot()
    robot.synchronizer.discovered_at, robot.synchronizer.static_publishers = 3.5, 4
    assert robot.drive([0]).numbers == [0]


@pytest.mark.parametrize("parent", ["map", "world"])
def test_the_odometrys_frame_is_left_to_a_rival_on_tf_for_as_long_as_it_speaks(parent):
    robot = Robot()
    for number in range(70):
        ours = transforms(("map", "odom", np.eye(4)), stamp=marked(stamp_of(number + 1)))
        rivals = transforms((parent, "odom", np.eye(4)), stamp=stamp_of(number))
        robot.hear("tf", rivals if 30 <= number < 40 else ours, number / 10)
        robot.send(number)
        if number in (29, 39, 69):
            said = robot.complaints(number / 10).get("rival", "")
            assert (f"already hangs 'odom' on '{parent}'" in said) == (number == 39)
    frames = [capture.tf.odom_frame for capture in robot.captures]
    assert (set(frames[:30]), set(frames[30:60]), set(frames[65:])) == ({"odom"}, {""}, {"odom"})


def test_a_hand_held_camera_is_placed_unless_a_rival_does_that():
    placed, alone, second = transforms(("map", CAMERA, np.eye(4)), stamp=START), Robot(), Robot()
    alone.drive([0], PICTURES)
    for robot, expected in ((alone, CAMERA), (second, "")):
        robot.hear("tf", placed, 0.0)
        assert robot.drive([1], PICTURES).captures[-1].tf.root_frame == expected


@pytest.mark.parametrize("links", [DRIVERS, PLACEHOLDER], ids=["the camera's", "the odometry's"])
def test_a_static_link_that_comes_after_ours_is_sent_again_once(links):
    robot = Robot().drive([0], PICTURES)
    robot.hear("tf_static", links, 1.0)
    tf = robot.drive([10], PICTURES).captures[-1].tf
    assert links.transforms[0].child_frame_id not in (tf.root_frame, tf.odom_frame)
    repairs = robot.synchronizer.parents.repairs
    assert (repairs(1.5), repairs(4.0)) == ([], links.transforms)
    robot.hear("tf_static", links, 4.0)
    assert repairs(9.0) == []


@pytest.mark.parametrize(("static", "ahead"), [([], 0), (["tf_static"], 10**6)])
def test_odometry_with_no_mounting_or_on_another_clock_is_not_hung_on_the_map(static, ahead):
    robot = Robot()
    for number in range(60):
        robot.send(number, [*static, "odom"], stamp=stamp_of(number + ahead))
        robot.send(number, PICTURES)
    assert robot.numbers == list(range(60))
    assert {capture.tf.odom_frame for capture in robot.captures} == {""}
    assert list(robot.complaints(6.0)) == ["odom" if ahead else "mounting"]


@pytest.mark.parametrize("images_have_it", [True, False])
def test_odometry_on_tf_is_found_behind_a_robots_prefix(images_have_it):
    robot = Robot()
    robot.hear("tf_static", transforms(("r1/base_link", f"r1/{CAMERA}", MOUNTING)), 0.0)
    wheels = transforms(("r1/odom", "r1/base_link", odometry_at(3)))
    robot.hear("tf", wheels, 0.0)
    for topic, message in messages(0).items():
        if topic in PICTURES:
            message.header.frame_id = "r1/" * images_have_it + CAMERA
            robot.hear(topic, message, 0.0)
    assert_near(robot.frames[0].odom_from_camera, odometry_at(3) @ MOUNTING)
    assert robot.captures[0].tf.odom_frame == "r1/odom"
