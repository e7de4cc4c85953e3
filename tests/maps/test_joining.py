from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam import InputError, Map, Trajectory, load_map, save_map
from plumbline_slam.core.arrays import rows_of
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.deformation import deformed
from plumbline_slam.map.joining import merged
from plumbline_slam.map.session_graph import Fixes, bend_onto
from plumbline_slam.map.sessions import sessions_of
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


def join_run(stored, run, motion):
    corrections = np.tile(motion, (len(run.keyframes), 1, 1))
    return merged(stored, deformed(run, corrections, 0.05), np.empty((0, 2), np.int64))


def fixes_of(session, rows, true_poses):
    """Three at each of those keyframes, to a centimetre and a tenth of a degree."""
    rows = np.repeat(rows, 3)
    covariances = np.tile(np.diag(np.repeat([0.01, 0.002], 3) ** 2), (len(rows), 1, 1))
    return Fixes(rows, session.keyframes.poses[rows], true_poses[rows], covariances)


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
    runs = sessions_of(load_map(tmp_path / "map.npz"))
    assert [(len(run.keyframes), run.mode_arrays["length"]) for run in runs] == [
        (3, 3),
        (4, 4),
        (5, 5),
    ]
    assert [run.loops.tolist() for run in runs] == [[[0, 1]]] * 3
    ids = [[session, k] for session, count in enumerate((3, 4, 5)) for k in range(count)]
    assert load_map(tmp_path / "map.npz").keyframe_ids.tolist() == ids


def test_a_session_that_drifted_is_bent_to_meet_the_map_at_both_ends():
    stored, session = hall(22), hall(21)
    true = session.keyframes.poses.copy()
    true[:, 0, 3] *= 1.01
    true[:, 1, 3] += np.linspace(0.0, 0.1, 21)
    corrections, loops = bend_onto(stored, session, fixes_of(session, [0, 1, 19, 20], true))
    bent = deformed(session, corrections, 0.05)
    assert np.abs(bent.keyframes.poses - true).max() < 0.01
    assert loops.tolist() == [[0, 0], [1, 1], [19, 19], [20, 20]]
    np.testing.assert_allclose(bent.lines[[0, -1], 0, :2], [[0, 2], [20.2, 2.1]], atol=0.02)
    assert [cell(bent.grid, x, y) for x, y in ((0.5, 2.03), (20, 2.13))] == [OCCUPIED] * 2
    assert cell(bent.grid, 20, 2.03) == FREE
    assert abs(bent.planes.normals[0] @ (20.2, 2.1, 1) - bent.planes.offsets[0]) < 0.02


def test_a_lone_wrong_fix_bends_nothing():
    session = hall(21)
    fixes = fixes_of(session, [0, 1, 20], session.keyframes.poses)
    fixes.map_from_camera[6:, 1, 3] += 0.3
    corrections, loops = bend_onto(hall(21), session, rows_of(fixes, slice(7)))
    np.testing.assert_allclose(corrections, np.tile(np.eye(4), (21, 1, 1)), atol=1e-6)
    assert loops[:, 1].tolist() == [0, 1]


def test_level_maps_are_joined_by_yaw_alone_unless_one_lies_on_its_side():
    session = hall(5)
    tilted, sideways = (se3.from_vector(np.array([1, 2, 0, roll, 0, 0.5])) for roll in (0.02, 1.5))
    by_tilted, by_sideways = (
        bend_onto(session, session, fixes_of(session, range(5), each @ session.keyframes.poses))[0]
        for each in (tilted, sideways)
    )
    np.testing.assert_allclose(by_tilted[:, 2, :3], [(0, 0, 1)] * 5, atol=1e-12)
    np.testing.assert_allclose(by_sideways, [sideways] * 5, atol=1e-9)


@pytest.mark.parametrize("starts", [[1], [0, 5], [0, 3, 2], [[0]], [0.0], []])
def test_runs_that_do_not_divide_the_keyframes_are_refused(starts):
    with pytest.raises(InputError, match="run_starts"):
        sessions_of(replace(hall(5), mode_arrays={"run_starts": np.array(starts)}))
