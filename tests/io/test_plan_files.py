"""The floor plan's formats, read back."""

import io
import json
from dataclasses import replace
from xml.etree import ElementTree

import cv2
import ezdxf
import numpy as np
import pytest
import resvg_py

from plan_scenes import flat_plan
from plumbline_slam.io.export.plan_dxf import as_dxf
from plumbline_slam.io.export.plan_geojson import as_geojson
from plumbline_slam.io.export.plan_svg import as_svg
from plumbline_slam.map.floor_plan.labels import centre_of, label_plan
from plumbline_slam.map.floor_plan.plan import FloorPlan, Room

SVG = "{http://www.w3.org/2000/svg}"
SEEN_LENGTHS = [1.5, 2.6, 3.3, 4, 4, 4.1, 4.5, 5, 5, 6]
TURNED = flat_plan(0.3, (100, -7))


def texts(root, group):
    return [text.text for text in root.find(f".//*[@id='{group}']").iter(f"{SVG}text")]


def test_the_sheet_gives_areas_doors_and_the_lengths_that_were_seen():
    root = ElementTree.fromstring(as_svg(TURNED))
    assert texts(root, "names") == ["Room 1", "20.0 m²", "Room 2", "≥ 12.9 m²"]
    assert texts(root, "door-widths") == ["0.90"]
    assert sorted(map(float, texts(root, "lengths"))) == SEEN_LENGTHS


def test_the_sheet_is_squared_to_scale_and_not_mirrored():
    sheet = as_svg(TURNED).decode()
    assert "1:50" in sheet
    png = bytes(resvg_py.svg_to_bytes(svg_string=sheet, dpi=127))
    image = cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_COLOR)
    # At 5 pixels a millimetre and 1:50, a pixel is a centimetre.
    lounge = (image == (0xE7, 0xF1, 0xF6)).all(axis=2).astype(np.uint8)
    left, top, width, height = cv2.boundingRect(lounge)
    assert (width, height) == pytest.approx((500, 400), abs=3)
    is_dark = image.max(axis=2)[: top + height + 1, left - 1 :][::-1] < 170
    partition, unseen_end = is_dark[:, 506], is_dark[597:603, 520:650].any(axis=0)
    assert partition[5:95].all()
    assert not partition[105:185].any()
    assert partition[195:595].all()
    assert 0.3 < unseen_end.mean() < 0.8
    bar = ElementTree.fromstring(sheet).find(".//*[@id='scale-bar']")
    assert sum(float(part.get("width")) for part in bar) == 40
    assert ">2 m<" in sheet


def test_the_drawing_is_sound_and_in_metres_on_its_layers():
    drawing = ezdxf.read(io.StringIO(as_dxf(TURNED).decode()))
    audit = drawing.audit()
    assert (audit.errors, audit.fixes, drawing.header["$INSUNITS"]) == ([], [], 6)
    layers = drawing.modelspace().groupby("layer")
    unseen = TURNED.rooms[1].corners[None, 4:]
    for name, ends in (("WALLS", TURNED.walls), ("DOORS", TURNED.doors), ("UNSEEN", unseen)):
        lines = np.array([[line.dxf.start.xyz, line.dxf.end.xyz] for line in layers[name]])
        np.testing.assert_allclose(lines[..., :2], ends)
    for outline, room in zip(layers["ROOMS"], TURNED.rooms, strict=True):
        assert outline.closed
        np.testing.assert_allclose(outline.get_points("xy"), room.corners)
    assert layers["LABELS"][0].plain_text() == "Room 1\n20.0 m²"
    written = [
        float(part.text)
        for dimension in layers["DIMENSIONS"]
        for part in dimension.virtual_entities()
        if part.dxftype() == "MTEXT"
    ]
    assert sorted(written) == [0.9, *SEEN_LENGTHS]


def test_geojson_rings_are_closed_anticlockwise_and_in_metres():
    features = json.loads(as_geojson(TURNED))["features"]
    kinds = [feature["properties"]["kind"] for feature in features]
    assert kinds == ["room"] * 2 + ["wall"] * 12 + ["door", "unseen"]
    for feature, area in zip(features, (20, 12.9), strict=False):
        (ring,) = np.array(feature["geometry"]["coordinates"])
        (x, y), (next_x, next_y) = ring[:-1].T, ring[1:].T
        assert (feature["geometry"]["type"], *ring[0]) == ("Polygon", *ring[-1])
        assert (x @ next_y - y @ next_x) / 2 == pytest.approx(area, abs=0.002)
        assert feature["properties"]["area"] == area
        assert feature["properties"]["is_closed"] == (area == 20)
    assert features[1]["properties"]["side_lengths"] == [4.1, 1.5, 2.6, 4.5, 1.5, 6]
    np.testing.assert_allclose(features[-2]["geometry"]["coordinates"], TURNED.doors[0], atol=1e-4)
    assert features[-2]["properties"]["length"] == 0.9


@pytest.mark.parametrize("write", [as_svg, as_dxf, as_geojson])
@pytest.mark.parametrize(
    "plan",
    [
        FloorPlan(walls=np.array([[[0.0, 0], [437.25, 0]], [[1, 1], [1, 1]]])),
        replace(flat_plan(), walls=np.zeros((0, 2, 2))),
    ],
    ids=["no rooms", "no walls"],
)
def test_a_part_of_a_plan_is_written(write, plan):
    text = write(plan).decode()
    assert ("Room 2" if plan.rooms else "437.25") in text
    assert "nan" not in text.lower().split()


def test_a_rooms_name_stands_inside_it_where_the_centroid_does_not():
    corners = np.array([[0.0, 0], [6, 0], [6, 6], [5, 6], [5, 1], [1, 1], [1, 6], [0, 6]])
    centre = centre_of(Room(corners, np.full(8, True)))
    assert cv2.pointPolygonTest(corners.astype(np.float32), centre.tolist(), True) > 0.4


def test_a_length_moves_aside_for_another_label_or_is_left_out():
    corridor = Room(np.array([[0.0, 0], [10, 0], [10, 1], [0, 1]]), np.full(4, True))
    labels = label_plan(FloorPlan(rooms=(corridor,)), text_size=0.4)
    assert [dimension.text for dimension in labels.walls] == ["10.00", "10.00"]
    places = sorted(label.place[0] for label in labels.walls + labels.rooms)
    assert np.diff(places).min() > 1.28
