"""One frame against the keyframes of a stored map: where it is, and how much speaks for that."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.likeness import Likeness, Small, likeness
from plumbline_slam.modes.atlanta.misfit import Misfit
from plumbline_slam.modes.atlanta.stored_views import StoredViews
from plumbline_slam.pipeline.fixes import Fix
from plumbline_slam.vision.alignment import Alignment, align
from plumbline_slam.vision.view import View, pyramid

NEAR = (1.5, math.radians(45.0))
"""A keyframe that is more metres away, or looks more radians aside, is not aligned with."""
STEP_WEIGHT = 0.5
"""Between two views, a metre between the cameras counts as so many between what they look at."""
MIN_AGREEMENT = (0.6, 0.4)
"""Of an alignment's surface and edge samples. With less it is not worth a closer look."""
MIN_SHARED = 0.2
"""Two views that share less of the image say nothing of each other."""
MAX_CLASHES = 0.15
"""Of the blocks that match or clash. More are forgiven only if the spots outnumber them."""


@dataclass(frozen=True)
class Match:
    map_from_key: Array
    fit: Alignment
    likeness: Likeness

    @property
    def map_from_camera(self) -> Array:
        return self.map_from_key @ self.fit.key_from_camera

    @property
    def spots(self) -> int:
        """What speaks for the pose; nothing if it leaves a direction open."""
        is_sound = self.likeness.shared >= MIN_SHARED and not is_clashing(self.likeness)
        return self.likeness.spots if is_sound and matching.is_constrained(self.fit) else 0

    def fix(self, misfit: Misfit) -> Fix:
        """Only of a match with spots."""
        own = misfit.scale**2 * np.linalg.inv(self.fit.information)
        own += se3.carried_covariance(misfit.covariance, self.fit.key_from_camera)
        turn = se3.turned_axes(self.map_from_camera)
        return Fix(se3.renormalised(self.map_from_camera), turn @ own @ turn.T)


def is_clashing(found: Likeness) -> bool:
    return found.clashes > max(MAX_CLASHES * (found.clashes + found.matches), found.spots)


class Sight:
    def __init__(self, views: StoredViews, view: View) -> None:
        """`view` must have a depth reading."""
        self._views = views
        self.view = view.rewarped(views.warp)

    def nearest(self, map_from_camera: Array, count: int) -> list[int]:
        """The keyframes whose views are most like that from this pose, the best first."""
        poses = self._views.poses
        steps = poses[:, :3, 3] - map_from_camera[:3, 3]
        turns = poses[:, :3, 2] - map_from_camera[:3, 2]
        distances = np.linalg.norm(steps, axis=1)
        is_near = (distances < NEAR[0]) & (np.linalg.norm(turns, axis=1) < NEAR[1])
        scores = np.linalg.norm(steps + self._depth * turns, axis=1) + STEP_WEIGHT * distances
        near = np.flatnonzero(is_near)
        return near[np.argsort(scores[near], kind="stable")[:count]].tolist()

    def match(self, keyframe: int, map_from_camera: Array) -> Match | None:
        """The alignment from this guess; None if it plainly fails."""
        template, map_from_key = (
            self._views.prepared(keyframe).template,
            self._views.poses[keyframe],
        )
        if template is None:
            return None
        fit = align(template, self._levels, se3.invert(map_from_key) @ map_from_camera)
        if fit.surface_agreement < MIN_AGREEMENT[0] or fit.edge_agreement < MIN_AGREEMENT[1]:
            return None
        return Match(map_from_key, fit, self.likeness(keyframe, map_from_key @ fit.key_from_camera))

    def likeness(self, keyframe: int, map_from_camera: Array) -> Likeness:
        prepared = self._views.prepared(keyframe)
        key_from_camera = se3.invert(self._views.poses[keyframe]) @ map_from_camera
        return likeness(prepared.small, self._small, key_from_camera, prepared.depth_noise)

    @cached_property
    def _levels(self) -> list[View]:
        return pyramid(self.view)

    @cached_property
    def _small(self) -> Small:
        return Small.of(self.view)

    @cached_property
    def _depth(self) -> float:
        inverse = self.view.inverse_depth
        return 1 / float(inverse[inverse > 0].mean())
