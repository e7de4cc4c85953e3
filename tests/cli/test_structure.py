import json
import os
from dataclasses import replace
from itertools import product

import cv2
import numpy as np
import pytest

from plumbline_slam.cli.main import main
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.file import write_calibration
from scenes import degrees_between

CAMERA = Camera(640, 480, 420.0, 420.0, 325.0, 235.0)
CAMERA_FROM_ROOM = se3.rotation_from_vector(np.array([0.5, 0.6, 0.9]))


def photograph(camera=CAMERA):
    """Dark panels on the six faces of a room, seen by a camera that is far from level."""
    image = np.full((camera.height, camera.width), 200, np.uint8)
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * 0.3
    outline = np.linspace(corners[:-1], corners[1:], 10, axis=1).reshape(-1, 2)
    places = np.arange(-0.9, 0.9, 0.5)
    for axis, side, u, v in product(range(3), (-1, 1), places, places):
        points = np.insert(outline + np.array([u, v]), axis, side, axis=1) @ CAMERA_FROM_ROOM.T
        if (se3.unit(points)[:, 2] > 0.5).all():
            terms = np.array(camera.distortion or [0.0] * 4)
            pixels = cv2.projectPoints(points, np.zeros(3), np.zeros(3), camera.matrix, terms)[0]
            cv2.fillPoly(image, [np.rint(pixels * 16).astype(np.int32)], 60, cv2.LINE_AA, 4)
    return image


@pytest.fixture
def folder(tmp_path):
    write_calibration(tmp_path / "camera.yaml", CAMERA)
    cv2.imwrite(str(tmp_path / "room.png"), photograph())
    return tmp_path


def structure(*arguments, out):
    return main(["structure", *map(str, arguments), "--out", str(out)])


def worst_error(path):
    directions = json.loads(path.read_text())["directions"]
    return degrees_between(CAMERA_FROM_ROOM.T, directions).min(axis=1).max()


def test_a_photograph_gives_its_directions_its_lines_and_a_drawing(folder):
    assert structure(folder / "room.png", out=folder / "out") == 0
    assert worst_error(folder / "out/room.json") < 0.5
    content = json.loads((folder / "out/room.json").read_text())
    followed = np.array(content["segment_directions"])
    ends = Camera(**content["camera"]).rays(np.array(content["segments"])[followed >= 0])
    normals = se3.unit(np.cross(ends[:, 0], ends[:, 1]))
    directions = np.array(content["directions"])[followed[followed >= 0]]
    assert set(followed) >= {0, 1, 2}
    assert np.abs((normals * directions).sum(axis=1)).max() < 0.1
    drawing = cv2.imread(str(folder / "out/room.png"))
    assert drawing.shape == (480, 640, 3)
    assert np.ptp(drawing, axis=2).max() > 150


@pytest.mark.parametrize("factor", [0.5, 1, 5])
def test_a_distorting_lens_at_any_size_of_image(folder, factor):
    lens = replace(CAMERA, distortion=(-0.25, 0.06, 0.0, 0.0, 0.0))
    write_calibration(folder / "lens.yaml", lens)
    cv2.imwrite(str(folder / "bent.jpg"), photograph(lens.scaled(factor)))
    assert structure(folder / "bent.jpg", "--calib", folder / "lens.yaml", out=folder / "out") == 0
    assert worst_error(folder / "out/bent.json") < 0.7


@pytest.mark.parametrize("size", [(480, 640), (3, 4)])
def test_a_blank_image_gets_no_directions(folder, size, capsys):
    cv2.imwrite(str(folder / "blank.png"), np.full(size, 128, np.uint8))
    assert structure(folder / "blank.png", out=folder / "out") == 0
    assert json.loads((folder / "out/blank.json").read_text())["directions"] == []
    assert "too few lines" in capsys.readouterr().out


def test_bad_images_are_named_and_the_others_are_kept(folder, capsys):
    (folder / "empty.jpg").touch()
    (folder / "text.png").write_text("not an image")
    (folder / "bare").mkdir()
    cv2.imwrite(str(folder / "bare/uncalibrated.png"), photograph())
    cv2.imwrite(str(folder / "square.png"), photograph()[:, :480])
    causes = {
        "missing.jpg": "No such file",
        "empty.jpg": "not a whole",
        "text.png": "not a whole",
        "bare": "name a PNG",
        "bare/uncalibrated.png": "--calib",
        "square.png": "another aspect",
    }
    assert structure(*(folder / name for name in [*causes, "room.png"]), out=folder / "out") == 2
    errors = [line for line in capsys.readouterr().err.splitlines() if "error" in line]
    for line, (name, cause) in zip(errors, causes.items(), strict=True):
        assert name in line
        assert cause in line
    assert {path.name for path in (folder / "out").glob("[!.]*")} == {"room.json", "room.png"}


def test_images_with_one_stem_each_get_their_own_results(folder):
    for name in ("room.jpg", "room-2.jpg"):
        cv2.imwrite(str(folder / name), photograph())
    images = [folder / name for name in ("room.png", "room.jpg", "room-2.jpg")]
    assert structure(*images, out=folder / "out") == 0
    for stem, image in zip(("room", "room-3", "room-2"), images, strict=True):
        assert json.loads((folder / f"out/{stem}.json").read_text())["image"] == str(image)


def test_a_calibrations_notes_are_told_once_and_a_pipe_is_refused(folder, capsys):
    write_calibration(folder / "camera.yaml", replace(CAMERA, cx=100.0))
    cv2.imwrite(str(folder / "blank.png"), np.full((480, 640), 128, np.uint8))
    os.mkfifo(folder / "pipe.png")
    assert structure(*folder.glob("*.png"), out=folder / "out") == 2
    said = capsys.readouterr().err
    assert said.count("far from the centre") == said.count("is a pipe or a device") == 1


def test_a_drawing_never_replaces_its_photograph(folder):
    before = (folder / "room.png").read_bytes()
    assert structure(folder / "room.png", out=folder) == 0
    assert (folder / "room.png").read_bytes() == before
    assert worst_error(folder / "room-2.json") < 0.5


@pytest.mark.slow
def test_the_york_urban_directions_are_matched(public_data, tmp_path):
    photographs = public_data / "york_urban"
    assert structure(*photographs.glob("*.jpg"), out=tmp_path) == 0
    errors = []
    for name, truth in json.loads((photographs / "directions.json").read_text()).items():
        found = np.reshape(
            json.loads((tmp_path / f"{name}.json").read_text())["directions"], (-1, 3)
        )
        errors.extend(degrees_between(np.array(truth), found).min(axis=1, initial=90))
    shares = (np.array(errors)[:, None] <= [3, 5, 10]).mean(axis=0)
    assert (shares >= [0.68, 0.88, 0.96]).all()
