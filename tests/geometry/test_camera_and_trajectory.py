import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam import Camera, InputError, Trajectory
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import compare
from scenes import CAMERA, random_pose


def test_a_halved_cameras_pixel_is_the_middle_of_four():
    assert_allclose(
        CAMERA.scaled(0.5).rays(np.array([3.0, 7.0])), CAMERA.rays(np.array([6.5, 14.5]))
    )


def test_the_camera_sees_only_ahead_and_inside_its_image():
    points = np.array([[0, 0, 1], [0, 0, -1], [0.6, 0, 1], [0.63, 0, 1], [0, -0.47, 1]])
    assert CAMERA.sees(points).tolist() == [True, False, True, False, False]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((640, 480, 0, 0, 0, 0), "not calibrated"),
        ((640, 480, 500, 500, np.nan, 240), "finite"),
        ((0, 480, 500, 500, 320, 240), "0x480"),
        ((640, 480, 500, 500, 320, 240, (0.1, 0, 0)), "3 coefficients"),
    ],
)
def test_a_bad_camera_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Camera(*arguments)


def test_interpolation_stays_inside_the_span_and_out_of_gaps():
    steps = np.outer([0, 1, 2], [1, 0, 0, 0, 0, 0.4])
    path = Trajectory(np.array([0, 100, 1000]), se3.from_vector(steps))
    assert_allclose(se3.to_vector(path.at(25, 200)), steps[1] / 4, atol=1e-12)
    assert [path.at(stamp, 200) for stamp in (-1, 500, 1001)] == [None] * 3


def test_ate_ignores_a_rigid_motion_but_not_scale():
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    stamps, upright = np.arange(40), np.tile(np.eye(3), (40, 1, 1))
    moved = random_pose(np.random.default_rng(1)) @ se3.compose(upright, 1.1 * circle)
    error = compare(Trajectory(stamps, moved), Trajectory(stamps, se3.compose(upright, circle)))
    assert error.ate == pytest.approx(0.1)
    assert error.rotation.max() < 1e-6
    assert compare(Trajectory(stamps + 100, moved), Trajectory(stamps, moved)) is None


def test_a_refocused_lens_moves_each_pixel_as_before():
    camera = Camera(640, 480, 500.0, 510.0, 320.0, 240.0, (0.2, -0.5, 0.01, -0.02, 0.7))
    pixels = np.array([[40.0, 30.0], [500.0, 300.0]])
    before, after = (
        cv2.projectPoints(
            c.rays(pixels), np.zeros(3), np.zeros(3), c.matrix, np.array(c.distortion)
        )[0]
        for c in (camera, camera.refocused(1.2))
    )
    assert camera.refocused(1.2).fx == 600
    assert np.abs(after - before).max() < 1e-9
