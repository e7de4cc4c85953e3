"""Finding a frame's pose against a keyframe, from several starting guesses if need be."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.alignment import Alignment, Prior, align
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.frontend.rgbd.flow import translation_by_flow
from plumbline_slam.frontend.rgbd.template import Template
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.keyframe_bank import Reference
from plumbline_slam.modes.atlanta.static_frame import StaticFrame
from plumbline_slam.place.verification import pose_from_features

DISTINCT_GUESS = (0.015, math.radians(1.0))
"""Distance (m) and angle (rad) from an earlier guess within which a guess is skipped."""
NEAR_GUESS, USUAL_SPREAD = (0.03, math.radians(3.0)), 0.08
"""A fit beyond NEAR_GUESS (m, rad) from the prediction, or from the earlier fits, may be a local
minimum. It ends the search only if its edge agreement is within USUAL_SPREAD of the usual."""
AGREEMENT_DROP = 0.2
"""Drop in edge agreement at which an alignment by image edges alone is tried."""


def guesses(
    key: Reference, last: Array, predicted: Array, turned: Array, before: View, now: StaticFrame
) -> Iterator[Array]:
    """Initial guesses of `key_from_camera`, cheapest first, computed lazily.

    They are the prediction; the pose by matched features; the structure's rotation (`turned`) with
    the translation of tracked points; and the last pose.
    """
    yield predicted
    if (matched := pose_from_features(key.features, now.features)) is not None:
        yield matched
    flowed = (
        None
        if before is now.view
        else translation_by_flow(before, now.view, se3.invert(last) @ turned)
    )
    yield turned if flowed is None else last @ flowed
    yield last


def best_alignment(
    template: Template,
    levels: list[View],
    starts: Iterable[Array],
    priors: Sequence[Prior],
    timing_at: Callable[[Array], Timing],
    usual: float,
) -> Alignment:
    """`priors[0]` is the motion prior, and `usual` is the recent edge agreement."""
    fit = _first_convincing(template, levels, starts, priors, timing_at, usual)
    if fit.edge_agreement > usual - AGREEMENT_DROP:
        return fit
    # A near moving object that is not yet masked dominates the depth residuals, but not the edges.
    edges = replace(template, surface=[samples[:0] for samples in template.surface])
    by_edges = align(edges, levels, priors[0].key_from_camera, priors, timing_at=timing_at)
    is_better = by_edges.edge_agreement > fit.edge_agreement + AGREEMENT_DROP
    return by_edges if is_better and matching.is_constrained(by_edges) else fit


def _first_convincing(
    template: Template,
    levels: list[View],
    starts: Iterable[Array],
    priors: Sequence[Prior],
    timing_at: Callable[[Array], Timing],
    usual: float,
) -> Alignment:
    """The first convincing alignment from `starts`, or else the best."""
    fits: list[Alignment] = []
    tried: list[Array] = []
    for guess in starts:
        if any(se3.is_within(guess, other, DISTINCT_GUESS) for other in tried):
            continue
        # Recentre the motion prior: a failed prediction would bias every guess to the same result.
        motion = replace(priors[0], key_from_camera=guess)
        fit = align(template, levels, guess, [motion, *priors[1:]], timing_at=timing_at)
        pose = fit.key_from_camera
        confirmations = [other.key_from_camera for other in fits] or [guess]
        is_confirmed = any(se3.is_within(pose, other, NEAR_GUESS) for other in confirmations)
        if matching.is_convincing(fit) and (
            is_confirmed or fit.edge_agreement >= usual - USUAL_SPREAD
        ):
            return fit
        fits.append(fit)
        tried.append(guess)
    return matching.best_of(fits, tried)
