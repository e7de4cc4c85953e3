"""The closed loop's stand-in for Nav2 refuses what Nav2 would."""

import ros_present  # noqa: F401, I001

from types import SimpleNamespace

import numpy as np
import pytest
from tf2_msgs.msg import TFMessage

from plumbline_slam.geometry import se2
from plumbline_slam.map.slam_map import OccupancyGrid
from plumbline_slam.ros import convert
from rig.navigator import SPEED, Navigator, RefusalError

GOAL = (2.5, 1.025)


def navigator(wall=100, door=0.6, age=0.0, x=0.5):
    """In a grid of 3 by 2 m, with a wall across it whose door is straight ahead."""
    cells = np.zeros((40, 60), np.int8)
    cells[np.abs(np.arange(40) - 20) * 0.05 > door / 2, 30] = wall
    grid = SimpleNamespace(grid=OccupancyGrid(cells, 0.05, np.zeros(2)), floor_height=0.0)
    result = Navigator()
    result.hear_grid(convert.grid(convert.header(1, "map"), grid))
    links = [
        convert.transform(convert.header(1e9, "map"), "odom", se2.lifted((x, 0.0, 0.0))),
        convert.transform(
            convert.header(1e9 * (1 + age), "odom"), "base_link", se2.lifted((0.0, GOAL[1], 0.0))
        ),
    ]
    result.hear_tf(TFMessage(transforms=links))
    return result


@pytest.mark.parametrize("case", [{}, {"age": 0.29}, {"wall": 99, "door": 0.0}])
def test_it_drives(case):
    assert navigator(**case).command(GOAL) == pytest.approx((SPEED, 0.0), abs=1e-6)


@pytest.mark.parametrize(
    ("case", "reason"),
    [({"age": 0.31}, "too old"), ({"door": 0.25}, "no way"), ({"x": -0.1}, "start is outside")],
)
def test_it_refuses(case, reason):
    with pytest.raises(RefusalError, match=reason):
        navigator(**case).command(GOAL)


def test_it_refuses_a_grid_whose_quaternion_is_zero():
    spoilt = navigator()
    spoilt.grid.info.origin.orientation.w = 0.0
    with pytest.raises(RefusalError, match="orientation"):
        spoilt.command(GOAL)
