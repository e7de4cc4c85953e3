"""The loop-closing stage: BRIEF-Gist proposes, the lines verify, and a pose graph corrects.

Lee et al., Sec. III-F and III-G.
"""

import math
from functools import partial

import numpy as np

from plumbline_slam.backend.line_tables import LOOP, NODE, RecordTable
from plumbline_slam.core.arrays import Array
from plumbline_slam.map.landmarks import line_matching as matching
from plumbline_slam.modes.manhattan import records
from plumbline_slam.modes.manhattan.loop_correction import loop_shifts
from plumbline_slam.modes.manhattan.messages import KnownLines, LineLoopClosure, LineLoopQuery
from plumbline_slam.modes.manhattan.settings import ManhattanSettings
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.place.loops import Candidate, Loop
from plumbline_slam.structure.level_lines import axis_vectors
from plumbline_slam.vehicle.line_loops import CRITERIA, MIN_SHARE, SIGMA_FLOOR, line_loop_detector

MIN_SCORE = 5.5
"""Minimum number of inlier segments."""
MAX_RIVAL = 0.7
"""Largest score of a distinct shift, as a fraction of the best."""
MAX_SIGMA, AGREEMENT = 0.03, 0.04
"""Largest position sigma of a match, and distance between two that agree, in metres."""

KEYFRAME = np.dtype(
    [
        ("id", "i8"),
        ("variance", "f8"),  # of the step to it
        ("covisible", "i8"),  # the earliest row that shares landmarks or a loop with it
        ("known", "i8"),  # how many landmarks it saw
    ]
)


class LoopClosing:
    """Keeps one row for each of mapping's nodes, in the detector's order."""

    def __init__(self, settings: ManhattanSettings) -> None:
        self._enabled = settings.loops.enabled and settings.method != "vanishing_points"
        self._detector = line_loop_detector(settings.loops, AGREEMENT)
        self._keyframes = RecordTable(KEYFRAME)
        self._known: dict[int, KnownLines] = {}
        """Each keyframe's landmarks, by id."""
        self._epoch = self._epoch_of_shift = 0
        self._last_shift = np.zeros(2)

    def handle(self, message: Message) -> list[Message]:
        if not self._enabled or not isinstance(message, LineLoopQuery) or not len(message.poses):
            return []
        if len(message.repeats):
            self._prune(message.repeats, message.edges)
        self._remember(message)
        if message.is_searched or len(message.lines.axes) < MIN_SCORE:
            return []
        has_lines = self._keyframes.rows["known"] >= MIN_SCORE
        for loop in self._detector.detect(partial(self._verified, message), has_lines):
            return self._close(message.stamp, loop)
        return []

    def _rows_of(self, ids: Array | int) -> Array:
        return np.asarray(np.searchsorted(self._keyframes.rows["id"], ids))

    def _prune(self, repeats: Array, edges: Array) -> None:
        rows, (gone, replacements) = self._keyframes.rows, self._rows_of(repeats).T
        earlier, later = self._rows_of(edges).T
        rows["covisible"][later] = earlier
        rows["covisible"] = self._detector.remove(gone, replacements)[rows["covisible"]]
        stays = np.isin(rows["id"], repeats[:, 0], invert=True)
        rows["variance"][stays] = np.diff(rows["variance"].cumsum()[stays], prepend=0.0)
        self._keyframes.keep(stays)
        for keyframe in repeats[:, 0].tolist():
            self._known.pop(keyframe, None)

    def _remember(self, query: LineLoopQuery) -> None:
        detector, pose, new = self._detector, query.poses[-1, :3].copy(), len(self._keyframes.rows)
        if query.epoch < self._epoch_of_shift:
            # Mapping has not received the last correction yet.
            pose[:2] += self._last_shift
        else:
            detector.database.move(query.poses[:-1, :3])
        detector.add(pose, query.descriptor)
        has_loop = query.looped_to >= 0
        covisible = int(self._rows_of(query.looped_to if has_loop else query.oldest_covisible))
        detector.connect(max(new - 1, 0))
        (detector.accept if has_loop else detector.connect)(covisible)
        self._keyframes.extend(np.array([(query.id, query.variance, covisible, 0)], KEYFRAME))
        self._keyframes.rows["known"][self._rows_of(query.known_at)] = len(query.known.axis)
        self._known[query.known_at], self._epoch = query.known, max(self._epoch, query.epoch)

    def _verified(self, query: LineLoopQuery, candidate: Candidate) -> Loop[float] | None:
        """Locate the keyframe by an old one's lines (Lee et al., Sec. III-D), with its sigma."""
        detector, rows, old = self._detector, self._keyframes.rows, candidate.keyframe
        position, reach = detector.database.poses[old, :2], CRITERIA.view[0]
        node = np.zeros(1, NODE)
        node["pose"], node["height"], node["pixel"] = query.poses[-1], query.height, query.pixel
        node["pose"][0, :2], node["stop"] = position, len(query.lines.axes)
        lines = records.line_records(self._known[rows["id"][old]], position)
        observations, axes = (
            records.observation_records(query.lines, 0),
            axis_vectors(query.azimuths),
        )
        pairs = matching.find_pairs(node, observations, lines, axes, reach)
        if len(pairs := matching.informative_pairs(pairs)) < MIN_SCORE:
            return None
        found, possible = matching.place(pairs, reach), len(np.unique(pairs["observation"]))
        needed = max(MIN_SCORE, MIN_SHARE * possible, found.rival / MAX_RIVAL)
        if found.score < needed or not found.sigma < MAX_SIGMA:
            return None
        pose = np.append(position + found.shift, detector.database.poses[-1, 2])
        loop = Loop(old, pose, math.hypot(found.sigma, SIGMA_FLOOR))
        # If the robot agrees with a still earlier visit, the visit in between is the wrong one.
        earliest = detector.travel[rows["covisible"][-CRITERIA.span :].min()]
        is_overruled = earliest < detector.travel[old] - CRITERIA.min_path
        return None if is_overruled and not detector.is_slight(loop) else loop

    def _close(self, stamp: int, loop: Loop[float]) -> list[Message]:
        detector, rows, poses = self._detector, self._keyframes.rows, self._detector.database.poses
        ends, offset = np.array([loop.old, len(rows) - 1]), (loop.pose - poses[loop.old])[:2]
        shifts: Array | None = np.empty((0, 2))
        if not detector.is_slight(loop):
            pairs = np.column_stack([rows["covisible"], np.arange(len(rows))])
            pairs = pairs[np.diff(detector.travel[pairs])[:, 0] > CRITERIA.min_path]
            new = np.array((ends, offset, loop.measurement), LOOP)
            shifts = loop_shifts(poses, rows["variance"], pairs, new)
        if shifts is None:
            return []
        self._epoch += 1
        if len(shifts):
            poses[:, :2] += shifts
            self._last_shift, self._epoch_of_shift = shifts[-1], self._epoch
        rows["covisible"][-1] = loop.old
        detector.accept(loop.old)
        measured, shifted = (rows["id"][ends], offset, loop.measurement), rows["id"][: len(shifts)]
        return [LineLoopClosure(stamp, self._epoch, *measured, shifts, shifted.copy())]
