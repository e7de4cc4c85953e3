"""Placing an RGB-D frame in a stored map, by dense alignment with its keyframes."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.modes.atlanta.likeness import Likeness
from plumbline_slam.modes.atlanta.recall import Recall
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.sight import MIN_SHARED, Match, Sight, is_clashing
from plumbline_slam.modes.atlanta.stored_views import StoredViews
from plumbline_slam.modes.atlanta.tracking import MIN_KEYFRAME_SHARE, surface_share
from plumbline_slam.pipeline.fixes import Fix
from plumbline_slam.pipeline.localiser import Locator, Proof
from plumbline_slam.pipeline.messages import Message, Pose, Structure

FIXES, MISSES = 3, 4
"""See `Proof`. It asks for no travel, so that a robot finds itself before it sets off."""
UNCONFIRMED = 1.0
"""Metres after the last fix from which the pose is doubted, and the map searched."""
TURN_DRIFT = 3.0
"""In a metre, tracking drifts by one of the map's misfits in position, and so many in rotation."""
LOOK_PERIOD = 0.15
"""Seconds from one look to the next, at least."""
FRUITLESS, SLOW_PERIOD = 30, 0.6
"""After so many searches in a row that found nothing, as in new rooms, seconds between them."""
SPOTS_TO_KEEP, SPOTS_TO_FIND, SPOTS_AT_REST = 1, 2, 15
"""A match needs the first where it is expected and nothing speaks against it, and else the second.
A camera at rest gets no other view to check a new place by, and needs the third."""
SPOTS_TO_STEER = 5
"""A match that is to correct a vague guess needs so many, since it shuts out the search."""
LEAP = (0.3, 5.0)
"""No camera moves more between two frames than these metres plus this speed (m/s). Tracking that
says so has slid to a place of like shape, or has found the camera after it was carried."""
AT_REST = (0.01, math.radians(1.0))
"""Metres and radians from one look to the next."""
NEIGHBOURS = 3
"""So many of the keyframes nearest to a pose have a say on it."""
MAX_INTRUDING = 0.03
"""The share of the image that may show a surface where a keyframe saw through."""
SAME_POSE = (0.1, math.radians(3.0))
"""Metres and radians within which two matches are one."""
VAGUE = 0.1
VAGUE_SIGMAS = 3.0
"""Alignment may not reach from a guess with a sigma of more metres than the first. The whole map is
then searched, for a place within so many sigmas."""


