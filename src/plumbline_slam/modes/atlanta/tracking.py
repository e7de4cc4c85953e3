"""The base of both tracking stages: predict, measure the heading, level the map, and report."""

import math
from abc import ABC, abstractmethod

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.frontend.lines.segments import segments_in
from plumbline_slam.frontend.rgbd.calibration import NOMINAL
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.keyframes import cloud_of, unmasked
from plumbline_slam.modes.atlanta.messages import Keyframe, PredictedPose, Structure
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.pipeline.messages import NO_KEYFRAME, Message, Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.motion import MotionModel, Step
from plumbline_slam.structure.global_frame import VERTICAL, GlobalFrame, Heading
from plumbline_slam.structure.plane_filter import PlaneFilter
from plumbline_slam.structure.planes import nearest_direction, observe_planes
from plumbline_slam.structure.up_choice import UpChoice
from plumbline_slam.structure.up_cues import UpCues
from plumbline_slam.structure.vertical import VerticalVote

MIN_KEYFRAME_SHARE = 0.05
"""A keyframe needs normals on this share of the image."""
PLANE_SIGMA = 0.02
"""Measurement noise: sigma (m) of a plane's distance, as in the paper. Sensor noise is added."""


def surface_share(seen: Structure) -> float:
    """The share of the image that has normals."""
    sigmas = seen.surface.normal_sigmas
    return np.count_nonzero(sigmas < np.inf) / sigmas.size


