"""Aligning a frame with covisible keyframes, to switch reference keyframe or to add edges."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.frontend.rgbd.alignment import Alignment, Prior, align
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.edges import edge_from
from plumbline_slam.modes.atlanta.keyframe_bank import KeyframeBank, Reference
from plumbline_slam.modes.atlanta.static_frame import StaticFrame
from plumbline_slam.pipeline.adrift import LOST_COVARIANCE
from plumbline_slam.place.verification import pose_from_features

REUSE_STALENESS, EDGE_STALENESS = 0.7, 2.4
"""Staleness below which an older keyframe is reused, and below which it gets an edge."""
EXTRA_EDGES = 3
NEIGHBOUR_COVARIANCE = np.diag(np.repeat([0.05, math.radians(2.0)], 3) ** 2)
"""Worst-case 6x6 covariance (m, rad) of the map's relative pose between recent keyframes."""
ALTERNATIVE_KEYFRAMES, MIN_INFORMATION_GAIN = 2, 2.0
"""Number of other keyframes tried in a dynamic scene, and the gain in log-determinant of the
information that a switch needs."""
RELOCALISATION_KEYFRAMES = 4

Match = tuple[Reference, Alignment]


@dataclass(frozen=True)
class Covisibility:
    """A tracked frame among the keyframes of the bank."""

    bank: KeyframeBank
    key: Reference
    frame: StaticFrame
    map_from_camera: Array
    timing: Timing

    def reusable(self) -> Match | None:
        return next(self._aligned(self._nearest(REUSE_STALENESS)[:1]), None)

    def clearer(self, own: Alignment) -> Match | None:
        """A keyframe that constrains the pose much better in the unmasked part of the image."""
        least = _log_determinant(own) + MIN_INFORMATION_GAIN
        matches = self._aligned(self._nearest(EDGE_STALENESS)[:ALTERNATIVE_KEYFRAMES])
        return next((match for match in matches if _log_determinant(match[1]) > least), None)

    def edges_to(self, new: int, own: Alignment, information: Array) -> Edges:
        """Edges to this frame, as keyframe `new`, from its reference and covisible keyframes."""
        edges, near = [self._edge(new, self.key, own, information)], self._nearest(EDGE_STALENESS)
        # After the nearest come the oldest, whose edges remove the most drift.
        near[1:] = sorted(near[1:], key=lambda other: other.id)
        for reference, fit in self._aligned(near[:EXTRA_EDGES]):
            # A weakly constrained fit over a long baseline adds more bias than information.
            if len(edges) == 1 or matching.is_constrained(fit):
                regular = fit.information + np.linalg.inv(LOST_COVARIANCE)
                edges.append(self._edge(new, reference, fit, regular))
        return joined(*edges)

    def _edge(self, new: int, reference: Reference, fit: Alignment, information: Array) -> Edges:
        template = self.frame.template_from(reference, fit.key_from_camera)
        return edge_from((reference.id, new), template, self.frame.levels, fit, information)

    def _nearest(self, staleness: float) -> list[Reference]:
        return self.bank.nearest(self.map_from_camera, staleness, self.key.id)

    def _aligned(self, references: Iterable[Reference]) -> Iterator[Match]:
        """The keyframes with which the frame aligns convincingly, each with its alignment."""
        for reference in references:
            guess = se3.invert(reference.map_from_key) @ self.map_from_camera
            prior = Prior(guess, np.linalg.inv(NEIGHBOUR_COVARIANCE))
            template = self.frame.template_from(reference, guess)
            fit = align(template, self.frame.levels, guess, [prior], 1, lambda _: self.timing)
            if matching.is_convincing(fit):
                yield reference, fit


def relocalised(bank: KeyframeBank, frame: StaticFrame) -> Match | None:
    """Relocalise the frame against the recent keyframes by features, with no pose prior."""
    for reference in bank.latest()[:RELOCALISATION_KEYFRAMES]:
        guess = pose_from_features(reference.features, frame.features)
        if guess is not None:
            fit = align(frame.template_from(reference, guess), frame.levels, guess)
            if matching.is_convincing(fit):
                return reference, fit
    return None


def _log_determinant(fit: Alignment) -> float:
    return float(np.linalg.slogdet(fit.information + np.eye(6))[1])
