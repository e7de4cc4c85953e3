"""A vehicle's locator that follows the map's geometry where no keyframe has the view."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.localiser import Locator
from plumbline_slam.pipeline.messages import Message, Pose
from plumbline_slam.place.measurement import PoseMeasurement
from plumbline_slam.place.shape import ShapeMatch, Verdict
from plumbline_slam.vehicle.geometry_filter import SHARP, GeometryFilter, MotionNoise
from plumbline_slam.vehicle.geometry_scores import LevelScan, MapGeometry, line_scores
from plumbline_slam.vehicle.line_locator import on_floor
from plumbline_slam.vehicle.line_messages import LineStructure

WHEELS = MotionNoise(0.025, 0.015, math.radians(0.6), scale=0.004, first_scale=0.03)
MIN_TRAVEL = 0.07
"""Metres plus radians between two views that are used."""
MAX_SEGMENTS, MAX_ECHOES = 40, 24
ARC = np.linspace(-0.5, 0.5, 5)
"""Directions within a beam, as fractions of its width."""
MAX_STRAY = 3.0
"""Sigmas of a vague guess beyond which particles that have not been judged yet start again."""
MEMORY, MIN_JUDGED = 3.0, 1.5
"""Travel over which the fit is averaged, and that it must cover for a verdict."""
MIN_JUDGED_GUESS = 3.0
"""The same for agreeing with a vague guess: a look-alike can fit for a few metres."""
AGREEING, CONFLICTING, LEAST_SHARE = 0.5, 0.35, 0.25
"""The mean of the shares of the lines, segments and echoes matched from which the map agrees, and
below which it is in conflict; and what each share of the first two must reach to agree."""
HOPELESS = 0.45
"""Share of the map's lines found below which a conflict refutes even a confirmed pose."""
SIGMA_FLOORS = np.array([0.02, 0.02, 0.02, *np.radians([0.4, 0.4, 0.4])])

_PLANAR = np.ix_((0, 1, 5), (0, 1, 5))

Echoes = Callable[[Any, Array], Array]
"""`LevelScan.echoes` of a mode's structure message, given the rotation from its optical frame."""


