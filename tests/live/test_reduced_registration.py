import numpy as np
import pytest

from plumbline_slam import Camera
from plumbline_slam.frontend.image.rectify import Rectifier
from plumbline_slam.geometry import se3
from plumbline_slam.io.pixels import DamagedImageError
from plumbline_slam.io.registration import Registration
from plumbline_slam.live.reduced_registration import ReducedRegistration, working_width
from plumbline_slam.modes import load_mode

DEPTH = Camera(424, 240, 212.0, 212.0, 210.0, 121.0)
COLOUR_FROM_DEPTH = se3.from_vector(np.array([0.05, 0, 0, 0, 0.02, 0.01]))
WIDTH = 160


def wall(camera, colour_from_camera):
    pixels = np.mgrid[: camera.height, : camera.width][::-1].transpose(1, 2, 0)
    rays, normal = camera.rays(pixels) @ colour_from_camera[:3, :3].T, np.array([0.5, 0.3, 1])
    return ((2 - colour_from_camera[:3, 3] @ normal) / (rays @ normal)).astype(np.float32)


@pytest.mark.parametrize(
    "colour",
    [
        Camera(640, 360, 457.0, 457.0, 322.0, 178.0),
        Camera(640, 360, 400.0, 400.0, 322.0, 178.0, (-0.055, 0.065, 0.0, 0.0, -0.02)),
        Camera(323, 243, 305.0, 305.0, 160.0, 120.0),
        Camera(160, 120, 300.0, 300.0, 80.0, 60.0),
    ],
    ids=["wide", "distorted", "odd", "small"],
)
def test_the_stages_get_the_true_depth_at_their_own_size(colour):
    registration = ReducedRegistration(Registration(DEPTH, colour, COLOUR_FROM_DEPTH), WIDTH)
    depth = registration(wall(DEPTH, COLOUR_FROM_DEPTH))
    assert depth.shape == (colour.height, colour.width)
    rectifier = Rectifier(colour, WIDTH)
    inverse = rectifier.inverse_depth(depth, 0.1, 9.0)
    # Undistorting takes the nearest reading, which costs 0.17% here with full-size depth too.
    tolerance = 2e-3 if colour.is_distorted else 1e-4
    np.testing.assert_allclose(inverse * wall(rectifier.camera, np.eye(4)), 1, atol=tolerance)
    with pytest.raises(DamagedImageError, match="not 424x240"):
        registration(np.ones((120, 212), np.float32))


def test_the_working_width_is_the_modes():
    assert working_width(load_mode("atlanta").settings(structure={"max_width": 200})) == 200
