"""Confirming a place over time: a Kalman filter for each pose hypothesis, and a vote among them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.map.slam_map import OccupancyGrid
from plumbline_slam.place.measurement import GATE, PartialMeasurement, PoseMeasurement, offset
from plumbline_slam.place.shape import PINNED_SIGMA, ShapeEvidence, ShapeLocator, Verdict
from plumbline_slam.place.wall_check import WallCheck

ADAPTATION = 0.3
"""The newest measurement's weight in the variance factor."""
MAX_HYPOTHESES = 6
RIVAL_SHARE = 0.5
"""A hypothesis wins only while every other has less than this fraction of its hits."""
MIN_HIT_SHARE = 0.6
"""Minimum fraction of match attempts that must succeed for a hypothesis to win."""
HINT_PATIENCE = 30
"""Number of attempts after which an unconfirmed hint is dropped, even where the map has no view."""
REPLACEMENT_FACTOR = 2.0
"""Multiple of the usual evidence that a rival needs to replace a pose with no failed match. That
pose may be in an unmapped look-alike of the rival's place."""
WHEEL_TRAVEL = 5.0
"""Travel after a measurement over which the wheels' yaw is used; beyond it their bias dominates."""
GUESS_GROWTH = 3.0
"""Metres by which the position sigma of an unconfirmed initial pose may grow."""
SHAPE_AFTER = 0.5
"""Travel without a matched view from which the map's shape is used. Views are more exact."""
MISMATCHED = "the view does not match the map there"
MISSHAPEN = "what is seen does not fit the map's shape there"
RIVALLED = "the view matches another place in the map"
BLOCKED = "the path from there leads through the map's walls"
TOO_VAGUE = "nothing has matched the map for too long"
"""Why a pose was given up."""


class Locator(Protocol):
    """Matches the latest frame against a stored map, which it never changes."""

    def search(self) -> Sequence[PoseMeasurement]:
        """Every pose in the map that fits the last frame; empty if that cannot be decided."""

    def covers(self, guess: PoseMeasurement) -> bool:
        """Whether the map has a view close enough to `guess` that `refine` should succeed."""

    def refine(self, guess: PoseMeasurement) -> PoseMeasurement | None:
        """The last frame's pose near `guess`, with a covariance independent of the guess."""


@dataclass(frozen=True)
class AcceptanceCriteria:
    """The evidence needed to accept a hypothesis in a mode, and the drift of that mode's motion."""

    fixes: int
    metres: float
    """Number of measurements that must agree, and the travel that they must span (1 rad = 1 m)."""
    misses: int
    """Number of consecutive failed matches in mapped areas after which a hypothesis is dropped."""
    position_drift: float
    rotation_drift: float
    """Sigmas in metres and radians after one metre of travel."""
    max_sigma: float = 0.5
    """Metres. A hypothesis with a larger position sigma is dropped."""
    unconfirmed: float = math.inf
    """Travel without a measurement after which a pose is suspect, even where the map has no
    view."""
    aside: float = 1.0
    """Lateral position drift as a fraction of the forward drift. Wheels slip mostly forward."""
    adapts: bool = False
    """Whether the sigmas are scaled by the measurements' chi-squares. A nearby measurement is then
    not gated, so the locator must give one that `agrees` unless it is certain."""
    wheel_turn: Callable[[Any, Any], float | None] | None = None
    """The wheels' yaw change between two frames' structure messages. For a mode whose own heading
    is less steady than the wheels' over a few metres."""


