"""Which way is up, from dominant directions."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array, pairs_of
from plumbline_slam.geometry import se3
from plumbline_slam.structure.evidence import MIN_PAIR_ANGLE, SAME_DIRECTION

ASSUMED_UP = np.array([0.0, -math.cos(0.25), -math.sin(0.25)])
"""In the optical frame: cameras are mostly held upright, looking a little down."""
TURNED_UPS = se3.rotation_from_vector(np.outer(range(4), (0.0, 0.0, math.pi / 2))) @ ASSUMED_UP
"""The same for a camera that is upright, on either side or upside down."""
TURNED_TILT = math.radians(70.0)
"""A camera whose known vertical is this far from the assumed one is held another way up."""
MAX_TILT = math.radians(55.0)
"""How far from ASSUMED_UP the vertical may be. One axis of any Manhattan frame is within this."""
LONE_FLOOR_TILT = math.radians(25.0)
"""A plane with nothing at right angles to it is the floor only this near to ASSUMED_UP."""
SAME_VERTICAL = math.radians(12.0)
"""A vertical this near to the expected one is that one."""
FIRST_SUPPORT = 0.15
"""Least total support of its directions for a vertical that was not expected."""
MIN_EXPLAINED = 0.35
"""Least share of the normals that true directions hold. A curved surface's facets give less."""
SECOND_SUPPORT = 0.03
"""Support from other directions below which a plane stands alone. A pattern's lines give less."""
RIVAL_FACTOR = 2.5
"""Factor by which an unexpected vertical's support must exceed the expected one's."""
CHOSEN_CREDIT = 10.0
"""Least accumulated support of a vertical that was chosen as up. It outlasts the frames whose
directions were found before the structure stage received that vertical."""
CREDIT_LIMIT = 300.0
"""Cap on a vertical's accumulated support, in full images of evidence."""


def in_frame(heights: Array) -> Array:
    """Which directions, given by their cosines to the vertical, are vertical or horizontal."""
    heights = np.abs(heights)
    return (heights > math.cos(SAME_DIRECTION)) | (heights < math.sin(SAME_DIRECTION))


def find_vertical(
    vectors: Array,
    supports: Array,
    expected: Array | None,
    surfaces: float = 0.0,
    assumed: Array = ASSUMED_UP,
) -> Array | None:
    """The vertical that the most evidence agrees with, or None if there is too little.

    Candidates are the directions themselves and the cross products of their pairs. The result
    is the weighted mean of the candidates that agree with the best. `surfaces` is the evidence of
    all the view's normals, also those that follow no direction. `assumed` is one of TURNED_UPS.
    """
    ups, weights = candidate_verticals(vectors, supports)
    members = in_frame(ups @ vectors.T)
    explained, upright = members @ supports, np.abs(ups @ assumed)
    strongest = (members * supports).max(axis=1, initial=0.0)
    is_alone = explained - strongest < SECOND_SUPPORT
    reach = np.where(is_alone, LONE_FLOOR_TILT, MAX_TILT)
    is_floor = (np.abs(ups @ vectors.T) > math.cos(SAME_DIRECTION)) @ supports >= strongest
    needed = max(FIRST_SUPPORT, MIN_EXPLAINED * surfaces)
    centre, scores = assumed, np.zeros(len(ups))
    if expected is not None:
        needed = max(needed, RIVAL_FACTOR * float(supports @ in_frame(vectors @ expected)))
        scores = explained * (np.abs(ups @ expected) > math.cos(SAME_VERTICAL))
        needed = max(needed, RIVAL_FACTOR * scores.max(initial=0.0))
    unexpected = (upright > np.cos(reach)) & (explained >= needed) & (is_floor | ~is_alone)
    if unexpected.any():
        # In a Manhattan scene every axis explains everything, and the most upright one wins.
        scores = unexpected * explained * upright
    elif expected is not None:
        centre = expected
    if not scores.any():
        return None
    best = ups[scores.argmax()]
    cosines = ups @ best * np.sign(best @ centre)
    agreeing = weights * np.sign(cosines) * (np.abs(cosines) > math.cos(SAME_DIRECTION))
    return se3.unit(agreeing @ ups)


def assumed_up(known: Array, assumed: Array) -> Array:
    """The one of TURNED_UPS that suits a known vertical: `assumed`, for as long as that does."""
    is_turned = known @ assumed < math.cos(TURNED_TILT)
    return TURNED_UPS[(TURNED_UPS @ known).argmax()] if is_turned else assumed


def candidate_verticals(vectors: Array, supports: Array) -> tuple[Array, Array]:
    """The directions and the cross products of their pairs, each with its weight."""
    first, second = pairs_of(len(vectors))
    crossings = se3.cross(vectors[first], vectors[second])
    sines = np.linalg.norm(crossings, axis=1)
    weights = sines**2 / (1 / supports[first] + 1 / supports[second])
    clear = sines > math.sin(MIN_PAIR_ANGLE)
    return np.vstack([vectors, se3.unit(crossings[clear])]), np.append(supports, weights[clear])


class VerticalVote:
    """Decides when a map should take another vertical: the first may have been a tilted box's."""

    def __init__(self) -> None:
        self._credit = 0.0
        self._rival = np.zeros(3)
        self._rival_credit = 0.0

    def overrule(self) -> None:
        """Record that the map was rotated to another vertical, on other evidence."""
        self._credit, self._rival = max(self._credit, CHOSEN_CREDIT), np.zeros(3)

    def elects(self, up: Array, support: float) -> bool:
        """Count one frame's vertical, in the map's frame, and say if it should replace z."""
        if up[2] > math.cos(SAME_DIRECTION) and self._credit > 0:
            self._credit = min(self._credit + support, CREDIT_LIMIT)
            return False
        if up @ self._rival < math.cos(SAME_DIRECTION):
            self._rival, self._rival_credit = up, 0.0
        self._rival_credit += support
        if self._rival_credit <= self._credit:
            return False
        self._credit, self._rival = self._rival_credit, np.zeros(3)
        return True
