"""Verifying that two keyframes show the same place."""

from plumbline_slam.arrays import Array
from plumbline_slam.graph.links import Links
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.vision.alignment import align, warp_response
from plumbline_slam.vision.template import count_plain_edges, template_of
from plumbline_slam.vision.view import View, pyramid

MIN_OVERLAP = 0.35
MIN_SURFACE_AGREEMENT = 0.9
MIN_EDGE_AGREEMENT = 0.7
MIN_EDGES = 100
"""With fewer edge samples a place is blank, and has only its shape to tell it from others."""


class PlaceMatch:
    """The dense alignment of a new keyframe with an old one, from a guess of `old_from_new`."""

    def __init__(self, old: View, new: View, guess: Array) -> None:
        self._warp = new.warp
        self._template = template_of(old.rewarped(new.warp))
        self._levels = pyramid(new.rewarped(new.warp))
        self.fit = align(self._template, self._levels, guess)

    def is_same_place(self, is_expected: bool) -> bool:
        """Whether depth and edges agree and fix the whole pose.

        Bare corners all agree in depth, so a blank place counts only where the map expects it.
        """
        fit = self.fit
        if fit.edge_count >= MIN_EDGES:
            looks_alike = fit.edge_agreement >= MIN_EDGE_AGREEMENT
        else:
            looks_alike = is_expected and count_plain_edges(self._levels[0]) < MIN_EDGES
        return (
            looks_alike
            and fit.surface_agreement >= MIN_SURFACE_AGREEMENT
            and self._template.overlap(fit.key_from_camera) >= MIN_OVERLAP
            and matching.is_constrained(fit)
        )

    def link(self, old: int, new: int) -> Links:
        """The match between the keyframes with these ids, as the warped sensor would give it."""
        pose = self.fit.key_from_camera
        response = warp_response(self._template, self._levels, pose)
        return Links.single(old, new, pose, self.fit.information, response).unwarped(-self._warp)
