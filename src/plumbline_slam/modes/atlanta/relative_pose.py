"""The camera's pose, held relative to a keyframe so that every correction of the map reaches it."""

from dataclasses import dataclass, field, replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.alignment import Alignment
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.statistics import chi_square_gate
from plumbline_slam.modes.atlanta.matching import is_convincing
from plumbline_slam.pipeline.messages import NO_KEYFRAME
from plumbline_slam.sensors.motion import Step

INNOVATION_GATE = chi_square_gate(6)


@dataclass(frozen=True)
class RelativePose:
    map_from_key: Array
    key: int = NO_KEYFRAME
    key_from_camera: Array = field(default_factory=lambda: np.eye(4))
    covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))
    """6x6, of `key_from_camera`."""
    fit: Alignment | None = None
    """The alignment that gave the pose; None for a prediction, or at the keyframe itself."""
    is_suspect: bool = False
    """Whether that alignment was unconvincing and outside the innovation gate."""

    @property
    def map_from_camera(self) -> Array:
        return self.map_from_key @ self.key_from_camera

    @property
    def covariance_in_map(self) -> Array:
        """`covariance` about the map's axes."""
        turn = se3.turned_axes(self.map_from_camera)
        return turn @ self.covariance @ turn.T

    def moved(self, new_from_old: Array) -> "RelativePose":
        return replace(self, map_from_key=new_from_old @ self.map_from_key)

    def predicted(self, step: Step) -> "RelativePose":
        pose, covariance = self.key_from_camera @ step.last_from_now, step.carried(self.covariance)
        return RelativePose(self.map_from_key, self.key, pose, covariance)

    def updated(self, fit: Alignment) -> "RelativePose":
        """The posterior, for an alignment that had this pose as its prior."""
        covariance = np.linalg.inv(fit.information + np.linalg.inv(self.covariance))
        return RelativePose(self.map_from_key, self.key, fit.key_from_camera, covariance, fit)

    def checked_against(self, predicted: "RelativePose") -> "RelativePose":
        """If either the fit or the prediction must be wrong, the covariance covers both."""
        innovation = se3.to_vector(se3.invert(predicted.key_from_camera) @ self.key_from_camera)
        chi2 = innovation @ np.linalg.solve(predicted.covariance, innovation)
        if chi2 <= INNOVATION_GATE or self.fit is None or is_convincing(self.fit):
            return self
        covariance = self.covariance + np.outer(innovation, innovation)
        return replace(self, covariance=covariance, is_suspect=True)
