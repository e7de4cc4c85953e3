"""Aligning a frame with covisible keyframes, to switch reference keyframe or to add edges."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from plumbline_slam.backend.edges import NO_EDGES, Edges
from plumbline_slam.core.arrays import Array, joined
from plumbline_slam.frontend.rgbd.alignment import Alignment, Prior, align
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.edges import edge_from
from plumbline_slam.modes.atlanta.keyframe_bank import REUSE_STALENESS, KeyframeBank, Reference
from plumbline_slam.modes.atlanta.keyframes import EDGE_COVARIANCE
from plumbline_slam.modes.atlanta.relative_pose import RelativePose
from plumbline_slam.modes.atlanta.static_frame import StaticFrame
from plumbline_slam.pipeline.adrift import LOST_COVARIANCE
from plumbline_slam.pipeline.messages import NO_KEYFRAME
from plumbline_slam.place.verification import pose_from_features

EDGE_STALENESS = 2.4
"""Staleness below which another keyframe is covisible."""
EXTRA_EDGES = 3
RICHER_VIEW = 2.0
"""A frame with this many times its keyframe's surface share becomes a keyframe."""
DYNAMIC_SHARE = 0.25
"""Masked share of the image above which other keyframes are tried too."""
ALTERNATIVE_KEYFRAMES, MIN_INFORMATION_GAIN = 2, 2.0
"""Number of other keyframes tried in a dynamic scene, and the gain in log-determinant of the
information that a switch needs."""
RELOCALISATION_KEYFRAMES = 4


@dataclass(frozen=True)
class Covisibility:
    """A frame, at `pose`, among the keyframes of the bank."""

    bank: KeyframeBank
    frame: StaticFrame
    pose: RelativePose

    def relocalised(self) -> RelativePose | None:
        """The pose against one of the recent keyframes, found by features with no prior."""
        frame = self.frame
        for reference in self.bank.latest()[:RELOCALISATION_KEYFRAMES]:
            if (guess := pose_from_features(reference.features, frame.features)) is not None:
                fit = align(frame.template_from(reference, guess), frame.levels, guess)
                if matching.is_convincing(fit):
                    return self._switched(reference, fit)
        return None

    def best_pose(self) -> RelativePose | None:
        """The pose against the keyframe to go on with; None if the frame should become one."""
        key = self.bank[self.pose.key]
        if self.pose.fit is None or self.frame.surface_share > RICHER_VIEW * key.surface_share:
            return None
        if self.frame.dynamic.share > DYNAMIC_SHARE:
            least = _log_determinant(self.pose.fit) + MIN_INFORMATION_GAIN
            for reference, fit in self._aligned(
                self._nearest(EDGE_STALENESS)[:ALTERNATIVE_KEYFRAMES]
            ):
                if _log_determinant(fit) > least:
                    return self._switched(reference, fit)
        if self.bank.staleness(key, self.pose.map_from_camera) < 1:
            return self.pose
        older = next(self._aligned(self._nearest(REUSE_STALENESS)[:1]), None)
        return None if older is None else self._switched(*older)

    def edges_to(self, new: int) -> Edges:
        """Edges to this frame, as keyframe `new`, from its reference and covisible keyframes."""
        pose = self.pose
        if pose.key == NO_KEYFRAME:
            return NO_EDGES
        information = np.linalg.inv(pose.covariance)
        if pose.fit is None:
            return Edges.single(pose.key, new, pose.key_from_camera, information)
        edges = [self._edge(new, self.bank[pose.key], pose.fit, information)]
        # After the nearest come the oldest, whose edges remove the most drift.
        near = self._nearest(EDGE_STALENESS)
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

    def _switched(self, reference: Reference, fit: Alignment) -> RelativePose:
        self.bank.use(reference)
        prior = RelativePose(reference.map_from_key, reference.id, covariance=EDGE_COVARIANCE)
        return prior.updated(fit)

    def _nearest(self, staleness: float) -> list[Reference]:
        return self.bank.nearest(self.pose.map_from_camera, staleness, self.pose.key)

    def _aligned(self, references: Iterable[Reference]) -> Iterator[tuple[Reference, Alignment]]:
        """The keyframes with which a tracked frame aligns convincingly, each with its alignment."""
        assert self.pose.fit is not None
        timing = self.pose.fit.timing
        for reference in references:
            guess = se3.invert(reference.map_from_key) @ self.pose.map_from_camera
            prior = Prior(guess, np.linalg.inv(EDGE_COVARIANCE))
            template = self.frame.template_from(reference, guess)
            fit = align(template, self.frame.levels, guess, [prior], 1, lambda _: timing)
            if matching.is_convincing(fit):
                yield reference, fit


def _log_determinant(fit: Alignment) -> float:
    return float(np.linalg.slogdet(fit.information + np.eye(6))[1])
