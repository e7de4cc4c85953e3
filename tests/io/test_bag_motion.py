import numpy as np
import pytest

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.io.bag.storage import Bag
from plumbline_slam.io.bag.transforms import RecordedTransforms
from plumbline_slam.io.recording import InputSettings, open_recording
from plumbline_slam.io.stamps import header_stamp
from plumbline_slam.io.tf.tree import TransformTree

RAISED = se3.from_vector(np.array([0, 0, 0.2, 0, 0, 0]))


def check_motion(recording, scene, base_from_camera=None):
    """Interpolating between samples 20 ms apart leaves under a tenth of a millimetre."""
    mounting = scene.base_from_camera if base_from_camera is None else base_from_camera
    frames = list(recording.frames())
    assert recording.has_odometry
    assert len(frames) == 10
    for frame in frames:
        odom_from_camera = scene.odom_from_base(frame.stamp) @ scene.base_from_camera
        np.testing.assert_allclose(frame.odom_from_camera, odom_from_camera, atol=1e-4)
        np.testing.assert_allclose(frame.base_from_camera, mounting, atol=1e-9)


def drive(bag, parent, child, **options):
    for stamp in bag.between_frames():
        bag.tf("/tf", stamp, parent, child, bag.scene.odom_from_base(stamp), **options)


def test_odometry_topic_with_a_late_static_mounting(bag, scene):
    bag.rgbd().odometry()
    bag.mounting()
    path = bag.write()
    check_motion(open_recording(path), scene)
    frame = next(open_recording(path, InputSettings(use_odometry=False)).frames())
    assert frame.odom_from_base is None
    np.testing.assert_allclose(frame.base_from_camera, scene.base_from_camera, atol=1e-9)


def test_odometry_only_on_tf(bag, scene):
    drive(bag.rgbd(), "wheels", "chassis")
    bag.tf("/tf_static", scene.stamps[0], "chassis", "optical", scene.base_from_camera)
    path = bag.write()
    assert not open_recording(path).has_odometry
    check_motion(open_recording(path, InputSettings(odom_frame="/wheels")), scene)


@pytest.mark.parametrize("delay", [0.25, -0.25])
@pytest.mark.parametrize("is_topic", [True, False])
def test_a_delay_of_the_odometry_is_taken_out(bag, scene, is_topic, delay):
    bag.odometry() if is_topic else drive(bag, "odom", "base_link")
    for _, _, message in bag.entries:
        stamped = message if is_topic else message.transforms[0]
        late = header_stamp(stamped) + round(delay * 1e9)
        stamped.header = bag.header(late, "odom")
    bag.rgbd().mounting()
    check_motion(open_recording(bag.write(), InputSettings(odometry_delay=delay)), scene)


def test_a_static_transform_two_seconds_late_places_the_first_frame(bag, scene):
    drive(bag.rgbd(), "odom", "base_link")
    late = scene.stamps[0] + 2 * 10**9
    bag.tf("/tf_static", late, "base_link", "optical", scene.base_from_camera)
    check_motion(open_recording(bag.write()), scene)


def test_a_junk_transform_is_named(bag, scene):
    bag.rgbd().mounting()
    bag.entries[-1][2].transforms[0].transform.rotation = bag.vector(
        [0] * 4, "geometry_msgs/Quaternion"
    )
    (note,) = open_recording(bag.write()).notes
    assert "from 'base_link' to 'optical' is ignored: its quaternion" in note


def test_transforms_kept_on_disk_answer_as_a_whole_tree(bag, scene):
    """Over several windows, with a pause, a reset, late messages and a joint that seldom speaks."""
    start, random = scene.stamps[0], np.random.default_rng(1352)
    for step in random.permutation([*range(100), *range(120, 200)]).tolist():
        pose = scene.odom_from_base(start + step % 149 * 10**8)
        bag.tf("/tf", start + step * 10**8, "odom", "base_link", pose)
    for seconds in (3, 4, 17):
        turned = se3.from_vector(np.array([0, 0, 0.2, 0, 0, 0.1 * seconds]))
        bag.tf("/tf", start + seconds * 10**9, "base_link", "head", turned)
    bag.tf("/tf_static", start, "head", "optical", scene.base_from_camera)
    whole, recorded = TransformTree(), RecordedTransforms()
    for _, topic, message in bag.entries:
        for tree in (whole, recorded):
            tree.add(message, topic == "/tf_static")
    for stamp in range(start - 10**9, start + 22 * 10**9, 93_000_000):
        answers = [
            (
                t.odometry("odom", "base_link", stamp, 5 * 10**8),
                t.mounting("base_link", "optical", stamp),
            )
            for t in (whole, recorded)
        ]
        np.testing.assert_equal(*answers)


