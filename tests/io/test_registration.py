"""Depth is registered as the colour camera would have seen a scene whose geometry is known."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.registration import Registration, registration_of

DEPTH = Camera(106, 80, 70.0, 71.0, 53.2, 39.1)
COLOUR = Camera(320, 180, 260.0, 262.0, 161.0, 88.0)
COLOUR_FROM_DEPTH = se3.from_vector(np.array([0.06, -0.01, 0.005, 0.01, -0.02, 0.015]))
LENSES = {
    "ideal": {},
    "plumb_bob": {"distortion": (-0.2, 0.06, 0.002, -0.001, 0.0)},
    "rational": {"distortion": (0.5, -0.1, 0, 0, 0, 0.6, 0, 0), "model": "rational_polynomial"},
    "fisheye": {"distortion": (0.03, -0.01, 0.0, 0.0), "model": "equidistant"},
}


def rays_of(camera):
    """By OpenCV's own inverse of the lens."""
    pixels = np.mgrid[: camera.height, : camera.width][::-1].reshape(2, -1).T.astype(float)
    undistort = (cv2.fisheye if camera.model == "equidistant" else cv2).undistortPoints
    terms = np.array(camera.distortion or (0.0,) * 4)
    flat = undistort(pixels[:, None].copy(), camera.matrix, terms)
    return np.dstack([flat.reshape(camera.height, -1, 2), np.ones((camera.height, camera.width))])


def seen(camera, colour_from_camera, has_board=True):
    """The depth of a slanted wall about 3 m away, and of a board 1 m from the colour camera."""
    rays, origin = rays_of(camera) @ colour_from_camera[:3, :3].T, colour_from_camera[:3, 3]
    normal = np.array([0.3, 0.1, 1.0])
    wall, board = (3 - origin @ normal) / (rays @ normal), (1 - origin[2]) / rays[..., 2]
    is_board = (np.abs(origin + board[..., None] * rays)[..., :2] < 0.15).all(axis=-1)
    return np.where(is_board & has_board, board, wall).astype(np.float32)


@pytest.mark.parametrize(
    ("depth_lens", "colour_lens"),
    [("ideal", "ideal"), ("plumb_bob", "fisheye"), ("fisheye", "rational"), ("ideal", "plumb_bob")],
)
def test_a_wall_is_exact_and_has_no_holes_in_a_larger_image(depth_lens, colour_lens):
    depth, colour = replace(DEPTH, **LENSES[depth_lens]), replace(COLOUR, **LENSES[colour_lens])
    registered = Registration(depth, colour, COLOUR_FROM_DEPTH)(
        seen(depth, COLOUR_FROM_DEPTH, has_board=False)
    )
    assert registered.dtype == np.float32
    np.testing.assert_allclose(registered, seen(colour, np.eye(4), has_board=False), atol=1e-3)


@pytest.mark.parametrize("scale", [1.0, 0.2])
def test_the_nearer_surface_wins_and_nothing_lies_between_two(scale):
    colour = COLOUR.scaled(scale)
    registered = Registration(DEPTH, colour, COLOUR_FROM_DEPTH)(seen(DEPTH, COLOUR_FROM_DEPTH))
    truth, wall = seen(colour, np.eye(4)), seen(colour, np.eye(4), has_board=False)
    is_board, is_wall = np.abs(registered - 1) < 0.002, np.abs(registered - wall) < 0.01
    assert (is_board | is_wall | (registered == 0)).all()
    # An edge is known to half a depth pixel.
    reach = np.ones((2 * int(np.ceil(0.5 * colour.fx / DEPTH.fx)) + 1,) * 2, np.uint8)
    board = (truth == 1).astype(np.uint8)
    assert is_board[cv2.erode(board, reach) > 0].all()
    assert not is_board[cv2.dilate(board, reach) == 0].any()
    # Left of the board lies wall that it hid from the depth camera: 6 cm of parallax, 1 m to 3 m.
    shadow = np.flatnonzero(registered[colour.height // 2] == 0)
    assert len(shadow) == pytest.approx(0.06 * colour.fx * (1 - 1 / 3.1), abs=1.5)
    assert shadow.max() < colour.cx


def test_noise_opens_no_cracks_and_brings_no_bias():
    wall = seen(DEPTH, COLOUR_FROM_DEPTH, has_board=False)
    noisy = wall + np.random.default_rng(1351).normal(0, 0.03, wall.shape).astype(np.float32)
    registered = Registration(DEPTH, COLOUR, COLOUR_FROM_DEPTH)(noisy)
    assert registered.all()
    assert abs(np.mean(registered - seen(COLOUR, np.eye(4), has_board=False))) < 0.002


def test_rays_that_a_lens_polynomial_folds_back_stay_out_of_the_image():
    wide, colour = replace(DEPTH, fx=25.0, fy=25.0), replace(COLOUR, distortion=(-0.2, 0, 0, 0))
    depth = np.where(np.abs(rays_of(wide)[..., 0]) > 1.5, 1, 3).astype(np.float32)
    np.testing.assert_allclose(Registration(wide, colour, np.eye(4))(depth), 3, rtol=1e-6)


@given(arrays(np.float32, (6, 8)))
def test_any_values_come_through_an_equal_camera_or_become_no_reading(depth):
    camera = Camera(8, 6, 7.0, 7.0, 3.5, 2.5)
    expected = np.where((depth >= 0.05) & (depth < 1e4), depth, 0)
    registered = Registration(camera, camera, np.eye(4))(depth)
    assert np.isfinite(registered).all()
    is_told = ~(depth >= 1e4)
    np.testing.assert_allclose(registered[is_told], expected[is_told], rtol=1e-4)


def test_only_depth_that_needs_it_is_registered():
    size = COLOUR.width, COLOUR.height
    assert registration_of(size, None, COLOUR, None) is None
    assert registration_of(size, COLOUR.scaled(2), COLOUR, np.eye(4)) is None
    assert registration_of(size, COLOUR, COLOUR, COLOUR_FROM_DEPTH)
    assert registration_of(size, replace(COLOUR, fx=250.0), COLOUR, np.eye(4))
    assert registration_of(size, replace(COLOUR, **LENSES["plumb_bob"]), COLOUR, np.eye(4))


@pytest.mark.parametrize(
    ("depth", "transform", "cause"),
    [
        (None, COLOUR_FROM_DEPTH, "106x80 and the colour 320x180.*no calibrated CameraInfo"),
        (DEPTH, None, "106x80 and the colour 320x180.*no transform"),
        (COLOUR, np.eye(4), "106x80 and the colour 320x180.*CameraInfo is for 320x180"),
        (DEPTH, se3.BODY_FROM_OPTICAL, "90 degrees away.*optical frames"),
        (DEPTH, se3.from_vector(np.array([25.0, 0, 0, 0, 0, 0])), "25 m from the colour"),
        (replace(DEPTH, fx=2.6), np.eye(4), "one depth pixel spans 100"),
    ],
)
def test_what_cannot_be_registered_is_refused(depth, transform, cause):
    with pytest.raises(InputError, match=cause):
        registration_of((106, 80), depth, COLOUR, transform)
