"""Acceptance tests and scores for dense alignments."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.alignment import Alignment
from plumbline_slam.frontend.rgbd.template import count_plain_edges
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3

MIN_SURFACE_SAMPLES = 100
MIN_EDGE_SAMPLES = 40
"""Fewest surface and edge samples in view for that kind's agreement to count."""
CONVINCING = (0.85, 0.4)
"""Surface and edge inlier ratios from which no other initial guess is tried."""
ENOUGH_ALONE = (0.7, 0.5)
"""Surface or edge inlier ratio that suffices alone: the lights may be off, or the depth missing."""
MIN_SURFACE_AGREEMENT = 0.35
"""Least surface inlier ratio, even with good edges. A passer-by hides only part of the scene."""
CHANCE_AGREEMENT = 0.25
"""Edge inlier ratio that two different places can reach by chance."""
PLAIN_SHARE = 0.25
"""A view is textured if its strong edges number more than this share of the keyframe's edges."""
MAX_WANDER = math.radians(35.0)
"""Radians from its guess beyond which an unconvincing fit has converged to another corner: any two
corners agree in depth, and a textureless view has no edges to tell them apart."""
CONSTRAINED_SIGMAS = np.repeat([0.03, math.radians(1.5)], 3)
"""Metres and radians. An alignment with a larger sigma in any direction is degenerate."""


def _shares(fit: Alignment) -> tuple[float, float]:
    """Surface and edge inlier ratios; NaN where there are too few samples."""
    return (
        fit.surface_agreement if fit.surface_count >= MIN_SURFACE_SAMPLES else math.nan,
        fit.edge_agreement if fit.edge_count >= MIN_EDGE_SAMPLES else math.nan,
    )


def is_usable(fit: Alignment, levels: list[View]) -> bool:
    """Whether the alignment of the view with these `levels` can give its pose."""
    surface, edges = _shares(fit)
    if edges >= ENOUGH_ALONE[1]:
        return not surface < MIN_SURFACE_AGREEMENT
    # Any two corners of a room agree in depth, so strong image edges can overrule the surface.
    contradicted = (
        edges < CHANCE_AGREEMENT and count_plain_edges(levels[0]) > PLAIN_SHARE * fit.edge_count
    )
    return surface >= ENOUGH_ALONE[0] and not contradicted


def is_convincing(fit: Alignment) -> bool:
    surface, edges = _shares(fit)
    return agreement(fit) > 0 and not (surface < CONVINCING[0] or edges < CONVINCING[1])


def agreement(fit: Alignment) -> float:
    """A score by which to choose among alignments of one view."""
    return float(np.nansum(_shares(fit)))


def best_of(fits: Sequence[Alignment], guesses: Sequence[Array]) -> Alignment:
    """The best of several unconvincing alignments. One beyond MAX_WANDER scores zero."""

    def judged(fit: Alignment, guess: Array) -> Alignment:
        has_wandered = se3.sizes(se3.invert(guess) @ fit.key_from_camera)[1] > MAX_WANDER
        return replace(fit, surface_agreement=0.0, edge_agreement=0.0) if has_wandered else fit

    return max(map(judged, fits, guesses), key=agreement)


def is_constrained(fit: Alignment) -> bool:
    """Whether the images determine all six degrees of freedom."""
    scaled = fit.information * np.outer(CONSTRAINED_SIGMAS, CONSTRAINED_SIGMAS)
    return bool(np.linalg.eigvalsh(scaled)[0] > 1.0)
