"""What either tracker sends: numbered keyframes, and poses in the map's current epoch."""

import math

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.lines.segments import lsd_segments
from plumbline_slam.frontend.rgbd.calibration import NOMINAL
from plumbline_slam.frontend.rgbd.cloud import cloud_of
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.keyframes import unmasked
from plumbline_slam.modes.atlanta.messages import Keyframe, PredictedPose, Structure
from plumbline_slam.modes.atlanta.relative_pose import RelativePose
from plumbline_slam.modes.atlanta.structure_filter import StructureFilter
from plumbline_slam.pipeline.messages import NO_KEYFRAME, CameraStep, Message, Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.structure.planes import observe_planes


class TrackingOutput:
    def __init__(self, structure: StructureFilter) -> None:
        self._structure = structure
        self.keyframes = 0
        self.calibration = NOMINAL
        """What the structure stage is to correct the frames for."""
        self._epoch = self._known_levellings = 0
        """Mapping's. Each later levelling makes the pose jump, and so starts an epoch too."""
        self._unsent: list[Keyframe] = []
        self._parent_from_newest: Array | None = None
        self._last_key = NO_KEYFRAME
        """The previous frame's keyframe."""

    def acknowledge(self, epoch: int) -> None:
        self._epoch, self._known_levellings = epoch, self._structure.levellings

    def add_keyframe(
        self,
        seen: Structure,
        map_from_camera: Array,
        edges: Edges,
        aligned: RelativePose | None = None,
    ) -> Keyframe:
        """`aligned` is the frame's pose in the keyframe that it was aligned with, if any."""
        mounted = seen.ground_from_camera
        segments = lsd_segments(seen.view.image) if seen.segments is None else seen.segments
        keyframe = Keyframe(
            stamp=seen.stamp,
            id=self.keyframes,
            epoch=self._epoch,
            map_from_camera=se3.renormalised(map_from_camera),
            levellings=self._structure.levellings,
            height=math.nan if mounted is None else float(mounted[2, 3]),
            edges=edges,
            view=seen.view.compact(),
            depth_noise=seen.surface.noise,
            segments=unmasked(segments, seen.view.mask),
            planes=observe_planes(seen.view, seen.surface, seen.directions.constrained()),
            points=cloud_of(seen.view, seen.surface),
            odom_from_camera=seen.odom_from_camera,
            body_mask=seen.body_mask,
        )
        if not self.keyframes:
            self.acknowledge(self._epoch)
        self._unsent.append(keyframe)
        self.keyframes, self._parent_from_newest = self.keyframes + 1, None
        if aligned is not None and aligned.key == self._last_key:
            self._parent_from_newest = aligned.key_from_camera
        return keyframe

    def send(
        self,
        stamp: int,
        pose: RelativePose,
        covariance: Array,
        state: TrackingState,
        velocity: Array,
        step: CameraStep | None,
        own_covariance: Array | None = None,
        is_textured: bool = False,
    ) -> list[Message]:
        """A frame's `Pose` and `PredictedPose`, then the keyframes made since the last frame."""
        structure, keyframes, self._unsent = self._structure, self._unsent, []
        epoch = self._epoch + (structure.levellings - self._known_levellings) * (self.keyframes > 0)
        axes = structure.directions.axes if structure.levellings else np.empty((0, 3))
        parent = self._parent_from_newest if keyframes and keyframes[-1].stamp == stamp else None
        in_map, relative = pose.map_from_camera, (pose.key, pose.key_from_camera)
        errors, self._last_key = (own_covariance, parent), pose.key
        return [
            Pose(stamp, in_map, covariance, state, epoch, *relative, *errors, step=step),
            PredictedPose(stamp, in_map, velocity, axes, self.calibration, is_textured),
            *keyframes,
        ]
