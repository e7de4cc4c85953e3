from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

from plan_scenes import walled_map
from plumbline_slam import load_map, save_map
from plumbline_slam.cli.main import main

WITH_POINTS = Path(__file__).parents[1] / "maps" / "atlanta_v1.npz"
WITHOUT_POINTS = WITH_POINTS.with_name("manhattan_v2.npz")


def export(source, target):
    return main(["export", str(source), "--to", str(target)])


def elements_in(path):
    """Read as the header says. A list is taken to have three entries."""
    header, body = path.read_bytes().split(b"end_header\n", 1)
    start, *declarations = header.decode("ascii").split("element ")
    assert start.startswith("ply\nformat binary_little_endian 1.0\n")
    kinds, elements = {"float": "<f4", "uchar": "u1", "int": "<i4"}, {}
    for declaration in declarations:
        (name, count), *properties = map(str.split, declaration.splitlines())
        fields = []
        for _, kind, *rest in properties:
            if kind == "list":
                fields += [("count", kinds[rest[0]]), (rest[2], kinds[rest[1]], 3)]
            else:
                fields.append((rest[0], kinds[kind]))
        elements[name] = np.frombuffer(body, fields, int(count))
        body = body[elements[name].nbytes :]
    assert not body
    return elements


def positions(vertices):
    return np.column_stack([vertices[axis] for axis in "xyz"])


@pytest.mark.parametrize("name", ["cloud.ply", "new folder/Cloud.PLY"])
def test_the_cloud_is_written_point_for_point(tmp_path, capsys, name):
    assert export(WITH_POINTS, tmp_path / name) == 0
    stored = load_map(WITH_POINTS)
    vertices = elements_in(tmp_path / name)["vertex"][: len(stored.points)]
    np.testing.assert_array_equal(positions(vertices), stored.points)
    for channel in ("red", "green", "blue"):
        np.testing.assert_array_equal(vertices[channel], stored.point_shades)
    assert f"{len(stored.points)} points" in capsys.readouterr().out


def test_planes_are_triangles_that_face_the_side_that_was_seen(tmp_path):
    assert export(WITH_POINTS, tmp_path / "map.ply") == 0
    planes, elements = load_map(WITH_POINTS).planes, elements_in(tmp_path / "map.ply")
    assert (elements["face"]["count"] == 3).all()
    a, b, c = positions(elements["vertex"])[elements["face"]["vertex_indices"].T]
    areas = np.linalg.norm(np.diff(planes.corners[:, :3], axis=1), axis=2).prod(axis=1)
    facing = np.cross(b - a, c - a).reshape(-1, 2, 3).mean(axis=1)
    np.testing.assert_allclose(facing, planes.normals * areas[:, None], atol=1e-3)


@pytest.mark.parametrize("name", ["manhattan_v2.npz", "wall_floor_v2.npz", "particle_v2.npz"])
def test_lines_are_chains_of_short_edges(tmp_path, name):
    assert export(WITH_POINTS.with_name(name), tmp_path / "map.ply") == 0
    lines, elements = load_map(WITH_POINTS.with_name(name)).lines, elements_in(tmp_path / "map.ply")
    points, edges = positions(elements["vertex"]), elements["edge"]
    steps = np.linalg.norm(points[edges["vertex1"]] - points[edges["vertex2"]], axis=1)
    assert steps.max() < 0.0201
    assert steps.sum() == pytest.approx(np.linalg.norm(np.diff(lines, axis=1), axis=2).sum(), 1e-4)
    np.testing.assert_allclose(np.delete(points, edges["vertex2"], axis=0), lines[:, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "mark"), [("a.svg", "<svg"), ("new/a.DXF", "ENTITIES"), ("a.geojson", "Polygon")]
)
def test_the_floor_plan_is_written_in_the_format_of_the_name(tmp_path, capsys, name, mark):
    save_map(tmp_path / "map.npz", walled_map())
    assert export(tmp_path / "map.npz", tmp_path / name) == 0
    assert "Wrote 1 room, 4 walls to" in capsys.readouterr().out
    assert mark in (tmp_path / name).read_text("utf-8")


@pytest.mark.parametrize("name", ["plan.svg", "plan.dxf", "plan.geojson", "map.ply"])
def test_a_map_of_nothing_is_refused(tmp_path, capsys, name):
    stored = load_map(WITHOUT_POINTS)
    blank = replace(stored.grid, cells=np.full((1, 1), -1, np.int8))
    save_map(tmp_path / "map.npz", replace(stored, lines=stored.lines[:0], grid=blank))
    assert export(tmp_path / "map.npz", tmp_path / "new" / name) == 2
    words = "no points, planes or lines" if name == "map.ply" else "no floor plan: it shows no wall"
    assert words in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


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
