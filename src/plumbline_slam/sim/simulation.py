"""A world, a way through it and sensors, as frames with ground truth."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, Trajectory
from plumbline_slam.pipeline.frame import Frame
from plumbline_slam.sim import optics, renderer, sensors
from plumbline_slam.sim.odometry import wheel_odometry
from plumbline_slam.sim.settings import SimSettings
from plumbline_slam.sim.walls import distinct_angles
from plumbline_slam.sim.worlds import WORLDS

__all__ = ["WORLDS", "SimSettings", "Simulation"]

FIRST_STAMP = 1_700_000_000 * NS_PER_SECOND
"""A real date, since ROS reads a stamp of zero as "the latest"."""
DEFAULTS = SimSettings()

# Each has random numbers of its own, so that a setting changes only what it names.
_HAND, _WORLD, _EXPOSURE, _ODOMETRY, _IMAGE, _DEPTH = range(6)


class Simulation:
    """The frames of one run through a world. The same arguments give the same frames."""

    def __init__(self, world: str, seed: int = 0, settings: SimSettings = DEFAULTS) -> None:
        if world not in WORLDS:
            raise InputError(f"unknown world {world!r}; choose one of {', '.join(WORLDS)}")
        if seed < 0:
            raise InputError(f"the seed is {seed}; it must be zero or more")
        self.seed, self.settings = seed, settings
        self.camera = optics.camera_of(settings)
        self.world = WORLDS[world].build(self._random(_WORLD), math.radians(settings.out_of_true))
        self.wall_angles = distinct_angles(self.world.walls)
        """The azimuths of the walls' normals in radians, from 0 to pi, each once."""

        route = self.world.route
        times = _frame_times(route.duration, settings)
        route_times = times * settings.speed
        self._odom_from_base: Array | None = None
        if settings.odometry:
            poses = route.driven(route_times)
            world_from_base = poses @ se3.invert(route.base_from_camera)
            self._odom_from_base = wheel_odometry(
                world_from_base, settings, self._random(_ODOMETRY)
            )
        else:
            poses = route.carried(route_times, self._random(_HAND))
        stamps = np.array([_stamp(time) for time in times], np.int64)
        self.ground_truth = Trajectory(stamps, poses)
        """The optical frame in a z-up world whose floor is at zero, for every frame."""
        self.hard_frames = range(*np.searchsorted(route_times, self.world.hard_spell))
        """The frames that show no forward motion (`corridor`) or only boxes (`clutter`)."""
        self._rays = optics.pixel_rays(self.camera)

    def __len__(self) -> int:
        return len(self.ground_truth)

    def frames(self) -> Iterator[Frame]:
        """Every frame in order, each rendered when it is asked for."""
        return map(self.frame, range(len(self)))

    def frame(self, index: int) -> Frame:
        """One frame of the run; a negative index counts from the end."""
        index = range(len(self))[index]
        frame = self.render(self.ground_truth.poses[index], index)
        if self._odom_from_base is None:
            return frame
        return replace(
            frame,
            odom_from_base=self._odom_from_base[index].copy(),
            base_from_camera=self.world.route.base_from_camera,
        )

    def render(self, world_from_camera: Array, index: int = 0) -> Frame:
        """The view from any pose, with the stamp, exposure and noise of frame `index`.

        The index may lie past the end of the run. The frame carries no odometry.
        """
        settings = self.settings
        time = index / settings.rate
        gain = sensors.exposure_gain(time, settings.exposure_drift, self._random(_EXPOSURE))
        colour, inverse_depth, incidence = renderer.view_of(
            self.world.scene, world_from_camera, self._rays, 1 / self.camera.fx
        )
        image = sensors.sensed_image(
            colour, gain, settings.image_noise, self._random(_IMAGE, index)
        )
        depth = sensors.sensed_depth(
            inverse_depth, incidence, settings, self._random(_DEPTH, index)
        )
        return Frame(_stamp(time), self.camera, image, depth)

    def _random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=purpose))


def _frame_times(route_duration: float, settings: SimSettings) -> Array:
    """Seconds from the first frame, up to the route's end and short of the duration's."""
    times = np.arange(int(route_duration / settings.speed * settings.rate) + 1) / settings.rate
    return times if settings.duration is None else times[times < settings.duration]


def _stamp(time: float) -> int:
    return FIRST_STAMP + round(time * NS_PER_SECOND)
