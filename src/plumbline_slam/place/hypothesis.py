"""One hypothesis of the pose in a map: its Kalman filter, and the evidence for and against it."""

from dataclasses import dataclass, field

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.place.measurement import GATE, PartialMeasurement, PoseMeasurement, offset
from plumbline_slam.place.shape import ShapeEvidence
from plumbline_slam.place.wall_check import WallCheck

ADAPTATION = 0.3
"""The newest measurement's weight in the variance factor."""
WHEEL_ERROR = 0.05
"""Metres, or radians, by which one match alone may correct a pose that the wheels have carried."""


@dataclass
class Hypothesis:
    fix: PoseMeasurement
    common: Array
    """The latest measurement's covariance, which successive measurements are taken to share."""
    hits: int = 1
    looks: int = 1
    misses: int = 0
    """Consecutive failed matches."""
    tries: int = 0
    """All match attempts, including those where the map has no view."""
    travel: float = 0.0
    unconfirmed: float = 0.0
    """Travel since the last measurement."""
    is_contested: bool = False
    """Whether a rival has been proven since then."""
    variance_factor: float = 1.0
    """Recent chi-square per degree of freedom of the measurements, if the sigmas adapt."""
    given_sigma: float | None = None
    """Only for the user's initial pose, until it is confirmed: its position sigma in metres."""
    walls: WallCheck | None = None
    """The same, until its first measurement."""
    shape: ShapeEvidence = field(default_factory=ShapeEvidence)
    unrecognised: float = 0.0
    """Travel since a view last matched."""
    is_on_wheels: bool = False
    """Whether wheel odometry has carried it all the way since the last measurement."""
    dissent: Array | None = None
    """The residual of a measurement that contradicted the wheels, and waits for a second."""

    @property
    def is_guess(self) -> bool:
        return self.given_sigma is not None

    @property
    def prior(self) -> PoseMeasurement:
        return PoseMeasurement(self.fix.map_from_camera, self.fix.covariance + self.common)

    def move(self, end: Array, noise: Array) -> None:
        before = self.fix.map_from_camera
        pose, change = se3.renormalised(end), np.eye(6)
        change[:3, 3:] = -se3.skew(pose[:3, 3] - before[:3, 3])
        self.fix = PoseMeasurement(pose, change @ self.fix.covariance @ change.T + noise)
        if self.walls is not None:
            self.walls.follow(pose)

    def take(self, fix: PoseMeasurement | None, adapts: bool) -> bool:
        """Take a view's match, if it belongs to this hypothesis. Returns whether it did."""
        if fix is None or not self.fuse(fix, adapts):
            return False
        self.hits, self.looks, self.unrecognised = self.hits + 1, self.looks + 1, 0.0
        self.misses, self.is_contested = 0, False
        return True

    def adopt(self, fix: PoseMeasurement, agrees: bool) -> None:
        """Take another filter's estimate. A guess stays as vague as it was until it is proven."""
        if self.given_sigma is not None and not (agrees and self.shape.is_proven):
            # That filter may have settled on a wrong place, so a leap waits for the map to agree.
            shift = np.linalg.norm((fix.map_from_camera - self.fix.map_from_camera)[:3, 3])
            if agrees or shift <= self.given_sigma:
                self.fix = PoseMeasurement(fix.map_from_camera, self.fix.covariance)
            return
        self.fix, self.common = fix, np.zeros((6, 6))
        if agrees:
            self.unconfirmed, self.walls = 0.0, None

    def fuse(self, fix: PoseMeasurement, adapts: bool) -> bool:
        """Kalman update, if the measurement passes the gate. Returns whether it did."""
        own, residual = self.fix, offset(self.fix.map_from_camera, fix.map_from_camera)
        chi2 = own.chi_square(fix)
        if not (chi2 < GATE or (adapts and own.is_at(fix.map_from_camera))):
            return False
        if chi2 >= GATE and self._lacks_witness(residual):
            self.dissent = residual
            return False
        if adapts:
            self.variance_factor += ADAPTATION * (chi2 / 6 - self.variance_factor)
        if chi2 >= GATE:
            # Tracking's error exceeded its covariance, so inflate that.
            own = PoseMeasurement(
                own.map_from_camera, own.covariance + np.outer(residual, residual)
            )
        # Schmidt's update. Noise turns an unobserved direction from one match to the next, and an
        # optimal gain would take that for information along it.
        observed = fix.observed if isinstance(fix, PartialMeasurement) else np.eye(6)
        gain = observed @ own.covariance @ np.linalg.inv(own.covariance + fix.covariance)
        pose = own.map_from_camera
        shift, turn = np.split(gain @ residual, 2)
        moved = se3.compose(se3.rotation_from_vector(turn) @ pose[:3, :3], pose[:3, 3] + shift)
        kept = np.eye(6) - gain
        covariance = kept @ own.covariance @ kept.T + gain @ fix.covariance @ gain.T
        self.fix = PoseMeasurement(moved, covariance)
        self.common = observed @ fix.covariance @ observed.T
        self.unconfirmed, self.walls = 0.0, None
        self.is_on_wheels, self.dissent = True, None
        return True

    def _lacks_witness(self, residual: Array) -> bool:
        """Whether a correction contradicts the wheels, and the last one did not ask the same."""
        size = np.linalg.norm(residual)
        if not self.is_on_wheels or size < WHEEL_ERROR:
            return False
        return self.dissent is None or bool(np.linalg.norm(residual - self.dissent) > size / 2)
