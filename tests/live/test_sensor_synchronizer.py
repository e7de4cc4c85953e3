"""Sensor messages in, frames and complaints out, on a clock that the test holds."""

from dataclasses import replace

import pytest

from live_robot import (
    ATLANTA,
    LENS,
    MANHATTAN,
    MOUNTING,
    PICTURES,
    START,
    Robot,
    assert_near,
    messages,
    odometry_at,
    stamp_of,
)
from plumbline_slam import InputError
from plumbline_slam.geometry import se2, se3
from plumbline_slam.io.calibration.file import write_calibration
from plumbline_slam.io.ros_messages.frames import (
    CAMERA,
    compressed_pictures,
    message_types,
    raw_pictures,
)
from scenes import camera_at


def test_the_first_image_after_a_pause_of_the_camera_waits_for_its_depth():
    robot = Robot().drive([0, 1, 2, 30, 31])
    assert robot.numbers == robot.depth_numbers == [0, 1, 2, 30, 31]


@pytest.mark.parametrize("pictures", [raw_pictures, compressed_pictures])
@pytest.mark.parametrize("odometry", [["odom"], ["tf"], ["tf", "odom"]])
def test_messages_become_the_frames_that_they_were_made_from(pictures, odometry):
    robot = Robot().drive(range(8), ["tf_static", *odometry, *PICTURES], pictures=pictures)
    assert robot.numbers == robot.depth_numbers == list(range(8))
    for number, (frame, capture) in enumerate(zip(robot.frames, robot.captures, strict=True)):
        assert (frame.stamp, frame.camera, capture.clock_shift) == (stamp_of(number), LENS, 0)
        assert (capture.tf.odom_frame, capture.tf.camera_frame) == ("odom", CAMERA)
        assert_near(frame.base_from_camera, MOUNTING)
        assert_near(frame.odom_from_base, odometry_at(number))
        assert_near(capture.tf.odom_from_base, odometry_at(number))
    assert robot.complaints(0.8) == {}


@pytest.mark.parametrize("order", [("image", "depth"), ("depth", "image")])
def test_a_stream_that_runs_ahead_is_paired_by_its_stamps(order):
    robot = Robot()
    robot.drive(range(4), ["camera_info", order[0]])
    assert robot.numbers == []
    robot.drive(range(4), [order[1]], now=0.4)
    assert robot.numbers == robot.depth_numbers == [0, 1, 2, 3]


def test_depth_a_little_older_than_its_image_costs_no_wait():
    robot = Robot()
    for number in range(4):
        robot.send(number, ["depth"], stamp=stamp_of(number - 0.1))
        robot.send(number, ["camera_info", "image"])
    assert robot.numbers == robot.depth_numbers == [0, 1, 2, 3]


def test_an_image_goes_on_when_its_depth_is_lost_or_the_depth_stops():
    robot = Robot().drive([0], PICTURES).drive([1], ["image"]).drive([2], PICTURES)
    robot.drive([3, 4], ["image"]).wait_until(1.1)
    assert robot.depth_numbers == [0, None, 2]
    robot.wait_until(1.3)
    assert (robot.numbers, robot.depth_numbers) == ([0, 1, 2, 3, 4], [0, None, 2, None, None])


def test_a_mode_without_depth_waits_for_none():
    robot = Robot(mode=replace(ATLANTA, needs_depth=False))
    robot.drive(range(30), ["camera_info", "image"])
    assert robot.numbers == list(range(30))
    assert robot.complaints(3.0) == {}


def test_the_newest_images_wait_for_the_calibration():
    robot = Robot().drive(range(35), ["image", "depth"])
    assert list(robot.complaints(3.5)) == ["camera_info"]
    robot.send(35, ["camera_info"])
    assert (robot.numbers, robot.synchronizer.dropped) == (list(range(5, 35)), 5)


def test_a_calibration_file_wins_over_the_topic(tmp_path):
    lens = replace(LENS, fx=40.0)
    write_calibration(tmp_path / "camera.yaml", lens)
    robot = Robot({"calibration": str(tmp_path / "camera.yaml")}).drive([0])
    assert robot.frames[0].camera == lens


def test_an_image_waits_for_the_odometry_after_it_and_gets_it_interpolated():
    robot = Robot().drive([0]).drive([1], PICTURES)
    assert robot.numbers == [0]
    robot.send(1.5, ["tf", "odom"])
    assert robot.numbers == [0, 1]
    assert_near(robot.frames[1].odom_from_base, odometry_at(1))


def test_odometry_that_stops_holds_images_for_half_a_second_at_most():
    robot = Robot().drive([0]).drive([1], PICTURES)
    robot.wait_until(0.55)
    assert robot.numbers == [0]
    robot.wait_until(0.65)
    robot.drive([7], PICTURES)
    assert robot.numbers == [0, 1, 7]
    assert [frame.odom_from_base for frame in robot.frames[1:]] == [None, None]


