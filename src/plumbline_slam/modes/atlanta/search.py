"""Finding a frame's pose against a keyframe, from several starting guesses if need be."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.keyframe_bank import Reference
from plumbline_slam.modes.atlanta.static_frame import StaticFrame
from plumbline_slam.place.verification import pose_from_features
from plumbline_slam.vision.alignment import Alignment, Prior, align
from plumbline_slam.vision.flow import translation_by_flow
from plumbline_slam.vision.template import Template
from plumbline_slam.vision.view import View

DISTINCT_GUESS = (0.015, math.radians(1.0))
"""A guess within so many metres and radians of an earlier one would only repeat its result."""
NEAR_GUESS, USUAL_SPREAD = (0.03, math.radians(3.0)), 0.08
"""A fit that is more metres or radians from the prediction, or from the earlier fits, may be a
local minimum. It ends the search only if its edge agreement is within the second of the usual."""
COLLAPSE = 0.2
"""If the edge agreement falls by this much, the edges are heard alone."""


def guesses(
    key: Reference, last: Array, predicted: Array, turned: Array, before: View, now: StaticFrame
) -> Iterator[Array]:
    """Poses relative to the keyframe, cheapest first; each is worked out only if it is needed.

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
    """The first of the `priors` is the motion's, and `usual` is the recent edge agreement."""
    fit = _first_convincing(template, levels, starts, priors, timing_at, usual)
    if fit.edge_agreement > usual - COLLAPSE:
        return fit
    # A near body that nothing has given away yet outweighs the room in depth, but not in edges.
    edges = replace(template, surface=[samples[:0] for samples in template.surface])
    rival = align(edges, levels, priors[0].key_from_camera, priors, timing_at=timing_at)
    is_better = rival.edge_agreement > fit.edge_agreement + COLLAPSE
    return rival if is_better and matching.is_constrained(rival) else fit


def _first_convincing(
    template: Template,
    levels: list[View],
    starts: Iterable[Array],
    priors: Sequence[Prior],
    timing_at: Callable[[Array], Timing],
    usual: float,
) -> Alignment:
    """Or else the best."""
    fits: list[Alignment] = []
    tried: list[Array] = []
    for guess in starts:
        if any(se3.is_within(guess, other, DISTINCT_GUESS) for other in tried):
            continue
        # A prediction that has failed would pull every later guess to the same result.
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
