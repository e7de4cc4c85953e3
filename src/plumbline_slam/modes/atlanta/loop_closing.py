"""The loop-closing stage: recognise a place, verify it, and spread the correction."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from plumbline_slam.backend.edges import NO_EDGES, Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import Growing
from plumbline_slam.frontend.features.detection import detect_features
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.messages import LoopClosure, LoopQuery
from plumbline_slam.modes.atlanta.place_match import verified_edge
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.view_match import PreparedView
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.place.loops import Candidate, Loop, LoopCriteria, LoopDetector
from plumbline_slam.place.retrieval import KeyframeDatabase
from plumbline_slam.place.verification import pose_from_features
from plumbline_slam.place.word_index import WordIndex

CRITERIA = LoopCriteria(
    view=(2.5, math.radians(45.0)),
    least_gate=(0.1, math.radians(3.0)),
    turn_drift=math.radians(0.15),
    min_hops=6,
    near=(0.8, math.radians(35.0)),
    candidates=3,
    slight=(0.04, math.radians(0.8)),
)
LATELY = 0.1
"""A slight loop skips the pose graph if this newest share of the keyframes has another loop. On a
second lap most have one, and mapping's window absorbs it without solving the whole map."""
EDGE_COVARIANCE_FLOOR = np.diag(np.repeat([0.01, math.radians(0.2)], 3) ** 2)
"""6x6 covariance added to each pose graph edge, for the sensor's systematic errors."""


class LoopClosing:
    def __init__(self, settings: AtlantaSettings) -> None:
        self._enabled = settings.loops.enabled and settings.method == "full"
        self._views: list[View] = []
        self._index = WordIndex()
        self._database = KeyframeDatabase(self._index, np.empty((0, 4, 4)))
        self._detector = LoopDetector(self._database, CRITERIA, settings.loops.max_drift)
        self._edges, self._loops = Growing(NO_EDGES), Growing(NO_EDGES)
        self._epoch = 0

    def handle(self, message: Message) -> list[Message]:
        if not self._enabled or not isinstance(message, LoopQuery):
            return []
        self._remember(message)
        if message.is_searched:
            return []
        for loop in self._detector.detect(partial(self._verified, cache(self._prepared))):
            edge = loop.measurement
            poses = np.empty((0, 4, 4)) if self._is_routine(loop) else self._corrected(edge)
            if poses is not None:
                self._database.move(poses)
                self._epoch += bool(len(poses))
                self._add_loops(edge)
                return [LoopClosure(message.stamp, self._epoch, edge, poses)]
        return []

    def _remember(self, query: LoopQuery) -> None:
        view, edges = query.keyframe.view, _with_covariance_floor(query.keyframe.edges)
        pose, is_current = query.poses.map_from_keyframe[-1], query.epoch >= self._epoch
        if is_current:
            self._database.poses[query.poses.ids[:-1]] = query.poses.map_from_keyframe[:-1]
            self._epoch = query.epoch
        else:
            # Mapping has not received the last loop closure yet, so its poses are out of date.
            pose = self._database.poses[edges.pairs[0, 0]] @ edges.poses_at(view.calibration)[0]
        self._views.append(view)
        self._detector.add(pose, cache(partial(detect_features, view)))
        self._index.update()
        self._edges.add(edges)
        for old, variances in zip(edges.pairs[:, 0], edges.variances(), strict=True):
            self._detector.connect(old, variances)
        self._add_loops(query.loops)

    def _add_loops(self, loops: Edges) -> None:
        self._loops.add(loops)
        for old, variances in zip(loops.pairs[:, 0], loops.variances(), strict=True):
            self._detector.accept(old, variances)

    def _prepared(self, keyframe: int) -> PreparedView:
        view = self._views[keyframe].calibrated(self._views[-1].calibration)
        return PreparedView(view, self._index.features[keyframe])

    def _verified(
        self, prepared: Callable[[int], PreparedView], candidate: Candidate
    ) -> Loop[Edges] | None:
        """Dense alignment, from the map's relative pose or else from that of matched features."""
        old, new, features = candidate.keyframe, len(self._views) - 1, self._index.features
        map_from_old = self._database.poses[old]
        expected = se3.invert(map_from_old) @ self._database.poses[new]
        guess = (
            expected if candidate.is_near else pose_from_features(features[old](), features[new]())
        )
        if guess is None or not self._detector.is_within(map_from_old @ guess, candidate.gate):
            return None
        if not (edge := verified_edge((old, new), prepared(old), prepared(new), guess, expected)):
            return None
        return Loop(old, map_from_old @ edge.poses_at(self._views[-1].calibration)[0], edge)

    def _is_routine(self, loop: Loop[Edges]) -> bool:
        is_recent = self._loops.rows.pairs[:, 1] >= (1 - LATELY) * (len(self._views) - 1)
        return bool(is_recent.any()) and self._detector.is_slight(loop)

    def _corrected(self, loop: Edges) -> Array | None:
        """The poses with the loop closed, or None if the graph rejects it."""
        # Imported late, since a run with no loop need not load g2o and SciPy's sparse graphs.
        from plumbline_slam.backend.pose_graph import close_loop

        # Take the edges from the current poses, to keep what mapping's planes contributed.
        poses, edges = self._database.poses, self._edges.rows
        first, second = poses[edges.pairs.T]
        edges = replace(edges, first_from_second=se3.invert(first) @ second)
        loops, new = (
            _with_covariance_floor(each).calibrated(self._views[-1].calibration)
            for each in (self._loops.rows, loop)
        )
        return close_loop(poses.copy(), edges, loops, new)


def _with_covariance_floor(edges: Edges) -> Edges:
    information = np.linalg.inv(np.linalg.inv(edges.information) + EDGE_COVARIANCE_FLOOR)
    return replace(edges, information=information)
