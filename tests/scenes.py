"""Scenes with known truth, and finite differences."""

import numpy as np

from plumbline_slam import System
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera

CAMERA = Camera(320, 240, 260.0, 260.0, 159.5, 119.5)

# Planes are rows of normal and offset, in a z-up world; normals face the inside.
FLOOR = [0, 0, 1, 0]
CORRIDOR = np.array([FLOOR, [0, 0, -1, -2.5], [0, 1, 0, -1.0], [0, -1, 0, -1.2]], float)
ROOM = np.vstack([CORRIDOR, [-1, 0, 0, -3.0]])


def camera_at(x=0.0, y=0.0, z=1.2, yaw=0.0, pitch=0.1, roll=0.0):
    """`world_from_camera`; a positive pitch looks down."""
    turns = se3.rotation_from_vector(np.diag([roll, pitch, yaw]))
    return se3.compose(turns[2] @ turns[1] @ turns[0], np.array([x, y, z])) @ se3.BODY_FROM_OPTICAL


def pattern(points):
    """Blotches, from waves of many lengths so that they do not repeat."""
    waves = np.random.default_rng(0).normal(size=(3, 10)) * np.geomspace(1.5, 14, 10)
    return 128 + 80 * np.tanh(2 * np.sin(points @ waves).sum(axis=-1))


def view_of(planes, pose, *, noise=0.0, textured=True, seed=0):
    """The view from inside a convex set of planes, out to 8 m. `noise` is of inverse depth."""
    rng = np.random.default_rng(seed)
    rows, columns = np.mgrid[: CAMERA.height, : CAMERA.width]
    rays = CAMERA.rays(np.dstack([columns, rows])) @ pose[:3, :3].T
    inverse = (rays @ planes[:, :3].T / (planes[:, 3] - planes[:, :3] @ pose[:3, 3])).max(axis=2)
    seen = inverse > 1 / 8
    points = pose[:3, 3] + rays / np.where(seen, inverse, 1 / 8)[..., None]
    grey = (pattern(points) if textured else 128.0) + rng.normal(0, 1, seen.shape)
    inverse = np.where(seen, inverse + rng.normal(0, noise, seen.shape), 0)
    return View(CAMERA, grey.round().astype(np.uint8), inverse.astype(np.float32))


def miscalibrated(view, calibration, velocity=(0.0,) * 6):
    """As a sensor with these errors would have measured it, in this motion."""
    bent = view.calibrated(-calibration, Timing(np.array(velocity)))
    return View(bent.camera, bent.image, bent.inverse_depth, timing=bent.timing)


def random_pose(rng, metres=1.0, radians=1.0):
    return se3.from_vector(rng.normal(size=6) * np.repeat([metres, radians], 3))


def pose_error(first, second):
    """Metres and degrees between two poses."""
    return se3.sizes(se3.invert(first) @ second) * [1, 180 / np.pi]


def degrees_between(first, second):
    """Between axes, whatever their signs."""
    return np.degrees(np.arccos(np.abs(first @ np.transpose(second)).clip(0, 1)))


def derivative(function, size, step=1e-6):
    """Central differences at zero; the variable is the last axis."""
    changes = [function(step * axis) - function(-step * axis) for axis in np.eye(size)]
    return np.stack(changes, axis=-1) / (2 * step)


def mapped(frames, mode="atlanta", **settings):
    system = System(mode, settings)
    for frame in frames:
        system.feed(frame)
    return system.finish()
