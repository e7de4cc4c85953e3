from dataclasses import replace

import cv2
import numpy as np
import pytest

from plumbline_slam import System
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.map.floor_plan.drawing import draw_floor_plan
from plumbline_slam.map.floor_plan.plan import Room
from plumbline_slam.map.slam_map import (
    FREE,
    NO_PLANES,
    OCCUPIED,
    UNKNOWN,
    Map,
    MapPlanes,
    OccupancyGrid,
)
from plumbline_slam.sim.simulation import SimSettings, Simulation

CELL, ORIGIN, SIDE = 0.05, -14 - 14j, 560
TURN = np.exp(0.4j)
"""Places are complex numbers in the building's frame, which the map's is turned against."""


def box(left, right, near, far):
    return np.array([left + 1j * near, right + 1j * near, right + 1j * far, left + 1j * far])


def in_map(places):
    turned = np.asarray(places) * TURN
    return np.stack([turned.real, turned.imag], axis=-1)


def in_building(points):
    return points @ (1, 1j) / TURN


def sides_of(corners):
    return list(zip(corners, np.roll(corners, -1), strict=True))


def dotted(start, end, step=0.02):
    return np.linspace(start, end, int(abs(end - start) / step) + 1)


def grid_map(free, solid, path, hidden=()):
    """`free` and `hidden` are outlines, and `solid` pairs of ends."""
    cells = np.full((SIDE, SIDE), UNKNOWN, np.int8)
    for outlines, state in ((free, FREE), (hidden, UNKNOWN)):
        for corners in outlines:
            at = (in_map(corners) - (ORIGIN.real, ORIGIN.imag)) / CELL - 0.5
            mask = cv2.fillPoly(np.zeros(cells.shape, np.uint8), [np.int32(at * 16)], 1, shift=4)
            cells[mask > 0] = state
    for ends in solid:
        columns, rows = ((in_map(dotted(*ends)) - (ORIGIN.real, ORIGIN.imag)) / CELL).astype(int).T
        cells[rows, columns] = OCCUPIED
    places = np.concatenate([dotted(*ends, 0.3) for ends in sides_of(np.array(path))[:-1]])
    poses = np.tile(np.eye(4), (len(places), 1, 1))
    poses[:, :2, 3] = in_map(places)
    return Map(
        mode="manhattan",
        is_level=True,
        floor_height=0.0,
        keyframes=Trajectory(np.arange(len(poses)), poses),
        loops=np.empty((0, 2), int),
        wall_angles=np.angle(TURN) + np.array([0, np.pi / 2]),
        planes=NO_PLANES,
        points=np.empty((0, 3), np.float32),
        point_shades=np.empty(0, np.uint8),
        grid=OccupancyGrid(cells, CELL, np.array([ORIGIN.real, ORIGIN.imag])),
        mode_arrays={},
    )


def with_depth(slam_map, faces):
    """Each face is two ends and a height, and is seen from its left."""
    normals, corners, points = [], [], []
    for start, end, top in faces:
        normals.append([*in_map(1j * (end - start) / abs(end - start)), 0])
        corners.append(np.column_stack([in_map([start, end, end, start]), [0, 0, top, top]]))
        places = in_map(dotted(start, end))
        points += [np.insert(places, 2, up, axis=1) for up in np.arange(0, top, 0.08)]
    normals, corners = np.array(normals), np.array(corners)
    planes = MapPlanes(normals, (normals * corners[:, 0]).sum(axis=1), corners)
    return replace(slam_map, planes=planes, points=np.concatenate(points, dtype=np.float32))


LEFT, RIGHT, DOORWAY = box(0, 4, 0, 3), box(4.15, 7, 0, 3), box(3.9, 4.3, 1, 1.8)
WALLS = [
    *[(4 + 3j, 3j), (3j, 0j), (0j, 4), (4, 4 + 1j), (4 + 1.8j, 4 + 3j)],
    *[(4.15 + 3j, 4.15 + 1.8j), (4.15 + 1j, 4.15), (4.15, 7), (7, 7 + 3j), (7 + 3j, 4.15 + 3j)],
]
THROUGH = [2 + 1.4j, 5.5 + 1.4j]


def two_rooms(walls=WALLS, path=THROUGH, hidden=()):
    return grid_map([LEFT, RIGHT, DOORWAY], walls, path, hidden)


def with_wardrobe():
    """In a corner of the left room, where it hides two pieces of wall."""
    walls = [(4 + 3j, 1.2 + 3j), (2.4j, 0j), *WALLS[2:]]
    wardrobe = [(1.2 + 3j, 1.2 + 2.4j), (1.2 + 2.4j, 2.4j)]
    slam_map = two_rooms(walls + wardrobe, hidden=[box(-0.1, 1.2, 2.4, 3.1)])
    return slam_map, [(*ends, 2.5) for ends in walls] + [(*ends, 1.9) for ends in wardrobe]


def assert_outline(room, corners, tolerance):
    assert len(room.corners) == len(corners)
    assert np.abs(in_building(room.corners)[:, None] - corners).min(axis=0).max() < tolerance


def test_a_room_measures_itself():
    room = Room(in_map(box(1, 5, 2, 5)), np.array([True, True, False, True]))
    assert room.area == pytest.approx(12)
    assert room.lengths == pytest.approx([4, 3, 4, 3])
    assert not room.is_closed


