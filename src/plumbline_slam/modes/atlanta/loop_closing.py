"""The loop-closing stage: recognise a place, verify it, and spread the correction."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from plumbline_slam.backend.drift import Chains
from plumbline_slam.backend.edges import NO_EDGES, Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import Growing
from plumbline_slam.frontend.features.detection import Features, detect_features
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.messages import LoopClosure, LoopQuery
from plumbline_slam.modes.atlanta.place_match import shares_in_view, verified_edge
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.view_match import PreparedView
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.place.retrieval import PlaceIndex
from plumbline_slam.place.verification import pose_from_features

MIN_HOPS = 6
"""Keyframes fewer edges apart are neighbours, unless tracking was lost between them."""
LOST_SIGMA = 0.3
"""Relative position sigma (m) between two keyframes that indicates a tracking loss."""
VERIFIED_CANDIDATES, RETRIEVED_CANDIDATES = 3, 12
"""Number of retrieved keyframes that are verified, and number that are tested for possible
overlap."""
MIN_SHARED = 0.2
"""Share of an old keyframe's features that must lie in the newest view, allowing for drift."""
NEAR = (0.8, math.radians(35.0))
"""The nearest keyframe within this distance (m) and angle (rad) is tried whatever its
appearance."""
GATE = (0.1, math.radians(3.0))
GATE_SIGMAS = 3.0
TURN_DRIFT = math.radians(0.15)
"""A loop may correct the pose by GATE (m, rad), plus GATE_SIGMAS sigmas, plus a drift per metre of
path: TURN_DRIFT radians for rotation."""
AGREED, LATELY = (0.04, math.radians(0.8)), 0.1
"""A loop skips the pose graph if its residual is within AGREED (m, rad) and the newest LATELY share
of the keyframes has another loop. On a second lap most keyframes have one, and mapping's window
absorbs it at a cost that does not grow with the map."""
EDGE_COVARIANCE_FLOOR = np.diag(np.repeat([0.01, math.radians(0.2)], 3) ** 2)
"""6x6 covariance added to each pose graph edge, for the sensor's systematic errors."""


