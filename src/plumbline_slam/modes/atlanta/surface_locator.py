"""Judging a frame's fit with a stored map's surfaces, and making a pose measurement of it."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.surface import Surface
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.modes.atlanta.map_accuracy import USUAL, MapAccuracy
from plumbline_slam.modes.atlanta.stored_surface import StoredSurface
from plumbline_slam.modes.atlanta.surface_match import (
    Samples,
    SurfaceFit,
    match_surface,
    shade_covariance,
)
from plumbline_slam.place.measurement import SAME_PLACE, PartialMeasurement, PoseMeasurement
from plumbline_slam.place.shape import ShapeMatch, Verdict

MAX_SIGMAS = (1.1, math.radians(35.0))
"""From a vaguer guess, ICP would settle in any corner that is near."""
MIN_SHARED = 0.3
"""Least share of the frame's surface that must lie on the map's."""
MIN_RANK = 5
"""Directions that a fit must observe to speak for a pose: a wall and the floor do."""
MAX_CONFLICT, OBSTRUCTING, IMPOSSIBLE = 0.04, 0.15, 0.08
"""Shares of the frame's surface: most that may contradict the map in a fit that agrees, and the
least in its free space or behind its surfaces that are a conflict."""
ALIKE, UNLIKE = 0.7, 0.55
"""Correlations of the frame's shades with the map's."""
BARE = 0.03
"""Sigma of log intensity below which a surface has no pattern."""
MAP_ERROR = 3.0
"""Error of the fused surfaces, as a multiple of that between neighbouring keyframes."""


def match_shape(
    stored: StoredSurface, samples: Samples | None, guess: PoseMeasurement, accuracy: MapAccuracy
) -> ShapeMatch:
    if samples is None or np.any(guess.sigmas > MAX_SIGMAS):
        return ShapeMatch(Verdict.UNDECIDED)
    is_complete = stored.extend_to(guess.map_from_camera)
    match = match_surface(stored, samples, guess)
    verdict = _verdict(match.fit, match.rank)
    fix = PartialMeasurement.of(
        match.map_from_camera, match.covariance + MAP_ERROR**2 * accuracy.covariance, match.observed
    )
    if verdict is Verdict.AGREES:
        return ShapeMatch(verdict, fix, _is_alike(shade_covariance(samples, match.fit)))
    # ICP may have missed the true pose for want of a surface that is not built yet.
    verdict = verdict if is_complete else Verdict.UNDECIDED
    # Where the pose is already known, what does not fit is a person or a change, and is left out.
    is_known = guess.sigmas[0] < SAME_PLACE[0] / 3 and guess.agrees(fix)
    is_usable = is_known and match.rank >= MIN_RANK and match.fit.score > MIN_SHARED
    return ShapeMatch(verdict, fix if is_usable else None)


def load_kernels(view: View, surface: Surface) -> None:
    guess = PoseMeasurement(np.eye(4), USUAL.covariance)
    match_shape(
        StoredSurface(np.eye(4)[None], lambda _: view), Samples.of(view, surface), guess, USUAL
    )


def _is_alike(covariance: Array) -> bool | None:
    sigmas = np.sqrt(covariance.diagonal())
    if sigmas.max() < BARE or covariance[0, 1] > ALIKE * sigmas.prod():
        return True
    return None if covariance[0, 1] > UNLIKE * sigmas.prod() else False


def _verdict(fit: SurfaceFit, rank: int) -> Verdict:
    if fit.hidden > IMPOSSIBLE:
        return Verdict.IMPOSSIBLE
    if fit.intruding > OBSTRUCTING:
        return Verdict.OBSTRUCTED
    is_clean = fit.hidden + fit.intruding < MAX_CONFLICT and fit.shared > MIN_SHARED
    return Verdict.AGREES if is_clean and rank >= MIN_RANK else Verdict.UNDECIDED
