"""A drone in closed loop: commands go in, and frames come out."""

from dataclasses import replace

import numpy as np
from shapely import MultiLineString, Point

from plumbline_slam.core.errors import InputError
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sim.drone import DRONE_RADIUS, TICK, Drone, FlightPath, poses_of
from plumbline_slam.sim.drone_sensors import FlightOdometry
from plumbline_slam.sim.simulation import DEFAULTS, SimSettings, Simulation

ARRIVAL = 2.0
"""Distance from the end of the world's route, in metres, that counts as arrival."""


class Flight:
    """Starts at the start of the world's route. Walls do not stop it: check `clearance`."""

    def __init__(self, world: str = "course", seed: int = 0, settings: SimSettings = DEFAULTS):
        self.simulation = simulation = Simulation(world, seed, settings)
        if not isinstance(flight_path := simulation.world.route, FlightPath):
            raise InputError(f"the world {world} has no drone; choose course or halls")
        visit = simulation.settings.visit
        for_air, for_odometry = np.random.default_rng([seed, visit] if visit else seed).spawn(2)
        self.drone = Drone(tuple(flight_path.states[0, [0, 1, 3]].tolist()), for_air)
        self._odometry = FlightOdometry(simulation.settings, for_odometry)
        self._goal, self._index = flight_path.states[-1, :2], 0
        self._walls = MultiLineString([(wall.start, wall.end) for wall in simulation.world.walls])
        self.clearance = self._gap()
        """Minimum distance so far from the rotor guards to a wall (m); negative after contact."""

    @property
    def has_arrived(self) -> bool:
        return bool(np.linalg.norm(self.drone.state[:2] - self._goal) < ARRIVAL)

    def frame(self) -> Frame:
        """The current sensor frame. Call once after each `fly`."""
        simulation, base = self.simulation, poses_of(self.drone.state)
        return replace(
            simulation.render(base @ simulation.true_base_from_camera, self._index),
            odom_from_base=self._odometry.read(self.drone.time, base),
            base_from_camera=simulation.base_from_camera.copy(),
            ranges=simulation.ranges(self._index, base),
        )

    def fly(self, forward: float, left: float, turn: float) -> None:
        """Follow a body-frame velocity command (m/s, rad/s) until the next frame is due."""
        self._index += 1
        while self.drone.time < self._index / self.simulation.settings.rate - TICK / 2:
            self.drone.tick(forward, left, turn)
        self.clearance = min(self.clearance, self._gap())

    def _gap(self) -> float:
        return float(self._walls.distance(Point(self.drone.state[:2]))) - DRONE_RADIUS
