"""What Nav2 needs of a grid: the robot in it, and the floor at z = 0."""

from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam.geometry import se3
from plumbline_slam.live.packets import Heartbeat
from plumbline_slam.live.published_map import PublishedMap
from plumbline_slam.map.floor_frame import floor_lift
from plumbline_slam.map.grid.cells import centres_of
from plumbline_slam.map.grid.occupancy import GridSettings, build_grid
from plumbline_slam.map.slam_map import OCCUPIED
from scenes import mapped

BEAT = Heartbeat("tracking", "atlanta", 1, 0, False, 0, (), (), 0)


@pytest.fixture(scope="module")
def room_map(room_frames):
    return mapped(room_frames[:12]).map


def holds(grid, point):
    """As Nav2's `worldToMap`."""
    cell = (np.asarray(point) - grid.origin) / grid.resolution
    return bool((cell >= 0).all() and (cell < grid.cells.shape[::-1]).all())


def test_the_grid_of_one_view_holds_a_base_a_metre_behind_the_camera():
    wall = np.array([[3.0, y, 0.5] for y in np.linspace(-1, 1, 50)])
    grid = build_grid(np.array([[1.0, 0.0, 0.4]]), [wall], 0.0, GridSettings())
    assert holds(grid, (-0.2, 0.0))


@pytest.mark.parametrize("way", [(1, 0), (-1, 0), (0, 1), (-0.6, -0.8)])
def test_the_grid_grows_ahead_of_a_robot_that_leaves_it_and_its_walls_stay(room_map, way):
    shown, seen, grids = PublishedMap(), None, []
    for metres in np.arange(0, 12, 0.25):
        position = tuple(metres * np.array(way))
        assert not grids or holds(grids[-1], position)
        shown.follow(replace(BEAT, position=position))
        if shown.changes != seen:
            seen = shown.changes
            grids.append(shown.fitted(room_map).grid)
    assert 1 < len(grids) < 16
    before, after = (centres_of(g.cells == OCCUPIED, g) for g in (room_map.grid, grids[-1]))
    np.testing.assert_allclose(after, before, atol=1e-9)


def test_a_wild_position_makes_no_huge_grid(room_map):
    shown = PublishedMap()
    shown.follow(replace(BEAT, position=(1e7, 0.0)))
    assert shown.fitted(room_map).grid is room_map.grid


@pytest.mark.parametrize(("floor", "lift"), [(-0.1, 0.0), (-1.3, 1.3), (np.nan, 1.2)])
def test_only_a_floor_that_is_far_from_zero_is_lifted(room_map, floor, lift):
    assert floor_lift(replace(room_map, floor_height=floor), base_height=-1.2) == lift


def test_a_lifted_map_moves_as_one(room_map):
    shown = PublishedMap()
    shown.follow(replace(BEAT, lift=1.25))
    lifted, step = shown.fitted(room_map), np.array([0, 0, 1.25])
    assert (shown.changes, lifted.floor_height) == (1, room_map.floor_height + 1.25)
    moves = lifted.keyframes.poses @ se3.invert(room_map.keyframes.poses)
    np.testing.assert_allclose(moves - se3.compose(np.eye(3), step), 0, atol=1e-9)
    np.testing.assert_allclose(lifted.points, room_map.points + step, atol=1e-5)
    planes = lifted.planes
    assert np.abs(planes.normals[:, 2]).max() > 0.9
    on_planes = np.einsum("pij,pj->pi", planes.corners, planes.normals) - planes.offsets[:, None]
    np.testing.assert_allclose(on_planes, 0, atol=1e-5)
