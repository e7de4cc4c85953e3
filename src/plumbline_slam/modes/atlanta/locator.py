"""Localising an RGB-D frame in a stored map, by matching it with the keyframes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.atlanta.messages import Structure
from plumbline_slam.modes.atlanta.retrieval import KeyframeRetrieval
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
from plumbline_slam.pipeline.localiser import SAME_PLACE, AcceptanceCriteria, Locator, agrees
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.place.measurement import PoseMeasurement
from plumbline_slam.place.verification import solve_pose

FIXES, MISSES = 3, 4
"""See `AcceptanceCriteria`. No travel is required, so that a robot localises before it moves."""
UNCONFIRMED = 1.0
"""Metres of travel without a pose measurement after which the whole map is searched again."""
ROTATION_DRIFT = 3.0
"""Rotation drift per metre, in multiples of the map's rotation residual. For position it is one."""
LOOK_PERIOD, SETTLED_PERIOD = 0.15, 0.3
"""Seconds between queries, normally and once well localised. If frames are LOOK_PERIOD or more
apart, each is queried."""
EAGER_SEARCHES = 6
"""Number of consecutive frames searched when there is no hypothesis, as some may be blurred."""
MAX_FAILED_SEARCHES, SLOW_PERIOD = 30, 0.6
"""Number of consecutive failed searches, as in new rooms, after which searches slow down, and the
seconds between them from then on."""
PROPOSE_SUPPORT, CORRECT_SUPPORT, CERTAIN = 3, 5, 15
"""Support that a match needs to propose a place, to correct a pose beyond its covariance, and to
stand unconfirmed by another view, as at rest. A match at the predicted pose needs no minimum."""
UNMISTAKABLE = 40
"""Support from which a place is proposed despite low correlation, as under changed lighting."""
MAX_JUMP = (0.3, 5.0)
"""Largest plausible motion between frames: metres, plus a speed in m/s. A larger jump means that
tracking has matched a similar place, or has recovered from a kidnap."""
AT_REST = (0.01, math.radians(1.0))
"""Motion (m, rad) between queries below which the camera is at rest."""
NEIGHBOURS = 3
"""Number of nearest keyframes that vote on a pose."""
NEAR = (1.5, math.radians(45.0))
"""Largest distance (m) and angle between optical axes (rad) of a neighbouring keyframe."""
STEP_WEIGHT = 0.5
"""Weight of the distance between two cameras, relative to that between the points they look at."""
REJECT_CORRELATION, DEFICITS, SAMPLED_PAIRS = 0.5, 6.0, 8
"""A keyframe votes against a pose if the correlation is under both REJECT_CORRELATION and one minus
DEFICITS times the usual deficit, which is measured on SAMPLED_PAIRS pairs of keyframes."""
PROPOSE_CORRELATION, PROPOSING_DEFICITS = 0.65, 4.0
"""The same two limits for proposing a place; stricter, as similar furniture aligns in any room."""
PROPOSE_OVERLAP = 0.4
"""Share of the view that a proposing match must cover, unless its support reaches CERTAIN."""
USUAL_RANGE, USUAL_BASELINE = 2.0, 0.15
"""Scene depth (m) at which a pose measurement has the map's residual variance, and baseline (m) to
the keyframe at which that variance doubles. Both are fitted to motion capture."""
DELAY_SIGMA = 0.012
"""Sigma (s) of one frame's depth delay about the calibrated value."""
MAX_GUESS_SIGMA = 0.1
SEARCH_GATE_SIGMAS = 3.0
"""Position sigma (m) of a guess above which alignment may not converge, and the gate in sigmas for
the global search that is then made."""


@dataclass(frozen=True)
class _Placed:
    """A match with a keyframe, and the resulting camera pose in the map."""

    match: ViewMatch
    map_from_camera: Array

    def is_at(self, pose: Array) -> bool:
        return se3.is_within(self.map_from_camera, pose, SAME_PLACE)


