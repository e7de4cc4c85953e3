"""The dominant directions in the camera's frame, by tracking and detection."""

import math
from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.structure.detection import detect_frame
from plumbline_slam.structure.evidence import MIN_PAIR_ANGLE, SAME_DIRECTION, Evidence, Lines
from plumbline_slam.structure.mean_shift import mean_shift
from plumbline_slam.structure.vertical import (
    ASSUMED_UP,
    MAX_TILT,
    MIN_EXPLAINED,
    assumed_up,
    find_vertical,
    in_frame,
)

BANDWIDTHS = tuple(map(math.radians, (7.0, 3.5, 2.0)))
"""Mean shift bandwidths (rad). The wide ones are used only if the last finds no mode at the
seed."""
MIN_SUPPORT = 0.015
"""The least evidence for a direction; an image full of one plane gives 1."""
MIN_SEGMENTS = 4
"""Number of segments needed for a direction that too few normals support."""
FULL_SUPPORT_SIGMA = math.radians(0.15)
"""A direction's sigma at support 1; it grows with the inverse square root."""
DETECTION_PERIOD = 30
SHORT_DETECTION_PERIOD = 10
FIRST_DETECTION_PERIOD = 5
"""Frames between detections: normally, while the directions are unreliable, and with no
vertical."""
AMPLE_SUPPORT = 0.04
"""Support from normals, for each of two distinct directions, at which lines are not needed."""
LINE_PERIOD, TEXTURED_LINE_PERIOD = 5, 15
"""Frames between line extractions while lines do not help, and in a textured scene. Every detection
falls on such a frame."""
KNOWN_TILT = math.radians(6.0)
"""Search radius (rad) of the detection about a trusted vertical."""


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
        """The vectors made exactly vertical or horizontal (Joo et al., Sec. 4.1.4)."""
        if self.up is None:
            return self.vectors
        heights = self.vectors @ self.up
        along = np.outer(heights, self.up)
        return se3.unit(np.where(np.abs(heights)[:, None] > 0.5, along, self.vectors - along))


NO_DIRECTIONS = Directions(np.empty((0, 3)), np.empty(0, np.int64), np.empty(0), None)


class DirectionTracker:
    """Tracks directions between frames, and periodically detects new ones (Joo et al., Alg. 1)."""

    def __init__(self, manhattan: bool) -> None:
        self._manhattan = manhattan
        self._last = NO_DIRECTIONS
        self._assumed_up = ASSUMED_UP
        self._next_track = 0
        self._frames_since_detection = DETECTION_PERIOD

    def needs_lines(self, normals: Evidence, turn: Array, is_textured: bool) -> bool:
        """Whether to extract lines. Never if the normals fix the rotation; only periodically if no
        track depends on lines, or if the scene `is_textured`, so that tracking needs no
        directions."""
        period = TEXTURED_LINE_PERIOD if is_textured else LINE_PERIOD
        is_due = (self._frames_since_detection + 1) % period == 0
        if is_textured and not is_due:
            return False
        seeds = self._last.vectors @ turn.T
        modes = [mean_shift(normals.vectors, normals.weights, s, BANDWIDTHS[-1]) for s in seeds]
        supports = np.array([support for _, support in modes])
        held = seeds[supports >= AMPLE_SUPPORT]
        if (np.abs(held @ held.T) < math.cos(MIN_PAIR_ANGLE)).any():
            return False
        return is_due or self._last.up is None or bool((supports < AMPLE_SUPPORT).any())

    def update(
        self,
        evidence: Evidence,
        lines: Lines,
        turn: Array,
        expected: Array,
        up: Array | None,
        is_textured: bool = False,
    ) -> Directions:
        """The directions in a new frame.

        `turn` is the predicted rotation `now_from_last`. `expected` (Nx3) holds the map's
        directions at the predicted pose, and `up` the vertical there, if it is known.
        """
        found = NO_DIRECTIONS
        seeds = self._last.constrained() @ turn.T
        for k in np.argsort(-self._last.supports, kind="stable"):
            found = self._follow(found, evidence, lines, seeds[k], int(self._last.tracks[k]))
        for seed in expected:
            found = self._follow(found, evidence, lines, seed, None)
        if up is not None:
            self._assumed_up = assumed_up(up, self._assumed_up)
        elif self._last.up is not None:
            up = turn @ self._last.up
        surfaces = evidence.weights[: evidence.normal_count].sum()
        is_sound = len(found.tracks) >= 2 and found.supports.sum() >= MIN_EXPLAINED * surfaces
        period = DETECTION_PERIOD if is_sound or is_textured else SHORT_DETECTION_PERIOD
        if up is None:
            period = FIRST_DETECTION_PERIOD
        self._frames_since_detection += 1
        if self._frames_since_detection >= period and evidence.weights.sum() > MIN_SUPPORT:
            self._frames_since_detection = 0
            for seed in self._detect(evidence, up if is_sound else None):
                found = self._follow(found, evidence, lines, seed, None)
        # A first vertical needs a detection, or it could miss most of what the view shows.
        if up is not None or self._frames_since_detection == 0:
            up = find_vertical(found.vectors, found.supports, up, surfaces, self._assumed_up)
        self._last = _atlanta_subset(found, up)
        return self._last

    def _detect(self, evidence: Evidence, up: Array | None) -> Array:
        """Seeds for directions, the best supported first."""
        centre, tilt = (self._assumed_up, MAX_TILT) if up is None else (up, KNOWN_TILT)
        frame = detect_frame(evidence.vectors, evidence.weights, centre, tilt, self._manhattan)
        # Lines run along walls, at right angles to their normals.
        seeds = np.vstack([frame, se3.cross(frame[0], frame[1:])])
        masses = [
            mean_shift(evidence.vectors, evidence.weights, s, BANDWIDTHS[-1])[1] for s in seeds
        ]
        return seeds[np.argsort(masses, kind="stable")[::-1]]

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
        if support < MIN_SUPPORT or repeated or _is_chance_crossing(vector, found, evidence, lines):
            return found
        if track is None:
            track, self._next_track = self._next_track, self._next_track + 1
        return replace(
            found,
            vectors=np.vstack([found.vectors, vector]),
            tracks=np.append(found.tracks, track),
            supports=np.append(found.supports, support),
        )


def _is_chance_crossing(vector: Array, found: Directions, evidence: Evidence, lines: Lines) -> bool:
    """Whether a mode lacks support: any two lines cross, and a box's edges meet in threes."""
    normals = slice(evidence.normal_count)
    near = np.abs(evidence.vectors[normals] @ vector) > math.cos(SAME_DIRECTION)
    if evidence.weights[normals] @ near >= MIN_SUPPORT / 2:
        return False
    followed = lines.following(np.vstack([vector, found.vectors]))
    return bool((followed == 0).sum() < MIN_SEGMENTS)


def _atlanta_subset(directions: Directions, up: Array | None) -> Directions:
    """The directions without the slanted ones, as far as the vertical is known."""
    directions = replace(directions, up=up)
    return directions if up is None else directions.selected(in_frame(directions.vectors @ up))
