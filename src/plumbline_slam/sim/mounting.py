"""The camera's mounting on a base: reported, true, and with vibration."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.sim.drive import Drive
from plumbline_slam.sim.drone import FlightPath
from plumbline_slam.sim.route import KNOT_INTERVAL, Route, eased
from plumbline_slam.sim.settings import SimSettings

SHAKE_SMOOTHING = 0.15
"""Sigma of the Gaussian that smooths the shake, in seconds. The correlation time is twice this."""
SHAKE_FADE = 0.5
"""Seconds in which the shake dies down before a rest, and builds up after."""


def reported_mounting(route: Route | Drive | FlightPath, settings: SimSettings) -> Array:
    """`base_from_camera`: the world's default, with the settings' overrides."""
    mounting = route.base_from_camera
    if settings.mount_height is not None:
        mounting[2, 3] = settings.mount_height
    if settings.mount_tilt is not None or settings.mount_yaw:
        down = route.tilt if settings.mount_tilt is None else -math.radians(settings.mount_tilt)
        rotation = Rotation.from_euler("ZY", [math.radians(settings.mount_yaw), down])
        mounting[:3, :3] = rotation.as_matrix() @ se3.BODY_FROM_OPTICAL[:3, :3]
    return mounting


def tipped(base_from_camera: Array, roll_and_pitch: Array) -> Array:
    """A mounting turned about the camera's centre, by radians about the base's x and y (...x2)."""
    vectors = np.concatenate([roll_and_pitch, np.zeros_like(roll_and_pitch[..., :1])], axis=-1)
    rotations = se3.rotation_from_vector(vectors) @ base_from_camera[:3, :3]
    return se3.compose(rotations, np.broadcast_to(base_from_camera[:3, 3], vectors.shape))


def shake(times: Array, rests: list[float], rng: np.random.Generator) -> Array:
    """Roll and pitch (Nx2) of unit variance at rising seconds, and zero at each of the `rests`."""
    knots = np.arange(0.0, times[-1] + 1.0, KNOT_INTERVAL)
    width = SHAKE_SMOOTHING / KNOT_INTERVAL
    blurred = gaussian_filter1d(rng.standard_normal((len(knots), 2)), width, axis=0)
    # The blur leaves a variance of 1 / (2 sqrt(pi) width).
    angles = CubicSpline(knots, blurred)(times) * math.sqrt(2 * math.sqrt(math.pi) * width)
    return angles * eased(np.abs(times[:, None] - rests).min(axis=1), 0.0, SHAKE_FADE)[:, None]
