"""Placing an RGB-D frame in a stored map, by matching it with the keyframes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.modes.atlanta.recall import Recall
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.stored_views import StoredViews
from plumbline_slam.modes.atlanta.tracking import MIN_KEYFRAME_SHARE, surface_share
from plumbline_slam.modes.atlanta.view_match import (
    MIN_SHARED,
    PreparedView,
    ViewMatch,
    compared,
    is_other_shape,
    match_anywhere,
    match_from,
    match_near,
)
from plumbline_slam.pipeline.fixes import Fix
from plumbline_slam.pipeline.localiser import SAME_PLACE, Locator, Proof, agrees
from plumbline_slam.pipeline.messages import Message, Pose, Structure
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.place.verification import solve_pose

FIXES, MISSES = 3, 4
"""See `Proof`. It asks for no travel, so that a robot finds itself before it sets off."""
UNCONFIRMED = 1.0
"""Metres after the last fix from which the pose is doubted, and the map searched."""
TURN_DRIFT = 3.0
"""In a metre, tracking drifts by one of the map's misfits in position, and so many in rotation."""
LOOK_PERIOD, SETTLED_PERIOD = 0.15, 0.3
"""Seconds from one look to the next. A camera that is slower than the first has one each frame."""
EAGER = 6
"""With no hypothesis, so many frames in a row are searched: one of them may be sharp."""
FRUITLESS, SLOW_PERIOD = 30, 0.6
"""After so many searches in a row that found nothing, as in new rooms, seconds between them."""
TO_FIND, TO_STEER, CERTAIN = 3, 5, 15
"""The support that a match needs: to propose a place; to correct a pose by more than its sigmas;
and where no other view can check it, as at rest. Any will do where the match is expected."""
UNMISTAKABLE = 40
"""With this support a place is proposed though its light or its furniture has changed."""
LEAP = (0.3, 5.0)
"""No camera moves more between two frames than these metres plus this speed (m/s). Tracking that
says so has slid to a place of like shape, or has found the camera after it was carried."""
AT_REST = (0.01, math.radians(1.0))
"""Metres and radians from one look to the next."""
NEIGHBOURS = 3
"""So many of the keyframes nearest to a pose have a say on it."""
NEAR = (1.5, math.radians(45.0))
"""A keyframe that is more metres away, or looks more radians aside, is no neighbour."""
STEP_WEIGHT = 0.5
"""Between two views, a metre between the cameras counts as so many between what they look at."""
UNLIKE, DEFICITS, SAMPLED_PAIRS = 0.5, 6.0, 8
"""Images speak against a pose if their correlation is under the first, and lacks the second times
what is usual among so many pairs of keyframes."""
TO_PROPOSE, PROPOSING_DEFICITS = 0.65, 4.0
"""The same for a match that is to propose a place: like furniture lines up in another room too."""
TELLING_SHARE = 0.4
"""Unless it is certain, such a match must cover this share of the view."""
USUAL_RANGE, USUAL_BASELINE = 2.0, 0.15
"""Metres. A fix has the variance of the map's misfit at the first, and twice that from the second
beside its keyframe. They are fitted to motion capture."""
DELAY_SIGMA = 0.012
"""Seconds by which one frame's depth may be earlier or later than the calibration says."""
VAGUE = 0.1
VAGUE_SIGMAS = 3.0
"""Alignment may not reach from a guess with a sigma of more metres than the first. The whole map is
then searched, for a place within so many sigmas."""


@dataclass(frozen=True)
class _Placed:
    """A match with a keyframe, in the map."""

    match: ViewMatch
    map_from_camera: Array

    def is_at(self, pose: Array) -> bool:
        return se3.is_within(self.map_from_camera, pose, SAME_PLACE)


