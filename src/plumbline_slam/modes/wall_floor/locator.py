"""Localising the vehicle in a stored map."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.wall_floor.messages import WallStructure
from plumbline_slam.modes.wall_floor.placing import (
    TILT_SIGMA,
    FrameFit,
    QueryFrame,
    approached,
    ground_of,
    place,
)
from plumbline_slam.modes.wall_floor.query_sequence import (
    INFORMATIVE_SIGMA,
    MAX_COST,
    MAX_MEAN_COST,
    MAX_UNEXPLAINED,
    SAME_PLACE,
    QuerySequence,
)
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.modes.wall_floor.stored_views import StoredViews
from plumbline_slam.modes.wall_floor.view_alignment import align, new_view, stored_view
from plumbline_slam.modes.wall_floor.view_synthesis import AZIMUTHS, RISES
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.pipeline.warm_up import made_up_frame
from plumbline_slam.place.hypotheses import AcceptanceCriteria
from plumbline_slam.place.locator import KeyframeLocator, Match
from plumbline_slam.place.measurement import PoseMeasurement
from plumbline_slam.vehicle.geometry_filter import MotionNoise
from plumbline_slam.vehicle.geometry_locator import GeometryLocator

ACCEPTANCE_CRITERIA = AcceptanceCriteria(
    fixes=3, metres=0.2, misses=8, position_drift=0.01, rotation_drift=math.radians(0.3)
)
"""Confirmation is short, since a search has already verified the whole query sequence. The drift is
that of the odometry."""
QUERY_TRAVEL, SEQUENCE_TRAVEL = 0.1, 0.27
"""Motion (metres plus radians) between query frames, and between those kept in the sequence."""
QUERY_SECONDS = 0.5
"""Interval between query frames while the vehicle hovers."""
HINT_KEYFRAMES = 12
"""Number of keyframes tried round a vague guess, such as a hint."""
HEIGHT_SIGMA = 0.02
"""Metres."""
FLIGHT = MotionNoise(0.03, 0.02, math.radians(0.5), scale=0.012, first_scale=0.08)
MAX_FOOT_DISTANCE = 4.0
"""Metres within which the floor's boundary is matched with the grid."""

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])


