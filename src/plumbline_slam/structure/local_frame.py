"""The dominant directions in the camera's frame, by tracking and detection."""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.structure.detection import detect_frame
from plumbline_slam.structure.evidence import Evidence, Lines
from plumbline_slam.structure.mean_shift import mean_shift

SAME_DIRECTION = math.radians(5.0)
"""Directions this close are one, and a plane or horizontal this far off is not in the frame."""
BANDWIDTHS = tuple(map(math.radians, (7.0, 3.5, 2.0)))
"""Of mean shift. The wide ones are used only if the last finds nothing near the seed."""
MIN_SUPPORT = 0.015
"""The least evidence for a direction; an image full of one plane gives 1."""
MIN_SEGMENTS = 4
"""A direction that too few normals support needs so many segments."""
FULL_SUPPORT_SIGMA = math.radians(0.15)
"""A direction's sigma at support 1; it grows with the inverse square root."""
DETECTION_PERIOD = 30
SHORT_DETECTION_PERIOD = 5
"""Frames between detections: normally, and while fewer than two directions are tracked."""
ASSUMED_UP = np.array([0.0, -math.cos(0.25), -math.sin(0.25)])
"""In the optical frame: cameras are mostly held upright, looking a little down."""
MAX_TILT = math.radians(55.0)
"""How far from ASSUMED_UP the vertical may be. One axis of any Manhattan frame is within this."""
KNOWN_TILT = math.radians(6.0)
"""How far from a known vertical the detection looks."""
LONE_FLOOR_TILT = math.radians(25.0)
"""A plane with nothing at right angles to it is the floor only this near to ASSUMED_UP."""
FIRST_SUPPORT = 0.15
"""The least evidence, of all its directions together, to declare the vertical."""
MIN_WALL_ANGLE = math.radians(25.0)
"""Two horizontals must cross at this to give the vertical."""


@dataclass(frozen=True)
class Directions:
    """Dominant directions in the optical frame. Their signs mean nothing."""

    vectors: Array
    """Dx3 unit vectors, as measured."""
    tracks: Array
    """D ids; a direction keeps its id for as long as it is tracked."""
    supports: Array
    """D amounts of evidence; an image full of one plane gives 1."""
    up: Array | None
    """The vertical, pointing up, if these directions determine it."""

    @property
    def sigmas(self) -> Array:
        """Radians."""
        return FULL_SUPPORT_SIGMA / np.sqrt(self.supports)

    def selected(self, which: Array) -> "Directions":
        return Directions(self.vectors[which], self.tracks[which], self.supports[which], self.up)

    def constrained(self) -> Array:
        """The vectors under the Atlanta constraint: exactly vertical or exactly horizontal."""
        if self.up is None:
            return self.vectors
        heights = self.vectors @ self.up
        along = np.outer(heights, self.up)
        return se3.unit(np.where(np.abs(heights)[:, None] > 0.5, along, self.vectors - along))


NO_DIRECTIONS = Directions(np.empty((0, 3)), np.empty(0, np.int64), np.empty(0), None)


