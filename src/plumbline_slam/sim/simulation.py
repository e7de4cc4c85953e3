"""A world, a path through it and sensors, as frames with ground truth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, Trajectory
from plumbline_slam.sensors.frame import Frame, Ranges
from plumbline_slam.sim import mounting, optics, renderer, sensors, shutter
from plumbline_slam.sim.detour import Detour
from plumbline_slam.sim.drive import Drive
from plumbline_slam.sim.drone import FlightPath
from plumbline_slam.sim.drone_sensors import FlightOdometry, altimeter
from plumbline_slam.sim.gloss import with_reflections
from plumbline_slam.sim.odometry import wheel_odometry
from plumbline_slam.sim.range_sensors import RANGE_SENSORS, SENSOR_HEIGHT
from plumbline_slam.sim.route import Route
from plumbline_slam.sim.scene import Scene
from plumbline_slam.sim.section import section
from plumbline_slam.sim.settings import SimSettings
from plumbline_slam.sim.visibility import Surroundings
from plumbline_slam.sim.walls import distinct_angles
from plumbline_slam.sim.world import TimeInterval
from plumbline_slam.sim.worlds import WORLDS

__all__ = ["WORLDS", "SimSettings", "Simulation", "settings_for"]

FIRST_STAMP = 1_700_000_000 * NS_PER_SECOND
"""A real date, since ROS reads a stamp of zero as "the latest"."""
DEFAULTS = SimSettings()
AT_REST = np.zeros(6)

# Independent random streams, so that a setting changes only what it names.
_HAND, _WORLD, _EXPOSURE, _ODOMETRY, _IMAGE, _DEPTH, _MOUNTING, _SHAKE, _RANGES, _PATH = range(10)
_SHARED_BY_VISITS = (_WORLD, _MOUNTING)
"""The random streams that are the same on every visit: the building and the mounting."""


class Simulation:
    """The frames of one run through a world. The same arguments give the same frames."""

    def __init__(self, world: str, seed: int = 0, settings: SimSettings = DEFAULTS) -> None:
        if world not in WORLDS:
            raise InputError(f"unknown world {world!r}; choose one of {', '.join(WORLDS)}")
        if seed < 0:
            raise InputError(f"the seed is {seed}; it must be zero or more")
        self.seed = seed
        self.settings = settings = settings_for(world, settings)
        """The settings, with the world's own defaults filled in."""
        self.camera = optics.camera_of(settings)
        detour = Detour(self._random(_PATH) if settings.visit else None)
        choices = settings.model_dump(include={"variant", "widening"}, exclude_defaults=True)
        self.world = WORLDS[world].build(
            self._random(_WORLD), math.radians(settings.out_of_true), detour, **choices
        )
        self.wall_angles = distinct_angles(self.world.walls)
        """The azimuths of the walls' normals in radians, from 0 to pi, each once."""

        route = self.world.route
        times = _frame_times(route, settings)
        route_times = times * settings.speed
        self.return_frame = _first_from(route_times, self.world.return_time)
        """The frame that is back at the first one's pose, if a robot's run gets that far."""
        self.hard_frames = _frames_in(route_times, self.world.hard_intervals)
        """Ascending indices of the frames in the world's degraded-view intervals."""
        self.world_from_base: Array | None = None
        """The true pose of the base for every frame, unless the camera is held by hand."""
        self.odom_from_base: Array | None = None
        """The odometry of every frame, if there is any."""
        self.base_from_camera = mounting.reported_mounting(route, settings)
        """The mounting as the frames report it."""
        errors = self._random(_MOUNTING).choice([-1, 1], 2) * math.radians(settings.mount_error)
        self.true_base_from_camera = mounting.tipped(self.base_from_camera, errors)
        """The mounting about which the camera shakes."""
        if isinstance(route, Route) and not settings.odometry:
            poses = route.carried(route_times, self._random(_HAND))
        else:
            poses = self._drive(times)
        stamps = np.array([_stamp(time) for time in times], np.int64)
        self.ground_truth = Trajectory(stamps, poses)
        """The optical frame in a z-up world whose floor is at zero, for every frame."""
        self._rays = optics.pixel_rays(self.camera)
        self._surroundings = Surroundings(self.world.scene)

    def __len__(self) -> int:
        return len(self.ground_truth)

    def frames(self) -> Iterator[Frame]:
        """Every frame in order, each rendered when it is asked for."""
        return map(self.frame, range(len(self)))

    def frame(self, index: int) -> Frame:
        """One frame of the run; a negative index counts from the end."""
        index = range(len(self))[index]
        frame = self.render(self.ground_truth.poses[index], index, self._velocity(index))
        if self.odom_from_base is None or self.world_from_base is None:
            return frame
        return replace(
            frame,
            odom_from_base=self.odom_from_base[index].copy(),
            base_from_camera=self.base_from_camera.copy(),
            ranges=self.ranges(index, self.world_from_base[index]),
        )

    def render(self, world_from_camera: Array, index: int = 0, velocity: Array = AT_REST) -> Frame:
        """The view from any pose, with the stamp, exposure and noise of frame `index`.

        The index may lie past the end of the run. The frame carries no odometry or ranges.
        `velocity` is the camera's small motion per second, in its own frame.
        """
        settings = self.settings
        time = index / settings.rate
        gain = sensors.exposure_gain(time, settings.exposure_drift, self._random(_EXPOSURE))
        gain *= settings.light
        noise, scene = settings.image_noise, self._surroundings.scene(world_from_camera)
        if self.world.is_dark(time * settings.speed):
            gain, noise = gain * sensors.DARK_GAIN, noise * sensors.DARK_NOISE
        if figure := self.world.figure(time * settings.speed):
            scene = scene.with_faces_of(figure)
        colour, inverse_depth, incidence = self._view(scene, world_from_camera, velocity)
        colour = sensors.faded(colour, settings.contrast)
        if settings.auto_exposure:
            gain *= sensors.auto_gain(settings.light * colour.mean(), settings.auto_exposure)
        image = sensors.sensed_image(colour, gain, noise, self._random(_IMAGE, index))
        if not settings.depth:
            return Frame(_stamp(time), self.camera, image)
        depth = sensors.sensed_depth(
            inverse_depth, incidence, settings, self._random(_DEPTH, index)
        )
        return Frame(_stamp(time), self.camera, image, depth)

    def _view(self, scene: Scene, world_from_camera: Array, velocity: Array) -> renderer.View:
        """The colour camera's colours and the depth camera's depths, before noise."""
        settings, pixel_size = self.settings, 1 / self.camera.fx

        def render(pose: Array, rays: Array) -> renderer.View:
            view = renderer.view_of(scene, pose, rays, pixel_size)
            if not settings.gloss:
                return view
            mirrored = with_reflections(view, scene, pose, rays, pixel_size, settings.gloss)
            return view._replace(colour=mirrored)

        take = partial(shutter.rolling_view, render, sweep=settings.readout_time * velocity)
        step = settings.depth_delay * velocity
        step[0] += settings.depth_offset
        depth_rays = self._rays / settings.depth_focal_scale
        view = take(world_from_camera @ se3.from_vector(step), depth_rays)
        if (blur := settings.exposure_time * velocity).any():
            poses = shutter.exposure_poses(world_from_camera, blur, self.camera.fx)
        elif step.any() or settings.depth_focal_scale != 1:
            poses = world_from_camera[None]
        else:
            return view
        return view._replace(colour=np.mean([take(p, self._rays).colour for p in poses], axis=0))

    def _velocity(self, index: int) -> Array:
        """The camera's twist per second, averaged over the steps to and from this frame."""
        poses = self.ground_truth.poses
        before, after = max(index - 1, 0), min(index + 1, len(poses) - 1)
        back, forth = se3.to_vector(se3.invert(poses[index]) @ poses[[before, after]])
        return (forth - back) * self.settings.rate / max(after - before, 1)

    def _drive(self, times: Array) -> Array:
        """Set the base's true poses and its odometry, and return the camera's poses."""
        route, settings = self.world.route, self.settings
        poses = route.driven(times * settings.speed)
        self.world_from_base = bases = poses @ se3.invert(route.base_from_camera)
        if settings.odometry and isinstance(route, FlightPath):
            odometry = FlightOdometry(settings, self._random(_ODOMETRY))
            self.odom_from_base = np.array(list(map(odometry.read, times, bases)))
        elif settings.odometry:
            self.odom_from_base = wheel_odometry(bases, settings, self._random(_ODOMETRY), times)
        if not settings.shake and np.array_equal(
            self.true_base_from_camera, route.base_from_camera
        ):
            return poses
        rests = [0.0] if self.return_frame is None else [0.0, times[self.return_frame]]
        angles = math.radians(settings.shake) * mounting.shake(times, rests, self._random(_SHAKE))
        return bases @ mounting.tipped(self.true_base_from_camera, angles)

    def ranges(self, index: int, world_from_base: Array) -> Ranges | None:
        """The readings from any pose, with the stamp and noise of frame `index`."""
        if self.settings.ranges == "none":
            return None
        time, obstacles = index / self.settings.rate, self._surroundings.obstacles(world_from_base)
        rng = self._random(_RANGES, index)
        if self.settings.ranges == "down":
            return altimeter(_stamp(time), world_from_base, self.world.scene, rng)
        if figure := self.world.figure(time * self.settings.speed):
            obstacles = np.concatenate([obstacles, section(figure, SENSOR_HEIGHT)])
        return RANGE_SENSORS[self.settings.ranges].read(
            _stamp(time), world_from_base, obstacles, rng
        )

    def _random(self, *purpose: int) -> np.random.Generator:
        if self.settings.visit and purpose[0] not in _SHARED_BY_VISITS:
            purpose = (_PATH, self.settings.visit, *purpose)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=purpose))