class WallLocator(KeyframeLocator[Match]):
    view, max_guess_sigmas = (0.25, math.radians(32.0)), (0.25, math.inf)
    _query: QueryFrame

    def __init__(self, settings: WallFloorSettings, stored: Map) -> None:
        self._max_sigma = settings.structure.max_sigma
        self._views = StoredViews(stored)
        self.database, self._sequence = self._views.database, QuerySequence(self._views)
        self._with_axes: QueryFrame | None = None
        """The latest query frame that showed the building's axes."""
        self._stamp = self._epoch = 0
        self._is_suspicious = False
        """Whether a guess has shown signs of aliasing since the last kept query frame."""
        self._map_from_own: se2.Pose2 | None = None
        """Result of the search that this suspicion triggered."""

    def hear(self, seen: Message, own: Pose) -> bool:
        if not isinstance(seen, WallStructure) or seen.features is None:
            return False
        if math.isinf(seen.height_sigma):
            return False
        if own.epoch != self._epoch:
            self._sequence, self._epoch = QuerySequence(self._views), own.epoch
            self._with_axes = self._map_from_own = None
        pose, kept = ground_of(own.map_from_camera, seen.ground_from_camera), self._sequence.queries
        is_due = own.stamp - self._stamp >= QUERY_SECONDS * NS_PER_SECOND
        if kept and not is_due and _travel(self._query, pose) < QUERY_TRAVEL:
            return False
        self._query, self._stamp = (
            QueryFrame.of(seen, seen.features, own, self._max_sigma),
            own.stamp,
        )
        if math.isfinite(self._query.azimuth_sigma):
            self._with_axes = self._query
        elif self._with_axes is not None:
            self._query = self._query.with_axes_of(self._with_axes, math.sqrt(own.covariance[5, 5]))
        if not kept or _travel(kept[-1], pose) >= SEQUENCE_TRAVEL:
            self._sequence.add(self._query)
            found = self._sequence.search() if self._is_suspicious else None
            self._map_from_own = found and se2.compose(found.pose, se2.invert(pose))
            self._is_suspicious = False
        return True

    def search(self) -> list[Match]:
        """Ambiguous places give no result: only the sequence separates them, not `refine`."""
        is_kept = self._sequence.queries[-1] is self._query
        return [self._in_map(found)] if is_kept and (found := self._sequence.search()) else []

    def pose_of(self, guess: PoseMeasurement) -> Array:
        return np.array(self._ground(guess))

    def recognised(self, is_allowed: Array | bool) -> Iterator[Match]:
        views, query = self._views, self._query
        similar = self.database.similar(query.view.thumbnail, HINT_KEYFRAMES, is_allowed)
        for keyframe, turn in similar.items():
            found = (start := approached(views, query, keyframe, turn)) and place(
                views, query, start
            )
            if found and found.sigma < INFORMATIVE_SIGMA and found.cost < MAX_MEAN_COST:
                yield self._in_map(found)

    def matches_near(self, guess: PoseMeasurement) -> Iterator[Match]:
        found = (
            None if self.is_vague(guess) else place(self._views, self._query, self._ground(guess))
        )
        if found is None or not found.cost < MAX_COST or _is_blank(found):
            return
        # Far detail alone rejects no pose, as a person may occlude it. A better place does.
        better = self._map_from_own and se2.compose(self._map_from_own, self._query.pose)
        is_beaten = better is not None and math.dist(better[:2], found.pose[:2]) > SAME_PLACE
        self._is_suspicious |= is_beaten or found.unexplained > MAX_UNEXPLAINED
        if not is_beaten:
            yield self._in_map(found)

    def covers(self, guess: PoseMeasurement) -> bool:
        found = place(self._views, self._query, self._ground(guess))
        return found is not None and not _is_blank(found)

    def _ground(self, guess: PoseMeasurement) -> se2.Pose2:
        return ground_of(guess.map_from_camera, self._query.ground_from_camera)

    def _in_map(self, found: FrameFit) -> Match:
        map_from_camera = se2.lifted(found.pose) @ self._query.ground_from_camera
        map_from_camera[2, 3] += self._views.floors[found.keyframe]
        covariance = np.diag([0.0, 0.0, HEIGHT_SIGMA, TILT_SIGMA, TILT_SIGMA, 0.0]) ** 2
        covariance[_PLANAR] = found.covariance
        return Match(map_from_camera, covariance, -found.cost, True)


def locate(settings: WallFloorSettings, stored: Map) -> tuple[GeometryLocator, AcceptanceCriteria]:
    _load_kernels()
    locator = GeometryLocator(WallLocator(settings, stored), stored, _foot_points, FLIGHT)
    return locator, ACCEPTANCE_CRITERIA


def _foot_points(seen: WallStructure, upright: Array) -> Array:
    if seen.features is None or math.isinf(seen.height_sigma):
        return np.empty((0, 1))
    x, y, z = upright @ (seen.features.foot.rays @ seen.ground_from_camera[:3, :3]).T
    points = seen.ground_from_camera[2, 3] * (x + 1j * y) / np.maximum(-z, 1e-6)
    return points[abs(points) < MAX_FOOT_DISTANCE, None]


@cache
def _load_kernels() -> None:
    """Load the kernels ahead of the first query."""
    frame, inverse_depth = made_up_frame(), np.ones((len(RISES), len(AZIMUTHS)))
    new = new_view(frame.image, frame.camera, se3.BODY_FROM_OPTICAL[:3, :3])
    align(
        stored_view(new.thumbnail, inverse_depth, inverse_depth),
        new,
        (0.0, 0.0, 0.0),
        0.0,
        math.inf,
    )


def _is_blank(found: FrameFit) -> bool:
    """Whether the view is uninformative: evidence neither for a place nor against it."""
    return found.sigma > INFORMATIVE_SIGMA and found.cost < MAX_COST


def _travel(query: QueryFrame, pose: se2.Pose2) -> float:
    x, y, turn = se2.between(query.pose, pose)
    return math.hypot(x, y) + abs(turn)
