"""The Python API: build a system, feed it frames, read the pose and the map."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import checked
from plumbline_slam.frontend.rgbd.calibration_report import calibration_notes, named
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.map.file.format import load_map
from plumbline_slam.map.floor_frame import in_floor_frame
from plumbline_slam.map.grid.extent import coarseness_notes
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes import load_mode
from plumbline_slam.pipeline.adrift import is_adrift
from plumbline_slam.pipeline.initial_pose import InitialPose
from plumbline_slam.pipeline.masking import notes_of
from plumbline_slam.pipeline.messages import Lost, Message, Pose, StructureMessage
from plumbline_slam.pipeline.offline import OfflineRunner
from plumbline_slam.pipeline.reuse import on_map
from plumbline_slam.pipeline.run_history import RunHistory, adrift_notes
from plumbline_slam.pipeline.session_mapping import SessionMapping
from plumbline_slam.pipeline.session_messages import Hint
from plumbline_slam.pipeline.warm_up import warm_up
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sensors.frame_checks import check_frame
from plumbline_slam.sensors.odometry_guard import OdometryGuard


@dataclass(frozen=True)
class Result:
    trajectory: Trajectory
    """The optical frame in `map` for every frame that has a pose, after all optimisation."""
    online: Trajectory
    """The same poses as estimated when each frame arrived. In a stored map, from the first
    localised frame on."""
    map: Map
    states: np.ndarray
    """Each frame's `TrackingState`."""
    position_sigmas: np.ndarray
    """Each online position's standard deviation in its least certain direction, in metres."""
    position_covariances: np.ndarray
    """Nx3x3, of each online position, in square metres along the axes of `online`."""
    rotation_sigmas: np.ndarray
    """Nx3: each online rotation's standard deviations about those axes, in radians."""
    stage_seconds: Mapping[str, float]
    cpu_seconds: float
    frames: int
    """Number of frames fed, including those before the mode started, which have no pose."""
    is_adrift: np.ndarray
    """For each pose of `trajectory`, whether it is disconnected from `map`: tracking was lost or
    the camera was carried, and it never relocalised. Such a pose is valid only relative to its
    neighbours."""
    unjoined: tuple[Map, ...] = ()
    """The map of each such disconnected part, in a frame of its own; the largest first."""
    is_joined: bool = False
    """Whether a run that was to extend a map localised in it. If not, this result covers the run
    alone, in a frame of its own."""
    torn_at: int | None = None
    """The stamp at which such a run was kidnapped: localised far from where its own motion had led.
    The map is then the stored one, and `trajectory` is `online`."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on input that was repaired, masked or clipped to a limit."""
    calibration: Mapping[str, Any] = field(default_factory=dict)
    """The sensor calibration that `atlanta` estimated while mapping; see
    docs/reference/calibration.md."""
    map_from_live: np.ndarray = field(default_factory=lambda: np.eye(4))
    """4x4 from the frame of `System.feed` and `System.map` to that of this result. A new map with
    neither odometry nor a mounting is aligned with its floor and walls; any other stays."""


