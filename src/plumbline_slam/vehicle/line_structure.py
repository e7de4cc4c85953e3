"""A wheeled robot's structure stage: takes frames by distance and angle, and finds their lines."""

import math
from collections.abc import Callable

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.floor.boundary import floor_boundary
from plumbline_slam.frontend.image import global_descriptor
from plumbline_slam.frontend.image.rectify import rectifier_for
from plumbline_slam.frontend.lines.edge_lines import detect_segments
from plumbline_slam.frontend.lines.patches import cut_patches
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.map.grid.ray_grid import NO_RAYS, Rays, boundary_rays
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sensors.grounding import ground_pose, no_first_odometry, tilted
from plumbline_slam.structure.level_frames import find_frames
from plumbline_slam.structure.level_lines import Attitude, LevelLines
from plumbline_slam.vehicle.line_messages import LineStructure, Sight
from plumbline_slam.vehicle.range_log import RangeLog
from plumbline_slam.vehicle.settings import KeyframeSettings, StructureSettings

FLOOR_TILT_SIGMA = math.radians(0.3)
"""The floor boundary is extracted only where the tilt from the lines has a smaller sigma."""


def load_floor_kernels() -> None:
    """Compile the floor-boundary kernels, which the first frames of a recording may not run."""
    mounting = se3.from_vector(np.array([0.0, 0.0, 1.0, 0.0, 0.0, 0.0])) @ se3.BODY_FROM_OPTICAL
    se3.to_vector(mounting)
    floor_boundary(np.zeros((48, 48), np.uint8), Camera(48, 48, 40.0, 40.0, 24.0, 24.0), mounting)


class LineStructureStage:
    def __init__(
        self,
        mode: str,
        structure: StructureSettings,
        keyframes: KeyframeSettings,
        detect: Callable[[Array, Array | None], Array] = detect_segments,
    ) -> None:
        self._mode, self._structure, self._keyframes = mode, structure, keyframes
        self._detect = detect
        self._ranges = RangeLog()
        self._taken_at: se2.Pose2 | None = None
        self._last: LineStructure | None = None

    def handle(self, message: Message) -> list[Message]:
        if not isinstance(message, Frame):
            return []
        self._last = self._analysed(message)
        return [self._last]

    def _analysed(self, frame: Frame) -> LineStructure:
        base, odom_from_camera, last = frame.odom_from_base, frame.odom_from_camera, self._last
        if base is None or odom_from_camera is None:
            if last is None:
                raise no_first_odometry(self._mode, frame)
            return LineStructure(
                frame.stamp, last.odometry, False, last.ground_from_camera, last.base, None
            )
        pose, ground_from_odom = ground_pose(base, odom_from_camera)
        ground_from_camera = ground_from_odom @ odom_from_camera
        self._ranges.add(frame.stamp, base, frame.ranges)
        sight = None
        if self._is_due(pose):
            sight, self._taken_at = self._sight(frame, ground_from_camera, ground_from_odom), pose
        centre = ground_from_odom[:2] @ base[:, 3]
        return LineStructure(frame.stamp, np.array(pose), True, ground_from_camera, centre, sight)

    def _is_due(self, pose: se2.Pose2) -> bool:
        if self._taken_at is None:
            return True
        (x, y, turn), limits = se2.between(self._taken_at, pose), self._keyframes
        return math.hypot(x, y) >= limits.distance or abs(turn) >= math.radians(limits.degrees)

    def _sight(self, frame: Frame, ground_from_camera: Array, ground_from_odom: Array) -> Sight:
        rectifier = rectifier_for(frame.camera, self._structure.max_width)
        (image, mask), camera = rectifier.masked_image(frame.image, frame.mask), rectifier.camera
        segments = self._detect(image, mask)
        lines = LevelLines.of(segments, camera, ground_from_camera)
        frames, directions, attitude = find_frames(lines, ground_from_camera)
        rays = self._ranges.taken(ground_from_odom)
        if rays is None:
            rays = self._floor_rays(image, mask, camera, ground_from_camera, attitude)
        patches, descriptor = cut_patches(image, segments), global_descriptor.describe(image)
        return Sight(camera, image, segments, lines, patches, descriptor, frames, directions, rays)

    def _floor_rays(
        self, image: Array, mask: Array | None, camera: Camera, mounted: Array, attitude: Attitude
    ) -> Rays:
        if attitude.covariance.diagonal()[1:].max() > FLOOR_TILT_SIGMA**2:
            return NO_RAYS
        upright = tilted(mounted, *attitude.angles[1:])
        return boundary_rays(*floor_boundary(image, camera, upright, mask), upright)
