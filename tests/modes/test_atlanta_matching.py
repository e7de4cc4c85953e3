import numpy as np

from plumbline_slam.frontend.features.detection import Features
from plumbline_slam.frontend.rgbd.alignment import Alignment
from plumbline_slam.frontend.rgbd.view import pyramid
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.place_match import shares_in_view
from scenes import CAMERA, ROOM, camera_at, view_of


def turned(degrees, ahead=0.0):
    return se3.from_vector(np.array([0, 0, ahead, 0, np.radians(degrees), 0]))


def test_a_fit_that_slid_into_another_bare_corner_is_not_used():
    bare = pyramid(view_of(ROOM, camera_at(), textured=False))
    poor = Alignment(turned(40), np.eye(6), 0, 0.0, 120, 0.2)
    corner = Alignment(turned(100), np.eye(6), 1000, 0.9, 2000, 0.1)
    assert matching.best_of([poor, corner], [turned(40), turned(90)]) is corner
    assert matching.is_usable(corner, bare)
    assert matching.best_of([poor, corner], [turned(40), turned(25)]) is poor
    assert not matching.is_usable(matching.best_of([corner], [turned(25)]), bare)


def test_a_place_may_be_in_view_only_as_far_as_the_drift_allows():
    points = np.column_stack([np.linspace(-0.1, 0.1, 9), np.zeros(9), np.full(9, 2.0)])
    seen = Features(points / 2, np.full(9, 0.5), np.full(9, 0.004), np.zeros((9, 32), np.uint8))
    poses = np.array([turned(0, -0.1), turned(90), turned(90), turned(0, 9), turned(0, 9)])
    reaches = np.array([[0, 0], [0.1, 0.1], [0.1, 1.5], [1, 0.1], [10, 0.1]])
    assert shares_in_view([seen] * 5, poses, reaches, seen, CAMERA).tolist() == [1, 0, 1, 0, 1]
