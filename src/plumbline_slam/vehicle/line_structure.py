"""A wheeled robot's structure stage: takes frames by distance and angle, and finds their lines."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.floor.boundary import floor_boundary
from plumbline_slam.frontend.image import global_descriptor
from plumbline_slam.frontend.lines.edge_lines import detect_segments
from plumbline_slam.frontend.lines.patches import cut_patches
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.map.grid.ray_grid import NO_RAYS, Rays, boundary_rays
from plumbline_slam.pipeline.messages import VehicleStructure
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sensors.grounding import tilted
from plumbline_slam.structure.level_lines import Attitude
from plumbline_slam.vehicle.line_messages import ImageLines, LineFeatures, LineStructure
from plumbline_slam.vehicle.range_log import RangeLog
from plumbline_slam.vehicle.settings import KeyframeSettings, StructureSettings
from plumbline_slam.vehicle.structure import Detector, VehicleStructureStage, find_lines

FLOOR_TILT_SIGMA = math.radians(0.3)
"""The floor boundary is extracted only where the tilt from the lines has a smaller sigma."""


def load_floor_kernels() -> None:
    """Compile the floor-boundary kernels, which the first frames of a recording may not run."""
    mounting = se3.from_vector(np.array([0.0, 0.0, 1.0, 0.0, 0.0, 0.0])) @ se3.BODY_FROM_OPTICAL
    se3.to_vector(mounting)
    floor_boundary(np.zeros((48, 48), np.uint8), Camera(48, 48, 40.0, 40.0, 24.0, 24.0), mounting)


class LineStructureStage(VehicleStructureStage):
    def __init__(
        self,
        mode: str,
        structure: StructureSettings,
        keyframes: KeyframeSettings,
        detect: Detector = detect_segments,
    ) -> None:
        super().__init__(mode)
        self._structure, self._keyframes, self._detect = structure, keyframes, detect
        self._ranges = RangeLog()
        self._taken_at: se2.Pose2 | None = None

    def _analysed(
        self, frame: Frame, seen: VehicleStructure, odom_from_base: Array
    ) -> LineStructure:
        self._ranges.add(frame.stamp, odom_from_base, frame.ranges)
        if not self._is_due(pose := tuple(seen.odometry.tolist())):
            return LineStructure(**vars(seen), features=None)
        self._taken_at, max_width = pose, self._structure.max_width
        lines, mask, attitude = find_lines(frame, seen.ground_from_camera, max_width, self._detect)
        if (rays := self._ranges.taken(se2.lifted(se2.invert(pose)))) is None:
            rays = _floor_rays(lines, mask, seen.ground_from_camera, attitude)
        features = LineFeatures(
            **vars(lines),
            patches=cut_patches(lines.image, lines.segments),
            descriptor=global_descriptor.describe(lines.image),
            rays=rays,
        )
        return LineStructure(**vars(seen), features=features)

    def _is_due(self, pose: se2.Pose2) -> bool:
        if self._taken_at is None:
            return True
        (x, y, turn), limits = se2.between(self._taken_at, pose), self._keyframes
        return math.hypot(x, y) >= limits.distance or abs(turn) >= math.radians(limits.degrees)


def _floor_rays(lines: ImageLines, mask: Array | None, mounted: Array, attitude: Attitude) -> Rays:
    if attitude.covariance.diagonal()[1:].max() > FLOOR_TILT_SIGMA**2:
        return NO_RAYS
    upright = tilted(mounted, *attitude.angles[1:])
    return boundary_rays(*floor_boundary(lines.image, lines.camera, upright, mask), upright)