class GeometryLocator:
    """Adds `match_shape` to a locator that matches `views`."""

    def __init__(self, views: Locator, stored: Map, echoes: Echoes, noise: MotionNoise) -> None:
        self._views, self._echoes, geometry = views, echoes, MapGeometry(stored)
        self._filter = GeometryFilter(geometry, noise)
        self._seen: Any = None
        self._own: Pose | None = None
        self._has_view = self._is_due = False
        """Whether the views, and the geometry, can be matched with this frame."""
        self._was_asked = self._is_following = False
        """Whether the filter had the last frame that was due, and the one before this."""
        self._step, self._motion, self._travel = np.eye(4), np.eye(4), math.inf
        """The camera's last step; its motion and travel since the last frame that was due."""
        self._expected: list[Array] = []
        """The last guess and the filter's pose then. A guess that follows from neither is new."""
        self._matched, self._judged = np.zeros((3, 2)), 0.0
        _load_kernels(geometry)

    def hear(self, seen: Message, own: Pose) -> bool:
        if self._is_due:
            self._expected = [pose @ self._motion for pose in self._expected]
            self._motion, self._travel = np.eye(4), 0.0
            self._is_following, self._was_asked = self._was_asked, False
        if self._own is not None:
            # A loop closure in the mode's own frame is a pose jump, not camera motion.
            if own.epoch == self._own.epoch:
                self._step = se3.invert(self._own.map_from_camera) @ own.map_from_camera
            self._motion = self._motion @ self._step
            self._travel += float(se3.sizes(self._step).sum())
        self._seen, self._own, self._has_view = seen, own, self._views.hear(seen, own)
        self._is_due = getattr(seen, "features", None) is not None and self._travel >= MIN_TRAVEL
        return self._has_view or self._is_due

    def search(self) -> Sequence[PoseMeasurement]:
        return self._views.search() if self._has_view else []

    def covers(self, guess: PoseMeasurement) -> bool:
        return self._has_view and self._views.covers(guess)

    def refine(self, guess: PoseMeasurement) -> PoseMeasurement | None:
        return self._views.refine(guess) if self._has_view else None

    def match_shape(self, guess: PoseMeasurement) -> ShapeMatch:
        if not self._is_due or self._own is None:
            return ShapeMatch(Verdict.UNDECIDED)
        own = self._own.map_from_camera
        upright = se2.lifted((0.0, 0.0, -on_floor(own)[2])) @ se3.compose(own[:3, :3], np.zeros(3))
        scan, travel = self._scan(upright[:3, :3]), min(self._travel, MEMORY / 10)
        self._predict(guess, upright)
        matched = self._filter.update(scan, travel)
        (x, y, azimuth, _), spread = self._filter.moments
        upright[2, 3] = scan.height
        covariance = np.diag(SIGMA_FLOORS**2)
        covariance[_PLANAR] += spread[:3, :3]
        fix = PoseMeasurement(se2.lifted((x, y, azimuth)) @ upright, covariance)
        back = se3.invert(self._motion)
        self._expected = [each.map_from_camera @ back for each in (guess, fix)]
        is_vague = guess.sigmas[0] > SHARP and not self._judged
        self._was_asked = not (is_vague and guess.chi_square(fix, dof=2) > MAX_STRAY**2)
        if not self._was_asked:
            return ShapeMatch(Verdict.UNDECIDED)
        is_mapped = matched[0, 1] > 0.5 or matched[2, 0] > 0.3 * matched[2, 1] > 0
        if not is_mapped or fix.sigmas[0] > SHARP:
            return ShapeMatch(Verdict.UNDECIDED)
        self._matched = math.exp(-travel / MEMORY) * self._matched + travel * matched
        self._judged += travel
        return self._judge(
            fix, matched, MIN_JUDGED_GUESS if guess.sigmas[0] > SHARP else MIN_JUDGED
        )

    def _scan(self, upright: Array) -> LevelScan:
        seen, camera = self._seen, self._seen.features.camera
        ends = seen.features.lines.ends @ seen.ground_from_camera[:3, :3] @ upright.T
        longest = np.argsort((ends[:, 0] * ends[:, 1]).sum(axis=1))[:MAX_SEGMENTS]
        echoes = self._echoes(seen, upright)
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * (camera.width, camera.height)
        rays = camera.rays(corners) @ upright.T
        return LevelScan(
            float(seen.ground_from_camera[2, 3]),
            ends[longest],
            echoes[:: math.ceil(len(echoes) / MAX_ECHOES) or 1],
            np.cross(rays, np.roll(rays, -1, axis=0)),
        )

    def _predict(self, guess: PoseMeasurement, upright: Array) -> None:
        is_same = any(guess.is_at(pose @ self._motion) for pose in self._expected)
        if is_same and self._is_following:
            self._filter.predict(se2.invert(tuple(on_floor(upright @ se3.invert(self._motion)))))
            return
        self._filter.restart(on_floor(guess.map_from_camera), guess.covariance[_PLANAR])
        self._matched, self._judged = np.zeros((3, 2)), 0.0

    def _judge(self, fix: PoseMeasurement, latest: Array, proof: float) -> ShapeMatch:
        found, explained, _ = self._matched[:, 0] / self._matched[:, 1].clip(1e-9)
        fit, verdict = _fit(self._matched), Verdict.UNDECIDED
        if self._judged >= MIN_JUDGED and fit < CONFLICTING:
            if found < HOPELESS and self._matched[0, 1] > MIN_JUDGED:
                return ShapeMatch(Verdict.IMPOSSIBLE)
            verdict = Verdict.CONFLICTS
        elif self._judged >= proof and fit >= AGREEING and _fit(latest) >= CONFLICTING:
            verdict = Verdict.AGREES if min(found, explained) >= LEAST_SHARE else verdict
        return ShapeMatch(verdict, fix, is_alike=True, is_filtered=True)


def range_echoes(seen: LineStructure, upright: Array) -> Array:
    """Those of a wheeled robot's range sensors, or else of the floor's boundary."""
    assert seen.features is not None
    rays = seen.features.rays
    arcs = np.exp(1j * rays.spreads[:, None] * ARC) * rays.distances[:, None]
    points = rays.origins @ [[1], [1j]] + rays.directions @ [[1], [1j]] * arcs
    return points[rays.has_echo] * np.exp(-1j * on_floor(seen.ground_from_camera)[2])


def _fit(matched: Array) -> float:
    """The mean share that was matched, of the kinds of which there was any."""
    hits, sizes = matched[matched[:, 1] > 0].T
    return float(np.mean(hits / sizes))


def _load_kernels(geometry: MapGeometry) -> None:
    scan = LevelScan(1.0, np.eye(3)[None, :2], np.empty((0, 1)), np.eye(4, 3))
    line_scores(geometry.visible(scan, np.zeros(3))[0], scan, np.zeros((1, 3)), np.zeros(2))
