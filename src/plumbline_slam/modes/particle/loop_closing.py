"""The loop-closing stage: BRIEF-Gist proposes, the half-lines verify, and a pose graph corrects."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.growing import written
from plumbline_slam.geometry import se2
from plumbline_slam.modes.particle.messages import (
    ParticleKeyframe,
    ParticleLoop,
    ParticleLoopClosure,
    ParticleLoopQuery,
)
from plumbline_slam.modes.particle.path import Path, edge_of
from plumbline_slam.modes.particle.settings import ParticleSettings
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.place.loops import Candidate, Loop
from plumbline_slam.vehicle.line_loops import MIN_SHARE, SIGMA_FLOOR, line_loop_detector
from plumbline_slam.vehicle.view_fit import PLANAR, Seen, fit_view, is_known, known_lines

MIN_SCORE = 8.0
"""Minimum number of inlier segments."""
MAX_RIVAL, SEEDS = 0.8, 20
"""Largest score of a distinct solution as a fraction of the best, and the number sought."""
MAX_SIGMA, AGREEMENT = 0.05, 0.08
"""Largest position sigma of a match, and distance between two that agree, in metres."""
TILT_SIGMA = math.radians(0.17)
"""Sigma of one keyframe's pitch and roll relative to another's."""
COVARIANCE_FLOOR = np.diag([SIGMA_FLOOR, SIGMA_FLOOR, math.radians(0.2)]) ** 2
"""Of x, y and yaw, added to that of a loop's fit."""


class LoopClosing:
    def __init__(self, settings: ParticleSettings) -> None:
        self._enabled = settings.loops.enabled
        self._detector, self._path = line_loop_detector(settings.loops, AGREEMENT), Path()
        self._keyframes: list[ParticleKeyframe] = []
        self._known_counts = np.empty(0, np.int64)

    def handle(self, message: Message) -> list[Message]:
        if not self._enabled or not isinstance(message, ParticleLoopQuery):
            return []
        self._remember(message.keyframe)
        if message.loop is not None:
            self._accept(message.loop, self._path.adjusted(message.loop))
        if message.is_searched or len(message.keyframe.lines.ids) < MIN_SCORE:
            return []
        has_lines = self._known_counts[: len(self._keyframes)] >= MIN_SCORE
        for found in self._detector.detect(self._verified, has_lines):
            loop, is_slight = found.measurement, self._detector.is_slight(found)
            poses = np.empty((0, 3)) if is_slight else self._path.adjusted(loop)
            if is_slight or edge_of(loop).are_inliers(poses).all():
                self._accept(loop, poses)
                return [ParticleLoopClosure(message.stamp, len(self._path.loops), loop, poses)]
        return []

    def _remember(self, keyframe: ParticleKeyframe) -> None:
        self._path.add(keyframe)
        self._keyframes.append(keyframe)
        known = np.array([is_known(keyframe.lines).sum()])
        self._known_counts = written(self._known_counts, keyframe.id, known)
        self._detector.add(self._path.poses[-1], keyframe.descriptor)
        # The filter's position variance would admit the next of a row of like doors.
        yaw_variance = self._path.nodes.rows["variances"][-1, 1]
        self._detector.connect(max(keyframe.id - 1, 0), (0.0, yaw_variance))

    def _accept(self, loop: ParticleLoop, poses: Array) -> None:
        self._path.loops.append(loop)
        if len(poses):
            self._path.move(poses)
            self._detector.database.move(self._path.poses)
        self._detector.accept(loop.earlier)

    def _verified(self, candidate: Candidate) -> Loop[ParticleLoop] | None:
        old, new = self._keyframes[candidate.keyframe], self._keyframes[-1]
        rise = new.ground_from_camera[2, 3] - old.ground_from_camera[2, 3]
        seen = Seen(new.lines.ends.astype(float), new.lines.patches, new.pixel, TILT_SIGMA)
        known = known_lines(old.lines, np.eye(3))
        if (fit := fit_view(known, seen, np.array([0.0, 0.0, rise]), seeds=SEEDS)) is None:
            return None
        covariance = fit.covariance[np.ix_(PLANAR, PLANAR)]
        needed = max(MIN_SCORE, MIN_SHARE * fit.possible, fit.rival / MAX_RIVAL)
        if fit.score < needed or np.trace(covariance[:2, :2]) > MAX_SIGMA**2:
            return None
        step = np.append(fit.shift[:2], fit.yaw)
        loop = ParticleLoop(old.id, new.id, step, np.linalg.inv(covariance + COVARIANCE_FLOOR))
        return Loop(
            old.id, np.array(se2.compose(tuple(self._path.poses[old.id]), tuple(step))), loop
        )
