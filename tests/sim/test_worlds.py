from functools import cache

import numpy as np
import pytest

from plumbline_slam.geometry import se3
from plumbline_slam.sim.scene import placed
from plumbline_slam.sim.simulation import SimSettings, Simulation

EXACT = {"image_noise": 0, "exposure_drift": 0, "depth_noise": 0, "min_depth": 0, "max_depth": 13}
SEEDS = range(3)
HAND_HELD = ["room", "ring", "corridor", "clutter"]


@cache
def exact(world, seed, **settings):
    return Simulation(world, seed, SimSettings(width=80, height=60, **EXACT, **settings))


def points_of(simulation, world_from_camera):
    pixels = np.dstack(np.meshgrid(np.arange(80), np.arange(60)))
    points = simulation.camera.rays(pixels) * simulation.render(world_from_camera).depth[..., None]
    return se3.apply(world_from_camera, points)


def normals_of(points):
    return se3.unit(np.cross(np.diff(points, axis=0)[:, 1:], np.diff(points, axis=1)[1:]))


def share_along_the_building(simulation, index):
    normals = normals_of(points_of(simulation, simulation.ground_truth.poses[index]))
    axes = [(0, 0, 1), *((np.cos(a), np.sin(a), 0) for a in simulation.wall_angles)]
    return np.mean(np.abs(normals @ np.transpose(axes)).max(axis=-1) > np.cos(np.radians(5)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("world", HAND_HELD)
def test_path_starts_at_rest_is_smooth_and_keeps_clear(world, seed):
    simulation = exact(world, seed)
    poses = simulation.ground_truth.poses
    steps = se3.to_vector(se3.invert(poses[:-1]) @ poses[1:])
    assert np.linalg.norm(poses[1, :2, 3] - poses[0, :2, 3]) < 0.001
    assert np.linalg.norm(steps[:, :3], axis=1).max() < 0.06
    assert np.degrees(np.linalg.norm(steps[:, 3:], axis=1)).max() < 4
    assert np.abs(np.diff(steps, axis=0)).max() < 0.01
    for index in range(0, len(simulation), 10):
        depth = simulation.frame(index).depth
        assert depth[depth > 0].min() > 0.5
        assert depth.all() or world == "corridor"


@pytest.mark.parametrize("out_of_true", [0.0, 1.0])
@pytest.mark.parametrize("world", ["room", "ring", "corridor"])
def test_wall_angles_are_those_of_the_rendered_walls(world, out_of_true):
    simulation = exact(world, 0, out_of_true=out_of_true)
    matched = set()
    for wall in simulation.world.walls:
        # Above the doors and pictures, looking at the wall.
        pose = wall.frame(wall.length / 2, 0.3, 2.35) @ placed(0, 0, 0, -np.pi / 2)
        points = points_of(simulation, pose @ se3.BODY_FROM_OPTICAL)
        x, y, z = normals_of(points).mean(axis=(0, 1))
        errors = np.abs(np.sin(np.arctan2(y, x) - simulation.wall_angles))
        assert max(errors.min(), abs(z)) < 1e-5
        matched.add(errors.argmin())
    assert len(matched) == len(simulation.wall_angles)


def test_out_of_true_turns_each_wall_by_up_to_that_angle():
    true, built = (exact("ring", 0, out_of_true=angle).world.walls for angle in (0.0, 1.0))
    turns = np.degrees([np.sin(a.heading - b.heading) for a, b in zip(true, built, strict=True)])
    assert 0.5 < np.abs(turns).max() <= 1.0
    assert len(exact("ring", 0, out_of_true=1.0).wall_angles) == len(built)


@pytest.mark.parametrize("world", HAND_HELD)
def test_floor_is_at_zero(world):
    simulation = exact(world, 0)
    x, y, _ = simulation.ground_truth.positions[0]
    looking_down = placed(x, y, 0.5) @ np.diag([1.0, -1.0, -1.0, 1.0])
    np.testing.assert_allclose(simulation.render(looking_down).depth, 0.5, rtol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_room_has_an_odd_wall_and_ends_at_its_first_view(seed):
    simulation = exact("room", seed)
    angles, poses = simulation.wall_angles, simulation.ground_truth.poses
    square = np.abs(np.cos(angles - np.roll(angles, 1))) < 1e-9
    assert sorted(square) == [False, False, True]
    np.testing.assert_allclose(poses[-1], poses[0], atol=1e-9)
    headings = np.unwrap(np.arctan2(poses[:, 1, 2], poses[:, 0, 2]))
    assert headings[-1] - headings[0] == pytest.approx(2 * np.pi)
    assert 0.02 < np.ptp(poses[:, 2, 3]) < 0.1


@pytest.mark.parametrize("seed", range(8))
def test_ring_has_distinct_directions_and_overruns_its_start(seed):
    simulation = exact("ring", seed)
    angles, walls = np.degrees(simulation.wall_angles), simulation.world.walls
    assert len(angles) in (5, 6)
    assert np.diff(angles, append=angles[0] + 180).min() >= 12
    outer = np.array([wall.heading for wall in walls[: len(angles)]])
    assert np.abs(np.cos(outer - np.roll(outer, 1))).min() > np.sin(np.radians(9.9))

    ground = simulation.ground_truth.positions[:, :2]
    steps = np.linalg.norm(np.diff(ground, axis=0), axis=1)
    assert 38 < steps.sum() < 42
    assert np.median(steps) * 15 == pytest.approx(0.8, rel=0.01)
    back = 100 + np.linalg.norm(ground[100:] - ground[0], axis=1).argmin()
    assert steps[back:].sum() == pytest.approx(3.0, abs=0.05)


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_shows_forward_motion_in_the_blank_stretch(seed):
    simulation = exact("corridor", seed)

    def change(index):
        pose = simulation.ground_truth.poses[index]
        here, ahead = simulation.render(pose), simulation.render(placed(0.3, 0, 0) @ pose)
        grey_levels = np.abs(here.image.astype(int) - ahead.image).max()
        return grey_levels, np.abs(here.depth - ahead.depth).max()

    grey_levels, metres = np.max([change(index) for index in simulation.hard_frames], axis=0)
    assert len(simulation.hard_frames) > 4 * 15
    assert grey_levels <= 1
    assert metres < 1e-5
    assert change(0)[0] > 50


@pytest.mark.parametrize("seed", SEEDS)
def test_clutter_hides_the_building_at_first(seed):
    simulation = exact("clutter", seed)
    assert simulation.hard_frames == range(5 * 15)
    assert max(share_along_the_building(simulation, i) for i in simulation.hard_frames) < 0.12
    assert share_along_the_building(simulation, -1) > 0.7
