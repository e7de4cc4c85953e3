"""Finding a frame's pose against a keyframe, from several starting guesses if need be."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.alignment import Alignment, Prior, align
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.frontend.rgbd.flow import translation_by_flow
from plumbline_slam.frontend.rgbd.template import Template
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.statistics import chi_square_gate
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.keyframe_bank import Reference
from plumbline_slam.modes.atlanta.relative_pose import RelativePose
from plumbline_slam.modes.atlanta.static_frame import StaticFrame
from plumbline_slam.modes.atlanta.timing import FrameClock
from plumbline_slam.place.verification import pose_from_features
from plumbline_slam.sensors.motion import Step
from plumbline_slam.structure.global_frame import Heading

DISTINCT_GUESS = (0.015, math.radians(1.0))
"""Distance (m) and angle (rad) from an earlier guess within which a guess is skipped."""
NEAR_GUESS, USUAL_SPREAD = (0.03, math.radians(3.0)), 0.08
"""A fit beyond NEAR_GUESS (m, rad) from the prediction, or from the earlier fits, may be a local
minimum. It ends the search only if its edge agreement is within USUAL_SPREAD of the usual."""
AGREEMENT_DROP = 0.2
"""Drop in edge agreement at which an alignment by image edges alone is tried."""
TEXTURED = 300
"""Number of inlier edge samples above which the pose needs no line segments."""
ODOMETRY_GATE, FIT_SIGMA = chi_square_gate(3), 0.006
"""Gate on a fit's position against the odometry, if the fit is unconvincing or has slid, or the
frame has moving objects; and the sigma (m) of such a fit."""
SLIDE = (0.3, math.radians(30.0))
"""Metres and radians from the prediction beyond which a fit may have matched another corner."""


class PoseSearch:
    def __init__(self) -> None:
        self.clock = FrameClock()
        self.tracked: StaticFrame | None = None
        """The previous frame, if it was tracked."""
        self.is_textured = False
        self._usual_agreement = 0.0
        """Running mean of the fits' edge agreement."""

    def confirm(self, last_from_now: Array, fit: Alignment) -> None:
        self.clock.confirm(last_from_now, fit.timing)
        self.is_textured = round(fit.edge_agreement * fit.edge_count) > TEXTURED
        self._usual_agreement += (fit.edge_agreement - self._usual_agreement) / 2

    def best(
        self,
        frame: StaticFrame,
        key: Reference,
        last: RelativePose,
        step: Step,
        heading: Heading | None,
    ) -> Alignment:
        """The best alignment with `key`, under the motion's prior and the structure's."""
        predicted = last.predicted(step)
        start, information = predicted.key_from_camera, np.linalg.inv(predicted.covariance)
        turned, by_structure = start, []
        if heading is not None:
            rotation = last.map_from_key[:3, :3].T @ heading.map_from_camera
            turned = se3.compose(rotation, start[:3, 3])
            by_structure = [Prior(turned, np.zeros((6, 6)))]
            by_structure[0].information[3:, 3:] = heading.information
        whole = frame.template_from(key, start)

        def timing_at(pose: Array) -> Timing:
            return self.clock.timing_after(se3.invert(last.key_from_camera) @ pose)

        def fit_from(guess: Array, template: Template = whole) -> Alignment:
            # Recentre the motion prior, or a failed prediction would pull every guess to itself.
            priors = [Prior(guess, information), *by_structure]
            return align(template, frame.levels, guess, priors, timing_at=timing_at)

        guesses = self._guesses(frame, key, last.key_from_camera, start, turned)
        fit = self._first_convincing(guesses, fit_from)
        if fit.edge_agreement > self._usual_agreement - AGREEMENT_DROP:
            return fit
        # A near moving object that is not yet masked dominates the depth, but not the edges.
        by_edges = fit_from(start, replace(whole, surface=[each[:0] for each in whole.surface]))
        is_better = by_edges.edge_agreement > fit.edge_agreement + AGREEMENT_DROP
        return by_edges if is_better and matching.is_constrained(by_edges) else fit

    def _guesses(
        self, frame: StaticFrame, key: Reference, last: Array, predicted: Array, turned: Array
    ) -> Iterator[Array]:
        """Of `key_from_camera`, cheapest first: the prediction; the pose by matched features; the
        structure's rotation with the translation of tracked points (Joo et al., eq. 2); no motion.
        """
        yield predicted
        if (matched := pose_from_features(key.features, frame.features)) is not None:
            yield matched
        flowed = None
        if self.tracked is not None:
            flowed = translation_by_flow(self.tracked.view, frame.view, se3.invert(last) @ turned)
        yield turned if flowed is None else last @ flowed
        yield last

    def _first_convincing(
        self, guesses: Iterable[Array], fit_from: Callable[[Array], Alignment]
    ) -> Alignment:
        """The first convincing alignment, or else the best."""
        fits: list[Alignment] = []
        tried: list[Array] = []
        for guess in guesses:
            if any(se3.is_within(guess, other, DISTINCT_GUESS) for other in tried):
                continue
            fit = fit_from(guess)
            others = [other.key_from_camera for other in fits] or [guess]
            is_confirmed = any(se3.is_within(fit.key_from_camera, o, NEAR_GUESS) for o in others)
            is_usual = fit.edge_agreement >= self._usual_agreement - USUAL_SPREAD
            if matching.is_convincing(fit) and (is_confirmed or is_usual):
                return fit
            fits.append(fit)
            tried.append(guess)
        return matching.best_of(fits, tried)


def is_plausible(fit: Alignment, frame: StaticFrame, predicted: RelativePose, step: Step) -> bool:
    """Whether a fit lies as near to its prediction as its evidence requires."""
    expected, found = predicted.key_from_camera, fit.key_from_camera
    if step.by_odometry and (
        frame.dynamic.share or not matching.is_convincing(fit) or _has_slid(found, expected, step)
    ):
        innovation = (se3.invert(expected) @ found)[:3, 3]
        covariance = predicted.covariance[:3, :3] + FIT_SIGMA**2 * np.eye(3)
        if innovation @ np.linalg.solve(covariance, innovation) > ODOMETRY_GATE:
            return False
    # Any two textureless corners agree in depth, so a fit with no edges needs a tight prior.
    sigmas = np.sqrt(predicted.covariance.diagonal().reshape(2, 3).min(axis=1))
    return fit.edge_count >= matching.MIN_EDGE_SAMPLES or bool(
        (sigmas <= SLIDE).all() and se3.is_within(expected, found, SLIDE)
    )


def _has_slid(found: Array, expected: Array, step: Step) -> bool:
    """Wheels that slip or leap overstate the motion, so a fit must be far from a standstill too."""
    unmoved = expected @ se3.invert(step.last_from_now)
    return all(np.linalg.norm((found - each)[:3, 3]) > SLIDE[0] for each in (expected, unmoved))