class LoopClosing:
    def __init__(self, settings: AtlantaSettings) -> None:
        self._settings = settings.loops
        self._enabled = settings.loops.enabled and settings.method == "full"
        self._views: list[View] = []
        self._features: list[Features] = []
        self._index = PlaceIndex()
        self._poses = np.empty((0, 4, 4))
        self._edges, self._loops = Growing(NO_EDGES), Growing(NO_EDGES)
        self._chains = Chains()
        self._epoch = 0

    def handle(self, message: Message) -> list[Message]:
        if not self._enabled or not isinstance(message, LoopQuery):
            return []
        self._remember(message)
        if message.is_searched:
            return []
        for loop in self._unambiguous(self._verified_loops()):
            if self._is_routine(loop):
                self._add_loops(loop)
                return [LoopClosure(message.stamp, self._epoch, loop, np.empty((0, 4, 4)))]
            poses = self._corrected(loop)
            if poses is not None:
                self._add_loops(loop)
                self._poses, self._epoch = poses, self._epoch + 1
                return [LoopClosure(message.stamp, self._epoch, loop, poses.copy())]
        return []

    def _remember(self, place: LoopQuery) -> None:
        keyframe, edges = place.keyframe, place.keyframe.links
        self._views.append(keyframe.view)
        self._features.append(detect_features(keyframe.view))
        self._index.add(self._features[-1].descriptors)
        floored = _with_covariance_floor(edges)
        self._edges.add(floored)
        self._chains.add(floored)
        if len(place.loops):
            self._add_loops(place.loops)
        self._poses = np.concatenate([self._poses, np.eye(4)[None]])
        if place.epoch >= self._epoch:
            self._poses[place.poses.ids], self._epoch = place.poses.map_from_keyframe, place.epoch
        else:
            # Mapping has not received the last loop closure yet, so its poses are out of date.
            self._poses[-1] = (
                self._poses[edges.pairs[0, 0]] @ edges.poses_at(keyframe.view.calibration)[0]
            )

    def _add_loops(self, loops: Edges) -> None:
        self._loops.add(loops)
        self._chains.add(loops)

    def _verified_loops(self) -> Iterator[Edges]:
        """Edges from old keyframes to the newest that pass verification and the drift gate."""
        newest = len(self._poses) - 1
        drift = self._chains.drift_from(newest, len(self._poses))
        is_old = (drift.hops >= MIN_HOPS) | (drift.position > LOST_SIGMA)
        if not is_old.any():
            return
        sigmas = np.column_stack([drift.position, drift.rotation])
        by_path = np.outer(drift.path, (self._settings.max_drift, TURN_DRIFT))
        gates = GATE + GATE_SIGMAS * sigmas + by_path
        calibration = self._views[-1].calibration

        @cache
        def prepared(keyframe: int) -> PreparedView:
            return PreparedView(
                self._views[keyframe].calibrated(calibration), self._features[keyframe]
            )

        for old, guess in self._candidates(is_old, gates):
            if not (self._change(old, guess) < gates[old]).all():
                continue
            expected = se3.invert(self._poses[old]) @ self._poses[-1]
            loop = verified_edge((old, newest), prepared(old), prepared(newest), guess, expected)
            if loop and (self._change(old, loop.poses_at(calibration)[0]) < gates[old]).all():
                yield loop

    def _unambiguous(self, loops: Iterator[Edges]) -> Iterator[Edges]:
        """Filter loops: one that moves the camera far, as after a loss, must be unambiguous."""
        for loop in loops:
            pose = self._placed_by(loop)
            if not se3.is_within(pose, self._poses[-1], NEAR):
                others = list(loops)
                if all(se3.is_within(pose, self._placed_by(other), NEAR) for other in others):
                    yield from (loop, *others)
                return
            yield loop

    def _placed_by(self, loop: Edges) -> Array:
        """The newest keyframe's pose in the map according to this loop."""
        old_from_new = loop.poses_at(self._views[-1].calibration)[0]
        return np.asarray(self._poses[loop.pairs[0, 0]] @ old_from_new)

    def _change(self, old: int, old_from_new: Array) -> Array:
        """The translation (m) and rotation (rad) by which a loop would move the newest keyframe."""
        return se3.sizes(se3.invert(self._poses[old] @ old_from_new) @ self._poses[-1])

    def _candidates(self, is_old: Array, gates: Array) -> Iterator[tuple[int, Array]]:
        """Old keyframes near the newest or similar to it, each with a guess of `old_from_new`.

        The map's own guess comes first: in a row of identical doors, features may match the next.
        """
        poses, features = self._poses, self._features[-1]
        distances = np.linalg.norm(poses[:, :3, 3] - poses[-1, :3, 3], axis=1)
        if len(near := np.flatnonzero(is_old & (distances < NEAR[0]))):
            guesses = se3.invert(poses[near]) @ poses[-1]
            remoteness = (se3.sizes(guesses) / NEAR).max(axis=1)
            if remoteness.min() < 1:
                yield int(near[remoteness.argmin()]), guesses[remoteness.argmin()]
        similar = self._index.most_similar(features.descriptors)
        # Where the drift is small, the map's guess is better than a weak appearance match.
        is_wanted = (gates[similar, 0] > NEAR[0]) | (
            np.arange(len(similar)) < RETRIEVED_CANDIDATES // 2
        )
        similar = similar[is_old[similar] & is_wanted][:RETRIEVED_CANDIDATES]
        shared = shares_in_view(
            [self._features[old] for old in similar],
            se3.invert(poses[-1]) @ poses[similar],
            gates[similar],
            features,
            self._views[-1].camera,
        )
        for old in similar[shared >= MIN_SHARED][:VERIFIED_CANDIDATES].tolist():
            guess = pose_from_features(self._features[old], features)
            if guess is not None:
                yield old, guess

    def _is_routine(self, loop: Edges) -> bool:
        old, newest = loop.pairs[0]
        change = self._change(old, loop.poses_at(self._views[-1].calibration)[0])
        is_one_of_many = (self._loops.rows.pairs[:, 1] >= (1 - LATELY) * newest).any()
        return bool(is_one_of_many and (change < AGREED).all())

    def _corrected(self, loop: Edges) -> Array | None:
        """The poses with the loop closed, or None if the graph rejects it."""
        # Imported late, since a run with no loop need not load g2o and SciPy's sparse graphs.
        from plumbline_slam.backend.pose_graph import close_loop

        # Take the edges from the current poses, to keep what mapping's planes contributed.
        edges, calibration = self._edges.rows, self._views[-1].calibration
        first, second = self._poses[edges.pairs.T]
        edges = replace(edges, first_from_second=se3.invert(first) @ second)
        loops, new = (
            _with_covariance_floor(each).calibrated(calibration)
            for each in (self._loops.rows, loop)
        )
        return close_loop(self._poses, edges, loops, new)


def _with_covariance_floor(edges: Edges) -> Edges:
    information = np.linalg.inv(np.linalg.inv(edges.information) + EDGE_COVARIANCE_FLOOR)
    return replace(edges, information=information)
