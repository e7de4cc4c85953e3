"""Nothing is measured under a mask, and the rest as if the masked thing were not there."""

import numpy as np
import pytest

from bodies import panels
from plumbline_slam import Camera
from plumbline_slam.frontend.direct.gradient_image import gradient_pyramid, is_inside
from plumbline_slam.frontend.floor.boundary import floor_boundary
from plumbline_slam.frontend.floor.level_view import LevelView
from plumbline_slam.frontend.floor.wall_foot import wall_foot
from plumbline_slam.frontend.image import global_descriptor
from plumbline_slam.frontend.image.rectify import Rectifier
from plumbline_slam.frontend.image.thumbnail import thumbnail
from plumbline_slam.frontend.lines.edge_lines import detect_segments
from plumbline_slam.geometry import se3

CAMERA = Camera(320, 240, 260.0, 260.0, 159.5, 119.5)
HEIGHT, FOOT_ROW, DECK_ROW = 0.3, 170, 204
POSE = se3.compose(np.eye(3), np.array([0.0, 0.0, HEIGHT])) @ se3.BODY_FROM_OPTICAL
ROWS = np.broadcast_to(np.arange(240)[:, None], (240, 320))
SCENE = np.where(ROWS < FOOT_ROW, 190, 90).astype(np.uint8)
"""A bright wall, squarely ahead, on a dark floor."""


def working(scene=SCENE, seed=0):
    raw = np.where(ROWS >= DECK_ROW, panels(320, 240, seed), scene)
    return Rectifier(CAMERA, 480).masked_image(raw, ROWS >= DECK_ROW)


def test_the_working_image_has_no_trace_of_what_is_masked():
    (image, mask), (other, _) = working(), working(seed=1)
    assert np.array_equal(image, other)
    assert np.array_equal(image[~mask], SCENE[~mask])
    assert np.abs(np.diff(image[FOOT_ROW:].astype(int), axis=0)).max() < 5
    assert np.array_equal(global_descriptor.describe(image), global_descriptor.describe(other))


def test_a_mask_is_undistorted_and_halved_with_its_image():
    lens = Camera(640, 480, 520.0, 520.0, 319.5, 239.5, (-0.3, 0.1, 0.0, 0.0, 0.0))
    rectifier, raw = Rectifier(lens, 480), np.zeros((480, 640), bool)
    raw[400:, :200] = True
    hidden, mask = rectifier.image(raw.astype(np.uint8) * 200) > 0, rectifier.mask(raw)
    assert mask[hidden].all()
    assert mask.sum() < 1.3 * hidden.sum()


def test_segments_end_at_a_mask():
    mask = np.zeros(SCENE.shape, bool)
    mask[:, 200:] = True
    (segment,) = detect_segments(SCENE, mask)
    assert np.sort(segment[:, 0]) == pytest.approx([3, 199], abs=1)
    assert segment[:, 1] == pytest.approx(FOOT_ROW - 0.5, abs=0.05)


def test_the_floor_ends_at_the_wall_and_not_at_the_deck():
    image, mask = working()
    points, is_obstacle = floor_boundary(image, CAMERA, POSE, mask)
    assert is_obstacle.sum() >= 30
    assert points[:, 0] == pytest.approx(HEIGHT * CAMERA.fy / (FOOT_ROW - 120), abs=0.03)
    view = LevelView.of(image, CAMERA, POSE[:3, :3], mask)
    assert wall_foot(view)[5:-5, 0] - view.camera.cy == pytest.approx(FOOT_ROW - 120, abs=0.3)


def test_a_thumbnail_is_blind_under_a_mask():
    image, mask = working()
    shades, clean = (
        thumbnail(image, CAMERA, POSE[:3, :3], mask),
        thumbnail(SCENE, CAMERA, POSE[:3, :3]),
    )
    assert not shades[21:].any()
    assert clean[21:].any()
    assert shades[:18].astype(int) == pytest.approx(clean[:18], abs=1)


def test_direct_alignment_neither_takes_nor_reads_masked_pixels():
    for level, image in enumerate(gradient_pyramid(panels(320, 240), CAMERA, ROWS >= 160)):
        edge = 160 >> level
        assert image.strong_pixels(10**5)[:, 1].max() == edge - 1
        assert is_inside(image.values, 20.0, edge - 0.5, 1.0)
        assert not is_inside(image.values, 20.0, edge + 0.5, 1.0)
