import numpy as np

from plumbline_slam.frontend.rgbd.alignment import Alignment
from plumbline_slam.frontend.rgbd.view import pyramid
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from scenes import ROOM, camera_at, view_of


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
