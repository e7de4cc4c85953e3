import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from plumbline_slam.frontend.rgbd.surface import measure_surface
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.live.tables import (
    line_columns,
    plane_columns,
    segment_ends,
    tables_of,
    vanishing_point_columns,
)
from plumbline_slam.modes import load_mode
from plumbline_slam.modes.atlanta.messages import Structure
from plumbline_slam.pipeline.messages import StructureMessage
from plumbline_slam.structure.local_frame import NO_DIRECTIONS, Directions
from plumbline_slam.structure.planes import extract_planes
from scenes import CAMERA, ROOM, camera_at, view_of

TABLES = tables_of(load_mode("atlanta"))
POSE = camera_at(yaw=0.2, pitch=0.2)
SENSOR = CAMERA.scaled(2.0)
"""The working image is half of the sensor's."""
WORLD_ENDS = np.array(
    [
        [[3, -0.5, 1.0], [3, 0.5, 1.0]],
        [[3, 0.2, 0.4], [3, 0.2, 1.4]],
        [[2.0, 1.2, 0.8], [2.8, 1.2, 0.8]],
        [[3, -0.4, 0.4], [3, 0.4, 1.4]],
    ]
)
"""Along y, z and x, and a slanted one."""
ENDS = se3.apply(se3.invert(POSE), WORLD_ENDS.reshape(-1, 3)).reshape(-1, 2, 3)
AXES = POSE[:3, :3]
"""Each row is an axis of the world, in the optical frame."""


def findings_of(view, segments, directions):
    surface = measure_surface(view.inverse_depth, CAMERA)
    planes = extract_planes(surface, directions.vectors)
    return Structure(1, view, surface, segments, directions, planes, None, None).findings()


@pytest.fixture(scope="module")
def seen():
    directions = Directions(AXES, np.array([7, 8, 9]), np.array([1.0, 0.25, 1.0]), AXES[2])
    return findings_of(view_of(ROOM, POSE), CAMERA.project(ENDS), directions)


def stacked(columns, names):
    return np.column_stack([columns[name] for name in names.split()])


def test_lines_have_their_true_ends_pixels_and_directions(seen):
    columns = line_columns(seen, SENSOR)
    ends = stacked(columns, "x1 y1 z1 x2 y2 z2").reshape(-1, 2, 3)
    np.testing.assert_allclose(ends, ENDS, atol=0.04)
    np.testing.assert_allclose(stacked(columns, "x y z"), ENDS.mean(axis=1), atol=0.03)
    np.testing.assert_allclose(stacked(columns, "u1 v1 u2 v2"), SENSOR.project(ENDS).reshape(-1, 4))
    normals = se3.unit(np.cross(ENDS[:, 0], ENDS[:, 1]))
    np.testing.assert_allclose(stacked(columns, "normal_x normal_y normal_z"), normals, atol=1e-9)
    assert columns["direction"].tolist() == [1, 2, 0, -1]


def test_an_edge_lies_on_the_nearer_surface_and_a_step_or_hole_gives_no_place():
    inverse_depth = np.full((CAMERA.height, CAMERA.width), 0.25, np.float32)
    inverse_depth[:, :100], inverse_depth[200:] = 0.5, 0.0
    view = View(CAMERA, np.zeros(inverse_depth.shape, np.uint8), inverse_depth)
    edge, step, hole = [[100, 20], [100, 90]], [[60, 50], [150, 50]], [[200, 220], [280, 220]]
    ends = segment_ends(findings_of(view, np.array([edge, step, hole], float), NO_DIRECTIONS))
    np.testing.assert_allclose(ends[0], 2 * CAMERA.rays(np.array(edge)))
    assert np.isnan(ends[1:]).all()


def test_vanishing_points_are_where_far_points_appear(seen):
    columns = vanishing_point_columns(seen, SENSOR)
    # The camera looks down, so it is the downward end of the vertical that lies ahead.
    ahead = np.diag([1.0, 1.0, -1.0])
    np.testing.assert_allclose(stacked(columns, "x y z"), ahead @ AXES)
    far = SENSOR.project(se3.apply(se3.invert(POSE), 1e9 * ahead))
    np.testing.assert_allclose(stacked(columns, "u v"), far, atol=1e-3)
    assert (columns["track"].tolist(), columns["is_vertical"].tolist()) == ([7, 8, 9], [0, 0, 1])
    assert columns["sigma"][1] == pytest.approx(2 * columns["sigma"][0])


@pytest.mark.filterwarnings("error")
def test_a_direction_parallel_to_the_image_has_no_pixel_and_none_is_vertical_without_up(seen):
    directions = replace(seen.directions, vectors=np.eye(3), up=None)
    columns = vanishing_point_columns(replace(seen, directions=directions), SENSOR)
    assert np.isfinite(stacked(columns, "u v")).all(axis=1).tolist() == [False, False, True]
    assert columns["is_vertical"].tolist() == [0, 0, 0]


def test_planes_are_the_rooms_own(seen):
    columns = plane_columns(seen, SENSOR)
    normals = stacked(columns, "normal_x normal_y normal_z") @ AXES.T
    which = (normals @ ROOM[:, :3].T).argmax(axis=1)
    assert sorted(which) == [0, 2, 3, 4], "all but the ceiling"
    true_normals, offsets = ROOM[which, :3], ROOM[which, 3]
    np.testing.assert_allclose(normals, true_normals, atol=0.01)
    np.testing.assert_allclose(columns["distance"], true_normals @ POSE[:3, 3] - offsets, atol=0.02)
    centres = se3.apply(POSE, stacked(columns, "x y z"))
    np.testing.assert_allclose((centres * true_normals).sum(axis=1), offsets, atol=0.01)
    assert columns["direction"].tolist() == np.abs(true_normals).argmax(axis=1).tolist()
    assert 0.85 < columns["share"].sum() <= 1


@pytest.mark.parametrize("name", TABLES)
def test_an_empty_frame_gives_the_documented_columns_with_no_rows(seen, name):
    blind = View(CAMERA, seen.image, np.zeros_like(seen.depth.inverse_depth))
    columns = TABLES[name](findings_of(blind, np.empty((0, 2, 2)), NO_DIRECTIONS), SENSOR)
    page = (Path(__file__).resolve().parents[2] / "docs/reference/messages.md").read_text("utf-8")
    section = page.split(f"### `{name}`")[1].split("\n#")[0]
    documented = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|[^|]*", section, re.M)))
    assert list(columns) == documented
    for field, column in columns.items():
        assert column.shape == (0,)
        assert (column.dtype.kind == "i") == (field in ("direction", "track", "is_vertical"))


def test_without_depth_lines_have_directions_but_no_place(flat_messages, flat_frames):
    tables, frame = tables_of(load_mode("manhattan")), flat_frames[0]
    assert list(tables) == ["lines", "vanishing_points"]
    seen = (each.findings() for each in flat_messages if isinstance(each, StructureMessage))
    found = max(filter(None, seen), key=lambda f: len(f.segments))
    lines, points = (columns(found, frame.camera) for columns in tables.values())
    assert np.isnan(stacked(lines, "x y z x1 y1 z1 x2 y2 z2")).all()
    np.testing.assert_allclose(stacked(lines, "u1 v1 u2 v2"), found.segments.reshape(-1, 4))
    assert (lines["direction"] >= 0).mean() > 0.5
    assert points["is_vertical"].tolist() == [1, 0, 0]
    assert abs(stacked(points, "x y z")[0] @ frame.base_from_camera[2, :3]) > 0.999
