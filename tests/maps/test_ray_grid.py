from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam.map.grid.extent import MAX_CELLS
from plumbline_slam.map.grid.ray_grid import (
    NO_RAYS,
    RayGridSettings,
    Rays,
    boundary_rays,
    build_ray_grid,
)
from plumbline_slam.map.slam_map import FREE, OCCUPIED, UNKNOWN
from scenes import camera_at

# Boxes as left, bottom, right and top: two rooms, and a doorway of 0.8 m between them.
WALLS = (
    np.array(
        [
            [-0.1, -0.1, 6.1, 0.0],
            [-0.1, 3.0, 6.1, 3.1],
            [-0.1, 0.0, 0.0, 3.0],
            [6.0, 0.0, 6.1, 3.0],
            [2.95, 0.0, 3.05, 1.1],
            [2.95, 1.9, 3.05, 3.0],
        ]
    )
    + 0.02
)
PERSON = np.array([[1.4, 1.4, 1.7, 1.7]])
SONAR = np.radians([-90, -45, 0, 45, 90]), np.radians(30)
LASER = np.radians(np.arange(0, 360, 4)), np.radians(1)
NOWHERE = np.empty((0, 2))
SETTINGS = RayGridSettings()


def scan(pose, sensor, boxes=WALLS):
    """The nearest echo within each beam."""
    bearings, spread = sensor
    angles = pose[2] + bearings[:, None] + spread * np.linspace(-0.5, 0.5, 15)
    along = np.stack([np.cos(angles), np.sin(angles)], axis=-1)[:, :, None, None]
    crossings = (boxes.reshape(-1, 2, 2) - pose[:2]) / along
    enters, leaves = crossings.min(axis=3).max(axis=3), crossings.max(axis=3).min(axis=3)
    distances = np.where((enters < leaves) & (enters > 0), enters, np.inf).min(axis=(1, 2))
    directions = np.column_stack([np.cos(bearings), np.sin(bearings)])
    ones = np.ones(len(bearings))
    return Rays(0 * directions, directions, distances, ones, spread * ones)


def poses_in_both_rooms(count):
    rng = np.random.default_rng(0)
    poses = rng.uniform([0.3, 0.3, -np.pi], [2.6, 2.7, np.pi], (count, 3))
    poses[::2, 0] += 3.1
    return poses


def centres(grid, state):
    return (np.argwhere(grid.cells == state)[:, ::-1] + 0.5) * grid.resolution + grid.origin


def clearance(points, boxes=WALLS):
    """Metres to the nearest box."""
    outside = np.maximum(boxes[:, :2] - points[:, None], points[:, None] - boxes[:, 2:])
    return np.linalg.norm(outside.clip(0), axis=2).min(axis=1)


def at(grid, x, y):
    column, row = ((np.array([x, y]) - grid.origin) / grid.resolution).astype(int)
    return grid.cells[row, column]


@pytest.mark.parametrize(("sensor", "count"), [(SONAR, 800), (LASER, 150)], ids=["sonar", "laser"])
def test_walls_are_thin_and_whole_and_the_doorway_is_open(sensor, count):
    poses = poses_in_both_rooms(count)
    grid = build_ray_grid(poses, [scan(pose, sensor) for pose in poses], NOWHERE, SETTINGS)
    assert (clearance(centres(grid, OCCUPIED)) < 0.1).mean() > 0.99
    assert (clearance(centres(grid, FREE)) > 0).mean() > 0.995
    assert {at(grid, 3.02, y) for y in np.arange(1.25, 1.8, 0.05)} == {FREE}
    assert np.mean([at(grid, x, 0.02) == OCCUPIED for x in np.arange(0.32, 2.7, 0.05)]) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("sensor", [SONAR, LASER], ids=["sonar", "laser"])
def test_a_person_is_an_obstacle_only_while_they_stay(sensor):
    poses = poses_in_both_rooms(600)
    poses = poses[clearance(poses[:, :2], PERSON) > 0.2]
    crowded = [scan(pose, sensor, np.vstack([WALLS, PERSON])) for pose in poses]
    passing = crowded[:50] + [scan(pose, sensor) for pose in poses[50:]]
    stayed, left = (build_ray_grid(poses, rays, NOWHERE, SETTINGS) for rays in (crowded, passing))
    assert (clearance(centres(stayed, OCCUPIED), PERSON) < 0.05).sum() > 10
    assert clearance(centres(left, OCCUPIED), PERSON).min() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("sensor", [SONAR, LASER], ids=["sonar", "laser"])
