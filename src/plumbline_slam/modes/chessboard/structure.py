"""The structure stage: the working image, the board, and the room's vanishing directions."""

from dataclasses import replace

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


class RectifyingStage:
    """Gives only the working image, which is all that localising needs."""

    def __init__(self, settings: ChessboardSettings) -> None:
        self._settings = settings

    def handle(self, message: Message) -> list[Message]:
        return [self._rectified(message, message.image)] if isinstance(message, Frame) else []

    def _rectifier(self, frame: Frame) -> Rectifier:
        return rectifier_for(frame.camera, self._settings.structure.max_width)

    def _rectified(self, frame: Frame, raw: Array) -> DirectStructure:
        rectifier = self._rectifier(frame)
        camera, (image, mask) = rectifier.camera, rectifier.masked_image(raw, frame.mask)
        wheels = frame.odom_from_camera, frame.ground_from_camera
        return DirectStructure(frame.stamp, camera, image, None, None, None, *wheels, mask)


class StructureStage(RectifyingStage):
    def __init__(self, settings: ChessboardSettings) -> None:
        super().__init__(settings)
        self._search = BoardSearchGate(settings.board)
        self._has_given_depth = False
        self._last_lines = -AT_BOARD_LINE_PERIOD

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, BoardPrediction):
            self._search.prediction = message
        return [self._analyse(message)] if isinstance(message, Frame) else []

    def _analyse(self, frame: Frame) -> DirectStructure:
        raw = frame.image
        grey = cv2.cvtColor(raw, cv2.COLOR_BGR2GRAY) if raw.ndim == 3 else raw
        found = self._rectified(frame, grey)
        if self._settings.start == "board":
            shown = grey if frame.mask is None else grey * ~frame.mask
            detection = self._search.detect(shown, frame.camera, frame.stamp)
            found = replace(found, detection=detection, start_error=self._search.start_error)
        elif not self._has_given_depth:
            inverse = self._rectifier(frame).inverse_depth(frame.depth, *DEPTH_RANGE)
            self._has_given_depth = bool(inverse.any())
            if self._has_given_depth:
                found = replace(found, inverse_depth=inverse)
            else:
                found = replace(found, start_error=NO_DEPTH)
        return replace(found, lines=self._lines(found))

    def _lines(self, found: DirectStructure) -> DetectedLines | None:
        period = AT_BOARD_LINE_PERIOD if found.detection else LINE_PERIOD
        if found.stamp - self._last_lines < period:
            return None
        self._last_lines, segments = found.stamp, detect_segments(found.image, found.mask)
        return DetectedLines(segments, find_orthogonal_directions(segments, found.camera))
