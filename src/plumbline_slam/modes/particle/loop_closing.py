"""The loop-closing stage: BRIEF-Gist proposes, the half-lines verify, and a pose graph corrects."""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.graph.line_tables import Ledger
from plumbline_slam.graph.planar_graph import INLIER_CHI_SQUARE, strain
from plumbline_slam.modes.particle.path import Path, tie_of
from plumbline_slam.modes.particle.settings import ParticleSettings
from plumbline_slam.pipeline import place_match
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.particle_messages import (
    ParticleCorrection,
    ParticleKeyframe,
    ParticleLoop,
    ParticlePlace,
)
from plumbline_slam.vision import gist

MIN_PATH = 6.0
"""Metres round a loop, and from one loop to the next that changes nothing."""
LEAST_REACH = np.array([0.5, math.radians(3.0)])
REACH_SIGMAS = 3.0
"""A loop may move and turn the robot by the first, and so many sigmas of its drift."""
MAX_GIST_DISTANCE = 0.25
"""The share of the bits that may differ."""
SEARCH_PERIOD = 2
"""Keyframes between searches, until one finds something."""
MIN_SCORE = 8.0
MIN_SHARE = 0.4
"""So many segments must fit, and that share of those that could have."""
MAX_RIVAL = 0.8
"""Another step may have at most this share of the score."""
MAX_SIGMA = 0.05
"""Metres."""
CONFIRMATIONS = 3
CONFIRMATION_SPAN = 12
AGREEMENT = (0.08, math.radians(1.0))
"""So many of so many keyframes must find the same correction, to so many metres and radians."""
SIGMA_FLOORS = np.array([0.015, 0.015, math.radians(0.2)])
"""What a loop is in doubt besides its own fit."""
SLIGHT = (0.05, math.radians(0.7))
"""A smaller correction waits for the last adjustment."""


class _Find(NamedTuple):
    loop: ParticleLoop
    shift: Array
    """What it would do to the newest pose."""


class LoopClosing:
    def __init__(self, settings: ParticleSettings) -> None:
        self._enabled, self._max_drift = settings.loops.enabled, settings.loops.max_drift
        self._path = Path()
        self._keyframes: list[ParticleKeyframe] = []
        self._views = Ledger(
            np.dtype([("gist", "u8", (len(gist.CROPS), gist.WORDS)), ("known", "i8")])
        )
        self._finds: list[_Find] = []

    def handle(self, message: Message) -> list[Message]:
        if not self._enabled or not isinstance(message, ParticlePlace):
            return []
        keyframe = message.keyframe
        self._remember(keyframe)
        if message.loop is not None:
            self._path.loops.append(message.loop)
            self._path.move(self._path.adjusted())
        self._finds = [f for f in self._finds if keyframe.id - f.loop.later < CONFIRMATION_SPAN]
        is_due = bool(self._finds) or keyframe.id % SEARCH_PERIOD == 0
        if message.is_searched or not is_due or len(keyframe.lines.ids) < MIN_SCORE:
            return []
        find = self._search(keyframe)
        return self._close(keyframe.stamp, find) if find and self._is_confirmed(find) else []

    def _remember(self, keyframe: ParticleKeyframe) -> None:
        self._path.add(keyframe)
        self._keyframes.append(keyframe)
        known = place_match.is_known(keyframe.lines).sum()
        self._views.extend(np.array([(keyframe.gist, known)], self._views.rows.dtype))

    def _search(self, keyframe: ParticleKeyframe) -> _Find | None:
        nodes, views = self._path.nodes.rows, self._views.rows
        reaches = LEAST_REACH + REACH_SIGMAS * np.sqrt(self._path.doubts())
        way_round = nodes["travel"][-1] - nodes["travel"]
        reaches[:, 0] = np.minimum(reaches[:, 0], LEAST_REACH[0] + self._max_drift * way_round)
        away = nodes["pose"] - nodes["pose"][-1]
        ids = np.flatnonzero(
            (way_round > MIN_PATH)
            & (np.hypot(*away[:, :2].T) < reaches[:, 0] + place_match.REACH)
            & (np.abs(se2.wrapped(away[:, 2])) < reaches[:, 1] + place_match.MAX_TURN)
            & (views["known"] >= MIN_SCORE)
        )
        distances = gist.distances(keyframe.gist, views["gist"][ids])
        if not len(ids) or distances.min() > MAX_GIST_DISTANCE:
            return None
        old = int(ids[distances.argmin()])
        find = self._verified(self._keyframes[old], keyframe)
        if find is None or not _is_within(find.shift, reaches[old]):
            return None
        last = self._path.loops[-1].later if self._path.loops else 0
        is_news = nodes["travel"][-1] > nodes["travel"][last] + MIN_PATH
        return find if is_news or not _is_within(find.shift, SLIGHT) else None

    def _verified(self, old: ParticleKeyframe, new: ParticleKeyframe) -> _Find | None:
        rise = float(new.ground_from_camera[2, 3] - old.ground_from_camera[2, 3])
        match = place_match.match_place(old.lines, new.lines, rise, new.pixel)
        covariance = np.linalg.inv(match.information)
        needed = max(MIN_SCORE, MIN_SHARE * match.possible, match.rival / MAX_RIVAL)
        if match.score < needed or np.trace(covariance[:2, :2]) > MAX_SIGMA**2:
            return None
        information, poses = np.linalg.inv(covariance + np.diag(SIGMA_FLOORS**2)), self._path.poses
        shift = np.array(se2.compose(tuple(poses[old.id]), tuple(match.step))) - poses[-1]
        shift[2] = se2.wrapped(shift[2])
        return _Find(ParticleLoop(old.id, new.id, match.step, information), shift)

    def _is_confirmed(self, find: _Find) -> bool:
        self._finds.append(find)
        agreeing = sum(_is_within(find.shift - other.shift, AGREEMENT) for other in self._finds)
        return agreeing >= CONFIRMATIONS

    def _close(self, stamp: int, find: _Find) -> list[Message]:
        self._finds.clear()
        poses = np.empty((0, 3))
        if not _is_within(find.shift, SLIGHT):
            poses = self._path.adjusted(find.loop)
            if not strain(tie_of(find.loop), poses) < INLIER_CHI_SQUARE:
                return []
            self._path.move(poses)
        self._path.loops.append(find.loop)
        return [ParticleCorrection(stamp, len(self._path.loops), find.loop, poses)]


def _is_within(shift: Array, limits: tuple[float, float] | Array) -> bool:
    return bool(math.hypot(*shift[:2]) < limits[0] and abs(shift[2]) < limits[1])