@dataclass
class _Hypothesis:
    fix: PoseMeasurement
    common: Array
    """The latest measurement's covariance, which successive measurements are taken to share."""
    hits: int = 1
    looks: int = 1
    misses: int = 0
    """Consecutive failed matches."""
    tries: int = 0
    """All match attempts, including those where the map has no view."""
    travel: float = 0.0
    unconfirmed: float = 0.0
    """Travel since the last measurement."""
    is_contested: bool = False
    """Whether a rival has been proven since then."""
    variance_factor: float = 1.0
    """Recent chi-square per degree of freedom of the measurements, if the sigmas adapt."""
    given_sigma: float | None = None
    """Only for the user's initial pose, until it is confirmed: its position sigma in metres."""
    walls: WallCheck | None = None
    """The same, until its first measurement."""
    shape: ShapeEvidence = field(default_factory=ShapeEvidence)
    unrecognised: float = 0.0
    """Travel since a view last matched."""

    @property
    def is_guess(self) -> bool:
        return self.given_sigma is not None

    @property
    def prior(self) -> PoseMeasurement:
        return PoseMeasurement(self.fix.map_from_camera, self.fix.covariance + self.common)

    def move(self, end: Array, noise: Array) -> None:
        before = self.fix.map_from_camera
        pose, change = se3.renormalised(end), np.eye(6)
        change[:3, 3:] = -se3.skew(pose[:3, 3] - before[:3, 3])
        self.fix = PoseMeasurement(pose, change @ self.fix.covariance @ change.T + noise)
        if self.walls is not None:
            self.walls.follow(pose)

    def take(self, fix: PoseMeasurement | None, adapts: bool) -> bool:
        """Take a view's match, if it belongs to this hypothesis. Returns whether it did."""
        if fix is None or not self.fuse(fix, adapts):
            return False
        self.hits, self.looks, self.unrecognised = self.hits + 1, self.looks + 1, 0.0
        self.misses, self.is_contested = 0, False
        return True

    def adopt(self, fix: PoseMeasurement, agrees: bool) -> None:
        """Take another filter's estimate. A guess stays as vague as it was until it is proven."""
        if self.is_guess and not (agrees and self.shape.is_proven):
            self.fix = PoseMeasurement(fix.map_from_camera, self.fix.covariance)
            return
        self.fix, self.common = fix, np.zeros((6, 6))
        if agrees:
            self.unconfirmed, self.walls = 0.0, None

    def fuse(self, fix: PoseMeasurement, adapts: bool) -> bool:
        """Kalman update, if the measurement passes the gate. Returns whether it did."""
        own, residual = self.fix, offset(self.fix.map_from_camera, fix.map_from_camera)
        chi2 = own.chi_square(fix)
        if not (chi2 < GATE or (adapts and own.is_at(fix.map_from_camera))):
            return False
        if adapts:
            self.variance_factor += ADAPTATION * (chi2 / 6 - self.variance_factor)
        if chi2 >= GATE:
            # Tracking's error exceeded its covariance, so inflate that.
            own = PoseMeasurement(
                own.map_from_camera, own.covariance + np.outer(residual, residual)
            )
        # Schmidt's update. Noise turns an unobserved direction from one match to the next, and an
        # optimal gain would take that for information along it.
        observed = fix.observed if isinstance(fix, PartialMeasurement) else np.eye(6)
        gain = observed @ own.covariance @ np.linalg.inv(own.covariance + fix.covariance)
        pose = own.map_from_camera
        shift, turn = np.split(gain @ residual, 2)
        moved = se3.compose(se3.rotation_from_vector(turn) @ pose[:3, :3], pose[:3, 3] + shift)
        kept = np.eye(6) - gain
        covariance = kept @ own.covariance @ kept.T + gain @ fix.covariance @ gain.T
        self.fix = PoseMeasurement(moved, covariance)
        self.common = observed @ fix.covariance @ observed.T
        self.unconfirmed, self.walls = 0.0, None
        return True