class Tracking(ABC):
    """The camera's pose is held as a keyframe's pose and the camera's relative to it."""

    def __init__(self, settings: AtlantaSettings) -> None:
        self._settings = settings
        self._motion = MotionModel(settings.motion)
        self._frame = GlobalFrame(settings.structure.manhattan, settings.structure.out_of_true)
        self._filter = PlaneFilter(np.zeros(3))
        self._vote = VerticalVote()
        self._up_choice: UpChoice | None = UpChoice()
        """None if odometry or a mounting gave the vertical."""
        self._up_views = 0
        """Views given to `_up_choice`: the first keyframe, then the frame after each keyframe."""
        self._levellings = 0
        self._epoch = 0
        self._unheard_levellings = 0
        """Levellings not yet confirmed by mapping. Each makes the pose jump, so starts an epoch."""
        self._calibration = NOMINAL
        self._keyframe_count = 0
        self._key_id = NO_KEYFRAME
        self._map_from_key = se3.BODY_FROM_OPTICAL
        self._key_from_camera = np.eye(4)
        self._previous: Structure | None = None
        self._new_keyframes: list[Keyframe] = []

    @property
    def _map_from_camera(self) -> Array:
        return self._map_from_key @ self._key_from_camera

    @property
    def _is_level(self) -> bool:
        return self._levellings > 0

    def handle(self, message: Message) -> list[Message]:
        if not isinstance(message, Structure):
            return []
        if self._previous is None:
            self._start(message)
        step = self._motion.predict(message.stamp, message.odom_from_camera)
        predicted = (self._map_from_camera @ step.last_from_now)[:3, :3]
        heading = self._frame.heading(message.directions, predicted)
        state = self._track(message, step, heading)
        self._previous = message
        keyframes, self._new_keyframes = self._new_keyframes, []
        return [*self._reports(message.stamp, state), *keyframes]

    @abstractmethod
    def _track(self, seen: Structure, step: Step, heading: Heading | None) -> TrackingState:
        """Move the pose on to this frame, and make a keyframe if one is due."""

    @abstractmethod
    def _covariance(self) -> Array:
        """6x6 covariance of the pose, about the map's axes."""

    def _start(self, seen: Structure) -> None:
        """The map starts as the odometry's frame, or the base's, or a level body at the camera."""
        if seen.ground_from_camera is not None:
            self._map_from_key, self._levellings = seen.ground_from_camera, 1
            self._vote, self._up_choice = VerticalVote(is_known=True), None
        self._filter = PlaneFilter(self._map_from_key[:3, 3])

    def _level(self, seen: Structure) -> Array | None:
        """Rotate the map about the camera if there is a new vertical. Returns `new_from_old`."""
        new_from_old = None
        for new_up in (self._voted_vertical, self._chosen_up):
            if (up := new_up(seen)) is not None:
                turn = self._rotate_map(up)
                new_from_old = turn if new_from_old is None else turn @ new_from_old
        return new_from_old

    def _voted_vertical(self, seen: Structure) -> Array | None:
        """The dominant directions' vertical, in the map, once it has more evidence than z."""
        if seen.directions.up is None:
            return None
        up = self._map_from_camera[:3, :3] @ seen.directions.up
        return up if self._vote.elects(up, float(seen.directions.supports.sum())) else None

    def _chosen_up(self, seen: Structure) -> Array | None:
        """Up, in the map, once the room and the motion show that z points some other way."""
        if self._up_choice is None or self._up_views >= max(self._keyframe_count, 1):
            return None
        self._up_views += 1
        cues = UpCues.of(seen.view, seen.surface)
        up = self._up_choice.add(cues, self._map_from_camera, self._is_level)
        if up is not None:
            self._vote.overrule()
        return up

    def _rotate_map(self, up: Array) -> Array:
        # The smallest rotation is ambiguous for a map that is upside down; keep x fixed.
        flip = np.diag([1.0, -1.0, -1.0]) if up[2] < 0 else np.eye(3)
        turn, position = (
            se3.rotation_between(flip @ up, VERTICAL) @ flip,
            self._map_from_camera[:3, 3],
        )
        new_from_old = se3.compose(turn, position - turn @ position)
        self._map_from_key = new_from_old @ self._map_from_key
        self._levellings += 1
        self._unheard_levellings += self._keyframe_count > 0
        self._frame.adopt(np.empty(0))
        self._filter = PlaneFilter(position)
        if self._up_choice is not None:
            self._up_choice.move(new_from_old)
        return new_from_old

    def _observe_planes(self, seen: Structure, rotation: Array) -> None:
        """Update the filter with each plane's distance along its axis (Joo et al., Sec. 5.2.3)."""
        if not self._is_level:
            return
        followed = nearest_direction(seen.planes.normals @ rotation.T, self._frame.axes)
        planes, axes = (
            rows_of(seen.planes, followed >= 0),
            self._frame.axes[followed[followed >= 0]],
        )
        normals = axes * np.sign((axes @ rotation * planes.normals).sum(axis=1))[:, None]
        distances = planes.distances_along(normals @ rotation)
        sensor = seen.surface.noise * planes.centres[:, 2] * distances
        self._filter.observe(normals, distances, np.hypot(PLANE_SIGMA, sensor))

    def _emit_keyframe(self, seen: Structure, map_from_camera: Array, links: Edges) -> None:
        """Make `seen` the next keyframe, and the pose's reference keyframe."""
        mounted = seen.ground_from_camera
        map_from_camera = se3.renormalised(map_from_camera)
        keyframe = Keyframe(
            stamp=seen.stamp,
            id=self._keyframe_count,
            epoch=self._epoch,
            map_from_camera=map_from_camera,
            levellings=self._levellings,
            height=math.nan if mounted is None else float(mounted[2, 3]),
            links=links,
            view=seen.view.compact(),
            depth_noise=seen.surface.noise,
            segments=unmasked(segments_in(seen.view.image, seen.segments), seen.view.mask),
            planes=observe_planes(seen.view, seen.surface, seen.directions.constrained()),
            points=cloud_of(seen.surface),
            odom_from_camera=seen.odom_from_camera,
            body_mask=seen.body_mask,
        )
        self._new_keyframes.append(keyframe)
        self._keyframe_count += 1
        self._key_id = keyframe.id
        self._map_from_key, self._key_from_camera = map_from_camera, np.eye(4)

    def _reports(self, stamp: int, state: TrackingState) -> tuple[Pose, PredictedPose]:
        pose = self._map_from_camera
        axes = self._frame.axes if self._is_level else np.empty((0, 3))
        relative, epoch = self._key_from_camera, self._epoch + self._unheard_levellings
        return (
            Pose(stamp, pose, self._covariance(), state, epoch, self._key_id, relative),
            PredictedPose(stamp, pose, self._motion.velocity, axes, self._calibration),
        )
