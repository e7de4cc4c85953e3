"""The structure stage: the height, lines, blobs and wall-floor features (Ta et al., Sec. 5)."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.frontend.features.vistas import detect_blobs
from plumbline_slam.frontend.floor.level_view import FloorMarks, LevelView
from plumbline_slam.frontend.floor.wall_floor_features import wall_floor_features
from plumbline_slam.frontend.floor.wall_foot import straight_points, wall_foot
from plumbline_slam.frontend.image.rectify import rectifier_for
from plumbline_slam.frontend.lines.edge_lines import detect_segments
from plumbline_slam.modes.wall_floor.messages import WallFeatures, WallStructure
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sensors.grounding import ground_pose, no_first_odometry, tilted
from plumbline_slam.sensors.height import MIN_HEIGHT, HeightFilter
from plumbline_slam.structure.level_frames import find_frames
from plumbline_slam.structure.level_lines import LevelLines

FOOT_POINTS = 160
"""Approximate number of image columns in which the floor boundary is sampled."""
VISTA_BASELINE = 0.5
"""Baseline between blob detections, in metres. Over less, near blobs grow too little to measure."""
PATIENCE, PATIENCE_WITH_SENSOR = 0.5, 5.0
"""Distance allowed with no height (as before take-off), in metres: without and with a sensor."""


class StructureStage:
    def __init__(self, settings: WallFloorSettings) -> None:
        self._settings = settings
        self._height = HeightFilter()
        self._start: tuple[float, float] | None = None
        self._blobs_at = math.inf, math.inf
        self._last: WallStructure | None = None

    def handle(self, message: Message) -> list[Message]:
        if not isinstance(message, Frame):
            return []
        self._last = self._analysed(message)
        return [self._last]

    def _analysed(self, frame: Frame) -> WallStructure:
        base, odom_from_camera = frame.odom_from_base, frame.odom_from_camera
        if base is None or odom_from_camera is None:
            if self._last is None:
                raise no_first_odometry("wall_floor", frame)
            return replace(self._last, stamp=frame.stamp, has_odometry=False, sight=None)
        pose, ground_from_odom = ground_pose(base, odom_from_camera)
        ground_from_camera, sigma = ground_from_odom @ odom_from_camera, math.inf
        self._height.add(frame)
        if self._height.height > MIN_HEIGHT:
            ground_from_camera[2, 3], sigma = self._height.height, self._height.sigma
        elif math.isnan(self._height.height):
            self._wait_for_height(pose[:2])
        wants_blobs = math.dist(pose[:2], self._blobs_at) > VISTA_BASELINE
        self._blobs_at = pose[:2] if wants_blobs else self._blobs_at
        sight = self._sight(frame, ground_from_camera, wants_blobs)
        centre = ground_from_odom[:2] @ base[:, 3]
        return WallStructure(
            frame.stamp, np.array(pose), True, ground_from_camera, centre, sigma, sight
        )

    def _wait_for_height(self, position: tuple[float, float]) -> None:
        self._start, has_sensor = self._start or position, self._height.has_sensor
        if math.dist(position, self._start) > (PATIENCE_WITH_SENSOR if has_sensor else PATIENCE):
            sensor = (
                "the downward range sensor has had no echo"
                if has_sensor
                else "no range sensor looks down"
            )
            raise InputError(
                f"the wall_floor mode has no source of height: {sensor}, and odometry and the "
                "mounting put the camera on the floor or below it; give a downward range sensor, "
                "odometry whose z is the height, or the camera's height in input.mounting"
            )

    def _sight(self, frame: Frame, ground_from_camera: Array, wants_blobs: bool) -> WallFeatures:
        rectifier = rectifier_for(frame.camera, self._settings.structure.max_width)
        (image, mask), camera = rectifier.masked_image(frame.image, frame.mask), rectifier.camera
        segments = detect_segments(image, mask)
        lines = LevelLines.of(segments, camera, ground_from_camera)
        frames, directions, attitude = find_frames(lines, ground_from_camera)

        reported = ground_from_camera[:3, :3]
        upright = tilted(ground_from_camera, *attitude.angles[1:])[:3, :3]
        view = LevelView.of(image, camera, upright, mask)
        foot = wall_foot(view)
        points = straight_points(foot, max(len(foot) // FOOT_POINTS, 1))
        features, boundary = (
            FloorMarks.of(view, marks, reported @ upright.T)
            for marks in (wall_floor_features(view, foot), points)
        )
        blobs = detect_blobs(image, camera, reported, mask) if wants_blobs else None
        return WallFeatures(
            camera, image, segments, lines, frames, directions, features, boundary, blobs, mask
        )
