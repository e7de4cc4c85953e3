from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam import Camera, Frame, InputError
from plumbline_slam.geometry import se2
from plumbline_slam.sensors.frame import Ranges
from plumbline_slam.sensors.frame_checks import check_frame

FRAME = Frame(1, Camera(64, 48, 50.0, 50.0, 32.0, 24.0), np.zeros((48, 64), np.uint8))


def rays(count):
    ahead = np.tile([1.0, 0, 0], (count, 1))
    ones = np.ones(count)
    return Ranges(np.arange(count), 0.1 * ahead, ahead, 2 * ones, ones > 0, 0.1 * ones)


@pytest.mark.parametrize("junk", [np.nan, np.inf, -1e300])
def test_odometry_that_is_no_number_is_left_out(junk):
    odometry = se2.lifted((junk, 0.0, 0.0))
    assert check_frame(replace(FRAME, odom_from_base=odometry), None).odom_from_base is None


def test_a_mounting_that_is_no_number_is_the_one_before():
    before = replace(FRAME, stamp=0, base_from_camera=se2.lifted((0.3, 0.0, 0.0)))
    spoilt = replace(FRAME, base_from_camera=np.full((4, 4), np.nan))
    assert check_frame(spoilt, before).base_from_camera is before.base_from_camera
    assert check_frame(spoilt, None).base_from_camera is None


def test_only_the_rays_that_are_no_numbers_are_left_out():
    ranges = rays(7)
    ranges.origins[1, 2] = ranges.directions[2, 0] = ranges.distances[3] = np.nan
    ranges.spreads[4] = ranges.distances[5] = np.inf
    assert check_frame(replace(FRAME, ranges=ranges), None).ranges.stamps.tolist() == [0, 6]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"base_from_camera": se2.lifted((300.0, 0.0, 0.0))}, "give the mounting in metres"),
        ({"ranges": replace(rays(3), distances=np.ones(2))}, r"distances have the shape \(2,\)"),
        ({"camera": Camera(16384, 48, 900.0, 900.0, 8192.0, 24.0)}, "is a strip"),
    ],
)
def test_what_cannot_be_mended_is_refused_with_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        check_frame(replace(FRAME, **change), None)
