"""The structure stage: the height, lines, blobs and wall-floor features (Ta et al., Sec. 5)."""

import math

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.frontend.features.vistas import detect_blobs
from plumbline_slam.frontend.floor.level_view import FloorMarks, LevelView
from plumbline_slam.frontend.floor.wall_floor_features import wall_floor_features
from plumbline_slam.frontend.floor.wall_foot import straight_points, wall_foot
from plumbline_slam.frontend.lines.edge_lines import detect_segments
from plumbline_slam.modes.wall_floor.messages import WallFeatures, WallStructure
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.pipeline.messages import VehicleStructure
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sensors.grounding import tilted
from plumbline_slam.sensors.height import MIN_HEIGHT, HeightFilter
from plumbline_slam.vehicle.structure import VehicleStructureStage, find_lines

FOOT_POINTS = 160
"""Approximate number of image columns in which the floor boundary is sampled."""
VISTA_BASELINE = 0.5
"""Baseline between blob detections, in metres. Over less, near blobs grow too little to measure."""
PATIENCE, PATIENCE_WITH_SENSOR = 0.5, 5.0
"""Distance allowed with no height (as before take-off), in metres: without and with a sensor."""


class StructureStage(VehicleStructureStage):
    def __init__(self, settings: WallFloorSettings) -> None:
        super().__init__("wall_floor")
        self._settings = settings
        self._height = HeightFilter()
        self._start: tuple[float, float] | None = None
        self._blobs_at = math.inf, math.inf

    def _analysed(
        self, frame: Frame, seen: VehicleStructure, odom_from_base: Array
    ) -> WallStructure:
        (x, y, _), sigma = seen.odometry.tolist(), math.inf
        self._height.add(frame)
        if self._height.height > MIN_HEIGHT:
            seen.ground_from_camera[2, 3], sigma = self._height.height, self._height.sigma
        elif math.isnan(self._height.height):
            self._wait_for_height((x, y))
        wants_blobs = math.dist((x, y), self._blobs_at) > VISTA_BASELINE
        self._blobs_at = (x, y) if wants_blobs else self._blobs_at
        features = self._features(frame, seen.ground_from_camera, wants_blobs)
        return WallStructure(**vars(seen), height_sigma=sigma, features=features)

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

    def _features(self, frame: Frame, ground_from_camera: Array, wants_blobs: bool) -> WallFeatures:
        max_width = self._settings.structure.max_width
        lines, mask, attitude = find_lines(frame, ground_from_camera, max_width, detect_segments)
        image, camera, reported = lines.image, lines.camera, ground_from_camera[:3, :3]
        upright = tilted(ground_from_camera, *attitude.angles[1:])[:3, :3]
        view = LevelView.of(image, camera, upright, mask)
        foot = wall_foot(view)
        points = straight_points(foot, max(len(foot) // FOOT_POINTS, 1))
        corners, boundary = (
            FloorMarks.of(view, marks, reported @ upright.T)
            for marks in (wall_floor_features(view, foot), points)
        )
        blobs = detect_blobs(image, camera, reported, mask) if wants_blobs else None
        return WallFeatures(**vars(lines), corners=corners, foot=boundary, blobs=blobs, mask=mask)
