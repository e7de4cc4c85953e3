"""Localising a wheeled robot in a stored map: BRIEF-Gist retrieval, then a fit to half-lines."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.map.landmarks.half_lines import HalfLines
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.place.global_indexes import BinaryIndex
from plumbline_slam.place.hypotheses import AcceptanceCriteria
from plumbline_slam.place.locator import PRIOR_SIGMAS, KeyframeLocator, Match
from plumbline_slam.place.measurement import PoseMeasurement
from plumbline_slam.place.retrieval import KeyframeDatabase
from plumbline_slam.place.sessions import Sessions
from plumbline_slam.sensors.grounding import ground_step
from plumbline_slam.vehicle.line_messages import LineStructure
from plumbline_slam.vehicle.line_pairs import CELL, REACH
from plumbline_slam.vehicle.line_views import LineViews
from plumbline_slam.vehicle.view_fit import Seen, ViewFit, fit_view, known_lines, load_kernels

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
"""Least fraction of the lines predicted to be visible that must be matched, and of the segments'
total length. A similar door elsewhere lacks the lines round it."""
MIN_PIXELS, SAMPLES = 15.0, np.linspace(0.0, 1.0, 9)[:, None, None]
"""Least projected length of a visible line, and the positions along it that are tested."""
MAX_RIVAL = 0.85
"""Largest score of a distinct pose, as a fraction of the best."""
MAX_SIGMA = 0.06
"""Largest sigma of a fit in its least certain direction, in metres."""
CANDIDATES = 10
MAX_DESCRIPTOR_DISTANCE = 0.3
"""Number of keyframes that a search tries, and their largest global descriptor distance as a
fraction of the bits."""
TURN_LENGTH, SAME_VIEW = 2.0, 0.5
"""Metres that a radian counts as, and the pose distance within which a candidate hides others."""
ELSEWHERE = (1.0, math.radians(20.0))
LOOK_ALIKE_SCORE = 0.7
LOOK_ALIKE_FOUND = 0.5
"""A look-alike is a fit beyond `ELSEWHERE` (m, rad) from the best, with these minimum fractions of
the best score and of its own lines found."""
FIRST_WAIT, LOOK_ALIKE_WAIT, MAX_WAIT = 2, 4, 20
"""Number of searches without a look-alike before a result counts: initially, added for each search
with one, and at most."""
NEAR_TRIES = 3
"""Number of keyframes near a guess that are tried."""
COVERED, COVERED_LINES = (0.35, math.radians(13.0)), 14
"""A keyframe within these limits (m, rad) with this many lines in view is expected to match."""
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


@dataclass(frozen=True)
class LineMatch(Match):
    """Conclusive if it passes every check. The others still count as look-alikes."""

    found: float
    """Fraction of the lines predicted to be visible that were matched."""


class LineLocator(KeyframeLocator[LineMatch]):
    view = (1.1, math.radians(32.0))
    _camera: Camera
    _seen: Seen
    """With its rays in the optical frame."""
    _descriptor: Array
    _height: float
    _upright: Array
    """The optical frame's axes as they are tilted, with a heading of zero."""

    def __init__(self, sessions: Sessions[LineViews]) -> None:
        load_kernels()
        self._poses, self._heights = sessions.column("poses", 4, 4), sessions.column("heights")
        self._has_lines = sessions.column("known") >= MIN_SCORE
        self._lines = lru_cache(PREPARED)(sessions.lookup(_lines_in_map))
        index, descriptors = BinaryIndex(MAX_DESCRIPTOR_DISTANCE), sessions.column("gists")
        self.database = KeyframeDatabase(index, on_floor(self._poses), descriptors, TURN_LENGTH)
        self._wait, self._has_searched = FIRST_WAIT, False

    def hear(self, seen: Message, own: Pose) -> bool:
        if not isinstance(seen, LineStructure) or (features := seen.features) is None:
            return False
        self._upright = _about_z(-on_floor(own.map_from_camera)[2]) @ own.map_from_camera[:3, :3]
        tilt_sigma = math.sqrt(own.covariance[3, 3] + MIN_TILT_SIGMA**2)
        ends, self._camera = features.lines.ends @ seen.ground_from_camera[:3, :3], features.camera
        self._seen = Seen(ends, features.patches, 1 / features.camera.fx, tilt_sigma)
        self._descriptor, self._height = features.descriptor, float(seen.ground_from_camera[2, 3])
        if len(ends) < MIN_SCORE:
            return False
        if not self._has_searched:
            self._wait = FIRST_WAIT
        self._has_searched = False
        return True

    def pose_of(self, guess: PoseMeasurement) -> Array:
        return on_floor(guess.map_from_camera)

    def recognised(self, is_allowed: Array | bool) -> Iterator[LineMatch]:
        is_allowed = is_allowed & self._has_lines
        for keyframe in self.database.similar(self._descriptor, CANDIDATES, is_allowed, SAME_VIEW):
            if match := self._match(keyframe, self.database.poses[keyframe], REACH):
                yield match

    def unambiguous(self, matches: list[LineMatch]) -> list[LineMatch]:
        """Empty among look-alikes and just after, since the true place may be unmapped."""
        sound, self._has_searched = [match for match in matches if match.is_conclusive], True
        if sound and any(_is_look_alike(match, sound[0]) for match in matches):
            self._wait = min(self._wait + LOOK_ALIKE_WAIT, MAX_WAIT)
        else:
            self._wait = max(self._wait - 1, 0)
        return [] if self._wait else super().unambiguous(sound)

    def matches_near(self, guess: PoseMeasurement) -> Iterator[LineMatch]:
        pose, sigma = self.pose_of(guess), math.sqrt(guess.covariance.diagonal()[:2].max())
        for keyframe in self.database.nearest(pose, self.view, NEAR_TRIES, self._has_lines):
            match = self._match(keyframe, pose, min(max(PRIOR_SIGMAS * sigma, CELL), REACH))
            if match and match.is_conclusive:
                yield match

    def covers(self, guess: PoseMeasurement) -> bool:
        pose = self.pose_of(guess)
        return any(
            self._in_view(keyframe, *self._relative(keyframe, pose)).sum() >= COVERED_LINES
            for keyframe in self.database.nearest(pose, COVERED, NEAR_TRIES, self._has_lines)
        )

    def _relative(self, keyframe: int, pose: Array) -> tuple[Array, Array]:
        """The frame's rotation at a pose on the floor, and its shift from a keyframe."""
        rise = self._height - self._heights[keyframe]
        shift = np.append(pose[:2] - self.database.poses[keyframe, :2], rise)
        return _about_z(pose[2]) @ self._upright, shift

    def _match(self, keyframe: int, pose: Array, reach: float) -> LineMatch | None:
        rotation, shift = self._relative(keyframe, pose)
        seen = self._seen._replace(ends=self._seen.ends @ rotation.T)
        fit = fit_view(self._lines(keyframe), seen, shift, reach)
        if fit is None or fit.score < MIN_SCORE:
            return None
        rotation = fit.rotation @ rotation
        expected = self._in_view(keyframe, rotation, fit.shift)
        found = expected[np.unique(fit.inliers["line"])].sum() / max(expected.sum(), 1)
        lengths = np.linalg.norm(seen.ends[:, 0] - seen.ends[:, 1], axis=1)
        is_sound = (
            fit.rival <= MAX_RIVAL * fit.score
            and found >= MIN_FOUND
            and lengths[np.unique(fit.inliers["segment"])].sum() >= MIN_EXPLAINED * lengths.sum()
            and np.linalg.eigvalsh(fit.covariance[:2, :2])[-1] < MAX_SIGMA**2
        )
        map_from_camera = se3.compose(rotation, self._poses[keyframe, :3, 3] + fit.shift)
        return LineMatch(map_from_camera, _covariance(fit), fit.score, bool(is_sound), found)

    def _in_view(self, keyframe: int, rotation: Array, shift: Array) -> Array:
        """Which of a keyframe's lines the camera should see from that relative pose."""
        known, camera = self._lines(keyframe), self._camera
        ends = (known.ends - known.inverse_depths[..., None] * shift) @ rotation
        rays = (1 - SAMPLES) * ends[:, 0] + SAMPLES * ends[:, 1]
        fx, fy, cx, cy = camera.intrinsics
        pixels = rays[..., :2] / rays[..., 2:].clip(1e-6) * (fx, fy) + (cx, cy)
        is_inside = ((pixels >= 0) & (pixels < (camera.width, camera.height))).all(axis=2)
        pieces = np.linalg.norm(np.diff(pixels, axis=0), axis=2) * (is_inside[1:] & is_inside[:-1])
        return pieces.sum(axis=0) >= MIN_PIXELS


