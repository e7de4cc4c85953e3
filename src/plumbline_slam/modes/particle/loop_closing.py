"""The loop-closing stage: BRIEF-Gist proposes, the half-lines verify, and a pose graph corrects."""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.backend.line_tables import RecordTable
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image import global_descriptor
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
from plumbline_slam.vehicle import place_match

MIN_PATH = 6.0
"""Minimum path length in metres round a loop, and between two loops that correct nothing."""
LEAST_REACH = np.array([0.5, math.radians(3.0)])
REACH_SIGMAS = 3.0
"""Largest loop correction: `LEAST_REACH` (m, rad) plus `REACH_SIGMAS` sigmas of the drift."""
MAX_DESCRIPTOR_DISTANCE = 0.25
"""Largest Hamming distance between global descriptors, as a fraction of the bits."""
SEARCH_PERIOD = 2
"""Keyframes between searches, until one finds something."""
MIN_SCORE = 8.0
MIN_SHARE = 0.4
"""Minimum number of inlier segments, and their minimum fraction of the possible ones."""
MAX_RIVAL = 0.8
"""Largest score of a distinct solution, as a fraction of the best."""
MAX_SIGMA = 0.05
"""Largest position sigma of a match, in metres."""
CONFIRMATIONS = 3
CONFIRMATION_SPAN = 12
AGREEMENT = (0.08, math.radians(1.0))
"""`CONFIRMATIONS` of the last `CONFIRMATION_SPAN` keyframes must find the same correction, to
within `AGREEMENT` (m, rad)."""
SIGMA_FLOORS = np.array([0.015, 0.015, math.radians(0.2)])
"""Sigmas of x, y and yaw added to those of a loop's fit."""
SLIGHT = (0.05, math.radians(0.7))
"""A smaller correction (m, rad) is deferred to the final adjustment."""


class _Candidate(NamedTuple):
    loop: ParticleLoop
    shift: Array
    """The loop's correction to the newest pose: x, y and yaw."""


class LoopClosing:
    def __init__(self, settings: ParticleSettings) -> None:
        self._enabled, self._max_drift = settings.loops.enabled, settings.loops.max_drift
        self._path = Path()
        self._keyframes: list[ParticleKeyframe] = []
        self._views = RecordTable(
            np.dtype(
                [
                    ("gist", "u8", (len(global_descriptor.CROPS), global_descriptor.WORDS)),
                    ("known", "i8"),
                ]
            )
        )
        self._candidates: list[_Candidate] = []

    def handle(self, message: Message) -> list[Message]:
        if not self._enabled or not isinstance(message, ParticleLoopQuery):
            return []
        keyframe = message.keyframe
        self._remember(keyframe)
        if message.loop is not None:
            self._path.loops.append(message.loop)
            self._path.move(self._path.adjusted())
        self._candidates = [
            f for f in self._candidates if keyframe.id - f.loop.later < CONFIRMATION_SPAN
        ]
        is_due = bool(self._candidates) or keyframe.id % SEARCH_PERIOD == 0
        if message.is_searched or not is_due or len(keyframe.lines.ids) < MIN_SCORE:
            return []
        candidate = self._search(keyframe)
        return (
            self._close(keyframe.stamp, candidate)
            if candidate and self._is_confirmed(candidate)
            else []
        )

    def _remember(self, keyframe: ParticleKeyframe) -> None:
        self._path.add(keyframe)
        self._keyframes.append(keyframe)
        known = place_match.is_known(keyframe.lines).sum()
        self._views.extend(np.array([(keyframe.gist, known)], self._views.rows.dtype))

    def _search(self, keyframe: ParticleKeyframe) -> _Candidate | None:
        nodes, views = self._path.nodes.rows, self._views.rows
        reaches = LEAST_REACH + REACH_SIGMAS * np.sqrt(self._path.doubts())
        loop_length = nodes["travel"][-1] - nodes["travel"]
        reaches[:, 0] = np.minimum(reaches[:, 0], LEAST_REACH[0] + self._max_drift * loop_length)
        away = nodes["pose"] - nodes["pose"][-1]
        ids = np.flatnonzero(
            (loop_length > MIN_PATH)
            & (np.hypot(*away[:, :2].T) < reaches[:, 0] + place_match.REACH)
            & (np.abs(se2.wrapped(away[:, 2])) < reaches[:, 1] + place_match.MAX_TURN)
            & (views["known"] >= MIN_SCORE)
        )
        distances = global_descriptor.distances(keyframe.gist, views["gist"][ids])
        if not len(ids) or distances.min() > MAX_DESCRIPTOR_DISTANCE:
            return None
        old = int(ids[distances.argmin()])
        candidate = self._verified(self._keyframes[old], keyframe)
        if candidate is None or not _is_within(candidate.shift, reaches[old]):
            return None
        last = self._path.loops[-1].later if self._path.loops else 0
        is_news = nodes["travel"][-1] > nodes["travel"][last] + MIN_PATH
        return candidate if is_news or not _is_within(candidate.shift, SLIGHT) else None

    def _verified(self, old: ParticleKeyframe, new: ParticleKeyframe) -> _Candidate | None:
        rise = float(new.ground_from_camera[2, 3] - old.ground_from_camera[2, 3])
        match = place_match.match_place(old.lines, new.lines, rise, new.pixel)
        covariance = np.linalg.inv(match.information)
        needed = max(MIN_SCORE, MIN_SHARE * match.possible, match.rival / MAX_RIVAL)
        if match.score < needed or np.trace(covariance[:2, :2]) > MAX_SIGMA**2:
            return None
        information, poses = np.linalg.inv(covariance + np.diag(SIGMA_FLOORS**2)), self._path.poses
        shift = np.array(se2.compose(tuple(poses[old.id]), tuple(match.step))) - poses[-1]
        shift[2] = se2.wrapped(shift[2])
        return _Candidate(ParticleLoop(old.id, new.id, match.step, information), shift)

    def _is_confirmed(self, candidate: _Candidate) -> bool:
        self._candidates.append(candidate)
        agreeing = sum(
            _is_within(candidate.shift - other.shift, AGREEMENT) for other in self._candidates
        )
        return agreeing >= CONFIRMATIONS

    def _close(self, stamp: int, candidate: _Candidate) -> list[Message]:
        self._candidates.clear()
        poses = np.empty((0, 3))
        if not _is_within(candidate.shift, SLIGHT):
            poses = self._path.adjusted(candidate.loop)
            if not edge_of(candidate.loop).are_inliers(poses).all():
                return []
            self._path.move(poses)
        self._path.loops.append(candidate.loop)
        return [ParticleLoopClosure(stamp, len(self._path.loops), candidate.loop, poses)]


def _is_within(shift: Array, limits: tuple[float, float] | Array) -> bool:
    return bool(math.hypot(*shift[:2]) < limits[0] and abs(shift[2]) < limits[1])
