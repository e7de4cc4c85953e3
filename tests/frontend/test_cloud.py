"""The points that a view gives to the grid."""

import numpy as np
import pytest

from plumbline_slam.frontend.rgbd.cloud import cloud_of
from plumbline_slam.frontend.rgbd.surface import measure_surface
from plumbline_slam.frontend.rgbd.view import View
from scenes import CAMERA

WALL, LEG = 3.0, 1.5  # metres away


def cloud_with(depths, first_column):
    """Of a wall, before which some columns of the image have these depths."""
    depth = np.full((CAMERA.height, CAMERA.width), WALL)
    depth[:, first_column : first_column + len(depths)] = depths
    inverse = (1 / depth + np.random.default_rng(0).normal(0, 0.0015, depth.shape)).astype("f4")
    view = View(CAMERA, np.zeros(depth.shape, np.uint8), inverse)
    return cloud_of(view, measure_surface(inverse, CAMERA))


@pytest.mark.parametrize("column", range(200, 204))
def test_a_leg_too_thin_for_a_normal_has_points_all_along_it(column):
    cloud = cloud_with([LEG] * 3, column)
    x, y, z = cloud[cloud[:, 2] < WALL - 0.1].T
    assert np.histogram(y, 6, (-0.6, 0.6))[0].all()
    np.testing.assert_allclose(z, LEG, atol=0.01)
    np.testing.assert_allclose(x, LEG * (column + 1 - CAMERA.cx) / CAMERA.fx, atol=0.01)


@pytest.mark.parametrize("column", range(200, 204))
def test_the_mixed_pixels_at_a_depth_edge_give_no_points(column):
    depths = cloud_with([2.6, 2.2, 1.8, *[LEG] * 40], column)[:, 2]
    assert np.abs(depths[:, None] - [WALL, LEG]).min(axis=1).max() < 0.05
