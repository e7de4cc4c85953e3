import numpy as np
import pytest

from plumbline_slam.geometry import se3
from plumbline_slam.sensors.frame import Ranges
from plumbline_slam.vehicle.ground_rays import MAX_RAYS, ground_rays


def ranges(bearings, elevations, distance=2.0):
    """From a sensor 10 cm ahead of the base and 10 cm above it; angles are in degrees."""
    yaw, pitch = np.radians(np.broadcast_arrays(bearings, elevations))
    ones = np.ones(len(yaw))
    directions = [np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)]
    origins = np.outer(ones, [0.1, 0.0, 0.1])
    return Ranges(0 * ones, origins, np.transpose(directions), distance * ones, ones > 0, ones / 2)


def test_rays_are_carried_into_the_ground_frame():
    ground_from_base = se3.compose(se3.rotation_from_vector(np.array([0, 0, np.pi / 2])), [1, 2, 0])
    rays = ground_rays(ranges([0, 90], [0, 8]), ground_from_base)
    assert np.allclose(rays.origins, [1, 2.1])
    assert np.allclose(rays.directions, [[0, 1], [-1, 0]], atol=1e-6)
    assert np.allclose(rays.distances, [2, 2 * np.cos(np.radians(8))])
    assert np.allclose(rays.spreads, 0.5)


def test_sensors_that_look_down_or_up_are_left_out():
    assert len(ground_rays(ranges(0, [-90, -40, 0, 90]), np.eye(4)).distances) == 1
    assert ground_rays(ranges(0, [-90]), np.eye(4)).origins.shape == (0, 2)


def test_the_floor_is_no_obstacle_to_a_sensor_that_dips():
    to_floor = 0.1 / np.sin(np.radians(3))
    rays = ground_rays(ranges(0, [-3], to_floor), np.eye(4))
    assert not rays.has_echo[0]
    assert rays.distances[0] < to_floor


def test_a_scan_is_thinned_evenly():
    rays = ground_rays(ranges(np.arange(0, 360, 0.25), 0), np.eye(4))
    steps = np.diff(np.unwrap(np.arctan2(*rays.directions.T[::-1])))
    assert len(rays.distances) == MAX_RAYS
    assert steps == pytest.approx(2 * np.pi / MAX_RAYS, abs=1e-4)
