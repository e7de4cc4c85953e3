"""Judging a frame's fit with a stored map's surfaces, and making a pose measurement of it."""

import math

import numpy as np

from plumbline_slam.frontend.rgbd.surface import Surface
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.modes.atlanta.map_accuracy import USUAL, MapAccuracy
from plumbline_slam.modes.atlanta.shade_search import pinned_by_shades
from plumbline_slam.modes.atlanta.stored_surface import StoredSurface
from plumbline_slam.modes.atlanta.surface_match import SurfaceMatch, map_shades, match_surface
from plumbline_slam.modes.atlanta.surface_samples import Samples
from plumbline_slam.place.measurement import PartialMeasurement, PoseMeasurement
from plumbline_slam.place.shape import PINNED_SIGMA, ShapeMatch, Verdict

MAX_SIGMAS = (1.1, math.radians(35.0))
"""From a vaguer guess, ICP would settle in any corner that is near."""
MIN_SHARED = 0.3
"""Least share of the frame's surface that must lie on the map's."""
MIN_RANK = 5
"""Directions that a fit must observe to speak for a pose: a wall and the floor do."""
MAX_CLEAN = 0.04
"""Largest share that may contradict the map in a fit that agrees."""
MANY_INTRUDING, MANY_HIDDEN, MOST_HIDDEN = 0.15, 0.08, 0.2
"""Shares in the map's free space, or behind its surfaces, that conflict; and that is impossible."""
ALIKE, UNLIKE = 0.7, 0.55
"""Correlations of the frame's shades with the map's."""
BARE = 0.03
"""Sigma of log intensity below which a surface has no pattern."""
MAP_ERROR = 3.0
"""Error of the fused surfaces, as a multiple of that between neighbouring keyframes."""


def match_shape(
    stored: StoredSurface,
    view: View,
    surface: Surface,
    guess: PoseMeasurement,
    accuracy: MapAccuracy = USUAL,
) -> ShapeMatch:
    samples = Samples.of(view, surface, MAP_ERROR * accuracy.metres)
    if samples is None or np.any(guess.sigmas > MAX_SIGMAS):
        return ShapeMatch(Verdict.UNDECIDED)
    is_complete = stored.extend_to(guess.map_from_camera)
    match = pinned_by_shades(stored, samples, match_surface(stored, samples, guess), guess)
    verdict = _verdict(match)
    if verdict is not Verdict.AGREES and not is_complete:
        # ICP may have missed the true pose for want of a surface that is not built yet.
        verdict = Verdict.UNDECIDED
    if match.rank < MIN_RANK or (verdict is not Verdict.AGREES and match.fit.score < MIN_SHARED):
        return ShapeMatch(verdict)
    covariance = match.covariance + MAP_ERROR**2 * accuracy.covariance
    fix = PartialMeasurement.of(match.map_from_camera, covariance, match.observed)
    shades = map_shades(stored, samples, match.fit.map_from_camera)
    (correlation,), (contrast,) = samples.pattern_correlations(shades[None])
    # If the guess or the shades vouch for the fit, the rest is a person or a change.
    is_expected = guess.sigmas[0] < PINNED_SIGMA and guess.agrees(fix)
    is_usable = verdict is Verdict.AGREES or is_expected or correlation > ALIKE
    return ShapeMatch(verdict, fix if is_usable else None, _is_alike(correlation, contrast))


def load_kernels(view: View, surface: Surface) -> None:
    stored = StoredSurface(np.eye(4)[None], lambda _: view)
    match_shape(stored, view, surface, PoseMeasurement(np.eye(4), USUAL.covariance))


def _verdict(match: SurfaceMatch) -> Verdict:
    fit = match.fit
    if fit.hidden > MOST_HIDDEN:
        return Verdict.IMPOSSIBLE
    if fit.hidden > MANY_HIDDEN or fit.intruding > MANY_INTRUDING:
        return Verdict.CONFLICTS
    is_clean = fit.hidden + fit.intruding < MAX_CLEAN and fit.shared > MIN_SHARED
    return Verdict.AGREES if is_clean and match.rank >= MIN_RANK else Verdict.UNDECIDED


def _is_alike(correlation: float, contrast: float) -> bool | None:
    if contrast < BARE or correlation > ALIKE:
        return True
    return None if correlation > UNLIKE else False
