"""A small drone that follows velocity commands, with lag, gusts and wobble."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3

DRONE_RADIUS = 0.26
"""Metres, with the guards round its rotors."""
FLYING_HEIGHT = 1.0
CAMERA_POSITION = (0.15, 0.0, 0.0)
"""Metres ahead of the drone's centre, to its left and above it."""
TICK = 0.02
"""Seconds between two steps of the dynamics."""
SPEED_LAG, TURN_LAG = 0.4, 0.2
"""Time constants of the velocity and yaw-rate responses, in seconds."""
GUST, GUST_TIME = 0.04, 2.0
"""Standard deviation (m/s, per axis) and time constant (s) of the gusts."""
WOBBLE = np.array([0.05, math.radians(1.5), math.radians(1.5)])
WOBBLE_TIMES = np.array([2.0, 0.35, 0.35])
"""Standard deviations of height (m), pitch and roll (rad), and their time constants (s)."""
LEAN_LAG = 0.15
"""Time constant of the tilt's response to acceleration, in seconds."""
GRAVITY = 9.81
CRUISE, TURNING = 0.7, math.radians(45.0)
"""Maximum speed (m/s) and yaw rate (rad/s) on a flight by waypoints."""
ARRIVAL = 0.08
"""Tolerance for reaching a waypoint (m) or a heading (rad)."""


class SmoothNoise:
    """Smooth noise of given sigmas: white, through two first-order lags of `seconds` each."""

    def __init__(self, sigmas: Array, seconds: Array | float, rng: np.random.Generator) -> None:
        self._sigmas, self._seconds, self._rng = sigmas, seconds, rng
        self._rough, self._smooth = np.zeros((2, len(sigmas)))

    def after(self, seconds: float) -> Array:
        kept = np.exp(-seconds / np.asarray(self._seconds))
        fresh = self._rng.standard_normal(len(self._sigmas))
        self._rough = kept * self._rough + np.sqrt(1 - kept**2) * fresh
        self._smooth = kept * self._smooth + (1 - kept) * self._rough
        # The second lag halves the variance.
        return math.sqrt(2) * self._sigmas * self._smooth


class Drone:
    """The drone's dynamics, with automatic height hold."""

    def __init__(self, start: se2.Pose2, rng: np.random.Generator) -> None:
        self.time = 0.0
        self.state = np.array([*start[:2], FLYING_HEIGHT, start[2], 0.0, 0.0])
        """x, y and z; then yaw, pitch and roll."""
        self._velocity, self._lean, self._turning = np.zeros(2), np.zeros(2), 0.0
        self._gusts = SmoothNoise(np.full(2, GUST), GUST_TIME, rng)
        self._wobble = SmoothNoise(WOBBLE, WOBBLE_TIMES, rng)

    def tick(self, forward: float, left: float, turn: float) -> None:
        """Follow a body-frame velocity command (m/s, rad/s) for one `TICK`."""
        cosine, sine = math.cos(self.state[3]), math.sin(self.state[3])
        world_from_body = np.array([[cosine, -sine], [sine, cosine]])
        wanted = world_from_body @ (forward, left) + self._gusts.after(TICK)
        acceleration = (wanted - self._velocity) / SPEED_LAG
        self._velocity += TICK * acceleration
        self._turning += TICK * (turn - self._turning) / TURN_LAG
        lean = acceleration @ world_from_body * (1, -1) / GRAVITY
        self._lean += TICK * (lean - self._lean) / LEAN_LAG
        wobble = self._wobble.after(TICK)
        self.state[:2] += TICK * self._velocity
        self.state[2] = FLYING_HEIGHT + wobble[0]
        self.state[3] += TICK * self._turning
        self.state[4:] = self._lean + wobble[1:]
        self.time += TICK


def poses_of(states: Array) -> Array:
    """`world_from_base` for one `Drone.state`, or for many."""
    return se3.compose(Rotation.from_euler("ZYX", states[..., 3:]).as_matrix(), states[..., :3])


@dataclass(frozen=True)
class FlightPath:
    """The recorded states of a flight."""

    states: Array
    """Nx6, a `TICK` apart."""
    tilt: float = 0.0
    """Radians by which the camera looks down."""

    @property
    def duration(self) -> float:
        return TICK * (len(self.states) - 1)

    @property
    def base_from_camera(self) -> Array:
        return se3.compose(se3.BODY_FROM_OPTICAL[:3, :3], np.array(CAMERA_POSITION))

    def driven(self, times: Array) -> Array:
        """`world_from_camera` (Nx4x4) at these times, in seconds."""
        states = CubicSpline(TICK * np.arange(len(self.states)), self.states)(times)
        return poses_of(states) @ self.base_from_camera


class WaypointPilot:
    """Flies a drone from waypoint to waypoint, using its true pose."""

    def __init__(self, start: se2.Pose2, rng: np.random.Generator) -> None:
        self.drone = Drone(start, rng)
        self._goal = np.array(start[:2])
        self._states = [self.drone.state.copy()]

    def go_to(self, goal: Array) -> None:
        """Turn on the spot, then fly along the straight line from the last waypoint."""
        start, (x, y) = self._goal, goal - self._goal
        heading, along = math.atan2(y, x), se3.unit(goal - start)
        while abs(se2.wrapped(heading - self.drone.state[3])) > ARRIVAL:
            self._tick(start - self.drone.state[:2], heading)
        while (remaining := (goal - self.drone.state[:2]) @ along) > ARRIVAL:
            aside = goal - remaining * along - self.drone.state[:2]
            self._tick(aside + along * min(CRUISE, remaining + ARRIVAL), heading)
        self._goal = goal

    def finished(self) -> FlightPath:
        return FlightPath(np.array(self._states))

    def _tick(self, velocity: Array, heading: float) -> None:
        yaw = self.drone.state[3]
        turn = min(max(2 * se2.wrapped(heading - yaw), -TURNING), TURNING)
        forward, left, _ = se2.between((0.0, 0.0, yaw), (velocity[0], velocity[1], 0.0))
        self.drone.tick(forward, left, turn)
        self._states.append(self.drone.state.copy())
