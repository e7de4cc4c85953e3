"""A view's fit to a constructed map's lines and grid, and the particle filter on it."""

from types import SimpleNamespace

import numpy as np
import pytest

from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.slam_map import OCCUPIED, OccupancyGrid
from plumbline_slam.vehicle.geometry_filter import GeometryFilter
from plumbline_slam.vehicle.geometry_locator import WHEELS
from plumbline_slam.vehicle.geometry_scores import LevelScan, MapGeometry, line_scores

POSTS = [(2.0, 1.0), (3.1, -1.0), (4.0, 1.0), (4.6, -1.0), (-2.0, 1.0), (4.0, 2.5)]
"""Along a corridor 2 m wide, but for the last, which is behind its wall."""
LINES = np.array([[(x, y, 0.0), (x, y, 2.0)] for x, y in POSTS])
HEIGHT, NO_BLUR = 0.5, np.zeros(2)
FRUSTUM = np.array([[1.0, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1]])


def corridor(lines=LINES):
    cells = np.zeros((41, 200), np.int8)
    cells[[0, -1]] = OCCUPIED
    grid = OccupancyGrid(cells, 0.05, np.array([-4.0, -1.025]))
    return MapGeometry(SimpleNamespace(lines=lines, grid=grid, wall_angles=np.array([np.pi / 2])))


def scan_from(pose):
    level_from_map = se3.invert(se2.lifted(pose))
    ends = se3.apply(level_from_map, LINES[:4].reshape(-1, 3)).reshape(-1, 2, 3) - (0, 0, HEIGHT)
    echoes = se3.apply(level_from_map, np.array([[1.0, 1, 0], [1.5, -1, 0]])) @ [[1], [1j], [0]]
    return LevelScan(HEIGHT, ends / np.linalg.norm(ends, axis=2, keepdims=True), echoes, FRUSTUM)


def test_only_what_is_ahead_and_not_behind_a_wall_is_expected_and_it_fits_only_the_true_pose():
    geometry, poses = corridor(), np.array([[0.2, 0.1, 0.1], [0.2, 0.5, 0.1]])
    scan = scan_from(tuple(poses[0]))
    lines, _ = geometry.visible(scan, poses[0])
    np.testing.assert_allclose(lines[:, :2], POSTS[:4])
    for scores in (
        *line_scores(lines, scan, poses, NO_BLUR),
        geometry.echo_scores(scan, poses, NO_BLUR),
    ):
        np.testing.assert_allclose(scores, np.tile([[1.0], [0.0]], scores.shape[1]), atol=0.05)


@pytest.mark.parametrize(("lines", "is_pinned"), [(LINES, True), (LINES[:0], False)])
def test_the_filter_finds_the_pose_but_walls_alone_leave_it_free_along_them(lines, is_pinned):
    particles = GeometryFilter(corridor(lines), WHEELS)
    particles.restart(np.array([-0.7, 0.2, 0.1]), np.diag([0.5, 0.5, 0.26]) ** 2)
    for x in np.arange(-0.9, 0.95, 0.1):
        particles.predict((0.1, 0.0, 0.0))
        particles.update(scan_from((x, 0.0, 0.0)), 0.3)
    mean, covariance = particles.moments
    np.testing.assert_allclose(mean[1:3], 0.0, atol=0.06)
    assert (covariance[0, 0] < 0.1**2) == is_pinned
    assert abs(mean[0] - 0.9) < 0.05 or not is_pinned
