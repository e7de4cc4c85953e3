"""Verifying that two keyframes show the same place."""

import math
from collections.abc import Sequence

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.features.detection import Features
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.graph.links import Links
from plumbline_slam.kernels import kernel
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.edges import edge_from
from plumbline_slam.vision.alignment import align
from plumbline_slam.vision.template import count_plain_edges, template_of
from plumbline_slam.vision.view import View, pyramid

MIN_OVERLAP = 0.35
MIN_SURFACE_AGREEMENT = 0.85
MIN_EDGE_AGREEMENT = 0.45
MIN_EDGES = 100
"""With fewer edge samples a place is blank, and has only its shape to tell it from others."""


class PlaceMatch:
    """The dense alignment of a new keyframe with an old one, from a guess of `old_from_new`."""

    def __init__(self, old: View, new: View, guess: Array) -> None:
        self._template = template_of(old.calibrated(new.calibration))
        self._levels = pyramid(new.calibrated(new.calibration))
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
        """Between the keyframes with these ids, as the uncalibrated sensor would give it."""
        return edge_from((old, new), self._template, self._levels, self.fit, self.fit.information)


def shares_in_view(
    olds: Sequence[Features], new_from_olds: Array, reaches: Array, new: Features, camera: Camera
) -> Array:
    """The share of each old keyframe's features that a new one could see.

    Each pose may be wrong by its row of `reaches`, in metres and radians.
    """
    half_angles = np.arctan([camera.width / (2 * camera.fx), camera.height / (2 * camera.fy)])
    farthest = np.linalg.norm(new.points, axis=1).max(initial=0.0)
    each = zip(olds, new_from_olds, reaches, strict=True)
    shares = [_share(old.points, pose, reach, half_angles, farthest) for old, pose, reach in each]
    return np.array(shares)


@kernel
def _share(
    points: Array, new_from_old: Array, reach: Array, half_angles: Array, farthest: float
) -> float:
    count, point = 0, np.empty(3)
    cosines = math.cos(half_angles[0]), math.cos(half_angles[1])
    sines = math.sin(half_angles[0]), math.sin(half_angles[1])
    for n in range(len(points)):
        for i in range(3):
            point[i] = new_from_old[i, 3]
            for j in range(3):
                point[i] += new_from_old[i, j] * points[n, j]
        distance = math.sqrt(point[0] ** 2 + point[1] ** 2 + point[2] ** 2)
        beside = abs(point[0]) * cosines[0] - point[2] * sines[0]
        above = abs(point[1]) * cosines[1] - point[2] * sines[1]
        count += max(beside, above, distance - farthest) < reach[0] + reach[1] * distance
    return count / len(points)
