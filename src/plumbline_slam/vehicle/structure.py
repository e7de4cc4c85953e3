"""The start of every structure stage that needs odometry: the ground frame, and level lines."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.frontend.image.rectify import rectifier_for
from plumbline_slam.geometry import se2
from plumbline_slam.pipeline.messages import Message, VehicleStructure
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.structure.level_frames import find_frames
from plumbline_slam.structure.level_lines import Attitude, LevelLines
from plumbline_slam.vehicle.line_messages import ImageLines

Detector = Callable[[Array, Array | None], Array]
"""Finds the segments (Nx2x2) in an image with a mask."""


class VehicleStructureStage(ABC):
    def __init__(self, mode: str) -> None:
        self._mode = mode
        self._last: Any = None
        """The last frame's message."""

    def handle(self, message: Message) -> list[Message]:
        if not isinstance(message, Frame):
            return []
        base, camera = message.odom_from_base, message.odom_from_camera
        if base is not None and camera is not None:
            pose = float(camera[0, 3]), float(camera[1, 3]), math.atan2(base[1, 0], base[0, 0])
            ground_from_odom = se2.lifted(se2.invert(pose))
            mounting = ground_from_odom @ camera, ground_from_odom[:2] @ base[:, 3]
            seen = VehicleStructure(message.stamp, np.array(pose), True, *mounting)
            self._last = self._analysed(message, seen, base)
        elif self._last is not None:
            self._last = replace(self._last, stamp=message.stamp, has_odometry=False, features=None)
        else:
            lack = "odometry" if message.base_from_camera is not None else "a mounting"
            raise InputError(
                f"the {self._mode} mode needs odometry and the camera's mounting, and the first "
                f"frame lacks {lack}; with depth, the atlanta mode works without either"
            )
        return [self._last]

    @abstractmethod
    def _analysed(
        self, frame: Frame, seen: VehicleStructure, odom_from_base: Array
    ) -> VehicleStructure:
        """The mode's message: the fields of `seen`, and the image's features as `features`."""


def find_lines(
    frame: Frame, ground_from_camera: Array, max_width: int, detect: Detector
) -> tuple[ImageLines, Array | None, Attitude]:
    """A frame's segments and vanishing points, its undistorted mask, and the attitude they show."""
    rectifier = rectifier_for(frame.camera, max_width)
    (image, mask), camera = rectifier.masked_image(frame.image, frame.mask), rectifier.camera
    segments = detect(image, mask)
    lines = LevelLines.of(segments, camera, ground_from_camera)
    frames, directions, attitude = find_frames(lines, ground_from_camera)
    return ImageLines(camera, image, segments, lines, frames, directions), mask, attitude
