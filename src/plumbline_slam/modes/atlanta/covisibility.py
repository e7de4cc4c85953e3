"""Aligning a frame with keyframes other than its own: to change to one, or for more edges."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from plumbline_slam.arrays import Array, joined
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.geometry import se3
from plumbline_slam.graph.links import Links
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.edges import edge_from
from plumbline_slam.modes.atlanta.keyframe_bank import KeyframeBank, Reference
from plumbline_slam.modes.atlanta.static_frame import StaticFrame
from plumbline_slam.pipeline.adrift import LOST_COVARIANCE
from plumbline_slam.place.verification import pose_from_features
from plumbline_slam.vision.alignment import Alignment, Prior, align

REUSE_STALENESS, EDGE_STALENESS = 0.7, 2.4
"""An older keyframe is used again below the first, and gets an edge below the second."""
EXTRA_EDGES = 3
NEIGHBOUR_COVARIANCE = np.diag(np.repeat([0.05, math.radians(2.0)], 3) ** 2)
"""How well the map knows the pose between recent keyframes, at worst."""
RIVALS, CLEARER = 2, 2.0
"""In a crowd this many other keyframes are tried. One is taken if it gains this much in the
logarithm of the information's determinant."""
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
        """A keyframe that fixes the pose much better, by what a crowd leaves in view."""
        least = _log_determinant(own) + CLEARER
        matches = self._aligned(self._nearest(EDGE_STALENESS)[:RIVALS])
        return next((match for match in matches if _log_determinant(match[1]) > least), None)

    def edges_to(self, new: int, own: Alignment, information: Array) -> Links:
        """From the frame's own keyframe, and from others that overlap, to it as keyframe `new`."""
        edges, near = [self._edge(new, self.key, own, information)], self._nearest(EDGE_STALENESS)
        # After the nearest come the oldest: such an edge takes out the drift since then.
        near[1:] = sorted(near[1:], key=lambda other: other.id)
        for reference, fit in self._aligned(near[:EXTRA_EDGES]):
            # A weak fit over a long baseline is biased by more than it tells.
            if len(edges) == 1 or matching.is_constrained(fit):
                regular = fit.information + np.linalg.inv(LOST_COVARIANCE)
                edges.append(self._edge(new, reference, fit, regular))
        return joined(*edges)

    def _edge(self, new: int, reference: Reference, fit: Alignment, information: Array) -> Links:
        template = self.frame.template_from(reference, fit.key_from_camera)
        return edge_from((reference.id, new), template, self.frame.levels, fit, information)

    def _nearest(self, staleness: float) -> list[Reference]:
        return self.bank.nearest(self.map_from_camera, staleness, self.key.id)

    def _aligned(self, references: Iterable[Reference]) -> Iterator[Match]:
        """Those with which the frame aligns well."""
        for reference in references:
            guess = se3.invert(reference.map_from_key) @ self.map_from_camera
            prior = Prior(guess, np.linalg.inv(NEIGHBOUR_COVARIANCE))
            template = self.frame.template_from(reference, guess)
            fit = align(template, self.frame.levels, guess, [prior], 1, lambda _: self.timing)
            if matching.is_convincing(fit):
                yield reference, fit


def relocalised(bank: KeyframeBank, frame: StaticFrame) -> Match | None:
    """The frame among the recent keyframes by its features, wherever it may be."""
    for reference in bank.latest()[:RELOCALISATION_KEYFRAMES]:
        guess = pose_from_features(reference.features, frame.features)
        if guess is not None:
            fit = align(frame.template_from(reference, guess), frame.levels, guess)
            if matching.is_convincing(fit):
                return reference, fit
    return None


def _log_determinant(fit: Alignment) -> float:
    return float(np.linalg.slogdet(fit.information + np.eye(6))[1])