@pytest.mark.parametrize(("has_depth", "tolerance"), [(True, 0.002), (False, 0.03)])
def test_two_rooms_have_a_door_between_them_and_the_wardrobe_is_no_wall(has_depth, tolerance):
    slam_map, faces = with_wardrobe()
    plan = draw_floor_plan(with_depth(slam_map, faces) if has_depth else slam_map)
    for room, corners in zip(plan.rooms, (LEFT, RIGHT), strict=True):
        assert_outline(room, corners, tolerance)
        assert room.is_closed
        assert room.area > 0
    (door,) = in_building(plan.doors)
    assert np.abs(door[np.argsort(door.imag)] - (4.075 + 1j, 4.075 + 1.8j)).max() < 0.08
    # Each end of a wall meets another wall, but for the four at the door.
    ends = in_building(plan.walls).ravel()
    loose = ends[(np.abs(ends[:, None] - ends) < 1e-6).sum(axis=1) == 1]
    assert (len(plan.walls), len(loose)) == (10, 4)
    assert np.abs(loose[:, None] - door).min(axis=1).max() < 0.1


def test_someone_who_stood_in_the_doorway_does_not_shut_it():
    whole = [(*ends, 2.5) for corners in (LEFT, RIGHT) for ends in sides_of(corners)]
    plan = draw_floor_plan(with_depth(two_rooms(), whole))
    assert (len(plan.rooms), len(plan.doors)) == (2, 1)


def test_a_wall_that_was_not_seen_is_left_open():
    plan = draw_floor_plan(two_rooms([ends for ends in WALLS if ends != (7, 7 + 3j)]))
    closed, opened = plan.rooms
    assert closed.is_closed
    assert opened.lengths[~opened.is_seen].sum() == pytest.approx(3, abs=0.2)
    assert in_building(plan.walls).mean(axis=1).real.max() < 6


def test_a_room_that_was_only_looked_into_has_walls_but_no_area():
    plan = draw_floor_plan(two_rooms(path=[1 + 1.4j, 3 + 1.4j]))
    assert (len(plan.rooms), len(plan.doors)) == (1, 1)
    assert np.abs(in_building(plan.walls).mean(axis=1) - (7 + 1.5j)).min() < 0.1


def test_a_gap_that_was_not_seen_through_is_no_door():
    plan = draw_floor_plan(grid_map([LEFT], WALLS[:5], [1 + 1.4j, 3 + 1.4j]))
    assert (len(plan.rooms), len(plan.doors)) == (1, 0)


def test_a_room_may_be_bent_and_have_a_slanting_wall():
    corners = np.array([0, 6, 6 + 2j, 3 + 2j, 3 + 5j, 1 + 5j, 3j])
    slam_map = grid_map([corners], sides_of(corners), [5 + 1j, 2 + 1j, 2 + 4j])
    plan = draw_floor_plan(with_depth(slam_map, [(*ends, 2.5) for ends in sides_of(corners)]))
    assert_outline(*plan.rooms, corners, 0.002)
    assert len(plan.doors) == 0


def test_a_ring_of_corridors_is_parted_and_its_middle_is_no_floor():
    outer, inner = box(0, 10, 0, 8), box(2, 8, 2, 6)
    path = [*box(1, 9, 1, 7), 1 + 1j]
    plan = draw_floor_plan(grid_map([outer], sides_of(outer) + sides_of(inner), path, [inner]))
    assert len(plan.rooms) == 2
    assert sum(room.area for room in plan.rooms) == pytest.approx(56, rel=0.02)
    assert np.abs(np.diff(in_building(plan.walls))).sum() == pytest.approx(56, rel=0.02)


def test_a_window_shows_the_wall_behind_a_bed_that_fills_the_room():
    walls = [(0j, 3), (3, 3 + 2j), (3 + 2j, 2j), (2j, 0j)]
    slam_map = grid_map([box(0, 3, 0, 2)], walls, [1 + 1j, 2 + 1j])
    window = np.dstack([in_map([[4 + 0.4j, 4 + 1.6j]] * 2), [[1, 1], [2.1, 2.1]]])
    assert_outline(*draw_floor_plan(slam_map).rooms, box(0, 3, 0, 2), 0.03)
    assert_outline(*draw_floor_plan(replace(slam_map, lines=window)).rooms, box(0, 4, 0, 2), 0.03)


def test_a_map_with_nothing_to_draw_gives_an_empty_plan():
    no_walls = grid_map([LEFT], [], [1 + 1j, 2 + 1j])
    no_directions = replace(two_rooms(), wall_angles=np.empty(0))
    tilted = replace(two_rooms(), is_level=False)
    for slam_map in (System("atlanta").finish().map, no_walls, no_directions, tilted):
        plan = draw_floor_plan(slam_map)
        assert (plan.walls.shape, plan.doors.shape, plan.rooms) == ((0, 2, 2), (0, 2, 2), ())


@pytest.mark.slow
def test_a_furnished_room_is_measured_from_depth():
    simulation = Simulation("room", 3, SimSettings(width=320, height=240, rate=6))
    system = System("atlanta")
    for frame in simulation.frames():
        system.feed(frame)
    plan = draw_floor_plan(system.finish().map)
    true = Room(np.array([wall.start for wall in simulation.world.walls]), np.ones(4, bool))
    (room,) = plan.rooms
    assert np.sort(room.lengths) == pytest.approx(np.sort(true.lengths), abs=0.03)
    assert room.area == pytest.approx(true.area, rel=0.03)
    assert len(plan.doors) == 0
