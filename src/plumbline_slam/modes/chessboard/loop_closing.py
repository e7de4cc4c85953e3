"""The loop-closing stage: recognise a place, and measure the Sim(3) edge by direct alignment."""

import math
from functools import cache

import numpy as np

from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.backend.photometric_window import SIZE
from plumbline_slam.modes.chessboard.messages import (
    DirectKeyframe,
    DirectLoopClosure,
    DirectLoopQuery,
)
from plumbline_slam.modes.chessboard.place_match import SemiDenseKeyframe, similarity_between
from plumbline_slam.modes.chessboard.settings import LoopSettings
from plumbline_slam.pipeline.adrift import LOST_COVARIANCE
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.place.loops import Candidate, Loop, LoopCriteria, LoopDetector
from plumbline_slam.place.retrieval import KeyframeDatabase
from plumbline_slam.place.verification import similarity_from_features
from plumbline_slam.place.word_index import WordIndex

CRITERIA = LoopCriteria(
    view=(1.0, math.radians(60.0)),
    least_gate=(0.1, math.radians(3.0)),
    turn_drift=math.radians(1.0),
    min_hops=2 * SIZE,
    near=(0.25, math.radians(20.0)),
    candidates=2,
)
"""The distances of `view` and `near` are shares of the scene's depth."""
REST = SIZE // 2
"""Number of keyframes after a loop that are not searched: they would close the same loop."""


class LoopClosing:
    """The detector is one keyframe behind, since the newest has no depth yet."""

    def __init__(self, settings: LoopSettings) -> None:
        self._enabled = settings.enabled
        self._keyframes: list[DirectKeyframe] = []
        self._finished: list[SemiDenseKeyframe] = []
        self._newest_pose = np.eye(4)
        self._index = WordIndex()
        self._database = KeyframeDatabase(self._index, np.empty((0, 4, 4)))
        self._detector = LoopDetector(self._database, CRITERIA, settings.max_drift)
        self._rests_until = 1

    def handle(self, message: Message) -> list[Message]:
        if not self._enabled or not isinstance(message, DirectLoopQuery):
            return []
        self._remember(message)
        new = message.keyframe.id - 1
        if message.is_searched or new < self._rests_until:
            return []
        # Two keyframes that show the board are joined by it already.
        has_board = np.array([keyframe.board is not None for keyframe in self._keyframes[:-1]])
        is_allowed, depth = ~(has_board & has_board[new]), 1 / self._finished[new].depths.typical
        for loop in self._detector.detect(self._verified, is_allowed, depth):
            self._rests_until = new + REST
            return [DirectLoopClosure(message.stamp, loop.measurement)]
        return []

    def _remember(self, query: DirectLoopQuery) -> None:
        if self._keyframes:
            last = self._keyframes[-1]
            self._finished.append(
                SemiDenseKeyframe(last.camera, last.image, query.keyframe.finished)
            )
            self._detector.add(self._newest_pose, cache(self._finished[-1].features))
            self._database.move(query.map_from_keyframe[:-1])
            if last.id:
                step = LOST_COVARIANCE if len(last.track_poses) == 1 else last.step_uncertainty
                self._detector.connect(last.id - 1, np.diag(step)[:6].reshape(2, 3).sum(axis=1))
        self._keyframes.append(query.keyframe)
        self._newest_pose = query.map_from_keyframe[-1]

    def _verified(self, candidate: Candidate) -> Loop[PoseEdges] | None:
        """Direct alignment, from the map's relative pose or else from that of matched features."""
        old, new, features = candidate.keyframe, len(self._finished) - 1, self._index.features
        map_from_old = self._database.poses[old]
        guess = (
            np.linalg.inv(map_from_old) @ self._database.poses[new]
            if candidate.is_near
            else similarity_from_features(features[old](), features[new]())
        )
        if guess is None or not self._detector.is_within(map_from_old @ guess, candidate.gate):
            return None
        if (found := similarity_between(self._finished[old], self._finished[new], guess)) is None:
            return None
        return Loop(old, map_from_old @ found[0], PoseEdges.single(old, new, *found))