class HypothesisFilter:
    def __init__(
        self, locator: Locator, criteria: AcceptanceCriteria, grid: OccupancyGrid | None = None
    ) -> None:
        self._locator, self._criteria, self._grid = locator, criteria, grid
        self._shape_locator = locator if isinstance(locator, ShapeLocator) else None
        self._held: _Hypothesis | None = None
        self._others: list[_Hypothesis] = []
        self._hinted: _Hypothesis | None = None
        self.has_fresh_measurement = False
        """Whether the last frame itself was matched in the map, at a confirmed pose."""
        self.loss_reason = ""
        """Why the last pose was given up, if there was one."""

    @property
    def estimate(self) -> PoseMeasurement | None:
        """None while not localised. It may be only a guess."""
        held = self._held
        if held is None or held.is_contested:
            return None
        covariance = max(held.variance_factor, 1.0) * (held.fix.covariance + held.common)
        return PoseMeasurement(held.fix.map_from_camera, covariance)

    @property
    def is_guess(self) -> bool:
        """Whether the estimate is the user's initial pose, which is not confirmed yet."""
        return self._held is not None and self._held.is_guess

    @property
    def is_suspect(self) -> bool:
        """Whether it is a guess, a match failed, a rival is proven, or none was made for long."""
        if (held := self._held) is None:
            return False
        is_stale = held.unconfirmed > self._criteria.unconfirmed
        is_doubted = held.misses > 0 or held.is_contested or not self._has_shape_proof(held)
        return held.is_guess or is_doubted or is_stale

    def start_from(self, fix: PoseMeasurement) -> None:
        """Take the user's initial pose as the estimate, until it is confirmed or refuted."""
        walls = None if self._grid is None else WallCheck(self._grid, fix)
        self._held = self._hinted = _Hypothesis(
            fix, np.zeros((6, 6)), hits=0, looks=0, given_sigma=fix.sigmas[0], walls=walls
        )
        self._held.shape.balance = 0.0
        self._others, self.has_fresh_measurement = [], False

    def suggest(self, fix: PoseMeasurement) -> None:
        """Try a pose before any global search. It gives no estimate until it is confirmed."""
        self._held, self._others = None, [_Hypothesis(fix, fix.covariance, hits=0, looks=0)]
        self._hinted = self._others[0]

    def predict(self, step: Array, variances: Array, wheel_turn: float | None = None) -> None:
        """Move by `step` (`last_from_now`), whose variances (m², rad²) add to the usual drift."""
        criteria, travel = self._criteria, float(se3.sizes(step).sum())
        drifts = np.array([criteria.position_drift, criteria.rotation_drift])
        variances = variances + drifts**2 * travel
        for hypothesis in filter(None, [self._held, *self._others]):
            start = hypothesis.fix.map_from_camera
            end = start @ step
            noise = variances[1] * np.eye(6)
            noise[:3, :3] = variances[0] * _along(end[:3, 3] - start[:3, 3], criteria.aside)
            if wheel_turn is not None:
                # Either yaw may be wrong, so widen the variance for the next measurement to decide.
                excess = wheel_turn - offset(start, end)[5]
                noise[5, 5] += excess**2
                if hypothesis.unconfirmed < WHEEL_TRAVEL:
                    end[:3, :3] = se3.rotation_from_vector(np.array([0, 0, excess])) @ end[:3, :3]
            hypothesis.move(end, noise)
            hypothesis.travel += travel
            hypothesis.unconfirmed += travel
            hypothesis.unrecognised += travel
            hypothesis.shape.travel += travel
        self.has_fresh_measurement = False
        if self.is_guess:
            self._drop_if_refuted()

    def update(self) -> None:
        """Match the frame at each hypothesis, search for new ones if need be, and elect one."""
        if (held := self._held) is not None and self._follow(held):
            return
        missed = [other for other in self._others if not self._try_match(other)]
        self._drop_if_refuted()
        self._others = [other for other in self._others if not self._refutation(other)]
        is_hinted = any(other is self._hinted for other in self._others)
        if not is_hinted and (self._held is None or self.is_suspect):
            self._add(self._locator.search())
        self._elect(missed)

    def _follow(self, held: _Hypothesis) -> bool:
        """Match the held pose by a view, or else by shape. Returns whether that settles it."""
        if held.take(self._locator.refine(held.prior), self._criteria.adapts):
            if not held.is_guess or self._is_proven(held):
                self._confirm(held)
            return True
        if not self._try_shape(held):
            self._note_failure(held)
        elif self._has_shape_proof(held):
            self._confirm(held)
            return True
        return False

    def _confirm(self, held: _Hypothesis) -> None:
        held.given_sigma, held.misses, held.is_contested = None, 0, False
        held.shape, self._others, self.has_fresh_measurement = ShapeEvidence(), [], True

    def _try_shape(self, held: _Hypothesis) -> bool:
        if self._shape_locator is None or not (held.is_guess or held.unrecognised > SHAPE_AFTER):
            return False
        match = self._shape_locator.match_shape(held.prior)
        if match.is_filtered and match.fix is not None:
            held.shape.note(match, held.is_guess)
            held.adopt(match.fix, agrees := match.verdict is Verdict.AGREES)
            return agrees
        if match.fix is not None and not held.fuse(match.fix, self._criteria.adapts):
            return False
        held.shape.note(match, held.is_guess)
        return match.fix is not None

    def _has_shape_proof(self, held: _Hypothesis) -> bool:
        """True too where the shape is not asked."""
        is_pinned = self._shape_locator is None or held.prior.sigmas[0] < PINNED_SIGMA
        return held.shape.is_proven and is_pinned

    def _try_match(self, hypothesis: _Hypothesis) -> bool:
        hypothesis.tries += 1
        if hypothesis.take(self._locator.refine(hypothesis.prior), self._criteria.adapts):
            return True
        self._note_failure(hypothesis)
        return False

    def _note_failure(self, hypothesis: _Hypothesis) -> None:
        if self._locator.covers(hypothesis.prior):
            hypothesis.looks, hypothesis.misses = hypothesis.looks + 1, hypothesis.misses + 1

    def _drop_if_refuted(self) -> None:
        if self._held is not None and (reason := self._refutation(self._held)):
            self._held, self.loss_reason = None, reason

    def _refutation(self, hypothesis: _Hypothesis) -> str:
        """Why a hypothesis must be dropped; empty if it may stay."""
        if hypothesis.misses >= self._criteria.misses:
            return MISMATCHED
        if hypothesis.shape.is_refuted:
            return MISSHAPEN
        if hypothesis.walls is not None and hypothesis.walls.is_blocked:
            return BLOCKED
        if hypothesis.given_sigma is not None:
            is_alive = hypothesis.fix.sigmas[0] < hypothesis.given_sigma + GUESS_GROWTH
        elif hypothesis.hits:
            is_alive = hypothesis.fix.sigmas[0] < self._criteria.max_sigma
        else:
            is_alive = hypothesis.tries < HINT_PATIENCE
        return "" if is_alive else TOO_VAGUE

    def _add(self, fixes: Sequence[PoseMeasurement]) -> None:
        for fix in fixes:
            if not any(other.fix.is_at(fix.map_from_camera) for other in self._others):
                self._others.append(_Hypothesis(fix, fix.covariance))
        self._others.sort(key=lambda other: other.misses - other.hits)
        del self._others[MAX_HYPOTHESES:]

    def _elect(self, missed: list[_Hypothesis]) -> None:
        if not self._others:
            return
        best, held = max(self._others, key=lambda other: other.hits), self._held
        rivals = (
            other.hits for other in self._others if not best.fix.is_at(other.fix.map_from_camera)
        )
        is_alone = max(rivals, default=0) < RIVAL_SHARE * best.hits
        if not (is_alone and self._is_proven(best)) or any(other is best for other in missed):
            return
        if held is not None and self._resists(held, best):
            held.is_contested, self.loss_reason = True, RIVALLED
        else:
            self._held, self._others, self.has_fresh_measurement = best, [], True

    def _resists(self, held: _Hypothesis, rival: _Hypothesis) -> bool:
        """Whether a proven rival only withdraws the pose, and does not take its place yet."""
        if held.is_guess and held.fix.agrees(rival.fix):
            return False
        # A wrong guess is withdrawn first, so that its poses are known to be wrong.
        is_unwarned = held.is_guess and not held.is_contested
        return is_unwarned or not (held.misses or self._is_proven(rival, REPLACEMENT_FACTOR))

    def _is_proven(self, hypothesis: _Hypothesis, times: float = 1.0) -> bool:
        fixes, metres = times * self._criteria.fixes, times * self._criteria.metres
        has_fixes = hypothesis.hits >= max(fixes, MIN_HIT_SHARE * hypothesis.looks)
        return has_fixes and (hypothesis.travel >= metres or hypothesis is self._hinted)


def _along(shift: Array, aside: float) -> Array:
    """A 3x3 covariance with a sigma of one along `shift`, and of `aside` across it."""
    direction = shift / (np.linalg.norm(shift) or 1.0)
    return aside**2 * np.eye(3) + (1 - aside**2) * np.outer(direction, direction)
