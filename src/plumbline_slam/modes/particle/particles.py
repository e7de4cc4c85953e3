"""The Rao-Blackwellised particle filter (Nguyen et al., Sec. 3), on rays and odometry alone.

A particle has two poses: a local one among its latest landmarks (`poses`), and one on its path
(`places`), which the constraint groups have corrected for drift.
"""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.modes.particle import birth, groups, landmarks
from plumbline_slam.modes.particle.groups import GROUPS, SHIFT_X, TWIST, is_accepted
from plumbline_slam.modes.particle.landmarks import Landmarks
from plumbline_slam.modes.particle.lineage import Lineage
from plumbline_slam.modes.particle.proposal import AXES, YAW, propose
from plumbline_slam.modes.particle.settings import ParticleSettings
from plumbline_slam.modes.particle.wheels import EXPECTED, MotionHypotheses
from plumbline_slam.sensors.wheel_odometry import WheelOdometry

TEMPER = 0.5
"""Exponent on a step's likelihood, since a line's error is correlated between images."""
MIN_INLIERS = 3
MIN_INLIER_SHARE = 0.25
"""The weights have collapsed if no particle has this many inliers, and this fraction of the
landmarks that had a candidate."""
SPREAD = 4.0
"""After a collapse the particles scatter by this multiple of the motion model's sigmas."""
FEW_INLIERS = 6
"""With fewer inliers, the pose rests partly on odometry, and a slip may go undetected."""
MAX_LAG = 12
"""Number of steps after which particles that diverged from the best one are dropped."""
RAY_PIXELS = (0.3, 2.0)
"""Bounds in pixels on the estimated sigma of a segment's end."""
MEAN_RESIDUAL = 0.6
LEARNING_RATE = 0.05
"""Target mean inlier residual in sigmas, and the rate at which the sigma adapts towards it."""
PROCESS_NOISE = (0.4, 0.04, 0.015)
"""A landmark's process noise; see `half_line.add_process_noise`. Without it, a landmark observed
from afar is overconfident, and drags the pose along as the robot nears it."""
HELD_MEMBERS = 12.0
"""Decaying member count from which a constraint group fixes the heading."""
DRIFT_MARGIN = 2.0
"""Multiple of a proposal's covariance that a step adds to the drift: the sample's error adds to the
mean's."""
WALL_SIGMA = math.radians(1.0)
"""Sigma of the heading from vanishing points."""
CONFIRMING_SHARE = 0.6
"""The landmarks confirm a step if this fraction of those that had a candidate are inliers."""


class StepInput(NamedTuple):
    """One step's inputs before any landmark is matched."""

    travel: se2.Pose2
    """The step by odometry."""
    tilt: Array
    tilt_sigmas: Array
    """Pitch and roll of the level frame."""
    height: float
    pixel: float
    """The angle of one pixel, in radians."""
    is_bare: bool = False
    """Whether the view has few segments."""


