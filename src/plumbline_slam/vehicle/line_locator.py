"""Localising a wheeled robot in a stored map: BRIEF-Gist retrieval, then a fit to half-lines."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from plumbline_slam.core.arrays import Array, rows_of
from plumbline_slam.frontend.image import global_descriptor
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.landmarks.half_lines import HalfLines
from plumbline_slam.pipeline.localiser import AcceptanceCriteria
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.place.measurement import PoseMeasurement
from plumbline_slam.sensors.grounding import ground_step
from plumbline_slam.vehicle import place_match
from plumbline_slam.vehicle.line_messages import LineStructure
from plumbline_slam.vehicle.line_views import LineViews
from plumbline_slam.vehicle.view_fit import Seen, ViewFit, fit_view, in_view, load_kernels

ACCEPTANCE_CRITERIA = AcceptanceCriteria(
    fixes=10,
    metres=2.0,
    misses=6,
    position_drift=0.06,
    rotation_drift=0.01,
    unconfirmed=0.3,
    aside=0.25,
)
"""The drift is several times the wheels', so that measurements can follow a forward slip. All
travel since the last measurement may be a slip, so it must be short for the pose to be good."""
PREPARED = 256
"""Number of keyframes whose prepared lines are cached."""
MIN_SCORE = 6.0
"""Minimum number of inlier segments."""
MIN_FOUND = 0.7
MIN_EXPLAINED = 0.35
"""Minimum `found` and `explained` of a `ViewFit`. A similar door elsewhere lacks the lines round
it."""
MAX_RIVAL = 0.85
"""Largest score of a distinct pose, as a fraction of the best."""
MAX_SIGMA = 0.06
"""Largest sigma of a fit in its least certain direction, in metres."""
CANDIDATES = 10
MAX_DESCRIPTOR_DISTANCE = 0.3
"""Number of keyframes that a search tries, and their largest global descriptor distance as a
fraction of the bits."""
SAME_VIEW = (0.5, math.radians(15.0))
"""Radius (m, rad) round each candidate within which other keyframes are suppressed."""
ELSEWHERE = (1.0, math.radians(20.0))
LOOK_ALIKE_SCORE = 0.7
LOOK_ALIKE_FOUND = 0.5
"""A look-alike is a fit beyond `ELSEWHERE` (m, rad) from the best, with these minimum fractions of
the best score and of its own lines found."""
FIRST_WAIT, LOOK_ALIKE_WAIT, MAX_WAIT = 2, 4, 20
"""Number of searches without a look-alike before a result counts: initially, added for each search
with one, and at most."""
NEAR = (1.2, math.radians(35.0))
NEAR_TRIES = 3
"""Radius (m, rad) round a guess in which keyframes are tried, and how many are."""
COVERED = (0.4, math.radians(15.0))
COVERED_LINES = 14
"""A keyframe within this radius (m, rad) with this many lines in view is expected to match."""
REACH_SIGMAS = 3.0
"""Search radius round a guess, in its sigmas."""
MIN_TILT_SIGMA = math.radians(0.3)
"""Minimum sigma of the frame's tilt relative to the keyframe's."""
SIGMA_FLOORS = np.array([0.003, 0.003, 0.01, *np.radians([0.3, 0.3, 0.3])])
BASELINE_SHARE = 0.015
"""Sigmas added to those of a fit: constant, and per metre from its keyframe."""
WEAKEST_SIGMAS = np.array([0.06, 0.06, 0.0, 0.0, 0.0, math.radians(2.0)])
WEAKNESS_POWER = 3
"""Further sigmas at a score of `MIN_SCORE`, since a few lines also fit when mismatched, and the
power of the score by which they fall."""

_FITTED = np.ix_((0, 1, 3, 4, 5), (0, 1, 3, 4, 5))


class LineLocator:
    _seen: Seen
    _descriptor: Array
    _height: float
    _upright: Array
    """The optical frame's axes as they are tilted, with a heading of zero."""

    def __init__(self, views: LineViews) -> None:
        load_kernels()
        self._views = views
        self._usable = np.flatnonzero(views.known >= MIN_SCORE)
        poses = views.poses[self._usable]
        self._places = np.column_stack([poses[:, :2, 3], _heading(poses)])
        self._descriptors = views.gists[self._usable]
        self._lines = lru_cache(PREPARED)(self._prepare)
        self._wait, self._has_searched = FIRST_WAIT, False

    def hear(self, seen: Message, own: Pose) -> bool:
        if not isinstance(seen, LineStructure) or (sight := seen.sight) is None:
            return False
        rotation = own.map_from_camera[:3, :3]
        self._upright = _about_z(-float(_heading(rotation))) @ rotation
        tilt_sigma = math.sqrt(own.covariance[3, 3] + MIN_TILT_SIGMA**2)
        ends = sight.lines.ends @ seen.ground_from_camera[:3, :3]
        self._seen = Seen(sight.camera, ends, sight.patches, tilt_sigma)
        self._descriptor, self._height = sight.gist, float(seen.ground_from_camera[2, 3])
        if len(ends) < MIN_SCORE:
            return False
        if not self._has_searched:
            self._wait = FIRST_WAIT
        self._has_searched = False
        return True

    def search(self) -> list[PoseMeasurement]:
        """Global search. Empty among look-alikes, where the true place may be unmapped."""
        fits = sorted(self._alike(), key=lambda each: -each[0].score)
        sound = [(fit, fix) for fit, fix in fits if _is_sound(fit)]
        self._has_searched = True
        if sound and any(_is_look_alike(*each, *sound[0]) for each in fits):
            self._wait = min(self._wait + LOOK_ALIKE_WAIT, MAX_WAIT)
        else:
            self._wait = max(self._wait - 1, 0)
        return [] if self._wait else [fix for _, fix in sound]

    def covers(self, guess: PoseMeasurement) -> bool:
        place = _place_of(guess)
        return any(
            in_view(self._lines(view), self._seen.camera, *self._start(view, place)).sum()
            >= COVERED_LINES
            for view in self._nearest(place, COVERED)
        )

    def refine(self, guess: PoseMeasurement) -> PoseMeasurement | None:
        place, sigma = _place_of(guess), math.sqrt(guess.covariance.diagonal()[:2].max())
        reach = min(max(REACH_SIGMAS * sigma, place_match.CELL), place_match.REACH)
        for view in self._nearest(place, NEAR):
            if (fit := self._fit(view, place, reach)) is not None and _is_sound(fit):
                return self._fix(view, fit)
        return None

    def _prepare(self, view: int) -> HalfLines:
        """A keyframe's lines that have a depth, in the map's axes."""
        keyframe = int(self._usable[view])
        lines = self._views.lines(keyframe)
        lines = rows_of(lines, place_match.is_known(lines))
        return replace(
            lines,
            ends=lines.ends @ self._views.poses[keyframe, :3, :3].T,
            nearness=lines.nearness.astype(float),
            sigmas=lines.sigmas.astype(float),
        )

    def _distances(self, place: Array, limits: tuple[float, float]) -> Array:
        """Each view's normalised distance from a pose; one at the limits."""
        away = self._places - place
        metres, radians = np.hypot(away[:, 0], away[:, 1]), se2.wrapped(away[:, 2])
        return np.hypot(metres / limits[0], radians / limits[1])

    def _nearest(self, place: Array, limits: tuple[float, float]) -> list[int]:
        distances = self._distances(place, limits)
        near = np.flatnonzero(distances < 1)
        return list(near[distances[near].argsort()[:NEAR_TRIES]].tolist())

    def _start(self, view: int, place: Array) -> tuple[Array, Array]:
        """The frame's rotation at a place, and its shift from a view."""
        rise = self._height - self._views.heights[self._usable[view]]
        shift = np.append(place[:2] - self._places[view, :2], rise)
        return _about_z(place[2]) @ self._upright, shift

    def _fit(self, view: int, place: Array, reach: float) -> ViewFit | None:
        return fit_view(self._lines(view), self._seen, *self._start(view, place), reach)

    def _alike(self) -> Iterator[tuple[ViewFit, PoseMeasurement]]:
        """The fits to the views with the nearest global descriptors, one for each place."""
        distances = global_descriptor.distances(self._descriptor, self._descriptors)
        for _ in range(CANDIDATES):
            if distances.min(initial=np.inf) > MAX_DESCRIPTOR_DISTANCE:
                return
            view = int(distances.argmin())
            distances[self._distances(self._places[view], SAME_VIEW) < 1] = np.inf
            fit = self._fit(view, self._places[view], place_match.REACH)
            if fit is not None and fit.score >= MIN_SCORE:
                yield fit, self._fix(view, fit)

    def _fix(self, view: int, fit: ViewFit) -> PoseMeasurement:
        weakness = (MIN_SCORE / fit.score) ** WEAKNESS_POWER
        covariance = np.diag(SIGMA_FLOORS**2 + (weakness * WEAKEST_SIGMAS) ** 2)
        covariance[_FITTED] += fit.covariance
        covariance[:2, :2] += BASELINE_SHARE**2 * (fit.shift @ fit.shift) * np.eye(2)
        origin = self._views.poses[self._usable[view], :3, 3]
        return PoseMeasurement(se3.compose(fit.rotation, origin + fit.shift), covariance)


