"""The loop-closing stage: recognise a place, and measure the Sim(3) edge by direct alignment."""

import math
from collections.abc import Iterator

import numpy as np

from plumbline_slam.backend.edges import PoseEdges
from plumbline_slam.backend.photometric_window import SIZE
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.features.detection import Features, detect_features
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.modes.chessboard.messages import (
    DirectKeyframe,
    DirectLoopClosure,
    DirectLoopQuery,
)
from plumbline_slam.modes.chessboard.place_match import Scene, similarity_between
from plumbline_slam.modes.chessboard.settings import LoopSettings
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.place.retrieval import PlaceIndex
from plumbline_slam.place.verification import similarity_from_features

MIN_GAP = 2 * SIZE
"""Keyframes that are fewer apart are neighbours, unless tracking was lost between them."""
REST = SIZE // 2
"""Number of keyframes after a loop that are not searched: they would close the same loop."""
RETRIEVED_CANDIDATES = 2
NEAR = (0.25, math.radians(20.0))
"""The nearest keyframe within this share of the depth and this angle is tried in any case."""
GATE = np.array([0.1, math.radians(3.0)])
GATE_SIGMAS = 3.0
TURN_DRIFT = math.radians(1.0)
"""A loop may correct the pose by GATE (m, rad), plus GATE_SIGMAS sigmas, plus a drift per metre of
path: TURN_DRIFT radians for rotation."""
VIEW_GAP = (1.0, math.radians(60.0))
"""Baseline (share of the depth) or angle (rad) beyond that drift at which views barely overlap."""


class LoopClosing:
    def __init__(self, settings: LoopSettings) -> None:
        self._settings = settings
        self._keyframes: list[DirectKeyframe] = []
        self._poses = np.empty((0, 4, 4))
        self._features: list[Features] = []
        self._index = PlaceIndex()
        self._totals = np.zeros((1, 4))
        """Cumulative per keyframe: path (m), position and rotation variances, tracking losses."""
        self._rests_until = 0

    def handle(self, message: Message) -> list[Message]:
        if not self._settings.enabled or not isinstance(message, DirectLoopQuery):
            return []
        keyframe, moved = message.keyframe, message.map_from_keyframe
        self._keyframes.append(keyframe)
        self._poses = np.concatenate([self._poses[: keyframe.id + 1 - len(moved)], moved])
        if keyframe.id == 0:
            return []
        variances = np.diag(keyframe.step_uncertainty)[:6].reshape(2, 3).sum(axis=1)
        added = np.linalg.norm(keyframe.step[:3, 3]), *variances, len(keyframe.track_poses) == 1
        self._totals = np.vstack([self._totals, self._totals[-1] + added])
        # The newest keyframe has no depth yet.
        new = keyframe.id - 1
        if message.is_searched or new < self._rests_until or (loop := self._loop(new)) is None:
            return []
        self._rests_until = new + REST
        return [DirectLoopClosure(message.stamp, loop)]

    def _scene(self, index: int) -> Scene:
        keyframe = self._keyframes[index]
        return Scene(keyframe.camera, keyframe.image, self._keyframes[index + 1].finished)

    def _loop(self, new: int) -> PoseEdges | None:
        """An edge from an old keyframe that passes verification and the drift gate, if any."""
        path, *variances, losses = (self._totals[new] - self._totals[: new + 1]).T
        is_old = (np.arange(new + 1) <= new - MIN_GAP) | (losses > 0)
        if self._keyframes[new].fix is not None:
            is_old &= [keyframe.fix is None for keyframe in self._keyframes[: new + 1]]
        rates = np.where(losses[:, None] > 0, 1.0, (self._settings.max_drift, TURN_DRIFT))
        gate = GATE + GATE_SIGMAS * np.sqrt(variances).T + rates * path[:, None]
        old_from_new = np.linalg.inv(self._poses[: new + 1]) @ self._poses[new]

        sizes = se3.sizes(sim3.rigid(old_from_new))
        typical = self._scene(new).depths.typical
        is_old &= (sizes < gate + VIEW_GAP * np.array([1 / typical, 1.0])).all(axis=1)
        remoteness = np.where(is_old, (sizes * (typical, 1.0) / NEAR).max(axis=1), np.inf)

        def within_drift(old: int, measured: Array) -> bool:
            change = se3.sizes(sim3.rigid(np.linalg.inv(old_from_new[old]) @ measured))
            return bool((change < gate[old]).all())

        for old, guess in self._candidates(new, remoteness, old_from_new):
            if within_drift(old, guess):
                found = similarity_between(self._scene(old), self._scene(new), guess)
                if found is not None and within_drift(old, found[0]):
                    return PoseEdges.single(old, new, *found)
        return None

    def _candidates(
        self, new: int, remoteness: Array, old_from_new: Array
    ) -> Iterator[tuple[int, Array]]:
        """Old keyframes that lie near the new one or look like it, with a guess of the pose.

        `remoteness` is in multiples of NEAR, and infinite for those that are ruled out.
        """
        nearest = int(remoteness.argmin())
        if remoteness[nearest] < 1:
            yield nearest, old_from_new[nearest]
        is_old = np.isfinite(remoteness)
        if not is_old.any():
            return
        for index in range(len(self._features), new + 1):
            self._features.append(detect_features(self._scene(index).view()))
            self._index.add(self._features[index].descriptors)
        similar = self._index.most_similar(self._features[new].descriptors)
        for old in similar[is_old[similar]][:RETRIEVED_CANDIDATES].tolist():
            guess = similarity_from_features(self._features[old], self._features[new])
            if guess is not None:
                yield old, guess
