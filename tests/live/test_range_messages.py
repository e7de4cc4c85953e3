import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plumbline_slam.geometry import se3
from plumbline_slam.io.ros_messages.frames import message_types
from plumbline_slam.io.ros_messages.ranges import MAX_REACH, placed_rays, readings_of
from plumbline_slam.io.stamps import header_stamp

TYPES = message_types().types
HEADER = TYPES["std_msgs/msg/Header"](TYPES["builtin_interfaces/msg/Time"](12, 34), "sensor")
FACING_LEFT = se3.compose(np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]]), np.array([0.2, 0.1, 0.3]))


def rays_of(message, base_from_sensor):
    return placed_rays(readings_of(message), header_stamp(message), base_from_sensor)


def sonar(reading):
    return TYPES["sensor_msgs/msg/Range"](HEADER, 0, 0.5, 0.25, 4.0, reading, 0.0)


def scan(readings, first, step):
    last, readings = first + step * (len(readings) - 1), np.array(readings, np.float32)
    return TYPES["sensor_msgs/msg/LaserScan"](
        HEADER, first, last, step, 0.0, 0.1, 0.25, 4.0, readings, np.empty(0, np.float32)
    )


@pytest.mark.parametrize(
    ("reading", "distance", "has_echo"),
    [
        (1.5, 1.5, True),
        (0.25, 0.25, True),
        (-math.inf, 0.25, True),
        (math.inf, 4.0, False),
        (4.0, 4.0, False),
    ],
)
def test_a_range_is_one_ray_along_the_sensors_x_axis(reading, distance, has_echo):
    rays = rays_of(sonar(reading), FACING_LEFT)
    assert (rays.distances.tolist(), rays.has_echo.tolist()) == ([distance], [has_echo])
    assert (rays.stamps.tolist(), rays.spreads.tolist()) == ([12_000_000_034], [0.5])
    np.testing.assert_allclose(rays.origins, [[0.2, 0.1, 0.3]])
    np.testing.assert_allclose(rays.directions, [[0, 1, 0]])


@pytest.mark.parametrize("reading", [math.nan, 0.0, 0.1, -1.0, 5.0])
def test_an_invalid_range_gives_no_ray(reading):
    assert rays_of(sonar(reading), FACING_LEFT).directions.shape == (0, 3)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_scan_keeps_each_readings_angle_whichever_way_it_turns(sense):
    quarter = sense * math.pi / 2
    rays = rays_of(scan([1.0, math.nan, math.inf, 2.0], -quarter, quarter), FACING_LEFT)
    expected = [[sense, 0, 0], [-sense, 0, 0], [0, -1, 0]]
    np.testing.assert_allclose(rays.directions, expected, atol=1e-12)
    assert (rays.distances.tolist(), rays.has_echo.tolist()) == ([1, 4, 2], [True, False, True])
    np.testing.assert_allclose(rays.spreads, [math.pi / 2] * 3)


def test_an_empty_scan_gives_no_ray():
    assert rays_of(scan([], 0.0, 0.01), FACING_LEFT).origins.shape == (0, 3)


NUMBERS = st.floats(width=32) | st.floats(0, 10, width=32)


@settings(max_examples=200)
@given(st.lists(NUMBERS, max_size=6), st.tuples(NUMBERS, NUMBERS, NUMBERS, NUMBERS), st.booleans())
def test_any_numbers_give_only_rays_that_can_be_drawn(readings, numbers, is_scan):
    first, step, nearest, farthest = numbers
    if is_scan:
        message = scan(readings, first, step)
        message.range_min, message.range_max = nearest, farthest
    else:
        message = sonar(first)
        message.field_of_view, message.min_range, message.max_range = step, nearest, farthest
    rays = rays_of(message, FACING_LEFT)
    np.testing.assert_allclose(np.linalg.norm(rays.directions, axis=1), 1)
    assert np.isfinite(rays.spreads).all()
    assert all(nearest <= each <= min(farthest, MAX_REACH) for each in rays.distances.tolist())
