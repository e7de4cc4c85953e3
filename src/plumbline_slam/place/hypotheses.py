"""Confirming a place over time: several pose hypotheses, and a vote among them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.map.slam_map import OccupancyGrid
from plumbline_slam.place.hypothesis import Hypothesis
from plumbline_slam.place.measurement import PoseMeasurement, offset
from plumbline_slam.place.shape import PINNED_SIGMA, ShapeEvidence, ShapeLocator, Verdict
from plumbline_slam.place.wall_check import WallCheck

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
    not gated, so the locator must give one that `agrees` unless it is certain. Against wheel
    odometry it takes two."""
    wheel_turn: Callable[[Any, Any], float | None] | None = None
    """The wheels' yaw change between two frames' structure messages. For a mode whose own heading
    is less steady than the wheels' over a few metres."""


class HypothesisFilter:
    def __init__(
        self, locator: Locator, criteria: AcceptanceCriteria, grid: OccupancyGrid | None = None
    ) -> None:
        self._locator, self._criteria, self._grid = locator, criteria, grid
        self._shape_locator = locator if isinstance(locator, ShapeLocator) else None
        self._held: Hypothesis | None = None
        self._others: list[Hypothesis] = []
        self._hinted: Hypothesis | None = None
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
        """Whether the pose is in doubt, or the map's shape holds it only loosely."""
        held = self._held
        return held is not None and (self._is_in_doubt(held) or not self._is_pinned(held))

    def start_from(self, fix: PoseMeasurement) -> None:
        """Take the user's initial pose as the estimate, until it is confirmed or refuted."""
        walls = None if self._grid is None else WallCheck(self._grid, fix)
        self._held = self._hinted = Hypothesis(
            fix, np.zeros((6, 6)), hits=0, looks=0, given_sigma=fix.sigmas[0], walls=walls
        )
        self._held.shape.balance = 0.0
        self._others, self.has_fresh_measurement = [], False

    def suggest(self, fix: PoseMeasurement) -> None:
        """Try a pose before any global search. It gives no estimate until it is confirmed."""
        self._held, self._others = None, [Hypothesis(fix, fix.covariance, hits=0, looks=0)]
        self._hinted = self._others[0]

    def predict(
        self,
        step: Array,
        variances: Array,
        wheel_turn: float | None = None,
        on_wheels: bool = False,
    ) -> None:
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
            hypothesis.is_on_wheels &= on_wheels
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
        # A pose also loosens beyond the mapped area, where a search would find only look-alikes.
        if not is_hinted and (self._held is None or self._is_in_doubt(self._held)):
            self._add(self._locator.search())
        self._elect(missed)

    def _follow(self, held: Hypothesis) -> bool:
        """Match the held pose by a view, or else by shape. Returns whether that settles it."""
        if held.take(self._locator.refine(held.prior), self._criteria.adapts):
            if not held.is_guess or self._is_proven(held):
                self._confirm(held)
            return True
        if not self._try_shape(held):
            self._note_failure(held)
        elif held.shape.is_proven and self._is_pinned(held):
            self._confirm(held)
            return True
        return False

    def _confirm(self, held: Hypothesis) -> None:
        held.given_sigma, held.misses, held.is_contested = None, 0, False
        held.shape, self._others, self.has_fresh_measurement = ShapeEvidence(), [], True

    def _try_shape(self, held: Hypothesis) -> bool:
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

    def _is_pinned(self, held: Hypothesis) -> bool:
        """True too where the shape is not asked."""
        return self._shape_locator is None or bool(held.prior.sigmas[0] < PINNED_SIGMA)

    def _is_in_doubt(self, held: Hypothesis) -> bool:
        """Whether it is a guess, a match failed, a rival is proven, or none was made for long."""
        travel = held.unconfirmed if self._is_pinned(held) else held.unrecognised
        is_denied = held.misses > 0 or held.is_contested or not held.shape.is_proven
        return held.is_guess or is_denied or travel > self._criteria.unconfirmed

    def _try_match(self, hypothesis: Hypothesis) -> bool:
        hypothesis.tries += 1
        if hypothesis.take(self._locator.refine(hypothesis.prior), self._criteria.adapts):
            return True
        self._note_failure(hypothesis)
        return False

    def _note_failure(self, hypothesis: Hypothesis) -> None:
        if self._locator.covers(hypothesis.prior):
            hypothesis.looks, hypothesis.misses = hypothesis.looks + 1, hypothesis.misses + 1

    def _drop_if_refuted(self) -> None:
        if self._held is not None and (reason := self._refutation(self._held)):
            self._held, self.loss_reason = None, reason

    def _refutation(self, hypothesis: Hypothesis) -> str:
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
                self._others.append(Hypothesis(fix, fix.covariance))
        self._others.sort(key=lambda other: other.misses - other.hits)
        del self._others[MAX_HYPOTHESES:]

    def _elect(self, missed: list[Hypothesis]) -> None:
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

    def _resists(self, held: Hypothesis, rival: Hypothesis) -> bool:
        """Whether a proven rival only withdraws the pose, and does not take its place yet."""
        if held.is_guess and held.fix.agrees(rival.fix):
            return False
        # A wrong guess is withdrawn first, so that its poses are known to be wrong.
        is_unwarned = held.is_guess and not held.is_contested
        return is_unwarned or not (held.misses or self._is_proven(rival, REPLACEMENT_FACTOR))

    def _is_proven(self, hypothesis: Hypothesis, times: float = 1.0) -> bool:
        fixes, metres = times * self._criteria.fixes, times * self._criteria.metres
        has_fixes = hypothesis.hits >= max(fixes, MIN_HIT_SHARE * hypothesis.looks)
        return has_fixes and (hypothesis.travel >= metres or hypothesis is self._hinted)


def _along(shift: Array, aside: float) -> Array:
    """A 3x3 covariance with a sigma of one along `shift`, and of `aside` across it."""
    direction = shift / (np.linalg.norm(shift) or 1.0)
    return aside**2 * np.eye(3) + (1 - aside**2) * np.outer(direction, direction)
