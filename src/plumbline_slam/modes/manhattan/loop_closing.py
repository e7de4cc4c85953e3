"""The loop-closing stage: BRIEF-Gist proposes, the lines verify, and a pose graph corrects.

Lee et al., Sec. III-F and III-G.
"""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.backend.line_tables import LOOP, NODE
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image import global_descriptor
from plumbline_slam.geometry import se2
from plumbline_slam.map.landmarks import line_matching as matching
from plumbline_slam.modes.manhattan import records
from plumbline_slam.modes.manhattan.loop_correction import close_floor_loop
from plumbline_slam.modes.manhattan.messages import LineLoopClosure, LineLoopQuery
from plumbline_slam.modes.manhattan.places import Places
from plumbline_slam.modes.manhattan.settings import ManhattanSettings
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.structure.level_lines import axis_vectors

MIN_PATH = 6.0
"""Minimum path length in metres round a loop, and between two loops that correct nothing."""
MIN_REACH = 0.5
"""Correction in metres that any loop may make, to allow for undetected slips."""
VIEW_DISTANCE = 0.8
VIEW_ANGLE = math.radians(20.0)
"""Largest distance (m) and angle (rad) between two keyframes that show the same place."""
MAX_DESCRIPTOR_DISTANCE = 0.25
DESCRIPTOR_MARGIN = 0.1
"""Largest global descriptor distance, and largest excess over the best, as fractions of the
bits."""
SLIP_SIZES = (0.1, 0.35)
SLIP_VARIANCE_FACTOR = 30.0
"""A rejected loop whose correction lies within `SLIP_SIZES` metres indicates an undetected slip:
that is more than its own error, and too little for a look-alike. It is retried with the steps'
variances multiplied by `SLIP_VARIANCE_FACTOR`."""
SEARCH_PERIOD = 2
"""Keyframes between searches, until one finds something."""
MIN_SCORE = 5.5
MIN_SHARE = 0.4
"""Minimum number of inlier segments, and their minimum fraction of the possible ones."""
MAX_RIVAL = 0.7
"""Largest score of a distinct shift, as a fraction of the best."""
MAX_SIGMA = 0.03
"""Largest position sigma of a match, in metres."""
CONFIRMATIONS = 3
CONFIRMATION_SPAN = 12
AGREEMENT = 0.04
"""`CONFIRMATIONS` of the last `CONFIRMATION_SPAN` keyframes must find the same shift, to within
`AGREEMENT` metres."""
SIGMA_FLOOR = 0.015
"""Sigma in metres added to that of a loop's fit."""
SLIGHT_SHIFT = 0.05
"""Metres. Matching in the map takes up a smaller error without a pose graph."""


class _Match(NamedTuple):
    new: int
    """A keyframe's id."""
    old: int
    """A row of the places."""
    placement: matching.Placement

    @property
    def size(self) -> float:
        return math.hypot(*self.placement.shift)


