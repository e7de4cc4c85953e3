"""Which way is up with no mounting, and the final map's frame."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from plumbline_slam import Camera, Frame, System, load_map, open_recording
from plumbline_slam.geometry import se3
from plumbline_slam.live.packets import CaptureInfo, TfSnapshot
from plumbline_slam.map.slam_map import OCCUPIED
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.sim.simulation import SimSettings, Simulation
from scenes import CAMERA, CORRIDOR, FLOOR, ROOM, camera_at, mapped, pose_error, view_of
from station_network import FilingNetwork

SWEEP = np.array([camera_at(0.03 * k, yaw=0.3 + 0.03 * k, pitch=0.25) for k in range(8)])


def turned(frames, quarters):
    """Their images turned clockwise, as from a pinhole camera that is rolled the other way."""
    for frame in frames:
        for _ in range(quarters):
            c = frame.camera
            camera = Camera(c.height, c.width, c.fy, c.fx, c.height - 1 - c.cy, c.cx)
            image, depth = (
                cv2.rotate(a, cv2.ROTATE_90_CLOCKWISE) for a in (frame.image, frame.depth)
            )
            frame = replace(frame, camera=camera, image=image, depth=depth)
        yield frame


def rolled(poses, quarters):
    return poses @ se3.from_vector(np.array([0, 0, 0, 0, 0, -quarters * np.pi / 2]))


def tilts(poses, true_poses):
    return np.degrees(np.arccos((poses[:, 2, :3] * true_poses[:, 2, :3]).sum(axis=1).clip(-1, 1)))


def filmed(planes, poses, **look):
    views = (view_of(np.array(planes, float), pose, noise=0.001, **look) for pose in poses)
    return [
        Frame(k * 10**8, CAMERA, view.image, 1 / view.inverse_depth.clip(0.01))
        for k, view in enumerate(views)
    ]


@pytest.fixture(scope="module")
def room():
    """Furnished, with one wall off square. Gives the frames and their true poses."""
    simulation = Simulation("room", 7, SimSettings(width=160, height=120, rate=6, duration=9))
    return list(simulation.frames()), simulation.ground_truth.poses


@pytest.mark.slow
@pytest.mark.parametrize("quarters", range(4))
def test_a_camera_held_any_way_up_gives_an_upright_map_on_its_floor(room, quarters):
    result, truth = mapped(turned(room[0], quarters)), rolled(room[1], quarters)
    assert result.map.is_level
    assert result.map.floor_height == 0
    assert tilts(result.trajectory.poses, truth).max() < 1
    assert result.trajectory.positions[:, 2] == pytest.approx(truth[:, 2, 3], abs=0.03)
    assert tilts(result.online.poses, truth)[18 if quarters else 0 :].max() < 2, "within 3 s"


@pytest.mark.parametrize("quarters", [1, 3])
def test_walls_that_are_not_square_show_the_vertical_without_a_floor(quarters):
    walls = [[-0.5, -np.sqrt(0.75), 0, -0.6], [-0.5, np.sqrt(0.75), 0, -0.6]]
    poses = np.array([camera_at(0.03 * k, yaw=0.03 * k, pitch=0.5) for k in range(8)])
    result = mapped(turned(filmed(walls, poses, textured=False), quarters))
    assert tilts(result.trajectory.poses, rolled(poses, quarters)).max() < 1
    assert np.isnan(result.map.floor_height)
    assert result.trajectory.positions[0, 2] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("quarters", [1, 2])
def test_where_the_room_and_the_top_of_the_image_disagree_weakly_the_map_is_not_level(quarters):
    poses = np.array([camera_at(0.03 * k, pitch=0.15) for k in range(4)])
    result = mapped(turned(filmed(CORRIDOR, poses), quarters))
    assert not result.map.is_level
    assert np.isnan(result.map.floor_height)
    assert np.array_equal(result.map_from_live, np.eye(4))


def test_all_of_the_result_is_on_the_floor_and_along_the_walls():
    system = System()
    live = [system.feed(frame) for frame in filmed(ROOM, SWEEP)]
    assert system.map().floor_height == pytest.approx(-1.2, abs=0.01)
    result = system.finish()
    for poses in (result.trajectory.poses, result.online.poses):
        assert (pose_error(poses, SWEEP) < (0.01, 0.5)).all()
    assert (pose_error(result.map.keyframes.poses[0], SWEEP[0]) < (0.01, 0.5)).all()
    assert np.abs(np.sin(2 * result.map.wall_angles)).min() < 1e-9

    def off_the_room(points):
        return np.abs(points @ ROOM[:, :3].T - ROOM[:, 3]).min(axis=-1).max()

    planes, grid = result.map.planes, result.map.grid
    assert off_the_room(result.map.points) < 0.03
    assert off_the_room(planes.corners) < 0.02
    on_planes = np.einsum("pi,pki->kp", planes.normals, planes.corners)
    assert on_planes == pytest.approx(np.tile(planes.offsets, (4, 1)))
    cells = grid.origin + (np.argwhere(grid.cells == OCCUPIED)[:, ::-1] + 0.5) * grid.resolution
    assert off_the_room(np.column_stack([cells, np.ones(len(cells))])) < grid.resolution

    turn = result.map_from_live[:3, :3]
    covariance = se3.turned_axes(result.map_from_live)
    covariance = covariance @ live[-1].covariance @ covariance.T
    assert se3.rotation_angle(turn) == pytest.approx(0.3, abs=0.005)
    assert result.online.poses[-1] == pytest.approx(result.map_from_live @ live[-1].map_from_camera)
    assert result.position_covariances[-1] == pytest.approx(covariance[:3, :3])
    assert result.rotation_sigmas[-1] ** 2 == pytest.approx(covariance.diagonal()[3:], rel=1e-5)


def test_a_table_is_not_taken_for_a_floor_that_was_never_seen():
    poses = np.array([camera_at(0.02 * k, z=1.5, pitch=0.1) for k in range(4)])
    walls = [[-1, 0, 0, -2.3], [0, -1, 0, -1.0]]
    frames = filmed([FLOOR, *walls], poses)
    for frame, table in zip(frames, filmed([[0, 0, 1, 0.9], *walls], poses), strict=True):
        frame.depth[:, 140:], frame.image[:, 140:] = table.depth[:, 140:], table.image[:, 140:]
    result = mapped(frames)
    assert result.map.is_level
    assert (result.map.planes.normals[:, 2] > 0.99).sum() == 1
    assert np.isnan(result.map.floor_height)


def test_a_mounting_fixes_the_frame():
    result = mapped(replace(frame, base_from_camera=SWEEP[2]) for frame in filmed(ROOM, SWEEP))
    assert np.array_equal(result.map_from_live, np.eye(4))
    assert result.map.is_level


@pytest.mark.slow
@pytest.mark.parametrize("localize", [False, True])
def test_a_stored_map_never_moves(room, localize):
    frames = list(turned(room[0], 1))
    system = System()
    system.feed_all(frames[:30])
    stored = system.map()
    later = System(map=stored, localize=localize)
    later.feed_all(frames[15:])
    result = later.finish()
    assert np.array_equal(result.map_from_live, np.eye(4))
    assert np.array_equal(
        result.map.keyframes.poses[: len(stored.keyframes)], stored.keyframes.poses
    )
    assert (len(result.map.keyframes) > len(stored.keyframes)) != localize
    truth = rolled(room[1], 1)
    expected = stored.keyframes.poses[0] @ se3.invert(truth[0]) @ truth[-1]
    assert (pose_error(result.trajectory.poses[-1], expected) < (0.1, 2)).all()


def test_the_nodes_turn_upright_as_they_go_and_save_the_map_on_its_floor(room, tmp_path):
    frames, truth = list(turned(room[0][:30], 1)), rolled(room[1][:30], 1)
    capture = CaptureInfo(
        0, frames[0].stamp, frames[0].camera, TfSnapshot("", "optical", None, None)
    )
    network = FilingNetwork(capture, tmp_path)
    network.play(frames)
    network.idle(1.0)
    poses = np.array([pose.map_from_camera for pose in network.said(Pose)])
    assert tilts(poses[-10:], truth[-10:]).max() < 2
    assert network.map().floor_height < -1
    network.keeper.save_if_due(0.0)
    for save in (lambda: network.keeper.save_if_due(1e6), network.keeper.save):
        save().result()
        saved = load_map(tmp_path / "map.npz")
        assert saved.floor_height == 0
        assert saved.keyframes.positions[0, 2] == pytest.approx(truth[0, 2, 3], abs=0.03)


@pytest.mark.slow
def test_a_kitchen_that_was_scanned_in_portrait(public_data):
    recording = open_recording(public_data / "arkit_kitchen_5hz", duration=20)
    result = mapped(recording.frames())
    truth = np.array([recording.ground_truth.at(s, 10**9) for s in result.trajectory.stamps[1:]])
    assert result.map.is_level
    assert np.median(tilts(result.trajectory.poses[1:], truth)) < 2
    assert 1.4 < np.median(result.trajectory.positions[:, 2]) < 1.8


def test_a_real_corridor_upside_down(public_data):
    frames = open_recording(public_data / "icsl_corridor", duration=16).frames()
    result = mapped(turned(frames, 2))
    assert result.map.is_level
    assert result.trajectory.poses[:, 2, 1].min() > 0.98
    assert result.trajectory.positions[:, 2] == pytest.approx(1.27, abs=0.1)
