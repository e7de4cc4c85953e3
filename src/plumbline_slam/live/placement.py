"""From the camera's pose to the robot's, and to `map -> odom`."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.live.parcels import Footing

LEAST_COVARIANCE = np.diag(np.repeat([0.001, math.radians(0.05)], 3) ** 2)
"""Added to every pose's. The first defines the map, and a filter cannot invert its zeros."""


def map_from_base(map_from_camera: Array, footing: Footing) -> Array:
    """A camera that is mounted on nothing is its own base."""
    mounting = footing.base_from_camera
    return map_from_camera if mounting is None else map_from_camera @ se3.invert(mounting)


def base_covariance(map_from_camera: Array, covariance: Array, footing: Footing) -> Array:
    """Of the base's position and rotation about the map's axes, from the camera's."""
    lever = map_from_base(map_from_camera, footing)[:3, 3] - map_from_camera[:3, 3]
    change = np.eye(6)
    change[:3, 3:] = -se3.skew(lever)
    carried = change @ covariance @ change.T
    return (carried + carried.T) / 2 + LEAST_COVARIANCE


def map_from_odom(map_from_camera: Array, footing: Footing) -> Array | None:
    if footing.odom_from_base is None or footing.base_from_camera is None:
        return None
    return map_from_base(map_from_camera, footing) @ se3.invert(footing.odom_from_base)
