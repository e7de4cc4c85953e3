"""Carrying the pose from one tracking stage to the next, on the same map."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.pipeline.adrift import is_adrift
from plumbline_slam.pipeline.messages import NO_KEYFRAME, Lost, Message, Pose, StructureMessage
from plumbline_slam.pipeline.session_messages import Hint, InterSessionConstraint
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.place.measurement import PoseMeasurement

JUST_MAPPED = np.diag(np.repeat([0.03, math.radians(1.0)], 3) ** 2)
"""Covariance of a pose against the keyframes just made. Its own is against the map's origin."""


class Handover:
    """The old stage goes on until the new one gives its first pose, and tells it where that is.

    That takes one frame, but in `chessboard`, which maps only once it has seen the board.
    """

    def __init__(
        self,
        old: Stage,
        new: Stage,
        rebuild: Callable[[], Stage],
        map_from_previous: Array,
        was_mapping: bool,
    ) -> None:
        self._old: Stage | None = old
        self._new, self._rebuild = new, rebuild
        self._map_from_previous, self._was_mapping = map_from_previous, was_mapping
        self._hint: Hint | None = None
        self.constraint: InterSessionConstraint | None = None
        """Joins a new mapping session to the map, even where the map has no view of that place."""

    def handle(self, message: Message) -> Sequence[Message]:
        if self._old is None or not isinstance(message, Hint | StructureMessage):
            return self._new.handle(message)
        old = _pose_among(self._old.handle(message))
        if isinstance(message, Hint):
            return []
        self._pass_on(old)
        answers = list(self._new.handle(message))
        new = _pose_among(answers)
        if new is None:
            return [*answers, old] if old else answers
        self._old, hint = None, self._hint
        answers = [replace(new, step=old.step) if old and each is new else each for each in answers]
        if isinstance(new, Pose) and new.keyframe != NO_KEYFRAME and hint and hint.is_confirmed:
            self.constraint = InterSessionConstraint(
                new.stamp, new.keyframe, new.keyframe_from_camera, hint.fix
            )
            answers.append(self.constraint)
        return answers

    def _pass_on(self, old: Message | None) -> None:
        if isinstance(old, Pose) and not is_adrift(old):
            covariance = JUST_MAPPED if self._was_mapping else old.covariance
            fix = PoseMeasurement(self._map_from_previous @ old.map_from_camera, covariance)
            self._hint = Hint(old.stamp, fix, is_confirmed=not old.is_guess)
            self._new.handle(self._hint)
        elif self._hint is not None:
            self._hint, self._new = None, self._rebuild()


def _pose_among(answers: Sequence[Message]) -> Pose | Lost | None:
    return next((each for each in answers if isinstance(each, Pose | Lost)), None)