class DirectionTracker:
    """Follows directions from frame to frame, and now and then looks for new ones."""

    def __init__(self, manhattan: bool) -> None:
        self._manhattan = manhattan
        self._last = NO_DIRECTIONS
        self._next_track = 0
        self._frames_since_detection = DETECTION_PERIOD

    def update(
        self, evidence: Evidence, lines: Lines, turn: Array, expected: Array, up: Array | None
    ) -> Directions:
        """The directions in a new frame.

        `turn` is the predicted rotation `now_from_last`. `expected` (Nx3) holds the map's
        directions at the predicted pose, and `up` the vertical there, if it is known.
        """
        found = replace(NO_DIRECTIONS, up=up)
        seeds = self._last.constrained() @ turn.T
        for k in np.argsort(-self._last.supports, kind="stable"):
            found = self._follow(found, evidence, lines, seeds[k], int(self._last.tracks[k]))
        for seed in expected:
            found = self._follow(found, evidence, lines, seed, None)
        self._frames_since_detection += 1
        period = DETECTION_PERIOD if len(found.tracks) >= 2 else SHORT_DETECTION_PERIOD
        if self._frames_since_detection >= period and evidence.weights.sum() > MIN_SUPPORT:
            self._frames_since_detection = 0
            for seed in self._detect(evidence, find_vertical(found, up)):
                found = self._follow(found, evidence, lines, seed, None)
        if up is None and self._last.up is not None:
            up = turn @ self._last.up
        self._last = _atlanta_subset(found, find_vertical(found, up))
        return self._last

    def _detect(self, evidence: Evidence, up: Array | None) -> Array:
        centre, tilt = (ASSUMED_UP, MAX_TILT) if up is None else (up, KNOWN_TILT)
        return detect_frame(evidence.vectors, evidence.weights, centre, tilt, self._manhattan)

    def _follow(
        self, found: Directions, evidence: Evidence, lines: Lines, seed: Array, track: int | None
    ) -> Directions:
        """`found` and the mode near `seed`, if there is one and it is not among them yet."""
        vector, support = mean_shift(evidence.vectors, evidence.weights, seed, BANDWIDTHS[-1])
        if support < MIN_SUPPORT and track is not None:
            vector = seed
            for bandwidth in BANDWIDTHS:
                vector, support = mean_shift(evidence.vectors, evidence.weights, vector, bandwidth)
        repeated = (np.abs(found.vectors @ vector) > math.cos(SAME_DIRECTION)).any()
        if support < MIN_SUPPORT or repeated or _is_chance_crossing(vector, evidence, lines):
            return found
        if track is None:
            track, self._next_track = self._next_track, self._next_track + 1
        return replace(
            found,
            vectors=np.vstack([found.vectors, vector]),
            tracks=np.append(found.tracks, track),
            supports=np.append(found.supports, support),
        )


def _is_chance_crossing(vector: Array, evidence: Evidence, lines: Lines) -> bool:
    """Any two lines cross somewhere, and the edges of a box meet in threes."""
    normals = slice(evidence.normal_count)
    near = np.abs(evidence.vectors[normals] @ vector) > math.cos(SAME_DIRECTION)
    if evidence.weights[normals] @ near >= MIN_SUPPORT / 2:
        return False
    return bool((lines.following(vector[None]) == 0).sum() < MIN_SEGMENTS)


def find_vertical(directions: Directions, expected: Array | None) -> Array | None:
    """The vertical that the most evidence agrees with, or None if there is too little.

    Candidates are the directions themselves and the cross products of their pairs. The result
    is the weighted mean of the candidates that agree with the best.
    """
    vectors, supports = directions.vectors, directions.supports
    candidates = list(zip(vectors, supports, strict=True))
    for i, j in combinations(range(len(vectors)), 2):
        crossing = se3.cross(vectors[i], vectors[j])
        sine = float(np.linalg.norm(crossing))
        if sine > math.sin(MIN_WALL_ANGLE):
            candidates.append((crossing / sine, sine**2 / (1 / supports[i] + 1 / supports[j])))
    if not candidates:
        return None
    centre = ASSUMED_UP if expected is None else expected
    ups, weights = (np.array(column) for column in zip(*candidates, strict=True))
    ups *= np.where(ups @ centre < 0, -1.0, 1.0)[:, None]
    members = _in_frame(ups @ vectors.T)
    explained, upright = members @ supports, ups @ centre
    if expected is None:
        reach = np.where(members.sum(axis=1) >= 2, MAX_TILT, LONE_FLOOR_TILT)
        allowed = (upright > np.cos(reach)) & (explained >= FIRST_SUPPORT)
    else:
        allowed = upright > math.cos(2 * KNOWN_TILT)
    if not allowed.any():
        return None
    # In a Manhattan scene every axis explains everything, and the most upright one wins.
    best = ups[np.argmax(allowed * explained * upright)]
    return se3.unit((weights * (ups @ best > math.cos(SAME_DIRECTION))) @ ups)


def _in_frame(heights: Array) -> Array:
    """Which directions, given by their cosines to the vertical, are vertical or horizontal."""
    heights = np.abs(heights)
    return (heights > math.cos(SAME_DIRECTION)) | (heights < math.sin(SAME_DIRECTION))


def _atlanta_subset(directions: Directions, up: Array | None) -> Directions:
    """The directions without the slanted ones, as far as the vertical is known."""
    directions = replace(directions, up=up)
    return directions if up is None else directions.selected(_in_frame(directions.vectors @ up))
