"""The loop-closing stage: recognise a place, verify it, and spread the correction."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array, joined
from plumbline_slam.geometry import se3
from plumbline_slam.graph.drift import drift_from
from plumbline_slam.graph.links import NO_LINKS, Links
from plumbline_slam.graph.pose_graph import close_loop
from plumbline_slam.modes.atlanta.place_match import PlaceMatch
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.pipeline.messages import Correction, Message, Place
from plumbline_slam.vision.features import Features, detect_features, pose_from_features
from plumbline_slam.vision.place_index import PlaceIndex
from plumbline_slam.vision.view import View

MIN_HOPS = 6
"""Keyframes that fewer links join are neighbours, unless tracking was lost between them."""
LOST_SIGMA = 0.3
"""Metres of uncertainty between two keyframes that show such a loss."""
ALIKE_CANDIDATES = 3
NEAR = (0.8, math.radians(35.0))
"""The nearest keyframe within so many metres and radians is tried, whatever it looks like."""
EXPECTED = (0.25, math.radians(2.0))
"""A match within so many metres and radians of the map's guess needs no edges to confirm it."""
GATE = (0.1, math.radians(3.0))
GATE_SIGMAS = 3.0
TURN_DRIFT = math.radians(0.15)
"""A loop may correct the pose by GATE, so many sigmas, and drift by path: this per metre."""
AGREED, LATELY = (0.04, math.radians(0.8)), 0.1
"""A loop moves no pose here if the map meets it within these metres and radians, and this share of
the newest keyframes has another. On a second lap most keyframes have one, and mapping's window
takes it in at a cost that does not grow with the map."""
LINK_FLOOR = np.diag(np.repeat([0.01, math.radians(0.2)], 3) ** 2)
"""In the pose graph no link is surer than this, which covers the sensor's systematic errors."""


class LoopClosing:
    def __init__(self, settings: AtlantaSettings) -> None:
        self._settings = settings.loops
        self._enabled = settings.loops.enabled and settings.method == "full"
        self._views: list[View] = []
        self._features: list[Features] = []
        self._index = PlaceIndex()
        self._poses = np.empty((0, 4, 4))
        self._links = self._loops = NO_LINKS
        self._epoch = 0

    def handle(self, message: Message) -> list[Message]:
        if not self._enabled or not isinstance(message, Place):
            return []
        self._remember(message)
        if message.is_searched:
            return []
        for loop in self._verified_loops():
            if self._is_routine(loop):
                self._loops = joined(self._loops, loop)
                return [Correction(message.stamp, self._epoch, loop, np.empty((0, 4, 4)))]
            poses = self._corrected(loop)
            if poses is not None:
                self._poses, self._loops = poses, joined(self._loops, loop)
                self._epoch += 1
                return [Correction(message.stamp, self._epoch, loop, poses.copy())]
        return []

    def _remember(self, place: Place) -> None:
        keyframe, links = place.keyframe, place.keyframe.links
        self._views.append(keyframe.view)
        self._features.append(detect_features(keyframe.view))
        self._index.add(self._features[-1].descriptors)
        self._links = joined(self._links, _softened(links))
        self._loops = joined(self._loops, place.loops)
        self._poses = np.concatenate([self._poses, np.eye(4)[None]])
        if place.epoch >= self._epoch:
            self._poses[place.poses.ids], self._epoch = place.poses.map_from_keyframe, place.epoch
        else:
            # Mapping has not heard the last correction yet, so its poses are out of date.
            self._poses[-1] = self._poses[links.pairs[0, 0]] @ links.first_from_second[0]

    def _verified_loops(self) -> Iterator[Links]:
        """Links from old keyframes to the newest, which the images and the drift both allow."""
        newest = len(self._poses) - 1
        drift = drift_from(newest, joined(self._links, self._loops))
        old_from_new = se3.invert(self._poses) @ self._poses[newest]
        reach = GATE[0] + GATE_SIGMAS * drift.position + self._settings.max_drift * drift.path
        turn_reach = GATE[1] + GATE_SIGMAS * drift.rotation + TURN_DRIFT * drift.path
        is_old = (drift.hops >= MIN_HOPS) | (drift.position > LOST_SIGMA)

        def within_drift(old: int, pose: Array) -> bool:
            change = se3.sizes(se3.invert(old_from_new[old]) @ pose)
            return bool((change < (reach[old], turn_reach[old])).all())

        for old, guess in self._candidates(is_old, old_from_new):
            if not within_drift(old, guess):
                continue
            match = PlaceMatch(self._views[old], self._views[newest], guess)
            if not within_drift(old, match.fit.key_from_camera):
                continue
            change = se3.sizes(se3.invert(old_from_new[old]) @ match.fit.key_from_camera)
            if match.is_same_place(is_expected=bool((change < EXPECTED).all())):
                yield match.link(old, newest)

    def _candidates(self, is_old: Array, old_from_new: Array) -> Iterator[tuple[int, Array]]:
        """Old keyframes that lie near the newest or look like it, with a guess of the pose.

        The map's own guess comes first: in a row of like doors, features may pick the next one.
        """
        features = self._features[-1]
        remoteness = np.where(is_old, (se3.sizes(old_from_new) / NEAR).max(axis=1), np.inf)
        nearest = int(remoteness.argmin())
        if remoteness[nearest] < 1:
            yield nearest, old_from_new[nearest]
        alike = self._index.most_alike(features.descriptors)
        for old in alike[is_old[alike]][:ALIKE_CANDIDATES].tolist():
            guess = pose_from_features(self._features[old], features)
            if guess is not None:
                yield old, guess

    def _is_routine(self, loop: Links) -> bool:
        old, newest = loop.pairs[0]
        measured = loop.unwarped(self._views[-1].warp).first_from_second[0]
        change = se3.sizes(se3.invert(self._poses[old] @ measured) @ self._poses[newest])
        is_one_of_many = (self._loops.pairs[:, 1] >= (1 - LATELY) * newest).any()
        return bool(is_one_of_many and (change < AGREED).all())

    def _corrected(self, loop: Links) -> Array | None:
        """The poses with the loop closed, or None if the graph rejects it."""
        # The links keep the shape that mapping's planes gave the path.
        first, second = self._poses[self._links.pairs.T]
        links = replace(self._links, first_from_second=se3.invert(first) @ second)
        loops, new = (_softened(old).unwarped(self._views[-1].warp) for old in (self._loops, loop))
        return close_loop(self._poses, links, loops, new)


def _softened(links: Links) -> Links:
    information = np.linalg.inv(np.linalg.inv(links.information) + LINK_FLOOR)
    return replace(links, information=information)