class KeyframeLocator:
    _query: PreparedView
    _stamp: int

    def __init__(self, views: StoredViews) -> None:
        self._views = views
        self._recall = Recall(self._views)
        self._last_look: Pose | None = None
        self._last_heard: Pose | None = None
        self._is_new_view = False
        """Whether the camera has had the time and the motion to see something else."""
        self._is_urgent = False
        """Whether the next frame is looked at however soon it comes."""
        self._has_guess = False
        """Whether this look was for any hypothesis."""
        self._is_placed = False
        """Whether this look has found the frame anywhere."""
        self._is_settled = False
        """Whether it found the frame where expected, with good support and nobody in the way."""
        self._looks_in_doubt = 0
        """After a leap, until a fix."""
        self._fruitless = self._searched_at = 0
        self._found: list[_Placed] | None = None

    def hear(self, seen: Message, own: Pose) -> bool:
        last, before, self._last_heard = self._last_look, self._last_heard, own
        if before is not None and _is_leap(before, own):
            self._looks_in_doubt, self._is_urgent = MISSES + 1, True
        if not isinstance(seen, Structure) or surface_share(seen) < MIN_KEYFRAME_SHARE:
            return False
        period = SETTLED_PERIOD if self._is_settled else LOOK_PERIOD
        is_due = _seconds(last, own) >= period or _seconds(before, own) >= LOOK_PERIOD
        has_coasted = max(own.state, (before or own).state) >= TrackingState.COASTING
        if not (is_due or self._is_urgent or (has_coasted and self._is_placed)):
            return False
        self._is_new_view = last is None or (
            is_due and not se3.is_within(last.map_from_camera, own.map_from_camera, AT_REST)
        )
        timing = Timing(_velocity(before, own), delay_sigma=DELAY_SIGMA)
        self._query = PreparedView(
            seen.view.calibrated(self._views.calibration_for(seen.view), timing)
        )
        self._last_look, self._stamp, self._found = own, own.stamp, None
        self._looks_in_doubt = max(self._looks_in_doubt - 1, 0)
        self._is_urgent = self._is_placed = self._is_settled = self._has_guess = False
        return True

    def search(self) -> list[Fix]:
        waited = abs(self._stamp - self._searched_at) / NS_PER_SECOND
        if self._fruitless >= FRUITLESS and waited < SLOW_PERIOD:
            return []
        found = self._anywhere(TO_FIND if self._is_new_view else CERTAIN)
        self._fruitless, self._searched_at = 0 if found else self._fruitless + 1, self._stamp
        is_certain = len(found) == 1 and found[0].match.support >= CERTAIN
        self._is_urgent = is_certain or (not (found or self._has_guess) and self._fruitless < EAGER)
        return [self._fix(place) for place in found]

    def covers(self, guess: Fix) -> bool:
        """Only with evidence against the guess: a bare or blurred view is found nowhere."""
        pose = guess.map_from_camera
        return self._is_placed or self._looks_in_doubt > 0 or self._is_denied(pose)

    def refine(self, guess: Fix) -> Fix | None:
        pose, spread = guess.map_from_camera, guess.covariance[:3, :3]
        is_vague, self._has_guess = spread.diagonal().max() > VAGUE**2, True
        best, fix = 0, None
        for place in self._around(pose):
            found, match = self._fix(place), place.match
            is_expected = not (is_vague or match.is_contradicted) and agrees(guess, found)
            if match.support > best and (is_expected or match.support >= TO_STEER):
                best, fix = match.support, found
                # Someone in the way may have pulled the alignment; other keyframes can show that.
                if is_expected and not is_other_shape(match.consistency):
                    self._is_settled = best >= TO_STEER
                    break
        if fix is not None:
            self._looks_in_doubt, self._is_placed = 0, best >= TO_STEER
            self._is_urgent = best >= CERTAIN and not agrees(guess, fix)
            return fix

        def sigmas(fix: Fix) -> float:
            miss = fix.map_from_camera[:3, 3] - pose[:3, 3]
            return math.sqrt(miss @ np.linalg.solve(spread + fix.covariance[:3, :3], miss))

        fixes = map(self._fix, self._anywhere(TO_STEER) if is_vague else [])
        nearest = min(fixes, key=sigmas, default=None)
        return nearest if nearest and sigmas(nearest) < VAGUE_SIGMAS else None

    def _around(self, pose: Array) -> Iterator[_Placed]:
        """Matches with the keyframes near a pose, the cheapest first."""
        for rank, keyframe in enumerate(self._neighbours(pose)):
            key, map_from_key = self._recall.keyframe(keyframe), self._views.poses[keyframe]
            if match := match_near(key, self._query, se3.invert(map_from_key) @ pose):
                yield self._placed(keyframe, match)
            if not rank and (match := match_anywhere(key, self._query)):
                yield self._placed(keyframe, match)

    def _anywhere(self, support: int) -> list[_Placed]:
        if self._found is None:
            self._found = self._places()
        return [place for place in self._found if place.match.support >= support]

    def _places(self) -> list[_Placed]:
        """The best match at each place that the frame fits, and that no keyframe there denies."""
        places: list[_Placed] = []
        for place in sorted(self._matches(self._query), key=lambda place: -place.match.support):
            is_known = any(other.is_at(place.map_from_camera) for other in places)
            if self._may_propose(place.match) and not is_known:
                places.append(place)
        places = [p for p in places if p.match.is_wide or not self._is_denied(p.map_from_camera)]
        return [] if places and self._fits_better_mirrored(places[0].match) else places

    def _matches(self, query: PreparedView) -> list[_Placed]:
        found: list[_Placed] = []
        for keyframe in self._recall.by_features(query.features):
            key = self._recall.keyframe(keyframe)
            if (sparse := solve_pose(key.features, query.features)) is None:
                continue
            pose = self._views.poses[keyframe] @ sparse.key_from_query
            if any(place.match.support >= CERTAIN and place.is_at(pose) for place in found):
                continue
            if match := match_from(key, query, sparse):
                found.append(self._placed(keyframe, match))
        if not any(place.match.support >= CERTAIN for place in found):
            found += [
                self._placed(keyframe, match)
                for keyframe, guess in self._recall.by_sketch(query.view)
                if (match := match_near(self._recall.keyframe(keyframe), query, guess))
            ]
        return found

    def _fits_better_mirrored(self, match: ViewMatch) -> bool:
        """Whether the frame is of a mapped room's mirror image, as the flat next door often is."""
        return match.support < UNMISTAKABLE and any(
            other.match.support > match.support
            and other.match.consistency.correlation > match.consistency.correlation
            for other in self._matches(PreparedView(self._query.view.mirrored()))
        )

    def _may_propose(self, match: ViewMatch) -> bool:
        least = min(TO_PROPOSE, 1 - PROPOSING_DEFICITS * self._usual_deficit)
        is_alike = match.consistency.correlation >= least or match.support >= UNMISTAKABLE
        is_telling = match.consistency.shared >= TELLING_SHARE or match.support >= CERTAIN
        return is_alike and is_telling and match.support >= TO_FIND and not match.is_contradicted

    def _neighbours(self, pose: Array) -> list[int]:
        """The keyframes whose views are most like that from this pose, the best first."""
        poses, depth = self._views.poses, self._query.depth
        steps, turns = poses[:, :3, 3] - pose[:3, 3], poses[:, :3, 2] - pose[:3, 2]
        distances = np.linalg.norm(steps, axis=1)
        near = np.flatnonzero((distances < NEAR[0]) & (np.linalg.norm(turns, axis=1) < NEAR[1]))
        scores = np.linalg.norm(steps + depth * turns, axis=1) + STEP_WEIGHT * distances
        return near[np.argsort(scores[near], kind="stable")[:NEIGHBOURS]].tolist()

    def _is_denied(self, pose: Array) -> bool:
        """Whether most of the nearest keyframes that can judge this pose speak against it."""
        found = (
            compared(self._recall.keyframe(k), self._query, se3.invert(self._views.poses[k]) @ pose)
            for k in self._neighbours(pose)
        )
        unlike = min(UNLIKE, 1 - DEFICITS * self._usual_deficit)
        votes = [
            is_other_shape(each) or each.correlation < unlike
            for each in found
            if each.compared >= MIN_SHARED
        ]
        return 2 * sum(votes) > len(votes)

    @cached_property
    def _usual_deficit(self) -> float:
        """By how much the map's own successive keyframes correlate under one: more with blur."""
        poses, deficits = self._views.poses, []
        for k in range(1, len(poses), len(poses) // SAMPLED_PAIRS + 1):
            pair = self._recall.keyframe(k - 1), self._recall.keyframe(k)
            deficits.append(1 - compared(*pair, se3.invert(poses[k - 1]) @ poses[k]).correlation)
        return float(np.median(deficits or [0.0]))

    def _placed(self, keyframe: int, match: ViewMatch) -> _Placed:
        return _Placed(match, se3.renormalised(self._views.poses[keyframe] @ match.key_from_query))

    def _fix(self, place: _Placed) -> Fix:
        match, misfit = place.match, self._views.misfit
        own = misfit.scale**2 * np.linalg.inv(match.information)
        # The calibration's errors grow with the range and the baseline.
        baseline = np.linalg.norm(match.key_from_query[:3, 3]) / USUAL_BASELINE
        factor = (1 + baseline**2) * (self._query.depth / USUAL_RANGE) ** 2
        own += factor * se3.carried_covariance(misfit.covariance, match.key_from_query)
        turn = se3.turned_axes(place.map_from_camera)
        return Fix(place.map_from_camera, turn @ own @ turn.T)


def _seconds(before: Pose | None, now: Pose) -> float:
    return math.inf if before is None else abs(now.stamp - before.stamp) / NS_PER_SECOND


def _is_leap(before: Pose, now: Pose) -> bool:
    metres = np.linalg.norm(now.map_from_camera[:3, 3] - before.map_from_camera[:3, 3])
    return bool(now.epoch == before.epoch and metres > LEAP[0] + LEAP[1] * _seconds(before, now))


def _velocity(before: Pose | None, now: Pose) -> Array:
    """As a small motion per second; zero if the step is not the camera's own."""
    if before is None or before.epoch != now.epoch or _is_leap(before, now):
        return np.zeros(6)
    step = se3.to_vector(se3.invert(before.map_from_camera) @ now.map_from_camera)
    return step * NS_PER_SECOND / max(now.stamp - before.stamp, 1)


def locate(settings: AtlantaSettings, stored: Map) -> tuple[Locator, Proof]:
    views = StoredViews(stored)
    drifts = views.misfit.metres, TURN_DRIFT * views.misfit.radians
    return KeyframeLocator(views), Proof(
        FIXES, 0.0, MISSES, *drifts, unconfirmed=UNCONFIRMED, adapts=True
    )
