"""The keyframes that tracking can align with: the recent ones and their neighbours in the map.

In mapped areas, tracking thus moves between old keyframes and creates no new ones.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.features.detection import Features, detect_features
from plumbline_slam.frontend.rgbd.calibration import DEPTH_SCALE
from plumbline_slam.frontend.rgbd.template import Template, template_of
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.map.keyframe_store import KeyframeStore
from plumbline_slam.modes.atlanta.keyframes import shows_body
from plumbline_slam.modes.atlanta.messages import Keyframe, LocalMap
from plumbline_slam.modes.atlanta.settings import KeyframeSettings
from plumbline_slam.modes.atlanta.view_match import PreparedView

CAPACITY = 16
SPIN_CAPACITY, SPIN_REACH = 48, 0.8
"""Larger capacity for keyframes within a radius (m), so that a second spin adds no keyframes."""
SEEDS, HOPS = 4, 3
"""An old keyframe is offered only within HOPS edges of the SEEDS keyframes used last. Any other may
seem near only through drift, and is left to loop closing."""
REUSE_STALENESS = 0.7
"""Staleness below which an old keyframe is reused. If a new one is made there, the old one has
failed to align, as when furniture has moved, and is retired."""


@dataclass
class Reference:
    id: int
    stamp: int
    map_from_key: Array
    view: View
    template: Template
    """For an old keyframe, empty until `template_for` is called."""
    surface_share: float
    background: Array
    """See `frontend.rgbd.dynamic_mask`."""

    def template_for(self, view: View) -> Template:
        """The template, under the same calibration as `view`."""
        if not self.template.surface or (view.calibration != self.view.calibration).any():
            shrinkage = math.exp((self.view.calibration - view.calibration)[DEPTH_SCALE])
            self.background = self.background * shrinkage
            self.view = self.view.calibrated(view.calibration)
            self.template = template_of(self.view)
        return self.template

    def mask(self, body_mask: Array) -> None:
        view = self.view.calibrated(self.view.calibration).masked(body_mask)
        if (template := PreparedView(view).template) is not None:
            self.view, self.template = view, template

    @cached_property
    def features(self) -> Features:
        return detect_features(self.view)


class KeyframeBank:
    def __init__(self, settings: KeyframeSettings) -> None:
        self._settings = settings
        self._references: dict[int, Reference] = {}
        self._old = KeyframeStore[Reference]()
        """Old keyframes, with the compact views that mapping got. Poses are in `_poses`."""
        self._poses, self._pairs = np.empty((0, 4, 4)), np.empty((0, 2), np.int64)
        """Keyframe poses (Nx4x4) and edge ends (Ex2) from the latest local map."""
        self._body_mask: Array | None = None

    def __getitem__(self, keyframe: int) -> Reference:
        return self._references[keyframe]

    def add(self, reference: Reference, sent: Keyframe) -> None:
        """Use a new keyframe, and remember it for a later visit."""
        parent = next(reversed(self._references), -1)
        for failed in self.nearest(reference.map_from_key, REUSE_STALENESS, parent)[:1]:
            self._old.pop(failed.id, None)
        empty = replace(reference.template, surface=[], edges=[])
        self._old[reference.id] = replace(reference, view=sent.view, template=empty)
        self.use(reference)

    def use(self, reference: Reference) -> None:
        """Mark a keyframe as just used, and evict the least recently used beyond the capacity."""
        self._references.pop(reference.id, None)
        self._references[reference.id] = reference
        while len(self._references) > CAPACITY:
            oldest = next(iter(self._references.values()))
            apart = np.linalg.norm((oldest.map_from_key - reference.map_from_key)[:3, 3])
            if apart < SPIN_REACH and len(self._references) <= SPIN_CAPACITY:
                break
            del self._references[oldest.id]
            if oldest.id >= len(self._poses):
                # Mapping has not placed it, and never will in a run that only localises.
                self._old.pop(oldest.id, None)

    def mask_body(self, view: View, mask: Array | None) -> None:
        """Apply a new body mask to the keyframes that were made before the body was detected."""
        is_new, self._body_mask = mask is not self._body_mask, mask
        if mask is not None and is_new:
            for reference in self._references.values():
                if shows_body(reference.view, view, mask):
                    reference.mask(mask)

    def latest(self) -> list[Reference]:
        """The recent keyframes, the most recently used first."""
        return list(self._references.values())[::-1]

    def staleness(self, reference: Reference, map_from_camera: Array) -> float:
        """Zero at the keyframe's own pose, and one where tracking should switch keyframe."""
        key_from_camera = se3.invert(reference.map_from_key) @ map_from_camera
        unseen = 1 - reference.template.overlap(key_from_camera)
        baseline = float(np.linalg.norm(key_from_camera[:3, 3])) / reference.template.typical_depth
        return max(
            unseen / (1 - self._settings.min_overlap), baseline / self._settings.max_baseline
        )

    def nearest(self, map_from_camera: Array, limit: float, besides: int) -> list[Reference]:
        """The other keyframes whose staleness at this pose is below `limit`, the least first."""
        others = [r for r in (*self._references.values(), *self._around()) if r.id != besides]
        positions = np.reshape([r.map_from_key[:3, 3] for r in others], (-1, 3))
        reaches = [limit * self._settings.max_baseline * r.template.typical_depth for r in others]
        is_near = np.linalg.norm(positions - map_from_camera[:3, 3], axis=1) < reaches
        others = list(compress(others, is_near))
        scores = [self.staleness(reference, map_from_camera) for reference in others]
        return [others[k] for k in np.argsort(scores, kind="stable") if scores[k] < limit]

    def _around(self) -> list[Reference]:
        """Copies of the old keyframes within HOPS edges of the most recently used ones."""
        is_joined = np.zeros(len(self._poses), bool)
        is_joined[[k for k in reversed(self._references) if k < len(is_joined)][:SEEDS]] = True
        first, second = self._pairs.T
        for _ in range(HOPS):
            is_joined[self._pairs[is_joined[first] | is_joined[second]]] = True
        return [
            replace(self._old[k], map_from_key=self._poses[k])
            for k in np.flatnonzero(is_joined).tolist()
            if k in self._old and k not in self._references
        ]

    def move_all(self, new_from_old: Array) -> None:
        self._poses = new_from_old @ self._poses
        for reference in self._references.values():
            reference.map_from_key = new_from_old @ reference.map_from_key

    def adopt(self, local: LocalMap) -> bool:
        """Take optimised poses; later keyframes move with the newest. False if that is evicted."""
        poses = local.poses.map_from_keyframe
        newest = self._references.get(len(poses) - 1)
        if newest is None:
            return False
        new_from_old = se3.renormalised(poses[-1] @ se3.invert(newest.map_from_key))
        for k, reference in self._references.items():
            is_placed = k < len(poses)
            reference.map_from_key = (
                poses[k] if is_placed else new_from_old @ reference.map_from_key
            )
        self._poses, self._pairs = poses, local.pairs
        return True