class System:
    """One run of one mode. The same frames always give the same result."""

    def __init__(
        self,
        mode: str = "atlanta",
        settings: Mapping[str, Any] | None = None,
        *,
        map: Map | Path | str | None = None,
        localize: bool = False,
        initial_pose: ArrayLike | None = None,
        _listener: Callable[[Message], None] = lambda _: None,
    ) -> None:
        """`settings` has the names that `--set` takes, dotted or nested.

        A stored `map`, or the one in that file, is extended; with `localize` it is only tracked in.
        `initial_pose` is as for `set_initial_pose`.
        """
        chosen = load_mode(mode)
        map = load_map(map) if isinstance(map, Path | str) else map
        if localize and map is None:
            raise InputError("to localise needs a stored map")
        values: Any = checked(chosen.settings, settings or {})
        self._runner = OfflineRunner(on_map(chosen, map, localize).build(values))
        self._resolution: float = values.grid.resolution
        self._stored = map
        self._pose: Pose | None = None
        self._needs_odometry = chosen.needs_odometry
        self._guess: InitialPose | None = None
        if initial_pose is not None:
            self.set_initial_pose(initial_pose)
        warm_up(chosen)
        self._history = RunHistory(not (chosen.needs_odometry or localize), localize)
        self._listener = _listener
        self._last: Frame | None = None
        self._odometry = OdometryGuard()
        self._frames = 0
        self._start_error = ""

    @property
    def pose(self) -> Pose | None:
        """The latest frame's pose; none while it is not localised in a stored map."""
        return self._pose

    def set_initial_pose(self, pose: ArrayLike, covariance: ArrayLike | None = None) -> None:
        """Say where the base is in the stored map at the next frame, which then has a weak pose.

        `pose` is x, y and yaw; or x, y, z, roll, pitch and yaw; or a 4x4 `map_from_base`.
        `covariance` is 6x6, as in `Pose`; by default the sigmas are 0.5 m and 15 degrees.
        """
        # Only the modes that need odometry relocalise in their own map after a kidnap.
        is_carried = self._needs_odometry and self._pose is not None and is_adrift(self._pose)
        if self._stored is None and not is_carried:
            raise InputError("an initial pose needs a stored map; a new one starts at the robot")
        self._guess = InitialPose.of(pose, covariance)

    def feed(self, frame: Frame) -> Pose | None:
        """Track one frame. Its arrays may be reused afterwards.

        There is no pose before a mode has started, as `chessboard` does when it sees its board.
        """
        frame = self._admitted(frame)
        self._on_messages(self._runner.feed(frame))
        self._last = frame
        return self.pose

    def feed_all(self, frames: Iterable[Frame]) -> None:
        """As `feed` for each, with the same result, but the next frames are read meanwhile.

        So a frame's arrays must not be reused.
        """

        def admitted() -> Iterator[Frame]:
            for frame in frames:
                self._last = self._admitted(frame)
                yield self._last

        self._runner.feed_all(admitted(), self._on_messages)

    def _admitted(self, frame: Frame) -> Frame:
        """Check and mend a frame, and queue a waiting initial pose ahead of it."""
        frame = self._odometry.mended(check_frame(frame, self._last))
        if (guess := self._guess) is not None:
            self._guess, fix = None, guess.of_camera(frame.base_from_camera, self._stored)
            self._runner.add_input(Hint(frame.stamp, fix))
        return frame

    def _on_messages(self, messages: list[Message]) -> None:
        """Process all messages that the stages emitted for one frame."""
        for message in messages:
            if isinstance(message, Pose | Lost):
                self._pose = message if isinstance(message, Pose) else None
            elif isinstance(message, StructureMessage):
                self._start_error = message.start_error
            self._history.hear(message)
            self._listener(message)
        self._frames += 1

    def map(self) -> Map:
        """A snapshot of the map so far. It draws the grid, so it takes longer as the map grows."""
        return self._runner.stages.mapping.snapshot()

    def finish(self) -> Result:
        """Optimise the whole map, and give every frame its final pose.

        Raises `InputError`, with the cause, if the mode could not start.
        """
        if self._start_error:
            raise InputError(self._start_error)
        self._runner.finish()
        with self._runner.timing("mapping"):
            mapping = self._runner.stages.mapping
            assert isinstance(mapping, SessionMapping)
            atlas = mapping.atlas()
            is_joined = atlas.is_stored and (atlas.is_joined or bool(atlas.kidnaps))
            if atlas.is_stored and atlas.apart and not is_joined:
                atlas = atlas.of_run_alone()
            assert atlas.main is not None
            frames = self._history.final(atlas)
            final_map, map_from_live = atlas.main.map, np.eye(4)
            if not atlas.is_stored:
                final_map, map_from_live = in_floor_frame(final_map)
            unjoined = tuple(in_floor_frame(each)[0] for each in atlas.unjoined())
        trajectory, online = frames.trajectories(map_from_live, is_joined)
        turn = se3.turned_axes(map_from_live)
        covariances = turn @ frames.covariances @ turn.T
        found = None if final_map is self._stored else _calibration_of(sessions_of(final_map)[-1])
        resolution = self._resolution
        if self._stored is not None and atlas.is_stored:
            resolution = self._stored.grid.resolution
        notes = self._odometry.notes + coarseness_notes(final_map.grid, resolution)
        notes += notes_of(self._runner.stages.structure) + adrift_notes(frames)
        notes += self._history.guess_notes()
        return Result(
            trajectory=trajectory,
            online=online,
            map=final_map,
            states=frames.states,
            position_sigmas=np.sqrt(np.linalg.eigvalsh(covariances[:, :3, :3])[:, -1].clip(0.0)),
            position_covariances=covariances[:, :3, :3].copy(),
            rotation_sigmas=np.sqrt(covariances.diagonal(axis1=1, axis2=2)[:, 3:].clip(0.0)),
            stage_seconds=dict(self._runner.stage_seconds),
            cpu_seconds=self._runner.cpu_seconds,
            frames=self._frames,
            is_adrift=frames.is_adrift,
            unjoined=unjoined,
            is_joined=is_joined,
            torn_at=min(atlas.kidnaps.values(), default=None),
            notes=notes if found is None else notes + calibration_notes(found),
            calibration={} if found is None else named(found),
            map_from_live=map_from_live,
        )


def _calibration_of(run: Map) -> np.ndarray | None:
    arrays = run.mode_arrays
    return (
        np.append(arrays["depth_warp"], arrays["calibration"]) if "calibration" in arrays else None
    )
