"""The whole mode, in simulated worlds."""

from dataclasses import replace

import numpy as np
import pytest

from measures import doubled_walls, wall_direction_errors
from plumbline_slam import TrackingState
from plumbline_slam.frontend.rgbd.depth_bias import DEPTH_BIAS_TERMS, depth_bias_image
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.map.slam_map import FREE
from scenes import mapped


def tilts(result, truth):
    """Degrees by which each pose has the vertical wrong."""
    cosines = (result.trajectory.poses[:, 2, :3] * truth.poses[:, 2, :3]).sum(axis=1)
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


def test_a_ring_of_corridors_at_odd_angles(simulated):
    simulation, frames = simulated("ring", 22, rate=6)
    result, truth = mapped(frames), simulation.ground_truth
    error = compare(result.trajectory, truth)
    assert error.ate < 0.05
    assert np.degrees(error.rotation.mean()) < 0.3
    assert len(result.map.wall_angles) == len(simulation.wall_angles)
    assert wall_direction_errors(result, truth, simulation.wall_angles).max() < 0.5
    assert doubled_walls(result.map) == 0
    at_keyframes = truth.positions[np.searchsorted(truth.stamps, result.map.keyframes.stamps)]
    first, second = result.map.loops.T
    assert (second - first).max() > 0.7 * len(at_keyframes)
    assert np.linalg.norm(at_keyframes[first] - at_keyframes[second], axis=1).max() < 2


def test_a_room_is_level_with_its_floor_and_free_where_the_camera_looked(room):
    simulation, frames = room
    result, truth = mapped(frames), simulation.ground_truth
    assert compare(result.trajectory, truth).ate < 0.005
    assert compare(result.online, truth).ate < 0.01
    assert (result.states == TrackingState.GOOD).all()
    assert tilts(result, truth).max() < 0.3
    heights = result.trajectory.positions[:, 2] - result.map.floor_height
    assert heights == pytest.approx(truth.positions[:, 2], abs=0.02)
    grid, ahead = result.map.grid, (result.trajectory.poses @ [0, 0, 0.4, 1])[:, :2]
    columns, rows = ((ahead - grid.origin) / grid.resolution).astype(int).T
    assert (grid.cells[rows, columns] == FREE).mean() > 0.95


def test_the_papers_method_alone(room):
    simulation, frames = room
    result = mapped(frames, method="paper")
    error = compare(result.trajectory, simulation.ground_truth)
    assert error.ate < 0.08
    assert np.degrees(error.rotation.mean()) < 1.0
    assert len(result.map.loops) == 0
    assert result.trajectory.poses == pytest.approx(result.online.poses, abs=1e-9)


@pytest.mark.slow
def test_the_papers_method_stays_rigid_over_many_keyframes(simulated):
    simulation, frames = simulated("ring", 22, rate=6)
    result = mapped(frames, method="paper")
    assert np.linalg.det(result.trajectory.poses) == pytest.approx(1.0, abs=1e-9)
    assert np.median(tilts(result, simulation.ground_truth)) < 0.5


def test_a_manhattan_world_has_two_square_walls_and_still_tracks(room):
    simulation, frames = room
    result = mapped(frames, structure={"world": "manhattan"})
    assert np.degrees(np.ptp(result.map.wall_angles)) == pytest.approx(90)
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 23])
def test_clutter_is_tracked_and_the_structure_found_afterwards(simulated, seed):
    simulation, frames = simulated("clutter", seed, rate=10)
    result = mapped(frames)
    assert (result.states != TrackingState.COASTING).all()
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.01
    assert tilts(result, simulation.ground_truth).max() < 1.0


@pytest.mark.slow
@pytest.mark.parametrize(("odometry", "limit"), [(False, 0.5), (True, 0.08)])
def test_a_blank_corridor_is_weak_and_carried_by_odometry_or_speed(simulated, odometry, limit):
    simulation, frames = simulated("corridor", 24, rate=6, odometry=odometry)
    result, blank = mapped(frames), simulation.hard_frames
    assert (result.states[blank] == TrackingState.WEAK).all()
    assert result.states[-1] == TrackingState.GOOD
    assert result.position_sigmas[blank[-1]] > 2 * result.position_sigmas[blank[0] // 2]
    error = compare(result.trajectory, simulation.ground_truth)
    assert error.ate < limit
    assert np.degrees(error.rotation.max()) < 0.5
    assert len(result.map.loops) == 0


def test_with_odometry_the_map_starts_as_the_odometry_frame(simulated):
    _, frames = simulated("room", 25, rate=10, odometry=True, duration=3)
    result = mapped(frames)
    offset = se3.sizes(se3.invert(frames[0].odom_from_camera) @ result.trajectory.poses[0])
    assert (offset < (1e-4, 0.005)).all()
    assert result.map.floor_height == pytest.approx(0, abs=0.02)


@pytest.mark.slow
def test_lens_distortion_is_applied(simulated):
    simulation, frames = simulated("room", 26, rate=10, distortion=-0.2, duration=5)
    ignored = [replace(frame, camera=replace(frame.camera, distortion=())) for frame in frames]
    right, wrong = (
        compare(mapped(f).trajectory, simulation.ground_truth) for f in (frames, ignored)
    )
    assert right.ate < 0.004
    assert wrong.ate > 3 * right.ate


@pytest.mark.slow
def test_a_warped_depth_sensor_is_calibrated_on_the_way(simulated):
    simulation, frames = simulated("ring", 22, rate=6)
    warp = np.zeros(DEPTH_BIAS_TERMS)
    warp[[0, 1, 3, 5]] = 0.015, -0.004, 0.006, 0.004
    error = depth_bias_image(warp, simulation.camera)
    result = mapped(replace(f, depth=f.depth / (1 + f.depth * error)) for f in frames[:120])
    assert result.map.mode_arrays["depth_warp"] == pytest.approx(warp, abs=0.002)
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.03
