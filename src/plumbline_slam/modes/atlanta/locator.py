"""Localising an RGB-D frame in a stored map, by matching it with the keyframes or the surfaces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.features.detection import detect_features
from plumbline_slam.frontend.rgbd.calibration import NOMINAL, Timing
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.atlanta.keyframes import MIN_KEYFRAME_SHARE, surface_share
from plumbline_slam.modes.atlanta.map_accuracy import USUAL
from plumbline_slam.modes.atlanta.messages import Structure
from plumbline_slam.modes.atlanta.query_schedule import QuerySchedule
from plumbline_slam.modes.atlanta.retrieval import DepthThumbnailIndex
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.stored_surface import StoredSurface
from plumbline_slam.modes.atlanta.stored_views import StoredViews
from plumbline_slam.modes.atlanta.surface_locator import match_shape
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
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.place.hypotheses import AcceptanceCriteria
from plumbline_slam.place.locator import KeyframeLocator, Match
from plumbline_slam.place.measurement import PoseMeasurement
from plumbline_slam.place.retrieval import KeyframeDatabase
from plumbline_slam.place.sessions import Sessions
from plumbline_slam.place.shape import ShapeMatch, Verdict
from plumbline_slam.place.verification import solve_pose
from plumbline_slam.place.word_index import LazyFeatures, WordIndex

FIXES, MISSES = 3, 4
"""See `AcceptanceCriteria`. No travel is required, so that a robot localises before it moves."""
UNCONFIRMED = 1.0
"""Metres of travel without a pose measurement after which the whole map is searched again."""
ROTATION_DRIFT = 3.0
"""Rotation drift per metre, in multiples of the map's rotation residual. For position it is one."""
BY_FEATURES, BY_THUMBNAIL = 6, 5
"""Number of candidates that each index retrieves."""
PREPARED = 32
"""Number of keyframes cached ready for matching."""
PROPOSE_SUPPORT, CORRECT_SUPPORT, CERTAIN = 3, 5, 15
"""Support that a match needs to propose a place, to correct a pose beyond its covariance, and to
stand unconfirmed by another view, as at rest. A match at the predicted pose needs no minimum."""
UNMISTAKABLE = 40
"""Support from which a place is proposed despite low correlation, as under changed lighting."""
NEIGHBOURS = 3
"""Number of nearest keyframes that vote on a pose."""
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


@dataclass(frozen=True)
class RgbdMatch(Match):
    """Its score is the support."""

    views: ViewMatch


