"""What a keyframe measures in its view, and measuring that again under a new calibration."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import DELAY, DEPTH_BIAS, DEPTH_READOUT, READOUT
from plumbline_slam.graph.links import Links
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.edges import edge_from
from plumbline_slam.modes.atlanta.view_match import PreparedView
from plumbline_slam.pipeline.messages import Keyframe
from plumbline_slam.structure.planes import observe_planes
from plumbline_slam.vision.alignment import Prior, align
from plumbline_slam.vision.surface import Surface, measure_surface
from plumbline_slam.vision.view import View, misalignment

CLOUD_STRIDE = 3
"""One cell in this many becomes a point of the cloud."""
EDGE_COVARIANCE = np.diag(np.repeat([0.05, math.radians(2.0)], 3) ** 2)
"""Of the guess from which two keyframes are aligned again."""
CACHED_VIEWS = 8
BIAS_UPDATE, TIME_UPDATE, PIXEL_UPDATE = 1e-3, 4e-3, 0.5
"""In 1/m, seconds and pixels."""
MIN_BODY_SHARE = 0.02
"""Of the image. A smaller part of the body is outvoted."""
SAME_GREY, GREY_NOISE = 0.5, 4.0
"""Two images of one thing differ by this share of its contrast, plus these grey levels."""


def cloud_of(surface: Surface) -> Array:
    return surface.points[np.isfinite(surface.normal_sigmas)][::CLOUD_STRIDE].copy()


def unmasked(segments: Array, mask: Array | None) -> Array:
    if mask is None:
        return segments
    middles = np.clip(np.rint(segments.mean(axis=1)), 0, np.subtract(mask.shape[::-1], 1))
    return segments[~mask[tuple(middles.astype(int).T[::-1])]]


def shows_body(old: View, new: View, body_mask: Array | None) -> bool:
    """Whether an old view has, unmasked, what has since been found to be fixed to the camera."""
    if body_mask is None:
        return False
    missed = body_mask if old.mask is None else body_mask & ~old.mask
    if np.count_nonzero(missed) < MIN_BODY_SHARE * missed.size:
        return False
    before, now = (view.image[missed].astype(np.float32) for view in (old, new))
    return bool(np.abs(before - now).mean() < SAME_GREY * now.std() + GREY_NOISE)


def is_outdated(view: View, calibration: Array, times: float = 1.0) -> bool:
    """Whether a new calibration is worth applying to frames. Mapping mends a smaller change."""
    change = np.abs(calibration - view.calibration) / times
    is_biased = change[DEPTH_BIAS].max() > BIAS_UPDATE
    is_skewed = change[[DELAY, READOUT, DEPTH_READOUT]].max() > TIME_UPDATE
    return bool(is_biased or is_skewed or misalignment(view, calibration) > times * PIXEL_UPDATE)


def recalibrated(keyframe: Keyframe, calibration: Array, directions: Array) -> Keyframe:
    """`directions` (Dx3) are those that its planes may follow, in its optical frame."""
    view = keyframe.view.calibrated(calibration)
    surface = measure_surface(view.inverse_depth, view.camera)
    planes = observe_planes(view, surface, directions)
    return replace(
        keyframe,
        view=view.compact(),
        planes=planes,
        points=cloud_of(surface),
        segments=unmasked(keyframe.segments, view.mask),
    )


def realign(links: Links, which: Array, views: Sequence[View], calibration: Array) -> None:
    """Measure the rows `which` of `links` again, in place. One that does not align stays."""

    @lru_cache(CACHED_VIEWS)
    def prepared(keyframe: int) -> PreparedView:
        return PreparedView(views[keyframe].calibrated(calibration))

    guesses = links.poses_at(calibration)
    for row in which.tolist():
        (first, second), guess = links.pairs[row].tolist(), guesses[row]
        if not links.calibration_response[row].any() or (key := prepared(first).template) is None:
            continue
        levels, prior = prepared(second).levels, Prior(guess, np.linalg.inv(EDGE_COVARIANCE))
        fit = align(key, levels, guess, [prior], coarsest=2)
        if matching.is_usable(fit, levels) and matching.is_constrained(fit):
            edge = edge_from((first, second), key, levels, fit, fit.information)
            for name, column in vars(edge).items():
                getattr(links, name)[row] = column[0]