class ParticleFilter:
    def __init__(
        self,
        settings: ParticleSettings,
        odometry: WheelOdometry,
        start: se2.Pose2,
        first: StepInput,
    ) -> None:
        self._settings, count = settings, settings.filter.particles
        self._random = np.random.default_rng(settings.filter.seed)
        self._odometry, self._motion = odometry, MotionHypotheses(odometry)
        self.landmarks = Landmarks(count)
        self.poses = np.tile([*start, *first.tilt], (count, 1))
        self.places, self.origin = self.poses[:, :3].copy(), np.array(start[:2])
        self.groups = np.zeros(count, GROUPS)
        self.weights = np.full(count, 1 / count)
        self.step_variances = np.zeros(2)
        """Variances of position and yaw that the last step added to the drift."""
        self.has_collapsed = self.is_unconfirmed = False
        """Whether no particle explained the last step; and whether it may hide a slip."""
        self._lineage, self._ray_pixels = Lineage(), RAY_PIXELS[0]
        self._sensing = self._sensed_before = first
        self._before, self._step = self.poses.copy(), self._motion.step(first.travel)

    @property
    def best(self) -> int:
        return int(self.weights.argmax())

    @property
    def drift(self) -> Array:
        """The covariance of x, y and yaw common to all particles, which their spread omits."""
        return np.tensordot(self.weights, self.groups["covariance"][:, SHIFT_X:, SHIFT_X:], 1)

    @property
    def main_azimuth(self) -> float:
        """The azimuth of the best particle's largest group; NaN unless that is accepted."""
        best = self.groups[self.best]
        main = int(best["members"].argmax())
        return float(best["state"][main]) if is_accepted(best, main) else math.nan

    @property
    def _is_held(self) -> bool:
        return bool(self.groups["members"][self.best].max() > HELD_MEMBERS)

    @property
    def ray_sigma(self) -> float:
        return self._ray_pixels * self._sensing.pixel

    @property
    def sigmas(self) -> Array:
        """Sigmas of the predicted poses, along the axes of `proposal`."""
        return np.concatenate([self._step.sigmas, self._sensing.tilt_sigmas])

    def estimate(self) -> tuple[Array, Array]:
        """The weighted mean of x, y, yaw, pitch and roll; and the covariance of the first three."""
        mean = self.weights @ np.column_stack([self.places, self.poses[:, 3:]])
        away = self.places - mean[:3]
        from_start = np.append(mean[:2] - self.origin, 0.0)
        by_scale = self._odometry.calibration.scale_sigma**2 * np.outer(from_start, from_start)
        return mean, self.drift + (away.T * self.weights) @ away + by_scale

    def predict(self, sensing: StepInput) -> None:
        self._sensed_before, self._sensing = self._sensing, sensing
        self._before, self._step = self.poses.copy(), self._motion.step(sensing.travel)
        self.poses[:, :2] += se2.turned(np.array([self._step.motion[:2]]), self.poses[:, YAW])
        self.poses[:, YAW] += self._step.motion[2]
        self.poses[:, 3:] = sensing.tilt

    def correct(self, expected: Array, observations: Array, missed_turn: float = 0.0) -> Array:
        """Sample the poses, weight them and update the landmarks (Nguyen et al., Sec. 3.1-3.4).

        `expected` are the slots that should be in view. A slip in turning is sought round
        `missed_turn`. Returns how many rows of each observation each particle used.
        """
        lines, predicted = self.landmarks.lines, self.poses.copy()
        height, noise = self._sensing.height, self._random.standard_normal(self.poses.shape)
        self.landmarks.claim(np.union1d(expected, observations["slot"]))
        tried, hypotheses = self._motion.candidates(self._step, missed_turn)
        model = height, self.sigmas, hypotheses
        proposals, taken, log_determinants = propose(
            self.poses, *model, lines, observations, self.ray_sigma, noise
        )
        proposals["motion"] = tried[proposals["motion"]]
        offered = len(np.unique(observations["slot"]))
        needed = max(MIN_INLIERS, MIN_INLIER_SHARE * offered)
        self.has_collapsed = not proposals["inliers"].max() >= needed
        if self.has_collapsed:
            taken[:] = 0
            self._spread(predicted, noise, SPREAD if len(expected) >= MIN_INLIERS else 1.0)
        else:
            self._weigh(proposals["cost"], taken, log_determinants)
            self._learn(proposals)
            landmarks.measure(
                lines,
                self.poses,
                height,
                expected,
                observations,
                taken,
                self.ray_sigma,
                PROCESS_NOISE,
            )
        inliers = int(np.count_nonzero(taken[self.best]))
        is_confirmed = inliers >= max(FEW_INLIERS, CONFIRMING_SHARE * offered)
        self.is_unconfirmed = self._motion.has_slipped or missed_turn != 0 or not is_confirmed
        self._walk_on(is_blind=inliers < FEW_INLIERS)
        self._constrain(observations, taken)
        return taken

    def hold_to_walls(self, azimuth: float) -> None:
        """Update with the walls' azimuth in the level frame, if a group fixes the heading.

        A curved corridor forms no such group.
        """
        if self._is_held:
            groups.hold_to_walls(self.groups, azimuth + self.poses[:, YAW], WALL_SIGMA**2)
            self._straighten()

    def mend(self, turn: float, since: Array) -> None:
        """Rotate every path about the position (x, y) where the wheels slipped."""
        offset = self.places[self.best, :2] - since
        self.groups["state"][:, SHIFT_X:] += *(se2.turned(offset[None], turn)[0] - offset), turn
        self.groups["covariance"][:, TWIST, TWIST] += WALL_SIGMA**2
        self._straighten()

    def bear(self, births: Array) -> None:
        """Initialise landmarks observed in this step and the previous one."""
        is_unscented = self._settings.filter.initialisation == "unscented"
        spread = birth.UNSCENTED if is_unscented else birth.LINEARISED
        views = self.poses, self._before, (self._sensing.height, self._sensed_before.height)
        self.landmarks.owners[births["slot"]] = np.arange(len(self.poses))
        landmarks.initialise_all(self.landmarks.lines, births, *views, self.ray_sigma, spread)

    def resample(self) -> None:
        """End a step, and resample if the effective sample size or the lag requires it."""
        self._lineage.add(np.column_stack([self.places, self.poses]))
        effective = 1 / (self.weights**2).sum()
        if len(self._lineage) > MAX_LAG:
            self._draw(self.weights * self._lineage.kin(self.best))
        elif effective < self._settings.filter.resample_below * len(self.weights):
            self._draw(self.weights)

    def settle(self) -> None:
        """Keep the best particle alone, so that the whole path is shared."""
        if len(self._lineage):
            self._draw(self._lineage.kin(self.best, -1).astype(float))

    def bound_drift(self, variance: float) -> None:
        """Limit the variance of x and of y after a loop closure. No particle moves."""
        share = math.sqrt(variance / max(variance, np.trace(self.drift[:2, :2]) / 2))
        self.groups["covariance"][:, SHIFT_X:TWIST] *= share
        self.groups["covariance"][:, :, SHIFT_X:TWIST] *= share

    def take_shared(self) -> list[Array]:
        """The path and local poses, side by side, that no later step can change; each once."""
        return self._lineage.take_shared()

    def _draw(self, weights: Array) -> None:
        """Systematic resampling. The best particle's offspring come first."""
        count, order = len(weights), np.argsort(-weights, kind="stable")
        sums = np.cumsum(weights[order])
        marks = (np.arange(count) + self._random.random()) / count * sums[-1]
        parents = order[np.searchsorted(sums, marks)]
        self.poses, self.places = self.poses[parents], self.places[parents]
        self.groups, self.weights = self.groups[parents], np.full(count, 1 / count)
        self.landmarks.inherit(parents)
        self._lineage.inherit(parents)

    def _weigh(self, costs: Array, taken: Array, log_determinants: Array) -> None:
        # Relative to the other particles that used it, so an uncertain observation costs no extra.
        usual = (log_determinants * (taken > 0)).sum(axis=0) / np.maximum(
            (taken > 0).sum(axis=0), 1
        )
        logs = -TEMPER / 2 * (costs + ((log_determinants - usual) * (taken > 0)).sum(axis=1))
        logs = np.nan_to_num(logs + np.log(self.weights + 1e-300), nan=-np.inf)
        self.weights = np.exp(logs - logs.max())
        self.weights /= self.weights.sum()

    def _spread(self, predicted: Array, noise: Array, width: float) -> None:
        """Scatter the particles after a collapse; the best one follows the odometry.

        In a bare view all follow it. No landmark of that view could weight them, so chance would
        pick the winner, and the path would wander by degrees before a blank wall.
        """
        noise[self.best], noise[:, 3:] = 0.0, 0.0
        steps = width * noise * self.sigmas * (not self._sensing.is_bare)
        steps[:, :2] = se2.turned(steps[:, :2], predicted[:, YAW])
        self.poses = predicted + steps
        self._motion.note_blind_step()
        self.step_variances = (width * self._step.sigmas[[0, YAW]]) ** 2

    def _learn(self, proposals: Array) -> None:
        hypothesis = int(np.bincount(proposals["motion"], self.weights).argmax())
        weights = self.weights * (proposals["motion"] == hypothesis)
        weights /= weights.sum()
        left = weights @ proposals["covariance"].reshape(-1, AXES * AXES)[:, :: AXES + 1][:, :3]
        mean = weights @ proposals["step"][:, :3]
        self._motion.learn(self._step, hypothesis, mean, left, self._is_held)
        variances = DRIFT_MARGIN * left * self._step.sigmas**2
        self.step_variances = np.array([variances[:2].max(), variances[YAW]])
        if hypothesis == EXPECTED:
            excess = weights @ proposals["mean_residual"] / MEAN_RESIDUAL - 1
            self._ray_pixels = float(
                np.clip(self._ray_pixels * (1 + LEARNING_RATE * excess), *RAY_PIXELS)
            )

    def _walk_on(self, is_blind: bool) -> None:
        steps = se2.turned(self.poses[:, :2] - self._before[:, :2], self.groups["state"][:, TWIST])
        self.places[:, :2] += steps
        groups.drift(self.groups, steps, self.step_variances, is_blind)

    def _constrain(self, observations: Array, taken: Array) -> None:
        if self._settings.constraints.enabled:
            draws = self._random.random(taken.shape)
            landmarks.constrain_all(self.landmarks.lines, self.groups, observations, taken, draws)
        self._straighten()

    def _straighten(self) -> None:
        state = self.groups["state"]
        self.places[:, :2] += state[:, SHIFT_X:TWIST]
        self.places[:, YAW], state[:, SHIFT_X:TWIST] = self.poses[:, YAW] + state[:, TWIST], 0.0
