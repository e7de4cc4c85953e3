"""A differential drive with an RGB-D camera in the world `flat`: commands in, frames out."""

import math
from dataclasses import replace

import numpy as np
from shapely import MultiLineString, Point

from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.sim import mounting
from plumbline_slam.sim.drive import ROBOT_RADIUS
from plumbline_slam.sim.odometry import WheelEncoders
from plumbline_slam.sim.section import section
from plumbline_slam.sim.simulation import FIRST_STAMP, SimSettings, Simulation

SENSORS = SimSettings(
    depth=True, rate=5.0, field_of_view=69.0, mount_height=0.3, mount_tilt=0.0, ranges="none"
)
"""The other settings are the flat's: 320x240, a shaking and misaligned camera, wheels that slip."""
BODY = (0.02, 0.35)  # metres above the floor
ACCELERATIONS = np.array([1.0, 3.0])  # m/s^2 and rad/s^2
TICK = 0.01  # seconds
LONGEST_RUN = 3600.0  # seconds


class WheeledRobot:
    """It follows its last command for ever. Walls do not stop it: check `clearance`."""

    def __init__(self, seed):
        self.simulation = simulation = Simulation("flat", seed, SENSORS)
        self.period = 1 / SENSORS.rate
        self.pose = se2.flattened(simulation.world_from_base[0])
        """The true x, y and yaw of the base."""
        self.time = self.distance = 0.0
        self.velocity, self.command = np.zeros(2), np.zeros(2)
        """Each in m/s ahead and rad/s to the left."""
        self.clearance = math.inf
        """The least gap so far between the body and the scene, in metres."""
        self._obstacles = MultiLineString(list(section(simulation.world.scene, *BODY)))
        self._rng, for_shake = np.random.default_rng(seed).spawn(2)
        shake = mounting.shake(np.arange(0.0, LONGEST_RUN, self.period), [0.0], for_shake)
        self._shake = math.radians(simulation.settings.shake) * shake
        self.switch_on(self.pose)

    @property
    def stamp(self):
        return FIRST_STAMP + round(self.time * NS_PER_SECOND)

    def switch_on(self, pose):
        """At rest at this pose, with its odometry at zero."""
        self.pose, self.velocity, self.command = pose, np.zeros(2), np.zeros(2)
        self._encoders = WheelEncoders(self.simulation.settings, self._rng, self.time)

    def drive(self, seconds):
        start, most = self.pose, ACCELERATIONS * TICK
        for _ in range(round(seconds / TICK)):
            self.velocity = self.velocity + np.clip(self.command - self.velocity, -most, most)
            ahead, turn = self.velocity * TICK
            self.pose = se2.compose(self.pose, (ahead, ahead * turn / 2, turn))
            self.distance += abs(ahead)
        self.time += seconds
        self._encoders.count(se2.lifted(se2.between(start, self.pose)), self.time)
        gap = self._obstacles.distance(Point(self.pose[:2])) - ROBOT_RADIUS
        self.clearance = min(self.clearance, gap)

    def frame(self):
        simulation, index = self.simulation, round(self.time / self.period)
        tipped = mounting.tipped(simulation.true_base_from_camera, self._shake[index])
        return replace(
            simulation.render(se2.lifted(self.pose) @ tipped, index),
            stamp=self.stamp,
            odom_from_base=self._encoders.odom_from_base,
            base_from_camera=simulation.base_from_camera,
        )
