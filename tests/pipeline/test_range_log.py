import numpy as np
import pytest

from plumbline_slam.geometry import se2
from plumbline_slam.sensors.frame import Ranges
from plumbline_slam.vehicle.range_log import RangeLog


def test_each_reading_is_placed_where_the_robot_was_at_its_stamp():
    ahead, ones = np.tile([1.0, 0, 0], (2, 1)), np.ones(2)
    log = RangeLog()
    log.add(0, np.eye(4), None)
    log.add(
        100,
        se2.lifted((0.2, 0, 0.4)),
        Ranges(np.array([50, 100]), 0 * ahead, ahead, ones, ones > 0, ones),
    )
    rays = log.taken(np.eye(4))
    assert np.arctan2(*rays.directions.T[::-1]) == pytest.approx([0.2, 0.4], abs=1e-6)
    assert rays.origins == pytest.approx(np.array([[0.1, 0], [0.2, 0]]), abs=1e-6)
    assert len(log.taken(np.eye(4)).distances) == 0
    log.add(10**10, np.eye(4), None)
    assert log.taken(np.eye(4)) is None