def test_tracking_takes_the_topic_and_the_transform_takes_tf():
    robot = Robot()
    robot.send(0, ["tf"], odom_from_base=odometry_at(50))
    robot.send(0, ["tf_static", "odom", *PICTURES])
    assert_near(robot.frames[0].odom_from_base, odometry_at(0))
    assert_near(robot.captures[0].tf.odom_from_base, odometry_at(50))


def test_unused_odometry_still_places_the_odometrys_frame():
    robot = Robot({"input.use_odometry": False}).drive([0])
    assert robot.frames[0].odom_from_base is None
    assert_near(robot.captures[0].tf.odom_from_base, odometry_at(0))


def test_the_first_frame_waits_for_advertised_odometry():
    robot = Robot()
    robot.synchronizer.advertised = {"odom"}
    robot.drive(range(5), PICTURES)
    assert robot.numbers == []
    assert "no odometry on /robot/odom" in robot.complaints(0.4)["odom"]
    robot.wait_until(4.9)
    assert robot.numbers == []
    robot.wait_until(5.1)
    assert robot.numbers == [0, 1, 2, 3, 4]


def test_the_first_frame_waits_for_a_late_mounting():
    robot = Robot().drive(range(10), ["odom", *PICTURES])
    assert robot.numbers == []
    assert f"from 'base_link' to the camera's frame '{CAMERA}'" in robot.complaints(1.0)["mounting"]
    robot.send(10, ["tf_static"])
    assert robot.numbers == list(range(10))
    assert_near(robot.frames[0].odom_from_camera, odometry_at(0) @ MOUNTING)
    assert robot.complaints(1.0) == {}


def test_a_mounting_that_never_comes_is_given_up():
    robot = Robot().drive([0], ["odom", *PICTURES])
    robot.wait_until(4.9)
    assert robot.numbers == []
    robot.wait_until(5.1)
    assert [frame.base_from_camera for frame in robot.frames] == [None]


@pytest.mark.parametrize(
    ("present", "missing"),
    [([], ["odom", "mounting"]), (["tf_static"], ["odom"]), (["odom"], ["mounting"])],
)
def test_a_mode_that_needs_odometry_names_what_is_missing_and_starts_with_it(present, missing):
    robot = Robot(mode=MANHATTAN).drive(range(0, 30, 10), [*present, "camera_info", "image"])
    complaints = robot.complaints(3.0)
    assert list(complaints) == missing
    assert all("manhattan mode waits" in text and "atlanta" in text for text in complaints.values())
    robot.drive(range(30, 100, 10), [*present, "camera_info", "image"])
    assert robot.numbers == []

    robot.drive(range(100, 104), ["tf_static", "odom", "camera_info", "image"])
    assert robot.numbers[-3:] == [101, 102, 103]
    assert all(frame.odom_from_camera is not None for frame in robot.frames)
    assert robot.synchronizer.dropped == 14 - len(robot.frames)
    assert robot.complaints(10.4) == {}
    robot.drive([120], ["image"])
    assert (robot.numbers[-1], robot.frames[-1].odom_from_base) == (120, None), "it coasts"


def test_a_mode_that_needs_odometry_refuses_to_have_it_turned_off():
    with pytest.raises(InputError, match=r"manhattan mode needs odometry.*use_odometry"):
        Robot({"input.use_odometry": False}, MANHATTAN)


def test_the_mounting_setting_wins_over_tf():
    robot = Robot({"input.mounting": [0.1, 0, 0.9, 0, 0.4, 0]}).drive([0])
    assert_near(robot.frames[0].base_from_camera, camera_at(x=0.1, z=0.9, pitch=0.4))


def test_a_hand_held_camera_is_placed_by_the_top_of_its_own_frames():
    bare = Robot().drive(range(8), PICTURES)
    assert (bare.frames[0].ground_from_camera, bare.complaints(0.8)) == (None, {})
    assert bare.captures[0].tf.root_frame == CAMERA
    framed = Robot().drive([0], ["tf_static", *PICTURES], base="camera_link")
    assert framed.captures[0].tf.root_frame == "camera_link"
    assert_near(framed.captures[0].tf.root_from_camera, MOUNTING)


@pytest.mark.parametrize(("uses_odometry", "loose"), [(True, ""), (False, "base_link")])
def test_a_base_is_left_to_the_odometry_unless_there_is_to_be_none(uses_odometry, loose):
    robot = Robot({"input.use_odometry": uses_odometry}).drive(range(8), ["tf_static", *PICTURES])
    assert robot.captures[0].tf.root_frame == loose
    assert list(robot.complaints(0.8)) == ["odom"] * uses_odometry


