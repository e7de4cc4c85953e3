"""Verifying that two keyframes show the same place."""

import math

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.alignment import align
from plumbline_slam.frontend.rgbd.template import count_plain_edges
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.edges import edge_from
from plumbline_slam.modes.atlanta.view_match import PreparedView, match_near

MIN_OVERLAP = 0.35
EXPECTED = (0.25, math.radians(2.0))
"""Distance (m) and angle (rad) from the map's prediction within which a match is expected."""
MIN_SUPPORT = 3
"""Number of common corners and patterns that an unexpected match needs."""
BLANK_AGREEMENT, MIN_EDGES = 0.9, 100
"""Surface inlier ratio that a textureless place needs, and the edge samples below which it is
one."""


def verified_edge(
    pair: tuple[int, int], old: PreparedView, new: PreparedView, guess: Array, expected: Array
) -> Edges | None:
    """The loop edge between two keyframes, if they match near `guess` (`old_from_new`).

    Textureless corners all agree in depth, so such a match counts only near the `expected` pose.
    """
    if (template := old.template) is None:
        return None
    match = match_near(old, new, guess)
    if match is None and count_plain_edges(new.levels[0]) >= MIN_EDGES:
        return None
    fit = match.fit if match and match.fit else align(template, new.levels, guess)
    is_expected = se3.is_within(expected, fit.key_from_camera, EXPECTED)
    if match is None:
        is_blank = fit.edge_count < MIN_EDGES and matching.is_constrained(fit)
        is_same = is_expected and is_blank and fit.surface_agreement >= BLANK_AGREEMENT
    else:
        is_same = not match.is_contradicted and (is_expected or match.support >= MIN_SUPPORT)
    if not is_same or template.overlap(fit.key_from_camera) < MIN_OVERLAP:
        return None
    return edge_from(pair, template, new.levels, fit, fit.information)