def test_odometry_without_a_mounting_is_left_unused(bag, scene):
    bag.rgbd().odometry()
    path = bag.write()
    recording = open_recording(path)
    frame = next(recording.frames())
    assert (recording.has_odometry, frame.odom_from_base, frame.base_from_camera) == (
        False,
        None,
        None,
    )
    assert "from 'base_link' to the camera's frame 'optical'" in recording.notes[0]
    check_motion(open_recording(path, InputSettings(mounting=(0.3, 0, 0.5, 0, 0.26, 0))), scene)


def test_a_base_other_than_the_odometrys(bag, scene):
    bag.rgbd().odometry()
    bag.mounting()
    bag.tf("/tf_static", scene.stamps[0], "base_link", "deck", RAISED)
    path = bag.write()
    deck_from_camera = se3.invert(RAISED) @ scene.base_from_camera
    check_motion(open_recording(path, InputSettings(base_frame="deck")), scene, deck_from_camera)
    with pytest.raises(InputError, match=r"input\.base_frame is 'dekc'"):
        open_recording(path, InputSettings(base_frame="dekc"))


def test_a_camera_that_moves_on_its_base(bag, scene):
    drive(bag.rgbd(), "base_link", "optical")
    *_, frame = open_recording(bag.write()).frames()
    np.testing.assert_allclose(frame.base_from_camera, scene.odom_from_base(frame.stamp), atol=1e-4)


@pytest.mark.parametrize("is_topic", [True, False])
def test_frames_after_odometry_stops_have_none(bag, scene, is_topic):
    bag.odometry() if is_topic else drive(bag, "odom", "base_link")
    bag.entries = [entry for entry in bag.entries if entry[0] < scene.stamps[6]]
    bag.rgbd().mounting()
    recording = open_recording(bag.write())
    assert [f.odom_from_base is not None for f in recording.frames()] == [True] * 6 + [False] * 4
    assert recording.notes == ["frames without odometry: 4 of 10"]


def test_tums_motion_capture_is_never_odometry(ros1_bag, scene):
    bag, kind = ros1_bag, "tf/tfMessage"
    bag.info("/camera/rgb/camera_info", frame="/openni_rgb_optical_frame")
    bag.colour("/camera/rgb/image_color", "/openni_rgb_optical_frame")
    for n, stamp in enumerate(scene.stamps):
        depth = np.where(scene.depth(n), scene.depth(n), np.nan).astype("<f4")
        bag.raw(
            "/camera/depth/image", stamp - 11_000_000, depth, "32FC1", "/openni_rgb_optical_frame"
        )
    drive(bag, "/world", "/kinect", kind=kind)
    bag.tf(
        "/tf", scene.stamps[5], "/kinect", "/openni_rgb_optical_frame", scene.base_from_camera, kind
    )
    path = bag.write()
    for settings in (InputSettings(), InputSettings(base_frame="kinect")):
        recording = open_recording(path, settings)
        frames = list(recording.frames())
        scene.check(frames)
        assert not recording.has_odometry
        assert all(frame.odom_from_base is None for frame in frames)
    np.testing.assert_allclose(frames[0].base_from_camera, scene.base_from_camera, atol=1e-9)


def test_truth_reaches_neither_odometry_nor_mounting_by_a_detour(bag, scene):
    bag.rgbd().odometry("/ground_truth/odom")
    bag.tf("/tf_static", scene.stamps[0], "world", "odom", np.eye(4))
    drive(bag, "world", "base_link")
    drive(bag, "world", "optical")
    path = bag.write()
    assert next(open_recording(path).frames()).base_from_camera is None
    assert not open_recording(path, InputSettings(mounting=(0,) * 6)).has_odometry


def test_a_static_odom_frame_is_no_odometry(bag, scene):
    bag.rgbd().mounting()
    bag.tf("/tf_static", scene.stamps[0], "odom", "base_link", np.eye(4))
    assert not open_recording(bag.write()).has_odometry


