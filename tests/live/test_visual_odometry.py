"""The visual odometry: its sums against constructed motion, and its continuity in every mode."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from live_robot import MOUNTING, PICTURES, Robot, assert_near, odometry_at, stamp_of, transforms
from plumbline_slam.geometry import se2, se3
from plumbline_slam.live.initial_pose import read_initial_pose
from plumbline_slam.live.packets import CaptureInfo, TfSnapshot
from plumbline_slam.live.tf_parents import marked
from plumbline_slam.live.visual_odometry import VisualOdometry
from plumbline_slam.map.file.format import save_map
from plumbline_slam.modes import load_mode
from plumbline_slam.pipeline.messages import (
    CameraStep,
    LocalMapMessage,
    Lost,
    Pose,
    VehicleStructure,
)
from plumbline_slam.pipeline.offline import OfflineRunner
from plumbline_slam.sensors.wheel_odometry import OdometryNoise, WheelOdometry
from plumbline_slam.vehicle.ground_steps import GroundSteps
from scenes import CAMERA, mapped, pose_error
from station_network import FilingNetwork, Network, initial_pose

MOUNTED = CaptureInfo(0, 0, CAMERA, TfSnapshot("odom", "optical", MOUNTING, None))
NOISE = np.diag([1e-6] * 6)
OWNING = {"publish_odom_tf": True}


def on_circle(seconds):
    """The base at 0.5 m/s and 1 rad/s."""
    return se2.lifted((0.5 * np.sin(seconds), 0.5 - 0.5 * np.cos(seconds), seconds))


def camera_step(last_from_base, **fields):
    step = se3.invert(MOUNTING) @ last_from_base @ MOUNTING
    return CameraStep(step, NOISE, **{"by_odometry": False, "is_measured": True} | fields)


def followed(steps, capture=MOUNTED):
    odometry, answers = VisualOdometry(), enumerate([None, *steps])
    return [odometry.follow(Lost(stamp_of(n), step=step), capture) for n, step in answers]


def odometry_of(messages, capture):
    """The answers among `messages`, and the state at each."""
    odometry, answers = VisualOdometry(), [m for m in messages if isinstance(m, Pose | Lost)]
    return answers, [odometry.follow(answer, capture) for answer in answers]


def steps_of(poses):
    return se3.invert(np.array(poses[:-1])) @ np.array(poses[1:])


def without_wheels(frames, capture):
    tf = replace(capture.tf, odom_from_base=None)
    return [replace(frame, odom_from_base=None) for frame in frames], replace(capture, tf=tf)


def assert_follows_the_truth(states, recording, mounting, limits=(0.02, 1.0)):
    true = [recording.ground_truth.at(state.stamp, 0) @ se3.invert(mounting) for state in states]
    errors = pose_error(steps_of([state.odom_from_base for state in states]), steps_of(true))
    assert (errors < limits).all()


def test_the_twist_is_the_bases_own_and_predicts_the_next_poses():
    last = followed([camera_step(on_circle(0.1))] * 20)[-1]
    assert_near(last.odom_from_base, on_circle(2.0))
    assert last.twist == pytest.approx([0.5, 0, 0, 0, 0, 1.0], abs=1e-3)
    assert last.predicted(stamp_of(22)) == pytest.approx(on_circle(2.2), abs=1e-3)
    assert_near(last.predicted(stamp_of(100)), last.predicted(stamp_of(25)))


def test_both_covariances_are_those_of_noisy_steps():
    rng, exact = np.random.default_rng(0), camera_step(on_circle(0.1))
    ends = [
        followed(
            replace(exact, last_from_now=exact.last_from_now @ se3.from_vector(error))
            for error in rng.normal(0, 1e-3, (10, 6))
        )[-1]
        for _ in range(100)
    ]
    true = followed([exact] * 10)[-1]
    twists = np.array([end.twist - true.twist for end in ends])
    own_axes = se3.to_vector(se3.invert(true.odom_from_base) @ [end.odom_from_base for end in ends])
    poses = own_axes @ se3.turned_axes(true.odom_from_base).T
    for errors, covariance in ((twists, true.twist_covariance), (poses, true.pose_covariance)):
        assert 4.5 < np.mean(errors @ np.linalg.inv(covariance) * errors) * 6 < 7.5


def test_a_step_that_the_images_did_not_give_says_so():
    step = on_circle(0.1)
    by_wheels, guessed = (
        camera_step(step, is_measured=False, by_odometry=w) for w in (True, False)
    )
    _, *states = followed([camera_step(step), by_wheels, guessed, None, camera_step(step)])
    sigmas = np.sqrt([state.twist_covariance.diagonal() for state in states])
    assert (sigmas[[0, 4]] < 0.02).all()
    assert (sigmas[1:4] >= 1.0).all()
    assert [state.is_blind for state in states] == [False, False, True, True, False]
    assert_near(states[-1].odom_from_base, on_circle(0.5))


def test_the_frame_neither_tilts_nor_sinks():
    biased = se3.from_vector(np.array([0.05, 0.0, -0.0005, 0.0, 0.0005, 0.0]))
    level = se3.compose(np.eye(3), np.array([0.0, 0.0, 7.0])) @ MOUNTING
    drifted, held = (
        followed([camera_step(biased, level_from_camera=each)] * 400)[-1].odom_from_base
        for each in (None, level)
    )
    assert drifted[2, 3] < -2.0
    assert held[:3, 3] == pytest.approx([20.0, 0.0, 0.0], abs=0.03)
    assert se3.rotation_angle(held[:3, :3]) < 0.011


def test_the_noise_of_a_flying_height_is_in_the_covariance():
    steps, low = GroundSteps(WheelOdometry(OdometryNoise())), se3.from_vector(-0.02 * np.eye(6)[2])
    for number, mounting in enumerate([MOUNTING, low @ MOUNTING]):
        seen = VehicleStructure(stamp_of(number), np.zeros(3), True, mounting, np.zeros(2))
        step = steps.to(seen, (0, 0, 0), is_measured=True)
    sigma = np.sqrt(followed([step])[-1].twist_covariance[2, 2])
    assert sigma == pytest.approx(0.2, rel=0.02)


def test_a_vehicles_correction_is_spread_over_its_motion():
    steps = GroundSteps(WheelOdometry(OdometryNoise()))

    def turn_at(number, x, tracked):
        seen = VehicleStructure(stamp_of(number), np.array([x, 0, 0]), True, MOUNTING, np.zeros(2))
        step = steps.to(seen, tracked, is_measured=True)
        return step and se2.flattened(MOUNTING @ step.last_from_now @ se3.invert(MOUNTING))[2]

    assert turn_at(0, 0.0, (0, 0, 0)) is None
    assert turn_at(1, 0.0, (0, 0, 0.1)) == pytest.approx(0.0), "nothing moves at rest"
    turns = [turn_at(2 + n, 0.03 * (n + 1), (0.03, 0, 0)) for n in range(80)]
    assert max(turns) < 0.006
    assert sum(turns) == pytest.approx(0.1, abs=0.001)


@pytest.mark.parametrize(
    ("name", "frames"),
    [("manhattan", "flat_frames"), ("particle", "flat_frames"), ("wall_floor", "halls_frames")],
)
def test_a_correction_of_a_vehicles_map_makes_no_step(name, frames, request):
    frames, mode = request.getfixturevalue(frames)[:45], load_mode(name)
    stages = mode.build(mode.settings())

    def handle(message):
        if isinstance(message, LocalMapMessage) and message.stamp > frames[25].stamp:
            message = replace(message, pose=message.pose + np.array([2.0, 0.0, 0.0]))
        return stages.tracking.handle(message)

    runner = OfflineRunner(replace(stages, tracking=SimpleNamespace(handle=handle)))
    said = [message for frame in frames for message in runner.feed(frame)]
    tf = TfSnapshot("odom", "optical", frames[0].base_from_camera, None)
    poses, states = odometry_of(said, replace(MOUNTED, tf=tf))
    assert se3.sizes(steps_of([pose.map_from_camera for pose in poses]))[:, 0].max() > 1.5
    wheels = steps_of([frame.odom_from_base for frame in frames])
    assert (pose_error(steps_of([s.odom_from_base for s in states]), wheels) < (0.04, 2.0)).all()


def test_a_plain_camera_has_one_from_the_board_on(tour_messages, tour_capture):
    poses, states = odometry_of(tour_messages, tour_capture)
    own, tracked = [s.odom_from_base for s in states], [pose.map_from_camera for pose in poses]
    assert se3.sizes(se3.invert(own[0]) @ own[-1])[0] > 0.05
    assert (pose_error(steps_of(own), steps_of(tracked)) < (0.01, 0.5)).all()


def test_it_goes_on_through_a_reset_and_blind_frames(room_frames, room_capture, room_recording):
    frames, capture = without_wheels(room_frames[:22], room_capture)
    frames[15] = replace(frames[15], image=frames[15].image * 0, depth=None)
    network = Network(capture)
    network.play(frames[:10])
    network.runners["tracking"].renew(was_reset=True)
    network.idle(1.0)
    network.play(frames[10:])
    poses, states = odometry_of(network.sent, capture)
    assert se3.sizes(steps_of([pose.map_from_camera for pose in poses]))[9, 0] > 0.15
    assert_follows_the_truth(states, room_recording, capture.tf.base_from_camera, (0.03, 2.0))
    assert [n for n, state in enumerate(states) if state.is_blind] == [10, 15, 16]


@pytest.mark.parametrize("localize", [True, False])
def test_it_goes_on_in_a_stored_map_while_lost_found_and_misled(
    room_frames, room_capture, room_recording, tmp_path, localize
):
    save_map(tmp_path / "map.npz", mapped(room_frames[8:20]).map)
    frames, capture = without_wheels(room_frames[4:20], room_capture)
    network = FilingNetwork(capture, tmp_path, map=tmp_path / "map.npz", localize=localize)
    network.play(frames[:12])
    guess = initial_pose(se2.lifted((5.0, 5.0, 2.0)), np.zeros((6, 6)))
    network.runners["tracking"].suggest(read_initial_pose(guess, "map"))
    network.play(frames[12:])
    answers, states = odometry_of(network.sent, capture)
    assert [type(answers[n]) for n in (0, 11)] == [Lost, Pose]
    assert len(states) == len(frames)
    assert not any(state.is_blind for state in states)
    assert_follows_the_truth(states, room_recording, capture.tf.base_from_camera)


def test_our_own_transform_is_neither_odometry_nor_a_rival():
    robot = Robot(OWNING)
    robot.hear("tf_static", transforms(("footprint", "base_link", odometry_at(0))), 0.0)
    for number in range(40):
        robot.send(number, ("tf_static", *PICTURES))
        ours = transforms(("odom", "footprint", np.eye(4)), stamp=marked(stamp_of(number + 1)))
        robot.hear("tf", ours, number / 10)
    assert len(robot.frames) == 40
    assert all(frame.odom_from_base is None for frame in robot.frames)
    frames = robot.captures[-1].tf.frames
    assert (frames.odom, frames.base, frames.child) == ("odom", "base_link", "footprint")
    assert_near(frames.base_from_child, se3.invert(odometry_at(0)))
    assert robot.complaints(4.0) == {}


def test_the_base_is_left_to_a_rival_until_that_stops():
    robot = Robot(OWNING).drive(range(30))
    assert robot.captures[-1].tf.frames.child == ""
    assert "TF already hangs 'base_link' on 'odom'" in robot.complaints(3.0)["rival"]
    robot.drive(range(30, 70), ("odom", *PICTURES))
    assert robot.captures[-1].tf.frames.child == "base_link"
    assert_near(robot.frames[-1].odom_from_base, odometry_at(69))
    assert robot.complaints(7.0) == {}


def test_a_hand_held_cameras_own_tree_is_hung_on_the_odometry():
    robot = Robot(OWNING).drive(range(3), PICTURES)
    camera = robot.captures[-1].tf.camera_frame
    robot.hear("tf_static", transforms(("camera_link", camera, se3.BODY_FROM_OPTICAL)), 0.3)
    frames = robot.drive([4], PICTURES).captures[-1].tf.frames
    assert (frames.base, frames.child) == (camera, "camera_link")
    assert_near(se3.BODY_FROM_OPTICAL @ frames.base_from_child, np.eye(4))


@pytest.mark.parametrize(
    ("fused", "topics", "is_taken"),
    [
        ({"tf"}, ("odom", "tf"), True),
        ({"tf"}, ("tf",), False),
        ({"odom", "tf"}, ("odom", "tf"), False),
    ],
)
def test_a_filters_odometry_serves_map_to_odom_and_not_tracking(fused, topics, is_taken):
    robot = Robot()
    robot.synchronizer.body.fused = fused
    robot.drive(range(5), ("tf_static", *topics, *PICTURES))
    assert [frame.odom_from_base is not None for frame in robot.frames] == [is_taken] * 5
    assert_near(robot.captures[-1].tf.odom_from_base, odometry_at(4))
