import cv2
import numpy as np
import pytest
import yaml

from plumbline_slam.geometry import se3
from plumbline_slam.map.grid.extent import MAX_CELLS, coarseness_notes
from plumbline_slam.map.grid.file import save_grid
from plumbline_slam.map.grid.occupancy import GridSettings, build_grid
from plumbline_slam.map.slam_map import FREE, OCCUPIED, UNKNOWN

CAMERA = np.array([0.0, 0.0, 0.0])
FLOOR = -1.0


def patch(x, y, z):
    """Points every 2 cm over a box, each of whose sides is one value or a range."""
    sides = [np.arange(*side, 0.02) if np.ndim(side) else [side] for side in (x, y, z)]
    return np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 3).astype(np.float32)


WALL = patch(3.02, (-1, 2), (-1, 1.5))
STOOL = patch(1.52, (0.5, 0.8), (-1, -0.7))
PERSON = patch(1.02, (-0.3, 0), (-1, 0.6))
GROUND = np.vstack([patch((0.5, 3), (-1, 2), FLOOR), patch((0.5, 3), (-1, 2), 1.5)])


def grid_of(*clouds):
    return build_grid(np.tile(CAMERA, (len(clouds), 1)), clouds, FLOOR, GridSettings())


def at(grid, x, y):
    column, row = ((np.array([x, y]) - grid.origin) / grid.resolution).astype(int)
    return grid.cells[row, column]


def test_walls_are_occupied_and_floor_and_ceiling_are_not():
    grid = grid_of(np.vstack([WALL, GROUND]))
    assert {at(grid, 3.02, y) for y in np.arange(-0.9, 1.9, 0.05)} == {OCCUPIED}
    assert {at(grid, x, 0.3) for x in np.arange(0.5, 2.9, 0.05)} == {FREE}
    assert at(grid, 0.02, 1.9) == at(grid, 3.07, 0) == UNKNOWN


def test_what_was_seen_through_fades_and_what_was_seen_over_stays():
    above_stool = WALL[WALL[:, 2] > -0.3]
    grid = grid_of(np.vstack([STOOL, PERSON]), *[above_stool] * 5)
    assert at(grid, 1.52, 0.65) == OCCUPIED
    assert at(grid, 1.02, -0.15) == FREE


def test_a_table_stays_when_the_floor_under_it_is_seen():
    table = patch((1.5, 2.0), (0.5, 0.8), -0.3)
    grid = grid_of(table, table, *[patch((0.5, 3), (-1, 2), FLOOR)] * 8)
    assert at(grid, 1.75, 0.65) == OCCUPIED
    assert at(grid, 1.75, 0.3) == FREE


@pytest.mark.parametrize("turn", [0.0, np.pi / 4])
def test_a_bed_that_a_low_camera_looks_over_is_not_free_floor(turn):
    side, floor = patch(1.52, (-1, 2), (-1, -0.5)), patch((0.5, 1.5), (-1, 2), FLOOR)
    rotation = se3.rotation_from_vector(np.array([0, 0, turn]))
    cloud = np.vstack([side, floor, WALL[WALL[:, 2] > -0.25]]) @ rotation.T
    grid = build_grid(np.tile([0, 0, -0.7], (2, 1)), [cloud] * 2, FLOOR, GridSettings())
    before, within = (patch(x, (-0.2, 0.5), 0) @ rotation.T for x in ((1.0, 1.4), (1.65, 2.9)))
    assert {at(grid, x, y) for x, y, _ in before} == {FREE}
    assert {at(grid, x, y) for x, y, _ in within} == {UNKNOWN}


def test_the_floor_behind_a_stool_is_free_where_it_is_seen_lower_than_the_stool():
    grid = grid_of(*[np.vstack([STOOL, WALL[WALL[:, 2] > -0.9]])] * 2)
    assert at(grid, 1.75, 0.75) == UNKNOWN
    assert at(grid, 2.8, 1.2) == FREE


def test_a_wild_pose_gives_coarser_cells_and_not_a_huge_grid():
    grid = build_grid(np.array([CAMERA, [4e4, 4e4, 0]]), [WALL, WALL[:0]], FLOOR, GridSettings())
    assert grid.cells.size <= MAX_CELLS
    assert at(grid, 3.02, 1) == OCCUPIED
    assert "its grid has cells of 12.8 m" in coarseness_notes(grid, 0.05)[0]
    assert not coarseness_notes(grid_of(WALL), 0.05)


def test_the_saved_grid_reads_back_by_the_map_servers_rule(tmp_path):
    grid = grid_of(np.vstack([WALL, STOOL]))
    save_grid(tmp_path / "map.yaml", grid)
    meta = yaml.safe_load((tmp_path / "map.yaml").read_text())
    darkness = 1 - cv2.imread(str(tmp_path / meta["image"]), cv2.IMREAD_GRAYSCALE)[::-1] / 255
    known = [darkness > meta["occupied_thresh"], darkness < meta["free_thresh"]]
    assert set(grid.cells.flat) == {OCCUPIED, FREE, UNKNOWN}
    assert (np.select(known, [OCCUPIED, FREE], UNKNOWN) == grid.cells).all()
    assert np.allclose(meta["origin"], [*grid.origin, 0])
    assert (meta["resolution"], meta["negate"]) == (0.05, 0)
