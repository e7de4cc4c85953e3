"""The pose as the building gives it: rotation from its directions, position from its planes."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.levelling import Levelling
from plumbline_slam.modes.atlanta.messages import LocalMap, Structure
from plumbline_slam.modes.atlanta.relative_pose import RelativePose
from plumbline_slam.modes.atlanta.settings import StructureSettings
from plumbline_slam.structure.global_frame import GlobalFrame
from plumbline_slam.structure.plane_filter import PlaneFilter, capped
from plumbline_slam.structure.planes import nearest_direction

PLANE_SIGMA = 0.02
"""Measurement noise: sigma (m) of a plane's distance, as in the paper. Sensor noise is added."""
MAX_ROTATION_MARGIN = math.radians(35.0)
"""Radians. Largest widening of the direction association gate for an uncertain rotation."""


class StructureFilter:
    def __init__(self, settings: StructureSettings) -> None:
        self.directions = GlobalFrame(settings.manhattan, settings.out_of_true)
        self.planes = PlaneFilter(np.zeros(3))
        self._levelling = Levelling(is_mounted=False)
        self._rotation_covariance = np.zeros((3, 3))
        """3x3, of the newest keyframe's rotation about the map's axes."""

    @property
    def levellings(self) -> int:
        return self._levelling.count

    def start(self, seen: Structure) -> RelativePose:
        """The first pose. The map is the odometry's frame, or the base's, or a level body's."""
        mounted = seen.ground_from_camera
        pose = se3.BODY_FROM_OPTICAL if mounted is None else mounted
        self.planes, self._levelling = PlaneFilter(pose[:3, 3]), Levelling(mounted is not None)
        return RelativePose(pose)

    def level(self, seen: Structure, pose: RelativePose, keyframes: int) -> Array | None:
        """`new_from_old`, if the map must turn to a new vertical. Its structure is then dropped."""
        new_from_old = self._levelling.update(seen, pose.map_from_camera, keyframes)
        if new_from_old is not None:
            self.directions.adopt(np.empty(0))
            self.planes = PlaneFilter(pose.map_from_camera[:3, 3])
        return new_from_old

    def associate(self, seen: Structure, pose: RelativePose, margin: float) -> None:
        """Match the frame's directions with the map's, at a rotation good to `margin` radians."""
        if self.levellings:
            self.directions.associate(seen.directions, pose.map_from_camera[:3, :3], margin)

    def observe_planes(self, seen: Structure, rotation: Array) -> Array:
        """`map_from_camera`, updated by the distances to the planes (Joo et al., Sec. 5.2.3)."""
        if self.levellings:
            followed = nearest_direction(seen.planes.normals @ rotation.T, self.directions.axes)
            planes = rows_of(seen.planes, followed >= 0)
            axes = self.directions.axes[followed[followed >= 0]]
            normals = axes * np.sign((axes @ rotation * planes.normals).sum(axis=1))[:, None]
            distances = planes.distances_along(normals @ rotation)
            sensor = seen.surface.noise * planes.centres[:, 2] * distances
            self.planes.observe(normals, distances, np.hypot(PLANE_SIGMA, sensor))
        return se3.renormalised(se3.compose(rotation, self.planes.position))

    def fuse(self, seen: Structure, pose: RelativePose) -> Array:
        """A new keyframe's `map_from_camera`: the aligned `pose`, corrected by the structure.

        The frames between keyframes are not fused, since they share their keyframe's error.
        """
        aligned, added = pose.map_from_camera, pose.covariance_in_map
        rotation, covariance = aligned[:3, :3], self._rotation_covariance + added[3:, 3:]
        heading = self.directions.heading(seen.directions, rotation, self.rotation_margin(pose))
        if heading is not None:
            information = rotation @ heading.information @ rotation.T
            covariance = np.linalg.solve(np.eye(3) + covariance @ information, covariance)
            innovation = se3.rotation_vector(heading.map_from_camera @ rotation.T)
            rotation = se3.rotation_from_vector(covariance @ information @ innovation) @ rotation
        self._rotation_covariance = covariance
        self.planes.move_to(aligned[:3, 3], added[:3, :3])
        return self.observe_planes(seen, rotation)

    def adopt(self, local: LocalMap, seen: Structure, pose: RelativePose) -> None:
        """Go on from mapping's planes and directions. `seen` is the latest frame, at `pose`."""
        planes = local.plane_normals, local.plane_offsets
        self.planes.adopt(pose.map_from_key[:3, 3], *planes, local.drift[0])
        self._rotation_covariance = capped(self._rotation_covariance, local.drift[1])
        if len(local.azimuths):
            self.directions.adopt(local.azimuths)
            self.associate(seen, pose, 0.0)

    def forget_planes(self) -> None:
        """After a loss a known plane would match by chance, and could move the pose by metres."""
        self.planes.adopt(self.planes.position, np.empty((0, 3)), np.empty(0), math.inf)

    def covariance(self, pose: RelativePose) -> Array:
        """6x6 covariance of a pose against the structure, about the map's axes."""
        covariance = pose.covariance_in_map
        covariance[:3, :3] += self.planes.position_covariance
        covariance[3:, 3:] += self._rotation_covariance
        return covariance

    def rotation_margin(self, pose: RelativePose) -> float:
        """Two-sigma bound (rad) on the rotation's error relative to the directions, capped."""
        return min(2 * math.sqrt(np.trace(self.covariance(pose)[3:, 3:])), MAX_ROTATION_MARGIN)
