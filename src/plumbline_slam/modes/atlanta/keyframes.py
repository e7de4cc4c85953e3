"""A keyframe's measurements, and their recomputation under a new calibration."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.alignment import Prior, align
from plumbline_slam.frontend.rgbd.calibration import DELAY, DEPTH_BIAS, DEPTH_READOUT, READOUT
from plumbline_slam.frontend.rgbd.cloud import cloud_of
from plumbline_slam.frontend.rgbd.surface import measure_surface
from plumbline_slam.frontend.rgbd.view import View, misalignment
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.edges import edge_from
from plumbline_slam.modes.atlanta.messages import Keyframe, Structure
from plumbline_slam.modes.atlanta.view_match import PreparedView
from plumbline_slam.structure.planes import observe_planes

MIN_KEYFRAME_SHARE = 0.05
"""A keyframe needs normals on this share of the image."""
CALIBRATING_KEYFRAMES = 12
"""Number of first keyframes in which self-calibration settles. Each adjusts the whole map."""
EDGE_COVARIANCE = np.diag(np.repeat([0.05, math.radians(2.0)], 3) ** 2)
"""Worst-case 6x6 covariance (m, rad) of the map's relative pose between nearby keyframes."""
CACHED_VIEWS = 8
BIAS_UPDATE, TIME_UPDATE, PIXEL_UPDATE = 1e-3, 4e-3, 0.5
"""Calibration changes worth applying: depth bias (1/m), timing (s) and misalignment (pixels)."""
MIN_BODY_SHARE = 0.02
"""Share of the image. A smaller unmasked part of the body is rejected as outliers."""
SAME_GREY, GREY_NOISE = 0.5, 4.0
"""Two images match if their mean difference is under this share of the contrast plus this noise in
grey levels."""


def surface_share(seen: Structure) -> float:
    """The share of the image that has normals."""
    sigmas = seen.surface.normal_sigmas
    return np.count_nonzero(sigmas < np.inf) / sigmas.size


def unmasked(segments: Array, mask: Array | None) -> Array:
    if mask is None:
        return segments
    middles = np.clip(np.rint(segments.mean(axis=1)), 0, np.subtract(mask.shape[::-1], 1))
    return segments[~mask[tuple(middles.astype(int).T[::-1])]]


def shows_body(old: View, new: View, body_mask: Array | None) -> bool:
    """Whether an old view shows, unmasked, a part of the robot's body that was detected later."""
    if body_mask is None:
        return False
    missed = body_mask if old.mask is None else body_mask & ~old.mask
    if np.count_nonzero(missed) < MIN_BODY_SHARE * missed.size:
        return False
    before, now = (view.image[missed].astype(np.float32) for view in (old, new))
    return bool(np.abs(before - now).mean() < SAME_GREY * now.std() + GREY_NOISE)


def is_outdated(view: View, calibration: Array, times: float = 1.0) -> bool:
    """Whether a new calibration is worth applying to frames. Mapping corrects smaller changes."""
    change = np.abs(calibration - view.calibration) / times
    is_biased = change[DEPTH_BIAS].max() > BIAS_UPDATE
    is_skewed = change[[DELAY, READOUT, DEPTH_READOUT]].max() > TIME_UPDATE
    return bool(is_biased or is_skewed or misalignment(view, calibration) > times * PIXEL_UPDATE)


def recalibrated(keyframe: Keyframe, calibration: Array, directions: Array) -> Keyframe:
    """The keyframe remeasured. Its planes may follow `directions` (Dx3, optical frame)."""
    view = keyframe.view.calibrated(calibration)
    surface = measure_surface(view.inverse_depth, view.camera)
    planes = observe_planes(view, surface, directions)
    return replace(
        keyframe,
        view=view.compact(),
        planes=planes,
        points=cloud_of(view, surface),
        segments=unmasked(keyframe.segments, view.mask),
    )


def realign(edges: Edges, which: Array, views: Sequence[View], calibration: Array) -> None:
    """Realign the rows `which` of `edges` in place. An edge that fails to align is unchanged."""

    @lru_cache(CACHED_VIEWS)
    def prepared(keyframe: int) -> PreparedView:
        return PreparedView(views[keyframe].calibrated(calibration))

    guesses = edges.poses_at(calibration)
    for row in which.tolist():
        (first, second), guess = edges.pairs[row].tolist(), guesses[row]
        if not edges.calibration_response[row].any() or (key := prepared(first).template) is None:
            continue
        levels, prior = prepared(second).levels, Prior(guess, np.linalg.inv(EDGE_COVARIANCE))
        fit = align(key, levels, guess, [prior], coarsest=2)
        if matching.is_usable(fit, levels) and matching.is_constrained(fit):
            edge = edge_from((first, second), key, levels, fit, fit.information)
            for name, column in vars(edge).items():
                getattr(edges, name)[row] = column[0]
