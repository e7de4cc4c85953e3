"""Localising frames in a stored map, by features and then by direct alignment."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.chessboard.inconsistency import inconsistency_covariance
from plumbline_slam.modes.chessboard.key_view import MIN_SEEN, KeyView, Placing, Sight
from plumbline_slam.modes.chessboard.messages import DirectStructure
from plumbline_slam.modes.chessboard.recognition import Recogniser
from plumbline_slam.modes.chessboard.settings import ChessboardSettings
from plumbline_slam.modes.chessboard.stored_keyframes import StoredKeyframes
from plumbline_slam.pipeline.localiser import SAME_PLACE, AcceptanceCriteria, Locator
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.place.measurement import PoseMeasurement

LOOK_PERIOD = NS_PER_SECOND * 19 // 100
"""Nanoseconds between global searches, and between queries in a session with its own tracking."""
ACCEPTANCE_CRITERIA = AcceptanceCriteria(
    fixes=4, metres=0.5, misses=4, position_drift=0.03, rotation_drift=math.radians(1)
)
"""Confirmation thresholds for a session with its own tracking."""
NEAREST = 8
TURN_LENGTH = 2.0
"""Number of keyframes near a pose that are considered, and the metres that one radian between two
optical axes counts as."""
TRIES, CLOSE_AGREEMENT = 4, 0.75
"""Most keyframes aligned with, and the agreement that ends the search early; else the best wins."""
CHECKED, CHECKS = 12, 2
"""To estimate the map's inconsistency, CHECKED keyframes are each localised against CHECKS
others."""
MIN_VIEW_SCORE = 0.1
GOOD_VIEW_SCORE = 0.4
"""Keyframe scores above which alignment is tried, and above which it is expected to succeed."""
KEPT_VIEWS = 32
"""Number of keyframes cached ready for alignment."""
FEATURE_COVARIANCE = np.diag(np.repeat([0.15, math.radians(5.0)], 3) ** 2)
"""6x6 covariance of a pose from features. A less certain guess is too poor to align from."""
REACH = (1.0, 3.0)
"""Search radius about such a guess: metres, plus a number of its sigmas."""


class DirectLocator:
    _query: Sight

    def __init__(self, stored: Map, look_period: int) -> None:
        self._keyframes, self._look_period = StoredKeyframes(stored), look_period
        self._recogniser = Recogniser(self._keyframes)
        self._view = lru_cache(KEPT_VIEWS)(self._read_view)
        self._stamp = self._next_look = self._next_search = 0
        self.found: list[PoseMeasurement] = []
        """The pose measurements of the latest frame so far."""

    def hear(self, seen: Message, own: Pose) -> bool:
        if not isinstance(seen, DirectStructure) or seen.stamp < self._next_look:
            return False
        self._stamp, self._next_look = seen.stamp, seen.stamp + self._look_period
        self._query, self.found = Sight(seen.image, seen.camera, seen.mask), []
        return True

    def search(self) -> list[PoseMeasurement]:
        if self._stamp < self._next_search:
            return []
        self._next_search = self._stamp + LOOK_PERIOD
        return self._recognised(np.ones(len(self._keyframes.poses), bool))

    def covers(self, guess: PoseMeasurement) -> bool:
        """Whether the guess should have matched. A dark or blank image refutes no pose."""
        image = self._query.pyramid(self._query.camera.fx)[0]
        return image.shows_edges(2 * MIN_SEEN) and bool(
            self._best_views(guess.map_from_camera, self._query.camera, GOOD_VIEW_SCORE)
        )

    def refine(self, guess: PoseMeasurement) -> PoseMeasurement | None:
        if (guess.covariance.diagonal() > FEATURE_COVARIANCE.diagonal()).any():
            position = guess.map_from_camera[:3, 3]
            reach = REACH[0] + REACH[1] * math.sqrt(guess.covariance.diagonal()[:3].max())
            distances = np.linalg.norm(self._keyframes.poses[:, :3, 3] - position, axis=1)
            if fixes := self._recognised(distances < reach):
                return min(fixes, key=lambda f: np.linalg.norm(f.map_from_camera[:3, 3] - position))
        return self._aligned(guess)

    def _recognised(self, is_allowed: Array) -> list[PoseMeasurement]:
        fixes: list[PoseMeasurement] = []
        for pose in self._recogniser.poses(self._query.features, is_allowed):
            gaps = (se3.sizes(se3.invert(fix.map_from_camera) @ pose) for fix in fixes)
            is_new = not any((gap < SAME_PLACE).all() for gap in gaps)
            if is_new and (fix := self._aligned(PoseMeasurement(pose, FEATURE_COVARIANCE))):
                fixes.append(fix)
        return fixes

    def _aligned(self, guess: PoseMeasurement) -> PoseMeasurement | None:
        placings: list[Placing] = []
        for view in self._best_views(guess.map_from_camera, self._query.camera, MIN_VIEW_SCORE)[
            :TRIES
        ]:
            if placing := view.place(self._query, guess):
                placings.append(placing)
                if placing.agreement >= CLOSE_AGREEMENT:
                    break
        if not placings:
            return None
        fix = max(placings, key=lambda placing: placing.agreement).fix
        self.found.append(
            PoseMeasurement(fix.map_from_camera, fix.covariance + self._map_covariance)
        )
        return self.found[-1]

    @cached_property
    def _map_covariance(self) -> Array:
        return inconsistency_covariance(self._cross_checks())

    def _cross_checks(self) -> Iterator[tuple[Array, PoseMeasurement]]:
        poses = self._keyframes.poses
        for index in range(0, len(poses), len(poses) // CHECKED + 1):
            camera, image, _ = self._keyframes.scene(index)
            query, views = (
                Sight(image, camera),
                self._best_views(poses[index], camera, GOOD_VIEW_SCORE),
            )
            for view in [view for view in views if view is not self._view(index)][:CHECKS]:
                if placing := view.place(query, PoseMeasurement(poses[index], FEATURE_COVARIANCE)):
                    yield poses[index], placing.fix

    def _best_views(self, pose: Array, camera: Camera, least: float) -> list[KeyView]:
        # A pose's last two columns are its optical axis and its position.
        gaps = np.linalg.norm(self._keyframes.poses[:, :3, 2:] - pose[:3, 2:], axis=1)
        nearest = np.argsort(gaps @ (TURN_LENGTH, 1.0))[:NEAREST]
        views = [self._view(index) for index in nearest.tolist()]
        view_scores = np.array([view.worth(pose, camera) for view in views])
        # A keyframe with few depths has poor ones too: it was made where tracking was weak.
        scores = np.where(
            view_scores > least, view_scores * np.sqrt(self._keyframes.depth_counts[nearest]), 0
        )
        return [views[k] for k in np.argsort(-scores) if scores[k] > 0]

    def _read_view(self, index: int) -> KeyView:
        stored = self._keyframes
        return KeyView(stored.scene(index), stored.poses[index], stored.unit_sigmas[index])


def locate(settings: ChessboardSettings, stored: Map) -> tuple[Locator, AcceptanceCriteria]:
    return DirectLocator(stored, LOOK_PERIOD), ACCEPTANCE_CRITERIA