def wheel_turn(before: Message, now: Message) -> float | None:
    """The yaw change by odometry, if both frames have it and it was not reset between them."""
    if not (isinstance(before, LineStructure) and isinstance(now, LineStructure)):
        return None
    step = ground_step(before.odometry, now.odometry, now.stamp - before.stamp)
    return step[2] if before.has_odometry and now.has_odometry and any(step) else None


def _lines_in_map(views: LineViews, keyframe: int) -> HalfLines:
    return known_lines(views.lines(keyframe), views.poses[keyframe, :3, :3])


def _covariance(fit: ViewFit) -> Array:
    weakness = (MIN_SCORE / fit.score) ** WEAKNESS_POWER
    covariance = np.diag(SIGMA_FLOORS**2 + (weakness * WEAKEST_SIGMAS) ** 2)
    covariance[_FITTED] += fit.covariance
    covariance[:2, :2] += BASELINE_SHARE**2 * (fit.shift @ fit.shift) * np.eye(2)
    return covariance


def _is_look_alike(match: LineMatch, best: LineMatch) -> bool:
    is_alike = match.score >= LOOK_ALIKE_SCORE * best.score and match.found >= LOOK_ALIKE_FOUND
    return is_alike and not se3.is_within(best.map_from_camera, match.map_from_camera, ELSEWHERE)


def on_floor(poses: Array) -> Array:
    """x, y and the azimuth of the optical axis, of one camera pose or a stack."""
    headings = np.arctan2(poses[..., 1, 2:3], poses[..., 0, 2:3])
    return np.concatenate([poses[..., :2, 3], headings], axis=-1)


def _about_z(angle: float) -> Array:
    return se2.lifted((0.0, 0.0, angle))[:3, :3]
