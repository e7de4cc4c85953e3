"""The recent keyframes that tracking can align with."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.settings import KeyframeSettings
from plumbline_slam.pipeline.messages import KeyframePoses
from plumbline_slam.vision.features import Features, detect_features
from plumbline_slam.vision.template import Template, template_of
from plumbline_slam.vision.view import View

CAPACITY = 16
SPIN_CAPACITY, SPIN_REACH = 48, 0.8
"""More are kept while they lie within so many metres, so that a second spin adds no keyframes."""


@dataclass
class Reference:
    id: int
    stamp: int
    map_from_key: Array
    view: View
    template: Template
    surface_share: float
    cells: Array
    """Coarse inverse depth, with the movers that `view` lacks."""

    def template_for(self, view: View) -> Template:
        """The template, with the same warp taken out of its depth as out of `view`'s."""
        if (view.warp != self.view.warp).any():
            self.view = self.view.rewarped(view.warp)
            self.template = template_of(self.view, self.template.velocity)
        return self.template

    @cached_property
    def features(self) -> Features:
        return detect_features(self.view)


class KeyframeBank:
    def __init__(self, settings: KeyframeSettings) -> None:
        self._settings = settings
        self._references: dict[int, Reference] = {}

    def __getitem__(self, keyframe: int) -> Reference:
        return self._references[keyframe]

    def use(self, reference: Reference) -> None:
        """Keep a keyframe, in place of the one that was used longest ago."""
        self._references.pop(reference.id, None)
        self._references[reference.id] = reference
        while len(self._references) > CAPACITY:
            oldest = next(iter(self._references.values()))
            apart = np.linalg.norm((oldest.map_from_key - reference.map_from_key)[:3, 3])
            if apart < SPIN_REACH and len(self._references) <= SPIN_CAPACITY:
                break
            del self._references[oldest.id]

    def latest(self) -> list[Reference]:
        """All of them, the last used first."""
        return list(self._references.values())[::-1]

    def staleness(self, reference: Reference, map_from_camera: Array) -> float:
        """Zero at the keyframe's own pose, and one where it should be left."""
        key_from_camera = se3.invert(reference.map_from_key) @ map_from_camera
        unseen = 1 - reference.template.overlap(key_from_camera)
        baseline = float(np.linalg.norm(key_from_camera[:3, 3])) / reference.template.typical_depth
        return max(
            unseen / (1 - self._settings.min_overlap), baseline / self._settings.max_baseline
        )

    def nearest(self, map_from_camera: Array, limit: float, besides: int) -> list[Reference]:
        """The other keyframes whose staleness at this pose is below `limit`, the least first."""
        others = [r for r in self._references.values() if r.id != besides]
        scores = [self.staleness(reference, map_from_camera) for reference in others]
        return [others[k] for k in np.argsort(scores, kind="stable") if scores[k] < limit]

    def move_all(self, new_from_old: Array) -> None:
        for reference in self._references.values():
            reference.map_from_key = new_from_old @ reference.map_from_key

    def adopt(self, poses: KeyframePoses) -> bool:
        """Take adjusted poses; the other keyframes move with the newest. False if that is gone."""
        newest = self._references.get(int(poses.ids[-1]))
        if newest is None:
            return False
        new_from_old = se3.renormalised(
            poses.map_from_keyframe[-1] @ se3.invert(newest.map_from_key)
        )
        self.move_all(new_from_old)
        for keyframe, pose in zip(poses.ids.tolist(), poses.map_from_keyframe, strict=True):
            if keyframe in self._references:
                self._references[keyframe].map_from_key = pose
        return True
