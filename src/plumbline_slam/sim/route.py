"""The path through a world, and the poses of a camera that is carried or driven along it."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3

KNOT_INTERVAL = 0.05
"""Seconds between the knots of a route."""
RAMP_TIME = 1.5
"""Seconds taken to get up to speed, and to stop."""
WOBBLE = np.array([np.radians(2.5), np.radians(3.0), np.radians(1.0), 0.04])
"""The largest roll, pitch and yaw (radians) and change of height (metres) of a hand."""
WOBBLE_FREQUENCIES = (0.15, 0.35, 0.8)
"""Hertz, roughly; the faster waves are weaker in proportion."""
MOUNT_OFFSET = (0.12, 0.03)
"""How far the camera is ahead of the base's origin and to its left, in metres."""


@dataclass(frozen=True)
class Route:
    """The camera's position over the floor and its heading, at the world's nominal speed."""

    times: Array
    """N seconds, from zero."""
    positions: Array
    """Nx2 metres."""
    headings: Array
    """N radians about z, without jumps."""
    height: float
    """Metres."""
    tilt: float
    """Radians below the horizontal."""
    raises: Array | None = None
    """N radians by which a hand-held camera pitches up from `tilt`. Ignored on a base."""

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def base_from_camera(self) -> Array:
        """The mounting of the camera when it is driven."""
        base_from_body = se3.from_vector(np.array([*MOUNT_OFFSET, self.height, 0, self.tilt, 0]))
        return base_from_body @ se3.BODY_FROM_OPTICAL

    def driven(self, times: Array) -> Array:
        """`world_from_camera` on a base that stays flat on the floor."""
        return self._poses(times, self.tilt, np.zeros((len(times), len(WOBBLE))))

    def carried(self, times: Array, rng: np.random.Generator) -> Array:
        """`world_from_camera` in a hand, whose wobble ends as it began."""
        shape = len(WOBBLE), len(WOBBLE_FREQUENCIES)
        cycles = np.ceil(self.duration * rng.uniform(0.7, 1.2, shape) * WOBBLE_FREQUENCIES)
        turns = cycles * times[:, None, None] / self.duration + rng.random(shape)
        waves = np.sum(np.sin(2 * np.pi * turns) / cycles, axis=-1) / np.sum(1 / cycles, axis=-1)
        raised = 0.0 if self.raises is None else CubicSpline(self.times, self.raises)(times)
        return self._poses(times, self.tilt - raised, WOBBLE * waves)

    def _poses(self, times: Array, tilt: float | Array, wobble: Array) -> Array:
        roll, pitch, yaw, lift = wobble.T
        heading = CubicSpline(self.times, self.headings)(times)
        angles = np.column_stack([heading + yaw, tilt + pitch, roll])
        ground = CubicSpline(self.times, self.positions)(times)
        position = np.column_stack([ground, self.height + lift])
        world_from_body = se3.compose(Rotation.from_euler("ZYX", angles).as_matrix(), position)
        return world_from_body @ se3.BODY_FROM_OPTICAL


def paced(duration: float) -> tuple[Array, Array]:
    """Knot times, and the completed share of the path at each: ramp up, cruise, ramp down."""
    times = np.linspace(0.0, duration, round(duration / KNOT_INTERVAL) + 1)
    middles = (times[1:] + times[:-1]) / 2
    speeds = eased(middles, 0.0, RAMP_TIME) * eased(duration - middles, 0.0, RAMP_TIME)
    return times, np.concatenate([[0.0], np.cumsum(speeds)]) / speeds.sum()


def walked(length: float, speed: float) -> tuple[Array, Array]:
    """The times of knots and the metres done at each, for a walk that cruises at `speed`."""
    times, shares = paced(length / speed + RAMP_TIME)
    return times, length * shares


def eased(values: Array, start: float, end: float) -> Array:
    """Zero up to `start`, one from `end`, and a smooth rise between."""
    return (1 - np.cos(np.pi * np.clip((values - start) / (end - start), 0.0, 1.0))) / 2
