from dataclasses import replace

import numpy as np
import pytest

from direct_scenes import known_depths, pyramid, view
from plumbline_slam.frontend.direct.alignment import (
    Fit,
    KeyPoints,
    align,
    depth_pyramid,
    linearised,
)
from plumbline_slam.frontend.direct.gradient_image import (
    EDGE_SIGMA,
    MASKED,
    Brightness,
    GradientImage,
    gradient_pyramid,
    image_noise,
)
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.modes.chessboard.place_match import SemiDenseKeyframe, similarity_between
from plumbline_slam.place.verification import similarity_from_features

MOTION = (0.05, -0.02, 0.03, 0.02, -0.04, 0.03)
START = Fit(np.eye(4), Brightness())


def miss(fit):
    return se3.sizes(se3.invert(se3.from_vector(np.array(MOTION))) @ fit.key_from_camera)


@pytest.fixture(scope="module")
def points():
    return KeyPoints(pyramid(), known_depths().dense())


def test_the_pose_is_found_from_afar(points):
    fit = align(points, pyramid(MOTION), START)
    assert (miss(fit) < (0.001, np.radians(0.03))).all()
    assert fit.agreement > 0.9


def test_each_levels_points_have_the_depths_of_its_pyramid(points):
    levels = depth_pyramid(known_depths().dense(), len(points.tables))
    for table, image, level in zip(points.tables, pyramid(), levels, strict=True):
        rays = np.column_stack([table[:, :2], np.ones(len(table))])
        columns, rows = image.camera.project(rays).round().astype(int).T
        assert table[:, 2:4] == pytest.approx(level[rows, columns], rel=1e-4)


def test_a_change_of_exposure_and_something_in_the_way_do_not_move_it(points):
    camera, image, _ = view(MOTION)
    plain = align(points, pyramid(MOTION), START)
    changed = (0.6 * image + 25).astype(np.uint8)
    fit = align(points, gradient_pyramid(changed, camera), START)
    assert fit.brightness == pytest.approx(plain.brightness.then(Brightness(0.6, 25)), rel=0.05)
    changed[60:140, 40:130] = 90
    fit = align(points, gradient_pyramid(changed, camera), START)
    assert (miss(fit) < (0.002, np.radians(0.06))).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_derivatives_are_those_of_the_residuals(seed):
    """On a ramp, which interpolation follows exactly, one pixel gives slope times slope."""
    rng, camera = np.random.default_rng(seed), Camera(64, 64, 50.0, 55.0, 31.0, 33.0)
    slope = rng.uniform(1, 2, 2)
    ramp = np.indices((64, 64))[::-1].transpose(1, 2, 0) @ slope
    image = GradientImage(camera, np.dstack([ramp, np.ones((64, 64, 1)) * slope]).astype("f4"), 9.0)
    fit = Fit(se3.from_vector(rng.normal(0, 0.05, 6)), Brightness(), 1.1)
    ray, inverse = np.array([*rng.uniform(-0.2, 0.2, 2), 1.0]), 0.7

    def predicted(step):
        point = se3.apply(
            se3.invert(fit.key_from_camera @ se3.from_vector(step[:6])), ray / inverse
        )
        return np.array([camera.project(point) @ slope, 1.1 * np.exp(step[6]) / point[2]])

    grey, own = predicted(np.zeros(7)) - (1.0, 0.001)
    table = np.array([[*ray[:2], inverse, 0.0, grey, 3.0]], np.float32)
    depth = np.full((64, 64, 2), (own, 1e-4), np.float32)
    measured, gradient = linearised(table, image, depth, fit)
    jacobian = np.array([predicted(h) - predicted(-h) for h in 1e-6 * np.eye(7)]).T / 2e-6
    weights = 0.1 / np.array([2 * 81 + (3 * EDGE_SIGMA) ** 2, 1e-4 + (0.01 * own) ** 2])
    assert measured.information == pytest.approx(
        jacobian.T * weights @ jacobian, rel=2e-3, abs=1e-3
    )
    assert gradient == pytest.approx(jacobian.T * weights @ (1.0, 0.001), rel=2e-3, abs=1e-4)


@pytest.mark.parametrize("sigma", [2.0, 8.0])
def test_the_noise_is_read_from_the_image(sigma):
    noisy = np.random.default_rng(0).normal(120, sigma, (240, 320)).round().astype(np.uint8)
    assert image_noise(noisy) == pytest.approx(sigma, rel=0.12)


def test_a_mask_of_another_size_hides_the_same_part_of_every_level_and_of_the_noise():
    image = np.random.default_rng(0).normal(120, 8, (240, 320)).round().astype(np.uint8)
    image[:, :200], mask = 0, np.tile(np.arange(80) < 50, (60, 1))
    levels = gradient_pyramid(image, Camera(320, 240, 300.0, 300.0, 160.0, 120.0), mask)
    assert levels[0].noise == pytest.approx(8, rel=0.12)
    for level in levels:
        width = level.camera.width
        assert ((level.values[..., 1] == MASKED) == (np.arange(width) < width * 5 / 8)).all()


def scene(*where, unit=1.0):
    return SemiDenseKeyframe(*view(*where)[:2], known_depths(*where, unit=unit).measured())


def test_two_keyframes_give_the_ratio_of_their_units():
    old, new = scene(), scene(MOTION, unit=1.4)
    true = sim3.scaled(se3.from_vector(np.array(MOTION)), 1.4)
    guess = similarity_from_features(old.features(), new.features())
    assert np.abs(sim3.to_vector(np.linalg.inv(true) @ guess)).max() < 0.04
    found, information = similarity_between(old, new, guess)
    error = sim3.to_vector(np.linalg.inv(true) @ found)
    assert np.abs(error).max() < 0.003
    assert error @ information @ error < 24


def test_another_place_is_refused_and_so_is_a_picture_of_the_same():
    old = scene()
    assert similarity_between(old, scene(MOTION, 300), np.eye(4)) is None
    flat = np.full(len(old.depths), old.depths.typical, np.float16)
    picture = old._replace(depths=replace(old.depths, inverse_depths=flat))
    assert similarity_between(old, picture, np.eye(4)) is None