def test_a_looped_bag_loses_no_frame_and_time_keeps_rising():
    robot = Robot()
    for count, number in enumerate([*range(20)] * 2):
        robot.send(number, now=count / 10)
    assert robot.numbers == robot.depth_numbers == [*range(20)] * 2
    assert [f.stamp for f in robot.frames] == [*map(stamp_of, [*range(20), *range(29, 49)])]
    for number, frame, capture in zip(robot.numbers, robot.frames, robot.captures, strict=True):
        assert frame.stamp - capture.clock_shift == stamp_of(number)
        assert_near(frame.odom_from_base, odometry_at(number))


def test_ranges_go_with_the_next_frame_if_their_sensor_is_mounted():
    robot, header = Robot().drive([0]), messages(0.5)["image"].header
    for frame_id, reading in ((CAMERA, 1.5), ("unmounted", 2.0), (CAMERA, 2.5)):
        sonar = message_types().types["sensor_msgs/msg/Range"](
            replace(header, frame_id=frame_id), 0, 0.5, 0.2, 4.0, reading, 0.0
        )
        robot.synchronizer.hear("range", sonar, 0.05)
    first, second, third = (frame.ranges for frame in robot.drive([1, 2]).frames)
    assert (first, second.distances.tolist(), third) == (None, [1.5, 2.5], None)
    assert second.stamps.tolist() == [stamp_of(1)] * 2
    assert_near(second.origins, [MOUNTING[:3, 3] - [0.05, 0, 0]] * 2)


@pytest.mark.parametrize("read_at", [1, 5])
def test_a_reading_that_overtakes_or_lags_its_image_stays_where_it_was_read(read_at):
    def turning(number):
        return se2.lifted((0.1 * number, 0.0, 0.2 * number))

    robot = Robot(mode=MANHATTAN)
    for number in range(6):
        robot.send(number, ["tf_static", "odom", "camera_info"], odom_from_base=turning(number))
    robot.send(0, ["image"], now=0.5)
    header = messages(read_at)["image"].header
    sonar = message_types().types["sensor_msgs/msg/Range"](header, 0, 0.5, 0.2, 4.0, 1.5, 0.0)
    robot.synchronizer.hear("range", sonar, 0.5)
    robot.send(4, ["image"], now=0.5)
    rays, odom_from_sensor = robot.frames[-1].ranges, turning(read_at) @ MOUNTING
    assert_near(se3.apply(turning(4), rays.origins), [odom_from_sensor[:3, 3]])
    assert_near(rays.directions @ turning(4)[:3, :3].T, [odom_from_sensor[:3, 0]])


def test_topics_that_never_spoke_are_named_with_the_cure():
    robot = Robot()
    assert robot.complaints(2.0) == {}
    assert robot.complaints(3.0) == {
        name: f"no message on /robot/{name} for 3 s; start its publisher, or remap `{name}`"
        for name in PICTURES
    }
    robot.synchronizer.listen_from(3.0)
    assert robot.complaints(5.0) == {}


def test_a_topic_that_falls_silent_is_named():
    robot = Robot().drive(range(5)).drive(range(5, 35), ["tf", "odom", "image"])
    assert robot.complaints(3.4) == {"depth": "no message on /robot/depth for 3 s"}


def test_an_uncalibrated_camera_is_named():
    robot, info = Robot(), messages(0)["camera_info"]
    robot.synchronizer.hear("camera_info", replace(info, k=0 * info.k, p=0 * info.p), 0.0)
    assert "not calibrated" in robot.complaints(0.1)["calibration"]
    assert robot.drive([1]).complaints(0.2) == {}


@pytest.mark.parametrize(
    ("topic", "seconds", "words"),
    [
        ("depth", 0.04, "/robot/depth and /robot/image are 0.040 s apart"),
        ("depth", 100, "/robot/depth are 100.00 s later than those on /robot/image"),
        ("depth", -3, "/robot/depth are 3.00 s earlier"),
        ("odom", 100, "/robot/odom (odometry) are 100.00 s later"),
        ("tf", -3, "/robot/tf (odometry) are 3.00 s earlier"),
    ],
)
def test_stamps_that_are_apart_are_measured(topic, seconds, words):
    robot = Robot({"input.max_depth_gap": 0.02})
    others = [name for name in ("tf_static", "odom", *PICTURES) if name != topic]
    for number in range(10):
        robot.send(number, [topic], stamp=stamp_of(number + 10 * seconds))
        robot.send(number, [name for name in others if (topic, name) != ("tf", "odom")])
    (text,) = robot.complaints(1.0).values()
    assert words in text


def test_images_with_one_stamp_are_named():
    robot = Robot().drive(range(8), stamp=START)
    assert robot.numbers == [0]
    assert robot.complaints(0.8) == {
        "stamps": "all images on /robot/image have one stamp; each needs its own"
    }


def test_a_bag_played_against_the_wall_clock_is_named():
    robot = Robot().drive(range(8))
    assert "600.0 s from this node's clock" in robot.complaints(0.8, stamp_of(6008))["clock"]
    assert robot.complaints(0.8, clock=0) == {}
