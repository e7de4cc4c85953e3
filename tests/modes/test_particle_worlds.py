"""The particle mode end to end, on seeds that it was not tuned on."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import scenes
import wheeled
from loops import false_loops
from plumbline_slam import System, TrackingState, open_recording
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.modes.particle.messages import ParticleKeyframe
from plumbline_slam.sim.simulation import SimSettings, Simulation

mapped = partial(scenes.mapped, mode="particle")


@pytest.fixture(scope="module")
def corridor():
    simulation = Simulation("block", 81, SimSettings(duration=50, odometry_slips=0))
    frames = list(simulation.frames())
    return frames, simulation.ground_truth, mapped(frames)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("world", "seed", "has_right_angles"), [("block", 82, 1), ("circle", 83, 0)]
)
def test_a_ring_is_closed_and_right_angles_are_found_where_they_are(world, seed, has_right_angles):
    simulation = Simulation(world, seed)
    result, truth = mapped(simulation.frames()), simulation.ground_truth
    odometry = replace(truth, poses=simulation.odom_from_base @ simulation.base_from_camera)
    assert wheeled.return_error(result.trajectory, truth, simulation.return_frame) < 0.1
    assert compare(result.trajectory, truth).ate < min(0.5, compare(odometry, truth).ate / 2)
    assert len(result.map.loops) > false_loops(result.map, truth) == 0
    assert len(result.map.wall_angles) == 2 * has_right_angles


def test_the_maps_lines_and_obstacles_lie_on_the_walls(corridor):
    frames, truth, result = corridor
    assert list(result.trajectory.stamps) == [frame.stamp for frame in frames]
    lines, path = result.map.lines, result.trajectory.positions[30:, :2]
    runs = lines[:, 1] - lines[:, 0]
    upright = lines[np.abs(runs[:, 2]) > 0.99 * np.linalg.norm(runs, axis=1)].mean(axis=1)
    grid = result.map.grid
    echoes = grid.origin + grid.resolution * (np.argwhere(grid.cells == 100)[:, ::-1] + 0.5)
    for points in (upright[:, :2], echoes):
        aside = se2.turned(points - path[0], -np.arctan2(*(path[-1] - path[0])[::-1]))[:, 1]
        assert len(points) > 30
        assert np.mean((np.abs(aside) > 0.85) & (np.abs(aside) < 1.25)) > 0.9
    assert wheeled.scale_fitted_ate(result.trajectory, truth) < 0.03


@pytest.mark.slow
def test_the_seed_fixes_the_result(corridor):
    frames, _, result = corridor
    again, other = (mapped(frames, filter={"seed": seed}).trajectory.poses for seed in (0, 1))
    assert np.array_equal(again, result.trajectory.poses)
    assert 0 < np.abs(other - again).max() < 0.3


def test_keyframes_lag_until_the_robot_rests_and_are_never_rewritten(corridor):
    frames, said = corridor[0][:60], []
    system = System("particle", _listener=said.append)
    for frame in frames:
        system.feed(frame)
    early = system.map().keyframes
    assert frames[-15].stamp <= early.stamps[-1] < frames[-1].stamp
    system.feed(replace(frames[-1], stamp=frames[-1].stamp + 3 * 10**9))
    late = system.map().keyframes
    assert late.stamps[-1] == frames[-1].stamp
    np.testing.assert_array_equal(late.poses[: len(early)], early.poses)
    assert [m.id for m in said if isinstance(m, ParticleKeyframe)] == list(range(len(late)))


@pytest.mark.parametrize("slip", [(0.06, 0.0, 0.0), (0.0, 0.0, 0.04)])
def test_a_slip_is_seen_through(corridor, slip):
    frames, truth, _ = corridor
    slipped, counted = list(frames[:80]), frames[79].odom_from_base
    for k in range(80, len(frames)):
        counted = counted @ np.linalg.inv(frames[k - 1].odom_from_base) @ frames[k].odom_from_base
        counted = counted @ se2.lifted(slip) if k < 83 else counted
        slipped.append(replace(frames[k], odom_from_base=counted))
    assert wheeled.scale_fitted_ate(mapped(slipped).trajectory, truth) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.parametrize("noise", [0, 255])
def test_darkness_is_weak_tracking_and_never_nan(corridor, count, noise):
    frames, truth, _ = corridor
    rng, dark = np.random.default_rng(0), range(70, 90)
    blind = [
        replace(f, image=rng.integers(0, noise + 1, f.image.shape, np.uint8)) if k in dark else f
        for k, f in enumerate(frames)
    ]
    result = mapped(blind, filter={"particles": count})
    assert (result.states[70:75] == TrackingState.WEAK).all()
    assert (result.states[dark] != TrackingState.GOOD).all()
    assert (result.states[95:] == TrackingState.GOOD).all()
    assert np.isfinite(result.position_sigmas).all()
    assert np.isfinite(result.map.lines).all()
    assert compare(result.trajectory, truth).ate < 0.2


@pytest.mark.slow
def test_another_mounting_and_lens():
    mounting = {"mount_height": 0.6, "mount_tilt": -5, "mount_yaw": 15, "mount_error": 1.5}
    lens = {"width": 400, "height": 224, "field_of_view": 85, "distortion": -0.05}
    simulation = Simulation("curve", 84, SimSettings(duration=80, rate=6, **mounting, **lens))
    frames, truth = list(simulation.frames()), simulation.ground_truth
    own, odometry = mapped(frames).trajectory, wheeled.by_odometry(frames, truth)
    assert wheeled.scale_fitted_ate(own, truth) < wheeled.scale_fitted_ate(odometry, truth) / 2


@pytest.mark.slow
def test_a_real_corridor_beats_its_odometry(public_data):
    frames = list(open_recording(public_data / "icsl_corridor").frames())
    reference = wheeled.depth_reference(frames)
    errors = []
    for seed in (1, 2, 3):
        driven = wheeled.with_odometry(frames, reference, seed)
        both = mapped(driven).trajectory, wheeled.by_odometry(driven, reference)
        # The mode keeps the odometry's scale, so only the shape can be better.
        errors.append([wheeled.scale_fitted_ate(each, reference) for each in both])
    own, odometry = np.mean(errors, axis=0)
    assert own < 0.8 * odometry
