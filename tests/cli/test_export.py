from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

from plumbline_slam import load_map, save_map
from plumbline_slam.cli.main import main

WITH_POINTS = Path(__file__).parents[1] / "maps" / "atlanta_v1.npz"
WITHOUT_POINTS = WITH_POINTS.with_name("manhattan_v2.npz")


def export(source, target):
    return main(["export", str(source), "--to", str(target)])


def vertices_in(path):
    """Read as the header says."""
    header, body = path.read_bytes().split(b"end_header\n", 1)
    lines = [line.split() for line in header.decode("ascii").splitlines()]
    assert lines[:2] == [["ply"], ["format", "binary_little_endian", "1.0"]]
    kinds = {"float": "<f4", "uchar": "u1"}
    vertices = np.frombuffer(body, [(w[2], kinds[w[1]]) for w in lines if w[0] == "property"])
    assert ["element", "vertex", str(len(vertices))] in lines
    return vertices


@pytest.mark.parametrize("name", ["cloud.ply", "new folder/Cloud.PLY"])
def test_the_cloud_is_written_point_for_point(tmp_path, capsys, name):
    assert export(WITH_POINTS, tmp_path / name) == 0
    stored, vertices = load_map(WITH_POINTS), vertices_in(tmp_path / name)
    np.testing.assert_array_equal(np.column_stack([vertices[a] for a in "xyz"]), stored.points)
    for channel in ("red", "green", "blue"):
        np.testing.assert_array_equal(vertices[channel], stored.point_shades)
    assert f"{len(stored.points)} points" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["grid.yaml", "Grid.YAML"])
def test_the_grid_is_written_with_its_image(tmp_path, name):
    assert export(WITHOUT_POINTS, tmp_path / name) == 0
    grid, described = load_map(WITHOUT_POINTS).grid, yaml.safe_load((tmp_path / name).read_text())
    image = cv2.imread(str(tmp_path / described["image"]), cv2.IMREAD_GRAYSCALE)
    assert described["resolution"] == grid.resolution
    np.testing.assert_array_equal(image[::-1] == 254, grid.cells == 0)


@pytest.mark.parametrize(
    ("source", "name", "words"),
    [
        (WITH_POINTS, "cloud.pcd", "end --to with .ply"),
        (WITH_POINTS, "cloud", "end --to with .ply"),
        (WITHOUT_POINTS, "new/cloud.ply", "manhattan mode, has no points"),
        (WITH_POINTS.with_name("absent.npz"), "cloud.ply", "cannot read"),
        (Path(__file__), "grid.yaml", "not a Plumbline map"),
        (WITH_POINTS, "folder.yaml", "is a folder"),
        (WITH_POINTS, "file/cloud.ply", "change --to"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(tmp_path, capsys, source, name, words):
    (tmp_path / "folder.yaml").mkdir()
    (tmp_path / "file").touch()
    assert export(source, tmp_path / name) == 2
    assert words in capsys.readouterr().err
    assert {path.name for path in tmp_path.rglob("*")} == {"folder.yaml", "file"}


def test_a_cloud_that_lacks_shades_is_called_damaged(tmp_path, capsys):
    stored = load_map(WITH_POINTS)
    save_map(tmp_path / "map.npz", replace(stored, point_shades=stored.point_shades[:1]))
    assert export(tmp_path / "map.npz", tmp_path / "cloud.ply") == 2
    assert "is damaged" in capsys.readouterr().err
