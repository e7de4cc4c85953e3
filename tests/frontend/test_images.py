import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam import Camera, InputError
from plumbline_slam.frontend.image.rectify import Rectifier, halve_inverse_depth
from plumbline_slam.frontend.lines.segments import lsd_segments
from plumbline_slam.frontend.rgbd.depth_bias import (
    DEPTH_BIAS_TERMS,
    depth_bias_basis,
    depth_bias_image,
    without_depth_bias,
)
from plumbline_slam.frontend.rgbd.surface import measure_surface
from plumbline_slam.geometry import se3
from scenes import CAMERA, ROOM, camera_at, degrees_between, view_of


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        ("plumb_bob", (-0.25, 0.05, 0.002, -0.001, 0.0)),
        ("plumb_bob", (0.2, 0.0, 0.0, 0.0, 0.0)),
        ("rational_polynomial", (0.2, 0, 0, 0, 0, 0.4, 0, 0, 0.01, 0, -0.01, 0, 0.02, -0.01)),
        ("equidistant", (0.02, -0.01, 0.0, 0.0)),
    ],
)
def test_a_point_lands_where_the_ideal_camera_puts_it(model, terms):
    camera = Camera(640, 480, 500.0, 505.0, 322.0, 236.0, terms, model)
    point = np.array([0.9, -0.6, 2.0])
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    x, y = project(point[None, None], np.zeros(3), np.zeros(3), camera.matrix, np.array(terms))[
        0
    ].flat
    rows, columns = np.mgrid[:480, :640]
    blob = np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 30)
    rectifier = Rectifier(camera, 480)
    image = rectifier.image((250 * blob).astype(np.uint8))
    inverse = rectifier.inverse_depth(1 / (0.5 + 0.02 * blob), 0.1, 9.0)
    assert inverse.min() > 0.49, "every pixel of the result was seen by the lens"
    for weights in (image.astype(float), inverse - 0.5):
        moments = cv2.moments(weights)
        centre = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
        assert_allclose(centre, rectifier.camera.project(point), atol=0.15)


def test_a_polynomial_that_turns_back_mirrors_nothing_into_the_image():
    camera = Camera(256, 144, 184.0, 184.0, 128.0, 72.0, (0.08, 0.6, 0, 0, -3.0))
    ramp = np.tile(np.arange(256, dtype=np.uint8), (144, 1))
    image = Rectifier(camera, 480).image(ramp).astype(int)
    assert np.diff(image).min() >= 0
    assert np.ptp(image) > 180


@pytest.mark.parametrize("k1", [-0.2, 0.2])
def test_a_region_of_interest_beside_the_axis_is_undistorted(k1):
    camera = Camera(200, 150, 500.0, 500.0, -100.0, -60.0, (k1, 0, 0, 0, 0))
    rectifier = Rectifier(camera, 480)
    columns = np.tile(np.arange(200, dtype=np.uint8), (150, 1))
    pixels = np.array([[0, 0], [199, 0], [100, 75], [0, 149], [199, 149]])
    rays = rectifier.camera.rays(pixels)
    raw_x = -100 + 500 * rays[:, 0] * (1 + k1 * np.sum(rays[:, :2] ** 2, axis=1))
    assert_allclose(rectifier.image(columns)[pixels[:, 1], pixels[:, 0]], raw_x, atol=0.6)
    assert np.ptp(raw_x) > 170


def test_an_absurd_distortion_is_refused():
    with pytest.raises(InputError, match="distortion"):
        Rectifier(Camera(160, 120, 100.0, 100.0, 80.0, 60.0, (500.0, 0, 0, 0)), 480)


def test_every_kind_of_missing_depth_is_zero():
    depth = np.full((240, 320), 2.0, np.float32)
    depth[0, :6] = [0, np.nan, np.inf, -np.inf, -1, 20]
    inverse = Rectifier(CAMERA, 480).inverse_depth(depth, 0.1, 9.0)
    assert inverse[0, :7].tolist() == [0, 0, 0, 0, 0, 0, 0.5]


def test_halving_keeps_a_slope_with_a_hole_and_drops_an_edge():
    inverse = np.array([[0.0, 1.01, 1.0, 0.5], [1.01, 1.02, 1.0, 0.5]], np.float32)
    assert_allclose(halve_inverse_depth(inverse, 500.0), [[1.01, 0.0]], rtol=1e-6)


@pytest.mark.parametrize("noise", [0.0005, 0.003])
def test_the_surface_gives_the_noise_and_each_plane_once(noise):
    pose = camera_at(yaw=0.05)
    surface = measure_surface(view_of(ROOM, pose, noise=noise).inverse_depth, CAMERA)
    assert surface.noise == pytest.approx(noise, rel=0.1)
    large = surface.region_coefficients[surface.region_moments[:, 2, 2] > 0.04]
    normals = -se3.unit(large) @ pose[:3, :3].T
    planes = (normals @ ROOM[:, :3].T).argmax(axis=1)
    assert sorted(planes) == [0, 2, 3, 4]
    assert degrees_between(normals, ROOM[:, :3]).min(axis=1).max() < 0.4
    distances = ROOM[planes, :3] @ pose[:3, 3] - ROOM[planes, 3]
    assert_allclose(1 / np.linalg.norm(large, axis=1), distances, atol=0.02)


def test_no_depth_gives_no_surface():
    surface = measure_surface(np.zeros((240, 320), np.float32), CAMERA)
    assert np.isinf(surface.normal_sigmas).all()
    assert len(surface.region_coefficients) == 0


def test_segments_lie_on_the_edges():
    image = np.full((240, 320), 40, np.uint8)
    image[61:, 100:] = 200
    middles = lsd_segments(cv2.GaussianBlur(image, (5, 5), 1)).mean(axis=1)
    assert len(middles) == 2
    assert_allclose(middles.min(axis=0), [99.5, 60.5], atol=0.25)
    assert len(lsd_segments(image * 0)) == 0


def test_the_warp_is_the_same_for_images_and_for_points():
    warp = np.random.default_rng(0).normal(0, 0.003, DEPTH_BIAS_TERMS)
    pixels = np.array([[0, 0], [319, 17], [100, 239]])
    at_pixels = depth_bias_image(warp, CAMERA)[pixels[:, 1], pixels[:, 0]]
    rays = CAMERA.rays(pixels)
    assert_allclose(depth_bias_basis(rays, CAMERA) @ warp, at_pixels, atol=1e-8)
    assert_allclose(
        without_depth_bias(rays / (0.25 + at_pixels[:, None]), CAMERA, warp), 4 * rays, rtol=1e-6
    )
