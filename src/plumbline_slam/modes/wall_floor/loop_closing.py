"""The loop-closing stage: small blurry images propose (Ta et al., Sec. 4.4), landmarks verify."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array, joined, rows_of
from plumbline_slam.frontend.image.thumbnail import aligned
from plumbline_slam.geometry import se2
from plumbline_slam.map.landmarks.floor_corners import Landmarks, placed
from plumbline_slam.modes.wall_floor.constellation import MIN_MATCHED_LANDMARKS, overlay
from plumbline_slam.modes.wall_floor.messages import WallLoopClosure, WallLoopQuery
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.place.global_indexes import ThumbnailIndex
from plumbline_slam.place.loops import Candidate, Loop, LoopCriteria, LoopDetector
from plumbline_slam.place.retrieval import KeyframeDatabase

CRITERIA = LoopCriteria(
    view=(1.0, math.radians(19.0)),
    least_gate=(0.5, math.radians(3.0)),
    gate_sigmas=1.0,
    min_path=16.0,
    candidates=0,
    confirmations=3,
    span=8,
    agreement=(0.1, math.inf),
)
"""Data association closes shorter loops. Of several laps only the first is verified. A wider gate
would reach the next of a row of like doors, before the vehicle is back at the true one."""
YAW_SIGMA, YAW_SIGMA_WITHOUT_HEADING = math.radians(2.0), math.radians(12.0)
MAX_DIFFERENCE = 0.6
"""Maximum difference between two thumbnails of one place."""


class LoopClosing:
    def __init__(self, settings: WallFloorSettings) -> None:
        self._enabled = settings.loops.enabled
        self._database = KeyframeDatabase(ThumbnailIndex(), np.empty((0, 3)))
        self._detector = LoopDetector(self._database, CRITERIA, settings.loops.max_drift)
        self._keyframes: list[WallLoopQuery] = []
        self._epoch = 0

    def handle(self, message: Message) -> list[Message]:
        if not self._enabled or not isinstance(message, WallLoopQuery):
            return []
        self._remember(message)
        # Mapping has yet to apply the last loop closure, or already tracks an earlier lap.
        is_settled = message.epoch < self._epoch or message.oldest_covisible < message.id
        if message.is_searched or is_settled or len(message.landmarks.ids) < MIN_MATCHED_LANDMARKS:
            return []
        for old, pose, twins in self._detector.detect(self._verified):
            self._epoch += 1
            ends, offset = np.array([old, message.id]), (pose - self._database.poses[old])[:2]
            return [WallLoopClosure(message.stamp, self._epoch, ends, offset, twins)]
        return []

    def _remember(self, query: WallLoopQuery) -> None:
        self._database.move(query.poses[:-1])
        self._detector.add(query.poses[-1], query.thumbnail)
        self._detector.connect(max(query.id - 1, 0), (query.variance, 0.0))
        self._keyframes.append(replace(query, poses=np.empty((0, 3))))
        self._epoch = max(self._epoch, query.epoch)

    def _verified(self, candidate: Candidate) -> Loop[Array] | None:
        """Overlay the landmarks on the visit's. The measurement pairs those mapped twice."""
        poses, visit = self._database.poses, candidate.visit
        difference, yaw_correction = self._compared(candidate.keyframe)
        if difference > MAX_DIFFERENCE:
            return None
        # Each landmark as estimated at the latest keyframe that has it.
        old = joined(*(self._in_map(k, 0.0) for k in visit[::-1].tolist()))
        old = rows_of(old, np.unique(old.ids, return_index=True)[1])
        if (found := overlay(self._in_map(-1, yaw_correction), old, candidate.gate[0])) is None:
            return None
        pose = poses[-1] + np.append(found.shift, 0.0)
        distances = np.hypot(*(poses[visit] - pose)[:, :2].T)
        nearest = int(visit[distances.argmin()])
        is_same = distances.min() < CRITERIA.view[0] and self._compared(nearest)[0] < MAX_DIFFERENCE
        return Loop(nearest, pose, found.twins) if is_same else None

    def _compared(self, old: int) -> tuple[float, float]:
        """The aligned thumbnails' difference, and the yaw correction for the newest keyframe."""
        new, other, poses = self._keyframes[-1], self._keyframes[old], self._database.poses
        turn = se2.wrapped(poses[-1, 2] - poses[old, 2])
        sigma = YAW_SIGMA if new.has_heading and other.has_heading else YAW_SIGMA_WITHOUT_HEADING
        difference, seen = aligned(new.thumbnail, other.thumbnail, turn, sigma)
        return difference, 0.0 if new.has_heading else seen - turn

    def _in_map(self, keyframe: int, yaw_correction: float) -> Landmarks:
        (x, y, yaw), own = self._database.poses[keyframe], self._keyframes[keyframe].landmarks
        return replace(own, poses=placed(own.poses, (x, y, yaw + yaw_correction)))