class KeyframeLocator:
    _query: PreparedView
    _stamp: int

    def __init__(self, views: StoredViews) -> None:
        self._views = views
        self._recall = KeyframeRetrieval(self._views)
        self._last_query: Pose | None = None
        self._last_pose: Pose | None = None
        self._is_new_view = False
        """Whether enough time and motion have passed for the query to show a new view."""
        self._is_urgent = False
        """Whether the next frame is queried regardless of the period."""
        self._has_guess = False
        """Whether this query has refined any hypothesis."""
        self._is_placed = False
        """Whether this query has localised the frame with good support."""
        self._is_settled = False
        """Whether the match was at the predicted pose, well supported and unoccluded."""
        self._suspect_queries = 0
        """Queries left in which the pose is suspect after a jump; a pose measurement clears it."""
        self._failed_searches = self._searched_at = 0
        self._found: list[_Placed] | None = None

    def hear(self, seen: Message, own: Pose) -> bool:
        last, before, self._last_pose = self._last_query, self._last_pose, own
        if before is not None and _is_jump(before, own):
            self._suspect_queries, self._is_urgent = MISSES + 1, True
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
        self._last_query, self._stamp, self._found = own, own.stamp, None
        self._suspect_queries = max(self._suspect_queries - 1, 0)
        self._is_urgent = self._is_placed = self._is_settled = self._has_guess = False
        return True

    def search(self) -> list[PoseMeasurement]:
        waited = abs(self._stamp - self._searched_at) / NS_PER_SECOND
        if self._failed_searches >= MAX_FAILED_SEARCHES and waited < SLOW_PERIOD:
            return []
        found = self._anywhere(PROPOSE_SUPPORT if self._is_new_view else CERTAIN)
        self._failed_searches, self._searched_at = (
            0 if found else self._failed_searches + 1,
            self._stamp,
        )
        is_certain = len(found) == 1 and found[0].match.support >= CERTAIN
        self._is_urgent = is_certain or (
            not (found or self._has_guess) and self._failed_searches < EAGER_SEARCHES
        )
        return [self._pose_measurement(place) for place in found]

    def covers(self, guess: PoseMeasurement) -> bool:
        """True only with evidence against the guess: a bare or blurred view matches nowhere."""
        pose = guess.map_from_camera
        return self._is_placed or self._suspect_queries > 0 or self._is_rejected(pose)

    def refine(self, guess: PoseMeasurement) -> PoseMeasurement | None:
        pose, covariance = guess.map_from_camera, guess.covariance[:3, :3]
        is_uncertain, self._has_guess = covariance.diagonal().max() > MAX_GUESS_SIGMA**2, True
        best, fix = 0, None
        for place in self._around(pose):
            found, match = self._pose_measurement(place), place.match
            is_expected = not (is_uncertain or match.is_contradicted) and agrees(guess, found)
            if match.support > best and (is_expected or match.support >= CORRECT_SUPPORT):
                best, fix = match.support, found
                # An occluder may have biased the alignment; other keyframes can reveal that.
                if is_expected and not is_other_shape(match.consistency):
                    self._is_settled = best >= CORRECT_SUPPORT
                    break
        if fix is not None:
            self._suspect_queries, self._is_placed = 0, best >= CORRECT_SUPPORT
            self._is_urgent = best >= CERTAIN and not agrees(guess, fix)
            return fix

        def sigmas(fix: PoseMeasurement) -> float:
            residual = fix.map_from_camera[:3, 3] - pose[:3, 3]
            return math.sqrt(
                residual @ np.linalg.solve(covariance + fix.covariance[:3, :3], residual)
            )

        fixes = map(self._pose_measurement, self._anywhere(CORRECT_SUPPORT) if is_uncertain else [])
        nearest = min(fixes, key=sigmas, default=None)
        return nearest if nearest and sigmas(nearest) < SEARCH_GATE_SIGMAS else None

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
        """The best match at each place that fits the frame and that its keyframes do not reject."""
        places: list[_Placed] = []
        for place in sorted(self._matches(self._query), key=lambda place: -place.match.support):
            is_known = any(other.is_at(place.map_from_camera) for other in places)
            if self._may_propose(place.match) and not is_known:
                places.append(place)
        places = [p for p in places if p.match.is_wide or not self._is_rejected(p.map_from_camera)]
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
                for keyframe, guess in self._recall.by_global_descriptor(query.view)
                if (match := match_near(self._recall.keyframe(keyframe), query, guess))
            ]
        return found

    def _fits_better_mirrored(self, match: ViewMatch) -> bool:
        """Whether the frame shows a mapped room's mirror image, as the flat next door often is."""
        return match.support < UNMISTAKABLE and any(
            other.match.support > match.support
            and other.match.consistency.correlation > match.consistency.correlation
            for other in self._matches(PreparedView(self._query.view.mirrored()))
        )

    def _may_propose(self, match: ViewMatch) -> bool:
        least = min(PROPOSE_CORRELATION, 1 - PROPOSING_DEFICITS * self._usual_deficit)
        is_alike = match.consistency.correlation >= least or match.support >= UNMISTAKABLE
        has_overlap = match.consistency.shared >= PROPOSE_OVERLAP or match.support >= CERTAIN
        return (
            is_alike
            and has_overlap
            and match.support >= PROPOSE_SUPPORT
            and not match.is_contradicted
        )

    def _neighbours(self, pose: Array) -> list[int]:
        """The keyframes whose views are most like that from this pose, the best first."""
        poses, depth = self._views.poses, self._query.depth
        steps, turns = poses[:, :3, 3] - pose[:3, 3], poses[:, :3, 2] - pose[:3, 2]
        distances = np.linalg.norm(steps, axis=1)
        near = np.flatnonzero((distances < NEAR[0]) & (np.linalg.norm(turns, axis=1) < NEAR[1]))
        scores = np.linalg.norm(steps + depth * turns, axis=1) + STEP_WEIGHT * distances
        return near[np.argsort(scores[near], kind="stable")[:NEIGHBOURS]].tolist()

    def _is_rejected(self, pose: Array) -> bool:
        """Whether most of the nearest keyframes that overlap this view vote against the pose."""
        found = (
            compared(self._recall.keyframe(k), self._query, se3.invert(self._views.poses[k]) @ pose)
            for k in self._neighbours(pose)
        )
        min_correlation = min(REJECT_CORRELATION, 1 - DEFICITS * self._usual_deficit)
        votes = [
            is_other_shape(each) or each.correlation < min_correlation
            for each in found
            if each.compared >= MIN_SHARED
        ]
        return 2 * sum(votes) > len(votes)

    @cached_property
    def _usual_deficit(self) -> float:
        """Median of one minus the correlation of successive keyframes. It grows with blur."""
        poses, deficits = self._views.poses, []
        for k in range(1, len(poses), len(poses) // SAMPLED_PAIRS + 1):
            pair = self._recall.keyframe(k - 1), self._recall.keyframe(k)
            deficits.append(1 - compared(*pair, se3.invert(poses[k - 1]) @ poses[k]).correlation)
        return float(np.median(deficits or [0.0]))

    def _placed(self, keyframe: int, match: ViewMatch) -> _Placed:
        return _Placed(match, se3.renormalised(self._views.poses[keyframe] @ match.key_from_query))

    def _pose_measurement(self, place: _Placed) -> PoseMeasurement:
        match, map_residual = place.match, self._views.misfit
        own = map_residual.scale**2 * np.linalg.inv(match.information)
        # The calibration's errors grow with the range and the baseline.
        baseline = np.linalg.norm(match.key_from_query[:3, 3]) / USUAL_BASELINE
        factor = (1 + baseline**2) * (self._query.depth / USUAL_RANGE) ** 2
        own += factor * se3.carried_covariance(map_residual.covariance, match.key_from_query)
        turn = se3.turned_axes(place.map_from_camera)
        return PoseMeasurement(place.map_from_camera, turn @ own @ turn.T)


def _seconds(before: Pose | None, now: Pose) -> float:
    return math.inf if before is None else abs(now.stamp - before.stamp) / NS_PER_SECOND


def _is_jump(before: Pose, now: Pose) -> bool:
    metres = np.linalg.norm(now.map_from_camera[:3, 3] - before.map_from_camera[:3, 3])
    return bool(
        now.epoch == before.epoch and metres > MAX_JUMP[0] + MAX_JUMP[1] * _seconds(before, now)
    )


def _velocity(before: Pose | None, now: Pose) -> Array:
    """The camera's twist (m/s, rad/s); zero across a pose jump or a map correction."""
    if before is None or before.epoch != now.epoch or _is_jump(before, now):
        return np.zeros(6)
    step = se3.to_vector(se3.invert(before.map_from_camera) @ now.map_from_camera)
    return step * NS_PER_SECOND / max(now.stamp - before.stamp, 1)


def locate(settings: AtlantaSettings, stored: Map) -> tuple[Locator, AcceptanceCriteria]:
    views = StoredViews(stored)
    drifts = views.misfit.metres, ROTATION_DRIFT * views.misfit.radians
    return KeyframeLocator(views), AcceptanceCriteria(
        FIXES, 0.0, MISSES, *drifts, unconfirmed=UNCONFIRMED, adapts=True
    )