def test_several_odometry_topics_need_a_choice(bag, scene):
    bag.rgbd().mounting()
    bag.odometry("/wheels")
    bag.odometry("/visual")
    path = bag.write()
    recording = open_recording(path)
    assert not recording.has_odometry
    assert "/visual, /wheels" in recording.notes[0]
    check_motion(open_recording(path, InputSettings(odometry_topic="wheels")), scene)


def test_a_real_robots_tf_agrees_with_its_odometry_topic(public_data):
    bag, tree = Bag([public_data / "bags" / "ros2_evo_nav2_turtlebot.mcap"], []), TransformTree()
    for topic, _, message in bag.entries(["/tf", "/tf_static"]):
        tree.add(message, is_static=topic == "/tf_static")
    messages = list(bag.messages("/odom"))[100::500]
    assert len(messages) == 6
    for message in messages:
        pose = tree.odometry("odom", message.child_frame_id, header_stamp(message), 10**8)
        position = message.pose.pose.position
        np.testing.assert_allclose(pose[:2, 3], (position.x, position.y), atol=1e-3)
    mounting = tree.mounting("base_link", "oakd_rgb_camera_optical_frame", 0)
    np.testing.assert_allclose(mounting[:3, :3], se3.BODY_FROM_OPTICAL[:3, :3], atol=1e-6)


def test_ground_truth_from_a_topic_or_a_file(bag, scene):
    path = bag.rgbd().write(name="plain")
    assert open_recording(path).ground_truth is None
    (path / "groundtruth.txt").write_text("5 1 2 3 0 0 0 1\n")
    assert open_recording(path).ground_truth.positions.tolist() == [[1, 2, 3]]
    poses = [scene.odom_from_base(stamp) for stamp in scene.stamps]
    for stamp, pose in zip(scene.stamps, poses, strict=True):
        header = bag.header(stamp, "world")
        bag.add(
            "/ground_truth", stamp, "geometry_msgs/PoseStamped", header=header, pose=bag.pose(pose)
        )
    truth = open_recording(bag.write()).ground_truth
    assert tuple(truth.stamps) == scene.stamps
    np.testing.assert_allclose(truth.poses, poses, atol=1e-12)


@pytest.mark.parametrize("prefix", ["robot1/", "robot1_"])
def test_odometry_on_tf_is_found_behind_a_robots_prefix(bag, scene, prefix):
    drive(bag.rgbd(), f"{prefix}odom", f"{prefix}base_link")
    drive(bag, "robot2/odom", "robot2/base_link")
    bag.tf("/tf_static", scene.stamps[0], f"{prefix}base_link", "optical", scene.base_from_camera)
    check_motion(open_recording(bag.write()), scene)


@pytest.mark.parametrize("is_topic", [True, False])
def test_messages_may_lack_the_prefix_that_the_mounting_has(bag, scene, is_topic):
    bag.rgbd().odometry() if is_topic else drive(bag.rgbd(), "odom", "base_link")
    bag.tf("/tf_static", scene.stamps[0], "r1/base_link", "r1/optical", scene.base_from_camera)
    check_motion(open_recording(bag.write()), scene)


@pytest.mark.parametrize("top", ["wheels", "ground_truth/odom"])
def test_motion_on_tf_that_is_not_named_odometry_is_mentioned(bag, top):
    drive(bag.rgbd(), top, "base_link")
    bag.mounting()
    recording = open_recording(bag.write())
    assert not recording.has_odometry
    assert f"motion in '{top}'" in recording.unused["odometry"]


@pytest.mark.parametrize("is_topic", [True, False])
@pytest.mark.parametrize("ahead", [-(10**17), 30 * 10**9, 3 * 10**9])
def test_odometry_on_another_clock_is_matched_by_its_arrival(bag, scene, is_topic, ahead):
    bag.odometry() if is_topic else drive(bag, "odom", "base_link")
    for _, _, message in bag.entries:
        stamped = message if is_topic else message.transforms[0]
        stamped.header = bag.header(header_stamp(stamped) + ahead, "odom")
    bag.rgbd().mounting()
    recording = open_recording(bag.write())
    if ahead == 3 * 10**9:
        assert recording.notes[0].endswith("clocks differ, set input.odometry_delay=3.000")
    else:
        check_motion(recording, scene)
        assert "on another clock" in recording.notes[0]


def test_a_script_that_wrote_the_odometry_last_has_no_other_clock(bag, scene):
    bag.odometry()
    bag.entries = [(at + 10**12, topic, message) for at, topic, message in bag.entries]
    bag.rgbd().mounting()
    check_motion(open_recording(bag.write()), scene)