def wheel_turn(before: Message, now: Message) -> float | None:
    """The yaw change by odometry, if both frames have it and it was not reset between them."""
    if not (isinstance(before, LineStructure) and isinstance(now, LineStructure)):
        return None
    step = ground_step(before.odometry, now.odometry, now.stamp - before.stamp)
    return step[2] if before.has_odometry and now.has_odometry and any(step) else None


def _is_sound(fit: ViewFit) -> bool:
    return bool(
        fit.score >= max(MIN_SCORE, fit.rival / MAX_RIVAL)
        and fit.found >= MIN_FOUND
        and fit.explained >= MIN_EXPLAINED
        and np.linalg.eigvalsh(fit.covariance[:2, :2])[-1] < MAX_SIGMA**2
    )


def _is_look_alike(
    fit: ViewFit, fix: PoseMeasurement, best_fit: ViewFit, best_fix: PoseMeasurement
) -> bool:
    apart = se3.sizes(se3.invert(best_fix.map_from_camera) @ fix.map_from_camera)
    is_alike = fit.score >= LOOK_ALIKE_SCORE * best_fit.score and fit.found >= LOOK_ALIKE_FOUND
    return bool(is_alike and (apart > ELSEWHERE).any())


def _heading(poses: Array) -> Array:
    """The azimuth of the optical axis."""
    return np.arctan2(poses[..., 1, 2], poses[..., 0, 2])


def _place_of(fix: PoseMeasurement) -> Array:
    return np.append(fix.map_from_camera[:2, 3], _heading(fix.map_from_camera))


def _about_z(angle: float) -> Array:
    return se2.lifted((0.0, 0.0, angle))[:3, :3]
