"""Localisation in a stored map, from a mode's messages."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.map.slam_map import OccupancyGrid
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.place import hypotheses
from plumbline_slam.place.hypotheses import AcceptanceCriteria, HypothesisFilter
from plumbline_slam.place.measurement import PoseMeasurement


class Locator(hypotheses.Locator, Protocol):
    def hear(self, seen: Message, own: Pose) -> bool:
        """Take a frame's structure and its pose in the mode's frame. Returns whether to match."""


class Localiser(HypothesisFilter):
    """Tracking's motion predicts the hypotheses, and the locator's matches update them."""

    def __init__(
        self, locator: Locator, criteria: AcceptanceCriteria, grid: OccupancyGrid | None = None
    ) -> None:
        super().__init__(locator, criteria, grid)
        self._hear = locator.hear
        self._last: tuple[Message, Pose] | None = None
        self._step = np.eye(4)

    def start_from(self, fix: PoseMeasurement, is_confirmed: bool = False) -> None:
        """`fix` is of the next frame, so the step to that frame is left out."""
        super().start_from(fix)
        if is_confirmed and self._held is not None:
            self._held = replace(
                self._held, hits=self._criteria.fixes, given_sigma=None, walls=None
            )
        self._last = None

    def follow(self, seen: Message, own: Pose) -> None:
        if self._last is not None:
            (last_seen, last), wheel_turn = self._last, self._criteria.wheel_turn
            # A loop closure in the mode's own frame is a pose jump, not camera motion.
            if own.epoch == last.epoch:
                self._step = se3.invert(last.map_from_camera) @ own.map_from_camera
            turn = wheel_turn(last_seen, seen) if wheel_turn else None
            on_wheels = own.step is not None and own.step.by_odometry
            self.predict(self._step, self._step_variances(last, own), turn, on_wheels)
        self._last = seen, own
        if self._hear(seen, own):
            self.update()

    def _step_variances(self, last: Pose, own: Pose) -> Array:
        growth = np.maximum(own.covariance.diagonal() - last.covariance.diagonal(), 0.0)
        variances: Array = growth.reshape(2, 3).max(axis=1)
        if self._criteria.adapts and own.state < TrackingState.COASTING <= last.state:
            # This step corrects the coasting error, which measurements may have removed already.
            variances += se3.sizes(self._step) ** 2
        return variances