class RgbdLocator(KeyframeLocator[RgbdMatch]):
    view, max_guess_sigmas = (1.5, math.radians(46.0)), (0.1, math.inf)
    _query: PreparedView
    _denied: PreparedView | None = None
    """The last query whose fit to the surfaces the keyframes voted against."""

    def __init__(self, sessions: Sessions[StoredViews]) -> None:
        self._sessions, self._poses = sessions, sessions.column("poses", 4, 4)
        features = list(map(sessions.lookup(_lazy_features), range(len(self._poses))))
        self._words = WordIndex()
        self.database = KeyframeDatabase(self._words, self._poses, features)
        view = sessions.lookup(StoredViews.view)
        self._keyframe = lru_cache(PREPARED)(lambda k: PreparedView(view(k), features[k]))
        self._accuracy = sessions.lookup(lambda views, _: views.accuracy)
        self._surface = StoredSurface(self._poses, view)
        self._schedule = QuerySchedule(MISSES)

    def preload(self) -> None:
        self._words.complete()
        _ = self._thumbnails, self._usual_deficit

    def hear(self, seen: Message, own: Pose) -> bool:
        if not isinstance(seen, Structure):
            return False
        if is_query := self._schedule.starts_query(own, surface_share(seen) >= MIN_KEYFRAME_SHARE):
            timing = Timing(self._schedule.velocity, delay_sigma=DELAY_SIGMA)
            self._query = PreparedView(seen.view.calibrated(self._calibration(seen.view), timing))
        return is_query

    def search(self) -> list[RgbdMatch]:
        if not self._schedule.is_search_due:
            return []
        least = PROPOSE_SUPPORT if self._schedule.is_new_view else CERTAIN
        found = [match for match in super().search() if match.score >= least]
        self._schedule.note_search(bool(found), len(found) == 1 and found[0].score >= CERTAIN)
        return found

    def refine(self, guess: PoseMeasurement) -> RgbdMatch | None:
        self._schedule.note_guess()
        if match := super().refine(guess):
            has_slipped = match.score >= CERTAIN and not guess.agrees(match)
            is_strong = match.score >= CORRECT_SUPPORT
            self._schedule.note_match(is_strong, match.is_conclusive, has_slipped)
        return match

    def match_shape(self, guess: PoseMeasurement) -> ShapeMatch:
        """Undecided after a jump, and where keyframes that show the place deny it."""
        if self._schedule.refutes_guesses:
            return ShapeMatch(Verdict.UNDECIDED)
        query, accuracy = self._query, self._accuracy(0)
        match = match_shape(self._surface, query.view, query.surface, guess, accuracy)
        if match.fix is not None and self._is_rejected(match.fix.map_from_camera):
            self._denied = self._query
            return ShapeMatch(Verdict.UNDECIDED)
        if match.verdict is Verdict.AGREES:
            self._schedule.note_shape()
        return match

    def covers(self, guess: PoseMeasurement) -> bool:
        """True only with evidence against the guess: a bare or blurred view matches nowhere.

        Keyframes vote against any pose that is a little off, so a vague one is judged by its fit.
        """
        if self._schedule.refutes_guesses:
            return True
        if self.is_vague(guess):
            return self._denied is self._query
        return self._is_rejected(guess.map_from_camera)

    def matches_near(self, guess: PoseMeasurement) -> Iterator[RgbdMatch]:
        for match in self._with_neighbours(guess.map_from_camera):
            may_be_expected = not (self.is_vague(guess) or match.views.is_contradicted)
            if may_be_expected and guess.agrees(match):
                # An occluder may have biased the alignment; other keyframes can reveal that.
                yield replace(match, is_conclusive=not is_other_shape(match.views.consistency))
            elif match.score >= CORRECT_SUPPORT:
                yield match

    def recognised(self, is_allowed: Array | bool) -> Iterator[RgbdMatch]:
        least = PROPOSE_SUPPORT if is_allowed is True else CORRECT_SUPPORT
        matches = self._with_similar(self._query, is_allowed)
        return (match for match in matches if match.score >= least and self._may_propose(match))

    def unambiguous(self, matches: list[RgbdMatch]) -> list[RgbdMatch]:
        """The places that their keyframes do not reject, unless the mirror image fits better."""
        places = [
            match
            for match in super().unambiguous(matches)
            if match.views.is_wide or not self._is_rejected(match.map_from_camera)
        ]
        return [] if places and self._fits_better_mirrored(places[0]) else places

    def _with_neighbours(self, pose: Array) -> Iterator[RgbdMatch]:
        """Matches with the keyframes near a pose, the cheapest first."""
        for rank, keyframe in enumerate(self._neighbours(pose)):
            key, guess = self._keyframe(keyframe), se3.invert(self._poses[keyframe]) @ pose
            if match := match_near(key, self._query, guess):
                yield self._in_map(keyframe, match)
            if not rank and (match := match_anywhere(key, self._query)):
                yield self._in_map(keyframe, match)

    def _with_similar(self, query: PreparedView, is_allowed: Array | bool) -> list[RgbdMatch]:
        """Matches by features, which tolerate wide baselines; if none is certain, by thumbnail."""
        found: list[RgbdMatch] = []
        for keyframe in self.database.similar(query.detect, BY_FEATURES, is_allowed):
            key = self._keyframe(keyframe)
            if (sparse := solve_pose(key.features, query.features)) is None:
                continue
            pose = self._poses[keyframe] @ sparse.key_from_query
            is_known = any(each.score >= CERTAIN and each.is_at(pose) for each in found)
            if not is_known and (match := match_from(key, query, sparse)):
                found.append(self._in_map(keyframe, match))
        if any(each.score >= CERTAIN for each in found):
            return found
        for keyframe, turn in self._thumbnails.similar(
            query.view, BY_THUMBNAIL, is_allowed
        ).items():
            guess = se3.from_vector(np.array([0.0, 0.0, 0.0, 0.0, -turn, 0.0]))
            if match := match_near(self._keyframe(keyframe), query, guess):
                found.append(self._in_map(keyframe, match))
        return found

    @cached_property
    def _thumbnails(self) -> KeyframeDatabase[View]:
        views = map(self._sessions.lookup(StoredViews.unchanged), range(len(self._poses)))
        return KeyframeDatabase(DepthThumbnailIndex(), self._poses, views)

    def _fits_better_mirrored(self, match: RgbdMatch) -> bool:
        """Whether the frame shows a mapped room's mirror image, as the flat next door often is."""
        return match.score < UNMISTAKABLE and any(
            other.score > match.score
            and other.views.consistency.correlation > match.views.consistency.correlation
            for other in self._with_similar(PreparedView(self._query.view.mirrored()), True)
        )

    def _may_propose(self, match: RgbdMatch) -> bool:
        least, found = 1 - PROPOSING_DEFICITS * self._usual_deficit, match.views.consistency
        is_alike = (
            found.correlation >= min(PROPOSE_CORRELATION, least) or match.score >= UNMISTAKABLE
        )
        has_overlap = found.shared >= PROPOSE_OVERLAP or match.score >= CERTAIN
        return is_alike and has_overlap and not match.views.is_contradicted

    def _neighbours(self, pose: Array) -> list[int]:
        """The keyframes that look most nearly at the same point from there, the best first."""
        near = np.flatnonzero(self.database.within(pose, self.view))
        steps, turns = (self._poses[near, :3, column] - pose[:3, column] for column in (3, 2))
        targets = np.linalg.norm(steps + self._query.depth * turns, axis=1)
        scores = targets + STEP_WEIGHT * np.linalg.norm(steps, axis=1)
        return list(near[np.argsort(scores, kind="stable")[:NEIGHBOURS]].tolist())

    def _is_rejected(self, pose: Array) -> bool:
        """Whether most of the nearest keyframes that overlap this view vote against the pose."""
        votes = [self._vote(keyframe, pose) for keyframe in self._neighbours(pose)]
        return votes.count(False) > votes.count(True)

    def _vote(self, keyframe: int, pose: Array) -> bool | None:
        """Whether this view may be from `pose`; None if the two share too little to tell."""
        key, key_from_query = self._keyframe(keyframe), se3.invert(self._poses[keyframe]) @ pose
        least = min(REJECT_CORRELATION, 1 - DEFICITS * self._usual_deficit)
        if (found := compared(key, self._query, key_from_query)).compared < MIN_SHARED:
            return None
        if found.correlation >= least and not is_other_shape(found):
            return True
        # A keyframe from much farther off is a blur in this view's pixels, so ask in its own too.
        if (back := compared(self._query, key, se3.invert(key_from_query))).compared < MIN_SHARED:
            return None
        return back.correlation >= least and not is_other_shape(found)

    @cached_property
    def _usual_deficit(self) -> float:
        """Median of one minus the correlation of successive keyframes. It grows with blur."""
        poses, deficits = self._poses, []
        for k in range(1, len(poses), len(poses) // SAMPLED_PAIRS + 1):
            pair = self._keyframe(k - 1), self._keyframe(k)
            deficits.append(1 - compared(*pair, se3.invert(poses[k - 1]) @ poses[k]).correlation)
        return float(np.median(deficits or [0.0]))

    def _calibration(self, view: View) -> Array:
        """That of the first session that was mapped with this sensor; else nominal."""
        found = (views.calibration_for(view) for views in self._sessions.all)
        return next((each for each in found if each is not NOMINAL), NOMINAL)

    def _in_map(self, keyframe: int, match: ViewMatch) -> RgbdMatch:
        accuracy = self._accuracy(keyframe)
        own = accuracy.scale**2 * np.linalg.inv(match.information)
        # The calibration's errors grow with the range and the baseline.
        baseline = np.linalg.norm(match.key_from_query[:3, 3]) / USUAL_BASELINE
        factor = (1 + baseline**2) * (self._query.depth / USUAL_RANGE) ** 2
        own += factor * se3.carried_covariance(accuracy.covariance, match.key_from_query)
        pose = se3.renormalised(self._poses[keyframe] @ match.key_from_query)
        turn = se3.turned_axes(pose)
        return RgbdMatch(pose, turn @ own @ turn.T, match.support, False, match)


def _lazy_features(views: StoredViews, keyframe: int) -> LazyFeatures:
    return cache(lambda: detect_features(views.view(keyframe)))


def locate(settings: AtlantaSettings, stored: Map) -> tuple[RgbdLocator, AcceptanceCriteria]:
    sessions = Sessions.of(stored, StoredViews)
    accuracy = next((views.accuracy for views in sessions.all), USUAL)
    drifts = accuracy.metres, ROTATION_DRIFT * accuracy.radians
    criteria = AcceptanceCriteria(FIXES, 0.0, MISSES, *drifts, unconfirmed=UNCONFIRMED, adapts=True)
    return RgbdLocator(sessions), criteria
