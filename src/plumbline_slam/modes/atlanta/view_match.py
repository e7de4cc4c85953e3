"""Verifying that two RGB-D views show one place, by features and by dense alignment."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.features.detection import Features, detect_features
from plumbline_slam.frontend.rgbd.alignment import Alignment, align
from plumbline_slam.frontend.rgbd.surface import Surface, measure_surface
from plumbline_slam.frontend.rgbd.template import Template, make_template
from plumbline_slam.frontend.rgbd.view import View, pyramid
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.consistency import Consistency, Small, consistency
from plumbline_slam.place.verification import FeaturePose, refine_pose, solve_pose
from plumbline_slam.place.word_index import LazyFeatures

MIN_SHARED = 0.2
"""Least share of the image that two views must have in common to be compared."""
MIN_SURFACE_AGREEMENT = 0.5
"""Surface inlier ratio below which an alignment has not converged, even allowing for occlusion."""
INLIERS_PER_SPOT = 3
"""Approximate number of features that one corner gives across pyramid levels."""
MIN_CORRELATION, BARE_CORRELATION, PER_SPOT = 0.45, 0.8, 0.04
"""The correlation needed is BARE_CORRELATION less PER_SPOT per unit of support, and at least
MIN_CORRELATION. Blur and viewpoint lower a true match's correlation, but leave it much support."""
MAX_INTRUDING = 0.04
"""Largest share of the image that may show a surface in the other view's free space."""
MANY_INLIERS = 40
"""Number of inliers from which the feature pose is accepted even if dense alignment fails."""
MIN_INLIER_SPREAD = 0.6
"""RMS spread (m) below which inliers may all be on one poster, which other rooms may have too."""
DENSE_BIAS = (0.1, 0.06)
"""Correlation loss and distance (m) from the feature pose that mark a biased dense alignment."""
MAX_REFINEMENT = (0.25, math.radians(8.0))
"""Distance (m) and angle (rad) from the feature pose beyond which dense alignment has diverged."""


class PreparedView:
    """A view, with what matching needs of it. Each part is computed when first used."""

    def __init__(self, view: View, features: LazyFeatures | None = None) -> None:
        """`view` must have float32 depth."""
        self.view, self.detect = view, features or cache(partial(detect_features, view))

    @property
    def features(self) -> Features:
        return self.detect()

    @cached_property
    def depth(self) -> float:
        """Harmonic mean depth in metres. The view must have at least one reading."""
        inverse = self.view.inverse_depth
        return 1 / float(inverse[inverse > 0].mean())

    @cached_property
    def levels(self) -> list[View]:
        return pyramid(self.view)

    @cached_property
    def small(self) -> Small:
        return Small.of(self.view)

    @cached_property
    def surface(self) -> Surface:
        return measure_surface(self.view.inverse_depth, self.view.camera)

    @cached_property
    def template(self) -> Template | None:
        """None if the view shows no surface."""
        has_surface = np.isfinite(self.surface.normal_sigmas).any()
        return make_template(pyramid(self.view), self.surface) if has_surface else None


@dataclass(frozen=True)
class ViewMatch:
    key_from_query: Array
    information: Array
    """6x6, of a small motion of the query's camera."""
    fit: Alignment | None
    """The dense alignment that gave the pose; None if only the features did."""
    consistency: Consistency
    support: int
    """Number of corners and patterns in common. Two different places may share one."""
    is_wide: bool = False
    """Whether matched features span more than a piece of furniture."""

    @property
    def is_alike(self) -> bool:
        least = max(BARE_CORRELATION - PER_SPOT * self.support, MIN_CORRELATION)
        found = self.consistency
        return self.support > 0 and found.shared >= MIN_SHARED and found.correlation >= least

    @property
    def is_contradicted(self) -> bool:
        """Whether the geometry disagrees, unless widely spread features show an occluder only."""
        return is_other_shape(self.consistency) and not self.is_wide


def match_near(key: PreparedView, query: PreparedView, guess: Array) -> ViewMatch | None:
    """Match by dense alignment from a guess of `key_from_query`. Needs no features."""
    if (fit := _aligned(key, query, guess)) is None:
        return None
    match = _dense_match(key, query, fit)
    if not match.is_alike and match.consistency.shared >= MIN_SHARED:
        sparse = refine_pose(key.features, query.features, fit.key_from_camera)
        match = _combined(match, _sparse_match(key, query, sparse)) if sparse else match
    return match if match.is_alike else None


def match_from(key: PreparedView, query: PreparedView, sparse: FeaturePose) -> ViewMatch | None:
    """Match from the feature pose `sparse`, refined by dense alignment."""
    match = _sparse_match(key, query, sparse)
    fit = _aligned(key, query, sparse.key_from_query)
    if fit and se3.is_within(fit.key_from_camera, sparse.key_from_query, MAX_REFINEMENT):
        match = _combined(_dense_match(key, query, fit), match)
    elif sparse.consensus < MANY_INLIERS:
        return None
    return match if match.is_alike else None


def match_anywhere(key: PreparedView, query: PreparedView) -> ViewMatch | None:
    """Match by features, with no initial guess."""
    sparse = solve_pose(key.features, query.features)
    return None if sparse is None else match_from(key, query, sparse)


def compared(key: PreparedView, query: PreparedView, key_from_query: Array) -> Consistency:
    return consistency(key.small, query.small, key_from_query, key.surface.noise)


def is_other_shape(found: Consistency) -> bool:
    return found.intruding > MAX_INTRUDING or found.shared < found.compared / 2


def _aligned(key: PreparedView, query: PreparedView, guess: Array) -> Alignment | None:
    """The dense alignment; None unless it converges and constrains all six degrees of freedom."""
    if key.template is None:
        return None
    fit = align(key.template, query.levels, guess)
    is_sound = fit.surface_agreement >= MIN_SURFACE_AGREEMENT and matching.is_constrained(fit)
    return fit if is_sound else None


def _dense_match(key: PreparedView, query: PreparedView, fit: Alignment) -> ViewMatch:
    found = compared(key, query, fit.key_from_camera)
    return ViewMatch(fit.key_from_camera, fit.information, fit, found, found.spots)


def _sparse_match(key: PreparedView, query: PreparedView, sparse: FeaturePose) -> ViewMatch:
    found, inliers = compared(key, query, sparse.key_from_query), sparse.pairs[:, 0]
    support = max(sparse.consensus // INLIERS_PER_SPOT, found.spots)
    points = key.features.points_of(inliers)
    is_wide = (
        math.sqrt(points.var(axis=0).sum()) > MIN_INLIER_SPREAD and sparse.consensus >= MANY_INLIERS
    )
    return ViewMatch(sparse.key_from_query, sparse.information, None, found, support, is_wide)


def _combined(dense: ViewMatch, sparse: ViewMatch) -> ViewMatch:
    """Merge two matches, preferring the dense pose unless wrong depth has biased it.

    Where depth is delayed or misregistered, the images agree only at the feature pose.
    """
    gain = sparse.consistency.correlation - dense.consistency.correlation
    metres = se3.sizes(se3.invert(dense.key_from_query) @ sparse.key_from_query)[0]
    is_biased = gain > DENSE_BIAS[0] and metres > DENSE_BIAS[1]
    if is_biased and sparse.support >= MANY_INLIERS // INLIERS_PER_SPOT:
        return sparse
    return replace(
        dense,
        consistency=(sparse if gain > 0 else dense).consistency,
        support=max(dense.support, sparse.support),
        is_wide=sparse.is_wide,
    )
