"""Localising frames in a stored map, by features and then by direct alignment."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import sim3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.chessboard.inconsistency import inconsistency_covariance
from plumbline_slam.modes.chessboard.key_view import MIN_SEEN, KeyView, QueryImage
from plumbline_slam.modes.chessboard.messages import DirectStructure
from plumbline_slam.modes.chessboard.settings import ChessboardSettings
from plumbline_slam.modes.chessboard.stored_keyframes import StoredKeyframes
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.place.hypotheses import AcceptanceCriteria
from plumbline_slam.place.locator import KeyframeLocator, Match
from plumbline_slam.place.measurement import PoseMeasurement
from plumbline_slam.place.retrieval import KeyframeDatabase
from plumbline_slam.place.sessions import Sessions
from plumbline_slam.place.verification import similarity_from_features
from plumbline_slam.place.word_index import LazyFeatures, WordIndex

LOOK_PERIOD = NS_PER_SECOND * 19 // 100
"""Nanoseconds between global searches, and between queries in a session with its own tracking."""
ACCEPTANCE_CRITERIA = AcceptanceCriteria(
    fixes=4, metres=0.5, misses=4, position_drift=0.03, rotation_drift=math.radians(1)
)
"""Confirmation thresholds for a session with its own tracking."""
CANDIDATES, BATCH = 4, 100
"""Number of similar keyframes that a search verifies, and most that it adds to the index."""
NEAREST, TRIES, TURN_LENGTH = 8, 4, 2.0
"""Number of keyframes near a pose that are scored, and that are aligned with; and the metres that
one radian between two optical axes counts as."""
CHECKED, CHECKS = 12, 2
"""To estimate the map's inconsistency, CHECKED keyframes are each localised against CHECKS
others."""
MIN_VIEW_SCORE = 0.1
GOOD_VIEW_SCORE = 0.4
"""Keyframe scores above which alignment is tried, and above which it is expected to succeed."""
KEPT_VIEWS = 32
"""Number of keyframes cached ready for alignment."""
FEATURE_SIGMAS = (0.15, math.radians(5.0))
FEATURE_COVARIANCE = np.diag(np.repeat(FEATURE_SIGMAS, 3) ** 2)
"""Of a pose from features. A less certain guess is too poor to align from."""


class DirectLocator(KeyframeLocator[Match]):
    view, max_guess_sigmas = (1.0, math.radians(60.0)), FEATURE_SIGMAS
    _query: QueryImage

    def __init__(self, stored: Map, look_period: int) -> None:
        sessions, self._look_period = Sessions.of(stored, StoredKeyframes), look_period
        poses, self._depth_counts = sessions.column("poses", 4, 4), sessions.column("depth_counts")
        self._features = list(map(sessions.lookup(_lazy_features), range(len(poses))))
        self.database = KeyframeDatabase(WordIndex(BATCH), poses, self._features, TURN_LENGTH)
        self._keyframe = sessions.lookup(StoredKeyframes.keyframe)
        self._view = lru_cache(KEPT_VIEWS)(sessions.lookup(_key_view))
        self._stamp = self._next_look = self._next_search = 0
        self.found: list[Match] = []
        """The pose measurements of the latest frame so far."""

    def hear(self, seen: Message, own: Pose) -> bool:
        if not isinstance(seen, DirectStructure) or seen.stamp < self._next_look:
            return False
        self._stamp, self._next_look = seen.stamp, seen.stamp + self._look_period
        self._query, self.found = QueryImage(seen.image, seen.camera, seen.mask), []
        return True

    def search(self) -> list[Match]:
        if self._stamp < self._next_search:
            return []
        self._next_search = self._stamp + LOOK_PERIOD
        return super().search()

    def recognised(self, is_allowed: Array | bool) -> list[Match]:
        """PnP against a similar keyframe gives a rough pose, and direct alignment verifies it."""
        query, matches = self._query.features, list[Match]()
        is_allowed = is_allowed & (self._depth_counts > 0)
        for keyframe in self.database.similar(lambda: query, CANDIDATES, is_allowed):
            found = similarity_from_features(self._features[keyframe](), query)
            if found is None or not np.isfinite(found).all():
                continue
            pose = self.database.poses[keyframe] @ sim3.rigid(found)
            is_known = any(match.is_at(pose) for match in matches)
            if not is_known and (
                match := self.best_near(PoseMeasurement(pose, FEATURE_COVARIANCE))
            ):
                matches.append(match)
        return matches

    def matches_near(self, guess: PoseMeasurement) -> Iterator[Match]:
        views = self._best_views(guess.map_from_camera, self._query.camera, MIN_VIEW_SCORE)
        return filter(None, (view.match(self._query, guess) for view in views[:TRIES]))

    def best_near(self, guess: PoseMeasurement) -> Match | None:
        if (match := super().best_near(guess)) is None:
            return None
        self.found.append(replace(match, covariance=match.covariance + self._map_covariance))
        return self.found[-1]

    def covers(self, guess: PoseMeasurement) -> bool:
        """Whether the guess should have matched. A dark or blank image refutes no pose."""
        image = self._query.pyramid(self._query.camera.fx)[0]
        return image.shows_edges(2 * MIN_SEEN) and bool(
            self._best_views(guess.map_from_camera, self._query.camera, GOOD_VIEW_SCORE)
        )

    @cached_property
    def _map_covariance(self) -> Array:
        return inconsistency_covariance(self._cross_checks())

    def _cross_checks(self) -> Iterator[tuple[Array, PoseMeasurement]]:
        poses = self.database.poses
        for index in range(0, len(poses), len(poses) // CHECKED + 1):
            (camera, image, _), pose = self._keyframe(index), poses[index]
            query, views = (
                QueryImage(image, camera),
                self._best_views(pose, camera, GOOD_VIEW_SCORE),
            )
            for view in [view for view in views if view is not self._view(index)][:CHECKS]:
                if match := view.match(query, PoseMeasurement(pose, FEATURE_COVARIANCE)):
                    yield pose, match

    def _best_views(self, pose: Array, camera: Camera, least: float) -> list[KeyView]:
        nearest = self.database.nearest(pose, (math.inf, math.inf), NEAREST)
        views = [self._view(index) for index in nearest]
        scores = np.array([view.view_score(pose, camera) for view in views])
        # A keyframe with few depths has poor ones too: it was made where tracking was weak.
        scores = np.where(scores > least, scores * np.sqrt(self._depth_counts[nearest]), 0)
        return [views[k] for k in np.argsort(-scores) if scores[k] > 0]


def _lazy_features(session: StoredKeyframes, index: int) -> LazyFeatures:
    return cache(lambda: session.keyframe(index).features())


def _key_view(session: StoredKeyframes, index: int) -> KeyView:
    return KeyView(session.keyframe(index), session.poses[index], session.unit_sigmas[index])


def locate(settings: ChessboardSettings, stored: Map) -> tuple[DirectLocator, AcceptanceCriteria]:
    return DirectLocator(stored, LOOK_PERIOD), ACCEPTANCE_CRITERIA