class LoopClosing:
    def __init__(self, settings: ManhattanSettings) -> None:
        self._max_drift = settings.loops.max_drift
        self._enabled = settings.loops.enabled and settings.method != "vanishing_points"
        self._places = Places()
        self._matches: list[_Match] = []
        self._epoch = self._epoch_of_shift = 0
        self._last_shift = np.zeros(2)
        self._path_at_loop = 0.0

    def handle(self, message: Message) -> list[Message]:
        if not self._enabled or not isinstance(message, LineLoopQuery) or not len(message.poses):
            return []
        self._remember(message)
        self._matches = [
            match for match in self._matches if message.id - match.new < CONFIRMATION_SPAN
        ]
        is_due = bool(self._matches) or message.id % SEARCH_PERIOD == 0
        if message.is_searched or not is_due or len(message.lines.axes) < MIN_SCORE:
            return []
        match = self._search(message)
        return self._close(message.stamp, match) if match and self._is_confirmed(match) else []

    def _remember(self, place: LineLoopQuery) -> None:
        places, pose = self._places, place.poses[-1, :3].copy()
        if len(place.repeats):
            places.prune(place.repeats, place.ties)
        if place.epoch < self._epoch_of_shift:
            # Mapping has not received the last correction yet.
            pose[:2] += self._last_shift
        else:
            places.move(place.poses[:-1, :3])
        places.add(place, pose)
        self._epoch = max(self._epoch, place.epoch)
        if place.looped_to >= 0:
            self._path_at_loop = places.rows["path"][-1]

    def _candidates(self) -> tuple[Array, Array]:
        """The rows of earlier keyframes within the possible drift, and that drift in metres."""
        places, here = self._places, self._places.rows[-1]
        pose, path, graph_distance = here["pose"], here["path"], here["remove"]
        farthest = MIN_REACH + self._max_drift * min(
            path, graph_distance + places.max_graph_distance
        )
        rows = places.near(pose, farthest + VIEW_DISTANCE, VIEW_ANGLE)
        old = places.rows[rows]
        lengths = np.minimum(path - old["path"], graph_distance + old["remove"])
        reaches = MIN_REACH + self._max_drift * lengths
        fits = (
            (old["path"] < path - MIN_PATH)
            & (np.hypot(*(old["pose"][:, :2] - pose[:2]).T) < reaches + VIEW_DISTANCE)
            & (np.abs(se2.wrapped(old["pose"][:, 2] - pose[2])) < VIEW_ANGLE)
            & (old["known"] >= MIN_SCORE)
        )
        return rows[fits], reaches[fits]

    def _search(self, place: LineLoopQuery) -> _Match | None:
        """The verified candidate that corrects most, unless another is a different place."""
        rows, (ids, reaches) = self._places.rows, self._candidates()
        path = rows["path"][-1]
        if not len(ids):
            return None
        distances = global_descriptor.distances(place.gist, rows["gist"][ids])
        if distances.min() > MAX_DESCRIPTOR_DISTANCE:
            return None
        # An error that later visits share shows only against the first one.
        is_alike = distances <= min(distances.min() + DESCRIPTOR_MARGIN, MAX_DESCRIPTOR_DISTANCE)
        is_first = rows["path"][ids] < rows["path"][ids[is_alike.argmax()]] + MIN_PATH / 2
        alike = sorted({int(distances.argmin()), int(distances[is_first].argmin())})
        matches = [match for k in alike if (match := self._verified(place, ids[k], reaches[k]))]
        if (
            not matches
            or math.dist(matches[0].placement.shift, matches[-1].placement.shift) > MIN_REACH
        ):
            return None
        match = max(matches, key=lambda each: each.size)
        # If the robot agrees with a still earlier visit, the visit in between is the wrong one.
        earliest = rows["path"][rows["tied_to"][-CONFIRMATION_SPAN:].min()]
        if match.size > SLIGHT_SHIFT and earliest < rows["path"][match.old] - MIN_PATH:
            return None
        return match if match.size > SLIGHT_SHIFT or path > self._path_at_loop + MIN_PATH else None

    def _verified(self, place: LineLoopQuery, old: int, reach: float) -> _Match | None:
        """Locate the new keyframe by the old one's lines (Lee et al., Sec. III-D), from its
        pose."""
        rows = self._places.rows
        known = self._places.known[rows["id"][old]]
        position, node = rows["pose"][old, :2], np.zeros(1, NODE)
        node["pose"], node["height"], node["pixel"] = place.poses[-1], place.height, place.pixel
        node["pose"][0, :2], node["stop"] = position, len(place.lines.axes)
        tables = records.sighting_records(place.lines, 0), records.line_records(known, position)
        pairs = matching.find_pairs(node, *tables, axis_vectors(place.azimuths), VIEW_DISTANCE)
        if len(pairs := matching.informative_pairs(pairs)) < MIN_SCORE:
            return None
        found = matching.place(pairs, VIEW_DISTANCE)
        found = found._replace(shift=found.shift + position - rows["pose"][-1, :2])
        needed = max(
            MIN_SCORE, MIN_SHARE * len(np.unique(pairs["sighting"])), found.rival / MAX_RIVAL
        )
        is_sound = (
            found.score >= needed and found.sigma < MAX_SIGMA and math.hypot(*found.shift) < reach
        )
        return _Match(place.id, old, found) if is_sound else None

    def _is_confirmed(self, match: _Match) -> bool:
        self._matches.append(match)
        shifts = (other.placement.shift for other in self._matches)
        return (
            sum(math.dist(match.placement.shift, shift) < AGREEMENT for shift in shifts)
            >= CONFIRMATIONS
        )

    def _close(self, stamp: int, match: _Match) -> list[Message]:
        rows, shift = self._places.rows, match.placement.shift
        self._matches.clear()
        offset = rows["pose"][-1, :2] + shift - rows["pose"][match.old, :2]
        ends, sigma = (
            np.array([match.old, len(rows) - 1]),
            math.hypot(match.placement.sigma, SIGMA_FLOOR),
        )
        shifts: Array | None = np.empty((0, 2))
        if match.size > SLIGHT_SHIFT:
            shifts = self._shifts(np.array((ends, offset, sigma), LOOP), match.size)
        if shifts is None:
            return []
        self._epoch += 1
        if len(shifts):
            self._places.move(rows["pose"] + np.pad(shifts, ((0, 0), (0, 1))))
            self._last_shift, self._epoch_of_shift = shifts[-1], self._epoch
        rows["tied_to"][-1], self._path_at_loop = match.old, rows["path"][-1]
        shifted = rows["id"][: len(shifts)].copy()
        return [
            LineLoopClosure(stamp, self._epoch, rows["id"][ends], offset, sigma, shifts, shifted)
        ]

    def _shifts(self, loop: Array, size: float) -> Array | None:
        """Each keyframe's shift (Lee et al., eq. 21), if a loop of `size` metres is accepted."""
        rows = self._places.rows
        edges = np.column_stack([rows["tied_to"], np.arange(len(rows))])
        edges = edges[rows["path"] - rows["path"][rows["tied_to"]] > MIN_PATH]
        shifts = close_floor_loop(rows["pose"], rows["variance"], edges, loop)
        if shifts is None and SLIP_SIZES[0] < size < SLIP_SIZES[1]:
            return close_floor_loop(
                rows["pose"], SLIP_VARIANCE_FACTOR * rows["variance"], edges, loop
            )
        return shifts
