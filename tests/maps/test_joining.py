from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam import InputError, Map, Trajectory, load_map, save_map
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.joining import join_run
from plumbline_slam.map.runs import runs_of
from plumbline_slam.map.slam_map import FREE, OCCUPIED, MapPlanes, OccupancyGrid


def hall(length):
    """From x = 0, 2 m wide, with a wall along y = 2, an upright line each metre, and points."""
    cells = np.full((41, 20 * length), FREE, np.int8)
    cells[-1] = OCCUPIED
    poses = np.array([se2.lifted((x + 0.5, 1.0, 0.0)) for x in range(length)])
    wall = np.array([[[0, 2, 0], [length, 2, 0], [length, 2, 2], [0, 2, 2]]], float)
    lines = np.array([[[x, 2, 0], [x, 2, 2]] for x in range(length)], float)
    return Map(
        mode="atlanta",
        is_level=True,
        floor_height=0.0,
        keyframes=Trajectory(np.arange(length), poses @ se3.BODY_FROM_OPTICAL),
        loops=np.array([[0, 1]]),
        wall_angles=np.array([np.pi / 2]),
        planes=MapPlanes(np.array([[0.0, -1.0, 0.0]]), np.array([-2.0]), wall),
        points=lines[:, 0].astype(np.float32),
        point_shades=np.zeros(length, np.uint8),
        grid=OccupancyGrid(cells, 0.05, np.zeros(2)),
        mode_arrays={"length": np.array(length)},
        lines=lines,
    )


def cell(grid, x, y):
    column, row = ((np.array([x, y]) - grid.origin) // grid.resolution).astype(int)
    return grid.cells[row, column]


def test_an_overlapping_run_adds_only_what_is_new_and_moves_nothing():
    stored = hall(5)
    both = join_run(stored, hall(6), se2.lifted((3.0, 0.0, 0.0)))
    np.testing.assert_array_equal(both.keyframes.poses[:5], stored.keyframes.poses)
    assert both.keyframes.positions[5:, 0].tolist() == [3.5, 4.5, 5.5, 6.5, 7.5, 8.5]
    assert both.lines[:, 0, 0].tolist() == both.points[:, 0].tolist() == list(range(9))
    np.testing.assert_allclose(both.planes.corners[:, :, 0], [[0, 9, 9, 0]], atol=1e-9)
    assert both.wall_angles.tolist() == [np.pi / 2]
    assert np.count_nonzero(both.grid.cells == OCCUPIED) == 9 * 20
    assert np.count_nonzero(both.grid.cells == FREE) == 9 * 20 * 40


def test_a_turned_run_keeps_its_wall_closed_and_the_stored_cells_stay():
    motion = se2.lifted((4.0, 0.0, -0.6))
    both = join_run(hall(5), hall(6), motion)
    along = se3.apply(motion, np.array([[x + 0.025, 2.025, 0] for x in np.arange(1, 5.9, 0.05)]))
    assert {cell(both.grid, x, y) for x, y, _ in along} == {OCCUPIED}
    assert cell(both.grid, 4.9, 1.9) == FREE
    assert (len(both.planes), len(both.wall_angles)) == (2, 2)


def test_a_run_over_the_same_place_adds_nothing():
    stored = hall(5)
    assert join_run(stored, hall(4), se2.lifted((0.4, 0.02, 0.01))) is stored


def test_each_run_comes_back_from_the_file_with_its_own_arrays(tmp_path):
    three = hall(3)
    for length, x in ((4, 2.0), (5, 5.0)):
        three = join_run(three, hall(length), se2.lifted((x, 0.0, 0.0)))
    save_map(tmp_path / "map.npz", three)
    runs = runs_of(load_map(tmp_path / "map.npz"))
    assert [(len(run.keyframes), run.mode_arrays["length"]) for run in runs] == [
        (3, 3),
        (4, 4),
        (5, 5),
    ]
    assert [run.loops.tolist() for run in runs] == [[[0, 1]]] * 3


@pytest.mark.parametrize("starts", [[1], [0, 5], [0, 3, 2], [[0]], [0.0], []])
def test_runs_that_do_not_divide_the_keyframes_are_refused(starts):
    with pytest.raises(InputError, match="run_starts"):
        runs_of(replace(hall(5), mode_arrays={"run_starts": np.array(starts)}))