def settings_for(world: str, settings: SimSettings = DEFAULTS) -> SimSettings:
    """`settings`, with the world's own defaults in the fields that were not set."""
    kind, chosen = WORLDS[world], settings.model_dump(exclude_unset=True)
    merged = SimSettings(**{**kind.defaults, **chosen})
    if merged.variant not in ("plain", *kind.variants):
        owner = next(name for name, other in WORLDS.items() if merged.variant in other.variants)
        raise InputError(f"{world} has no variant {merged.variant!r}; use the world {owner}")
    if merged.widening and not kind.widens:
        others = ", ".join(name for name, other in WORLDS.items() if other.widens)
        raise InputError(f"{world} cannot be widened; leave widening at 0, or use one of {others}")
    if merged.widening < 0 and merged.visit:
        raise InputError("a later visit would touch the walls of narrowed corridors; set visit=0")
    if merged.odometry:
        return merged
    if chosen.get("ranges", "none") != "none":
        raise InputError(f"ranges = {merged.ranges} needs a base with odometry; set odometry=true")
    return merged.model_copy(update={"ranges": "none"})


def _frame_times(route: Route | Drive | FlightPath, settings: SimSettings) -> Array:
    """Seconds from the first frame, up to the route's end and short of the duration's."""
    periods = route.duration / settings.speed * settings.rate
    # A robot waits at its last stop for one more frame.
    times = np.arange(int(periods) + (2 if isinstance(route, Drive) else 1)) / settings.rate
    return times if settings.duration is None else times[times < settings.duration]


def _first_from(times: Array, time: float | None) -> int | None:
    return None if time is None or time > times[-1] else int(np.searchsorted(times, time))


def _frames_in(times: Array, spells: Sequence[TimeInterval]) -> Sequence[int]:
    """Indices of the times inside the intervals; a range if there is just one interval."""
    runs = [range(*np.searchsorted(times, spell)) for spell in spells]
    return runs[0] if len(runs) == 1 else [index for run in runs for index in run]


def _stamp(time: float) -> int:
    return FIRST_STAMP + round(time * NS_PER_SECOND)
