from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.frontend.rgbd import residuals
from plumbline_slam.frontend.rgbd.alignment import Prior, align
from plumbline_slam.frontend.rgbd.normal_equations import robust_scale, weighted_jacobian
from plumbline_slam.frontend.rgbd.template import template_of
from plumbline_slam.frontend.rgbd.view import pyramid
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from scenes import CAMERA, CORRIDOR, ROOM, camera_at, derivative, pose_error, view_of

KEY = camera_at()
MOVED = camera_at(0.08, -0.05, 1.24, yaw=0.06, pitch=0.06, roll=0.03)
TRUTH = se3.invert(KEY) @ MOVED
INNER_RAYS = CAMERA.rays(np.random.default_rng(0).uniform((60, 60), (260, 180), (30, 2)))


def analytic_and_numeric(fill, size):
    """The Jacobian that the rows give, and that of their residuals."""

    def rows_at(step):
        rows = np.empty((residuals.ROWS, len(INNER_RAYS)), np.float32)
        assert fill(se3.invert(se3.from_vector(step[:6])), step[6:], rows)[0] == len(INNER_RAYS)
        return rows

    analytic = weighted_jacobian(rows_at(np.zeros(size)), np.ones(30, np.float32))
    return analytic[:size].T, derivative(lambda s: rows_at(s)[residuals.RESIDUAL], size, 1e-3)


def test_the_surface_jacobian_matches_finite_differences():
    coefficients = np.array([0.2, -0.1, 0.5])
    rows, columns = np.mgrid[:240, :320]
    inverse = (CAMERA.rays(np.dstack([columns, rows])) @ coefficients).astype(np.float32)
    points = INNER_RAYS / (INNER_RAYS @ coefficients)[:, None]
    rest = np.tile([*-se3.unit(coefficients), 0.0], (30, 1))
    samples = np.hstack([points, rest]).astype(np.float32)
    analytic, numeric = analytic_and_numeric(
        lambda pose, _, out: residuals.surface_residuals(
            samples, pose, np.zeros(6), inverse, CAMERA.intrinsics, 0.002, 0.1, out
        ),
        6,
    )
    assert_allclose(analytic, numeric, atol=1e-3 * np.abs(numeric).max())


def test_the_edge_jacobian_matches_finite_differences():
    rows, columns = np.mgrid[:240, :320]
    image = (0.5 * columns + 0.2 * rows + 0.001 * rows * columns).astype(np.float32)
    samples = np.hstack([2.5 * INNER_RAYS, np.tile([90, 3, 1], (30, 1))]).astype(np.float32)
    analytic, numeric = analytic_and_numeric(
        lambda pose, light, out: residuals.edge_residuals(
            samples,
            pose,
            np.zeros(6),
            light + np.array([1.0, 0.0]),
            image,
            CAMERA.intrinsics,
            2.0,
            0.1,
            out,
        ),
        8,
    )
    assert_allclose(analytic, numeric, rtol=2e-3, atol=5e-3)


@pytest.mark.parametrize(("sigma", "expected"), [(0.1, 0.5), (1.0, 1.0), (40.0, 40.0)])
def test_the_robust_scale_is_the_sigma_of_the_samples_in_view(sigma, expected):
    residuals = np.random.default_rng(1).normal(0.0, sigma, 30000).astype(np.float32)
    residuals[:100], residuals[20000:] = 1e6, np.nan
    assert robust_scale(residuals, 20000) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("handicap", ["none", "blank", "no depth", "exposure", "vignette"])
def test_alignment_finds_the_pose(handicap):
    key, view = (
        view_of(ROOM, pose, noise=0.001, textured=handicap != "blank", seed=seed)
        for seed, pose in enumerate((KEY, MOVED))
    )
    if handicap == "no depth":
        view = replace(view, inverse_depth=view.inverse_depth * 0)
    if handicap == "exposure":
        view = replace(view, image=(view.image * 0.6 + 10).astype(np.uint8))
    if handicap == "vignette":
        y, x = np.mgrid[-1:1:240j, -1:1:320j]
        gain = 1 - 0.25 * (x * x + y * y)
        key, view = (replace(v, image=(v.image * gain).astype(np.uint8)) for v in (key, view))
    fit = align(template_of(key), pyramid(view), np.eye(4))
    limits = (0.005, 0.1) if handicap == "no depth" else (0.002, 0.05)
    assert (pose_error(fit.key_from_camera, TRUTH) < limits).all()
    assert matching.is_convincing(fit)
    assert matching.is_constrained(fit)


@pytest.mark.parametrize(("textured", "followed"), [(False, 0.13), (True, 0.08)])
def test_along_a_corridor_texture_decides_or_else_the_prior(textured, followed):
    key = view_of(CORRIDOR, KEY, noise=0.002, textured=textured)
    view = view_of(CORRIDOR, MOVED, noise=0.002, textured=textured, seed=1)
    guess = se3.invert(KEY) @ camera_at(0.13)
    fit = align(template_of(key), pyramid(view), guess, [Prior(guess, np.eye(6) / 0.05**2)])
    assert_allclose((KEY @ fit.key_from_camera)[:3, 3], [followed, -0.05, 1.24], atol=0.003)
    assert matching.is_constrained(fit) == textured


def test_a_room_of_the_same_shape_is_no_match():
    key = view_of(ROOM, KEY, noise=0.001)
    levels = pyramid(replace(key, image=key.image[::-1].copy()))
    assert not matching.is_usable(align(template_of(key), levels, np.eye(4)), levels)


def test_a_far_end_wall_holds_the_pose_along_a_blank_corridor():
    scene = np.vstack([CORRIDOR, [-1, 0, 0, -7.0]])
    key = view_of(scene, KEY, noise=0.001, textured=False)
    view = view_of(scene, MOVED, noise=0.001, textured=False, seed=1)
    guess = se3.invert(KEY) @ camera_at(0.13)
    fit = align(template_of(key), pyramid(view), guess, [Prior(guess, np.eye(6) / 0.05**2)])
    assert (KEY @ fit.key_from_camera)[0, 3] == pytest.approx(0.08, abs=0.01)