class KeyframeLocator:
    _sight: Sight
    _stamp: int

    def __init__(self, views: StoredViews) -> None:
        self._views = views
        self._recall = Recall(self._views)
        self._last_look: Pose | None = None
        self._last_heard: Pose | None = None
        self._is_moving = False
        self._looks_in_doubt = 0
        """After a leap, until a fix."""
        self._fruitless = self._searched_at = 0
        self._found: list[Match] | None = None

    def hear(self, seen: Message, own: Pose) -> bool:
        if self._last_heard is not None and _is_leap(self._last_heard, own):
            self._looks_in_doubt = MISSES + 1
        last, self._last_heard = self._last_look, own
        if not isinstance(seen, Structure) or surface_share(seen) < MIN_KEYFRAME_SHARE:
            return False
        if last is not None and abs(own.stamp - last.stamp) < LOOK_PERIOD * NS_PER_SECOND:
            return False
        self._is_moving = last is None or not _is_within(
            last.map_from_camera, own.map_from_camera, AT_REST
        )
        self._sight, self._last_look, self._found = Sight(self._views, seen.view), own, None
        self._looks_in_doubt = max(self._looks_in_doubt - 1, 0)
        self._stamp = own.stamp
        return True

    def search(self) -> list[Fix]:
        waited = abs(self._stamp - self._searched_at) / NS_PER_SECOND
        if self._fruitless >= FRUITLESS and waited < SLOW_PERIOD:
            return []
        fixes = self._fixes(SPOTS_TO_FIND if self._is_moving else SPOTS_AT_REST)
        self._fruitless, self._searched_at = 0 if fixes else self._fruitless + 1, self._stamp
        return fixes

    def covers(self, guess: Fix) -> bool:
        """Only after a leap, or if the map is contradicted: a bare wall is found nowhere."""
        return self._looks_in_doubt > 0 or self._is_denied(guess.map_from_camera)

    def refine(self, guess: Fix) -> Fix | None:
        pose, spread = guess.map_from_camera, guess.covariance[:3, :3]
        is_vague = spread.diagonal().max() > VAGUE**2
        for keyframe in self._sight.nearest(pose, NEIGHBOURS):
            match = self._sight.match(keyframe, pose)
            if match and match.spots >= (SPOTS_TO_STEER if is_vague else _spots_to_keep(match)):
                self._looks_in_doubt = 0
                return match.fix(self._views.misfit)

        def sigmas(fix: Fix) -> float:
            miss = fix.map_from_camera[:3, 3] - pose[:3, 3]
            return math.sqrt(miss @ np.linalg.solve(spread + fix.covariance[:3, :3], miss))

        nearest = min(self._fixes(SPOTS_TO_STEER) if is_vague else [], key=sigmas, default=None)
        return nearest if nearest and sigmas(nearest) < VAGUE_SIGMAS else None

    def _fixes(self, spots: int) -> list[Fix]:
        """Anywhere in the map, with at least so many spots."""
        if self._found is None:
            self._found = self._places()
        return [match.fix(self._views.misfit) for match in self._found if match.spots >= spots]

    def _places(self) -> list[Match]:
        """The best match at each place that the frame fits, and that no keyframe there denies."""
        matches: list[Match] = []
        for keyframe, key_from_camera in self._recall.guesses(self._sight.view):
            guess = self._views.poses[keyframe] @ key_from_camera
            if any(m.spots >= SPOTS_AT_REST and _is_at(m, guess) for m in matches):
                continue
            match = self._sight.match(keyframe, guess)
            if match and match.spots >= SPOTS_TO_FIND and not _denies(match.likeness):
                matches.append(match)
        places: list[Match] = []
        for match in sorted(matches, key=lambda match: -match.spots):
            if not any(_is_at(place, match.map_from_camera) for place in places):
                places.append(match)
        return [place for place in places if not self._is_denied(place.map_from_camera)]

    def _is_denied(self, pose: Array) -> bool:
        """Whether most of the nearest keyframes that can judge this pose speak against it."""
        found = (self._sight.likeness(k, pose) for k in self._sight.nearest(pose, NEIGHBOURS))
        votes = [_denies(each) for each in found if each.compared >= MIN_SHARED]
        return 2 * sum(votes) > len(votes)


def _denies(found: Likeness) -> bool:
    return (
        found.intruding > MAX_INTRUDING or is_clashing(found) or found.shared < found.compared / 2
    )


def _spots_to_keep(match: Match) -> int:
    return SPOTS_TO_FIND if _denies(match.likeness) else SPOTS_TO_KEEP


def _is_leap(before: Pose, now: Pose) -> bool:
    metres = np.linalg.norm(now.map_from_camera[:3, 3] - before.map_from_camera[:3, 3])
    seconds = abs(now.stamp - before.stamp) / NS_PER_SECOND
    return bool(now.epoch == before.epoch and metres > LEAP[0] + LEAP[1] * seconds)


def _is_at(match: Match, pose: Array) -> bool:
    return _is_within(match.map_from_camera, pose, SAME_POSE)


def _is_within(first: Array, second: Array, limits: tuple[float, float]) -> bool:
    return bool((se3.sizes(se3.invert(first) @ second) < limits).all())


def locate(settings: AtlantaSettings, stored: Map) -> tuple[Locator, Proof]:
    views = StoredViews(stored)
    # With no mapping behind it, tracking never learns the warp, and misjudges distance by as much.
    drifts = views.misfit.metres + views.warp_share(), TURN_DRIFT * views.misfit.radians
    return KeyframeLocator(views), Proof(FIXES, 0.0, MISSES, *drifts, unconfirmed=UNCONFIRMED)
