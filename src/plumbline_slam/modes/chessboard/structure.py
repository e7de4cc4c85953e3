"""The structure stage: the working image, the board, and the room's vanishing directions."""

import cv2

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.rectify import Rectifier, rectifier_for
from plumbline_slam.frontend.lines.edge_lines import detect_segments
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.chessboard.messages import BoardPrediction, DetectedLines, DirectStructure
from plumbline_slam.modes.chessboard.search_gate import BoardSearchGate
from plumbline_slam.modes.chessboard.settings import ChessboardSettings
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.structure.orthogonal_directions import find_orthogonal_directions

LINE_PERIOD = NS_PER_SECOND * 19 // 100
"""Nanoseconds between line detections: five a second, since only keyframes use them."""
AT_BOARD_LINE_PERIOD = NS_PER_SECOND
"""The same in view of the board, which gives the rotation, so that lines are only displayed."""
DEPTH_RANGE = (0.1, 20.0)
"""Range in metres of the depth image's readings that are used."""
NO_DEPTH = "start is 'depth', and no frame had a depth image; the nodes start from a board only"


class StructureStage:
    def __init__(self, settings: ChessboardSettings) -> None:
        self._settings = settings
        self._search = BoardSearchGate(settings.board)
        self._has_given_depth = False
        self._last_lines = -AT_BOARD_LINE_PERIOD

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, BoardPrediction):
            self._search.prediction = message
        return [self._analyse(message)] if isinstance(message, Frame) else []

    def _analyse(self, frame: Frame) -> DirectStructure:
        rectifier = rectifier_for(frame.camera, self._settings.structure.max_width)
        raw, camera = frame.image, rectifier.camera
        grey = cv2.cvtColor(raw, cv2.COLOR_BGR2GRAY) if raw.ndim == 3 else raw
        image, mask = rectifier.masked_image(grey, frame.mask)
        detection, depth, lines = None, None, None
        if self._settings.start == "board":
            shown = grey if frame.mask is None else grey * ~frame.mask
            detection = self._search.detect(shown, frame.camera, frame.stamp)
            error = self._search.start_error
        else:
            depth = self._first_depth(frame, rectifier)
            error = "" if self._has_given_depth else NO_DEPTH
        if frame.stamp - self._last_lines >= (AT_BOARD_LINE_PERIOD if detection else LINE_PERIOD):
            self._last_lines, segments = frame.stamp, detect_segments(image, mask)
            lines = DetectedLines(segments, find_orthogonal_directions(segments, camera))
        wheels = frame.odom_from_camera, frame.ground_from_camera
        return DirectStructure(
            frame.stamp, camera, image, lines, detection, depth, *wheels, mask, start_error=error
        )

    def _first_depth(self, frame: Frame, rectifier: Rectifier) -> Array | None:
        if self._has_given_depth:
            return None
        inverse = rectifier.inverse_depth(frame.depth, *DEPTH_RANGE)
        self._has_given_depth = bool(inverse.any())
        return inverse if self._has_given_depth else None
