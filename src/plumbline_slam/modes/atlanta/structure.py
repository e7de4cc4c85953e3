"""The structure stage: segments, normals, dominant directions and planes of each frame."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.rectify import rectifier_for
from plumbline_slam.frontend.lines.segments import lsd_segments
from plumbline_slam.frontend.rgbd.surface import measure_surface
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.atlanta.keyframes import unmasked
from plumbline_slam.modes.atlanta.messages import PredictedPose, Structure
from plumbline_slam.modes.atlanta.settings import StructureSettings
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sensors.motion import MAX_EXTRAPOLATION
from plumbline_slam.structure.evidence import NO_LINES, Evidence, Lines, surface_evidence
from plumbline_slam.structure.local_frame import DirectionTracker
from plumbline_slam.structure.planes import extract_planes


class StructureStage:
    def __init__(self, settings: StructureSettings, spares_lines: bool = True) -> None:
        """`spares_lines`: whether to look for segments only where the normals do not suffice."""
        self._settings, self._spares_lines = settings, spares_lines
        self._directions = DirectionTracker(settings.manhattan)
        self._predicted: PredictedPose | None = None
        self._last_stamp: int | None = None

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, PredictedPose):
            self._predicted = message
        return [self._analyse(message)] if isinstance(message, Frame) else []

    @property
    def _is_textured(self) -> bool:
        return self._predicted is not None and self._predicted.is_textured

    def _analyse(self, frame: Frame) -> Structure:
        view = self._rectified(frame)
        surface = measure_surface(view.inverse_depth, view.camera)
        normals = surface_evidence(surface)
        turn, expected, up = self._expectation(frame)
        segments = self._needed_segments(view, normals, turn)
        lines = NO_LINES if segments is None else Lines.from_segments(segments, view.camera)
        directions = self._directions.update(
            normals.with_lines(lines), lines, turn, expected, up, self._is_textured
        )
        planes = extract_planes(surface, directions.constrained())
        self._last_stamp = frame.stamp
        return Structure(
            frame.stamp,
            view,
            surface,
            segments,
            directions,
            planes,
            frame.odom_from_camera,
            frame.ground_from_camera,
            view.mask,
            frame.base_from_camera,
            frame.ranges,
        )

    def _needed_segments(self, view: View, normals: Evidence, turn: Array) -> Array | None:
        if not self._settings.lines:
            return np.empty((0, 2, 2))
        if self._spares_lines and not self._directions.needs_lines(
            normals, turn, self._is_textured
        ):
            return None
        return unmasked(lsd_segments(view.image), view.mask)

    def _rectified(self, frame: Frame) -> View:
        settings = self._settings
        rectifier = rectifier_for(frame.camera, settings.max_width)
        inverse = rectifier.inverse_depth(frame.depth, settings.min_depth, settings.max_depth)
        view = View(rectifier.camera, rectifier.image(frame.image), inverse)
        if self._predicted is not None:
            view = view.calibrated(self._predicted.calibration)
        return view if (mask := rectifier.mask(frame.mask)) is None else view.masked(mask)

    def _expectation(self, frame: Frame) -> tuple[Array, Array, Array | None]:
        """Predicted `now_from_last` (3x3), map directions (Nx3) and up, in the optical frame."""
        mounted = frame.ground_from_camera
        up = None if mounted is None else mounted[2, :3]
        predicted = self._predicted
        if predicted is None or self._last_stamp is None:
            return np.eye(3), np.empty((0, 3)), up
        seconds = (frame.stamp - np.array([self._last_stamp, predicted.stamp])) / NS_PER_SECOND
        turns = np.outer(np.minimum(seconds, MAX_EXTRAPOLATION), predicted.velocity[3:])
        last_from_now, then_from_now = se3.rotation_from_vector(turns)
        axes = predicted.axes @ predicted.map_from_camera[:3, :3] @ then_from_now
        return last_from_now.T, axes, axes[0] if len(axes) else up
