"""Reading a grid as image editors save it, and carrying its edits into a larger map."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image

from plumbline_slam import InputError, load_map
from plumbline_slam.core.files import result_set
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.map.grid.cells import values_at
from plumbline_slam.map.grid.edits import edits_beside, edits_in
from plumbline_slam.map.grid.file import claim_grid, save_grid
from plumbline_slam.map.grid.reading import load_grid
from plumbline_slam.map.slam_map import OccupancyGrid

GREYS = np.array([[0, 254, 205], [255, 128, 60]], np.uint8)
CELLS = [[0, -1, 100], [100, 0, -1]]
"""The image's last row is the grid's first."""
DESCRIPTION = {
    "image": "map.pgm",
    "resolution": 0.05,
    "origin": [-1.0, 2.0, 0.0],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}
GIMP = b"# Created by GIMP version 2.10.36 PNM plug-in\n"


def described(folder, **changes):
    (folder / "map.yaml").write_text(yaml.safe_dump(DESCRIPTION | changes))
    return folder / "map.yaml"


@pytest.mark.parametrize(
    "data",
    [
        b"P5\n" + GIMP + b"3 2\n255\n" + GREYS.tobytes(),
        b"P2\r\n" + GIMP + b"3 2\r\n255\r\n" + b"".join(b"%d\r\n" % v for v in GREYS.flat),
        b"P5\n" + GIMP + b"3 2\n65535\n" + (GREYS.astype(int) * 257).astype(">u2").tobytes(),
        b"P6\n" + GIMP + b"3 2\n255\n" + GREYS.repeat(3).tobytes(),
    ],
    ids=["raw", "ascii", "16 bits", "rgb"],
)
def test_a_pgm_as_gimp_saves_it(tmp_path, data):
    (tmp_path / "map.pgm").write_bytes(data)
    grid = load_grid(described(tmp_path))
    assert (grid.cells.tolist(), grid.resolution, grid.origin.tolist()) == (CELLS, 0.05, [-1, 2])


@pytest.mark.parametrize("kind", ["L", "LA", "RGB", "RGBA", "P"])
def test_a_png_of_any_kind(tmp_path, kind):
    Image.fromarray(GREYS).convert(kind).save(tmp_path / "my map.png")
    assert load_grid(described(tmp_path, image="my map.png")).cells.tolist() == CELLS


@pytest.mark.parametrize(
    ("changes", "cells"),
    [
        ({}, [[0, -1, 100], [-1, 0, -1]]),
        ({"negate": True}, [[100, -1, -1], [-1, 100, 100]]),
        ({"free_thresh": 0.25, "occupied_thresh": 0.4}, [[0, 100, 100], [-1, 0, 0]]),
        ({"mode": "Scale"}, [[0, 67, 100], [-1, 0, 0]]),
        ({"mode": "raw"}, [[-1, -1, 60], [0, -1, -1]]),
    ],
)
def test_the_map_servers_rules_with_one_pixel_erased(tmp_path, changes, cells):
    alpha = np.array([[0, 255, 255], [255, 255, 255]], np.uint8)
    Image.fromarray(np.dstack([GREYS, alpha])).save(tmp_path / "map.png")
    grid = load_grid(described(tmp_path, image="map.png", **changes))
    assert grid.cells.tolist() == cells
    save_grid(tmp_path / "again.yaml", grid)
    assert load_grid(tmp_path / "again.yaml").cells.tolist() == cells


@pytest.mark.parametrize(
    ("changes", "data", "words"),
    [
        ({"image": "absent.pgm"}, b"", "cannot read .*absent.pgm"),
        ({}, b"P5\n3 2\n255\n\0", "not a whole PGM"),
        ({}, b"P5\n30000 30000\n255\n", "too large"),
        ({}, b"P5\n6000 6000\n255\n", "too large"),
        ({"resolution": 0}, b"", "resolution"),
        ({"origin": [0, 0]}, b"", "origin"),
        ({"origin": [0, 0, 0.5]}, b"", "yaw must be 0"),
        ({"free_thresh": 0.7}, b"", "less than occupied_thresh"),
    ],
)
def test_a_bad_grid_is_refused_with_its_reason(tmp_path, changes, data, words):
    (tmp_path / "map.pgm").write_bytes(data)
    with pytest.raises(InputError, match=words):
        load_grid(described(tmp_path, **changes))


def rooms(count):
    """A map of 2 m rooms in a row along x, with a speck in the first and a keyframe in each."""
    room = np.pad(np.zeros((18, 18), np.int8), 1, constant_values=100)
    cells = np.pad(np.tile(room, count), 2, constant_values=-1)
    cells[5, 5] = 100
    poses = np.array([se3.compose(np.eye(3), np.array([1 + 2 * k, 1, 0])) for k in range(count)])
    return replace(
        load_map(Path(__file__).with_name("atlanta_v4.npz")),
        keyframes=Trajectory(np.arange(count), poses),
        grid=OccupancyGrid(cells, 0.1, np.array([-0.2, -0.2])),
    )


def edited(grid):
    """The speck is erased, a wall is drawn, and a corner is greyed out."""
    cells = grid.cells.copy()
    cells[5, 5], cells[15, 3:21], cells[18:21, 3:6] = 0, 100, -1
    return replace(grid, cells=cells)


def assert_edited_with_rooms(grid, count):
    expected = edited(rooms(count).grid)
    centres = np.stack(np.meshgrid(np.arange(20 * count + 4), np.arange(24)), -1) * 0.1 - 0.15
    np.testing.assert_array_equal(values_at(grid.cells, grid, centres), expected.cells)


def test_edits_are_served_as_they_are_and_outlast_two_extensions(tmp_path):
    file, grid_file = tmp_path / "map.npz", tmp_path / "map.yaml"
    assert edits_beside(file, rooms(1)) is None
    save_grid(grid_file, rooms(1).grid)
    assert edits_beside(file, rooms(1)) is None
    save_grid(grid_file, edited(rooms(1).grid))
    for count in (1, 2):
        edits = edits_beside(file, rooms(count))
        assert_edited_with_rooms(edits.applied_to(rooms(count).grid), count)
        save_grid(grid_file, edits.applied_to(rooms(count + 1).grid))
    assert_edited_with_rooms(load_grid(grid_file), 3)


def test_a_named_grid_is_served_as_it_is_but_hides_no_later_room_of_an_extended_map(tmp_path):
    save_grid(tmp_path / "old.yaml", edited(rooms(1).grid))
    served = edits_in(tmp_path / "old.pgm", rooms(2), False).applied_to(rooms(2).grid)
    np.testing.assert_array_equal(served.cells, edited(rooms(1).grid).cells)
    grown = edits_in(tmp_path / "old.yaml", rooms(2), True).applied_to(rooms(3).grid)
    assert_edited_with_rooms(grown, 3)


def test_another_maps_grid_is_not_taken_for_an_edit(tmp_path):
    file = tmp_path / "map.npz"
    save_grid(tmp_path / "map.yaml", replace(rooms(2).grid, origin=np.array([0.5, 0.5])))
    with pytest.raises(InputError, match="does not line up"):
        edits_beside(file, rooms(1))
    with result_set(file) as results:
        results.claim(file.name).write_text("two rooms")
        save_grid(claim_grid(results, "map.yaml"), rooms(2).grid)
    shutil.copy(Path(__file__).with_name("atlanta_v4.npz"), file)
    with pytest.raises(InputError, match="saved with another map"):
        edits_beside(file, rooms(1))
