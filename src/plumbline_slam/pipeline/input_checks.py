"""The checks before every mode's structure stage: the body mask, and then the odometry's."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from plumbline_slam.frontend.image.cell_change import CellImage
from plumbline_slam.geometry.trajectory import EARLIEST
from plumbline_slam.pipeline.masking import BodyMask
from plumbline_slam.pipeline.messages import Message, VehicleStructure
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.odometry_check import OdometryCheck
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.sensors.frame import Frame


class CheckedStructure:
    """A structure stage that gets no pixel of the robot, and no odometry that the images deny.

    A mode that can track without odometry just lacks the step across a break. One that
    `needs_odometry` restarts there, and its messages carry the stamp.
    """

    def __init__(self, build: Callable[[Any], Stage], needs_odometry: bool, settings: Any) -> None:
        self._build, self._needs_odometry = partial(build, settings), needs_odometry
        self._body = BodyMask() if settings.structure.find_body else None
        self._structure, self._check, self._broken_at = self._build(), OdometryCheck(), EARLIEST

    @property
    def notes(self) -> tuple[str, ...]:
        return self._body.notes if self._body else ()

    def handle(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Frame):
            message = self._checked(message)
        answers = self._structure.handle(message)
        if self._broken_at == EARLIEST:
            return answers
        return [
            replace(each, broken_at=self._broken_at) if isinstance(each, VehicleStructure) else each
            for each in answers
        ]

    def _checked(self, frame: Frame) -> Frame:
        reduced = cache(partial(CellImage.of, frame))
        frame = self._body.masked(frame, reduced) if self._body else frame
        verdict = self._check.judge(frame, reduced)
        if verdict.is_broken and self._needs_odometry:
            self._structure, self._broken_at = self._build(), frame.stamp
            return frame
        return replace(frame, odom_from_base=None) if any(verdict) else frame


def with_input_checks(mode: Mode) -> Mode:
    mapping, localising = (
        partial(CheckedStructure, build, mode.needs_odometry)
        for build in (mode.structure, mode.localising_structure or mode.structure)
    )
    return replace(mode, structure=mapping, localising_structure=localising)