def test_a_lost_echo_clears_nothing_behind_a_wall(sensor):
    poses, rng = poses_in_both_rooms(1200), np.random.default_rng(1)
    rays = []
    for whole in (scan(pose, sensor) for pose in poses):
        lost = rng.random(len(whole.distances)) < 0.02
        rays.append(replace(whole, distances=np.where(lost, 4, whole.distances), has_echo=~lost))
    free = centres(build_ray_grid(poses, rays, NOWHERE, SETTINGS), FREE)
    assert ((free > 0) & (free < [6.05, 3.05])).all(axis=1).mean() > 0.99


@pytest.mark.parametrize("yaw", np.radians([0, 15, 90, 133, 180, 270]))
def test_a_cone_clears_its_sector_and_nothing_else(yaw):
    cone = Rays([[0, 0]], [[1, 0]], [2.0], [True], [np.radians(30)])
    grid = build_ray_grid(np.array([[1.01, -2.01, yaw]]), [cone], NOWHERE, SETTINGS)
    offsets = (centres(grid, FREE) - [1.01, -2.01]) @ [1, 1j] * np.exp(-1j * yaw)
    assert np.abs(offsets).max() < 2
    assert np.abs(np.angle(offsets, deg=True)).max() < 15.01
    assert len(offsets) * 0.05**2 == pytest.approx(np.pi * 1.95**2 / 12, rel=0.03)


def test_the_way_driven_is_free_but_not_a_jump():
    echo = Rays([[0, 0]], [[1, 0]], [0.52], [True], [0.0])
    driven = np.array([[0.0, 0.0], [0.9, 0.0], [5.0, 0.0]])
    grid = build_ray_grid(np.zeros((3, 3)), [echo] * 3, driven, SETTINGS)
    assert at(grid, 0.52, 0.01) == at(grid, 0.5, 0.08) == at(grid, 5, 0.08) == FREE
    assert at(grid, 0.5, 0.18) == at(grid, 3, 0) == UNKNOWN


def test_a_threshold_that_was_driven_over_leaves_room_for_the_robot_but_a_wall_beside_it_stays():
    across, along = np.arange(-0.59, 0.6, 0.02), np.arange(1.6, 2.0, 0.02)
    threshold = np.column_stack([np.full_like(across, 1.02), across])
    wall = np.column_stack([along, np.full_like(along, 0.17)])
    points = np.vstack([threshold, wall])
    rays = [boundary_rays(part, np.ones(len(part), bool), np.eye(4)) for part in (threshold, wall)]
    driven = np.column_stack([np.arange(0, 2.5, 0.5), np.zeros(5)])
    grid = build_ray_grid(np.zeros((6, 3)), rays * 3, driven, SETTINGS)
    states = np.array([at(grid, *point) for point in points])
    is_cleared = (points[:, 0] < 1.5) & (np.abs(points[:, 1]) < 0.25)
    assert (states[np.abs(points[:, 1]) > 0.25] == OCCUPIED).all()
    assert (states[is_cleared & (np.abs(points[:, 1]) < 0.2)] == FREE).all()
    assert (states[len(threshold) :] == OCCUPIED).all()


def test_far_silent_and_broken_readings_are_no_obstacles():
    rays = Rays(np.zeros((3, 2)), [[1, 0], [0, 1], [-1, 0]], [9, 1, np.nan], [1, 0, 1], np.zeros(3))
    grid = build_ray_grid(np.zeros((3, 3)), [rays] * 3, NOWHERE, SETTINGS)
    assert OCCUPIED not in grid.cells
    assert centres(grid, FREE).max(axis=0) == pytest.approx([SETTINGS.max_range, 1], abs=0.15)


def test_nothing_seen_gives_one_unknown_cell():
    for count in (0, 2):
        grid = build_ray_grid(np.zeros((count, 3)), [NO_RAYS] * count, NOWHERE, SETTINGS)
        assert grid.cells.tolist() == [[UNKNOWN]]


def test_a_wild_pose_gives_coarser_cells_and_not_a_huge_grid():
    poses = np.array([[1.0, 1.0, 0.1], [4e4, 1.0, 0.0]])
    rays = scan(poses[0], LASER)
    wide = replace(rays, spreads=rays.spreads * 30)
    grid = build_ray_grid(poses, [rays, wide], poses[:, :2], SETTINGS)
    assert grid.cells.size <= MAX_CELLS
    assert grid.resolution > SETTINGS.resolution


def test_boundary_rays_run_from_under_the_camera_to_the_points():
    points = np.array([[1.0, 0.5], [2.0, -1.0]])
    rays = boundary_rays(points, np.array([True, False]), camera_at(x=0.1, y=0.2))
    assert np.allclose(rays.origins, [0.1, 0.2])
    assert np.allclose(rays.origins + rays.distances[:, None] * rays.directions, points)
    assert rays.has_echo.tolist() == [True, False]
    assert rays.distances.dtype == np.float32
