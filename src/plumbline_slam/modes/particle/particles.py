"""The Rao-Blackwellised particle filter. It knows rays and odometry, and nothing of images.

A particle has two poses: the one among its latest landmarks, and its place on its path, which the
constraint groups have straightened by the twist.
"""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.maps.floor_scale import SCALE_SIGMA
from plumbline_slam.modes.particle import birth, groups, landmarks
from plumbline_slam.modes.particle.groups import GROUPS, SHIFT_X, TWIST, is_believed
from plumbline_slam.modes.particle.landmarks import Landmarks
from plumbline_slam.modes.particle.lineage import Lineage
from plumbline_slam.modes.particle.proposal import AXES, YAW, propose
from plumbline_slam.modes.particle.settings import ParticleSettings
from plumbline_slam.modes.particle.wheels import EXPECTED, Wheels

TEMPER = 0.5
"""The power of a step's likelihood that counts: a line errs alike in successive images."""
MIN_INLIERS = 3
MIN_INLIER_SHARE = 0.25
"""The weights have collapsed if no particle explains so many landmarks, and this share of those
that had a candidate."""
SPREAD = 4.0
"""The particles then scatter by this multiple of the motion model's sigmas."""
FEW_INLIERS = 6
"""With fewer, the pose is left in part to the odometry, and a slip may pass unseen."""
MAX_LAG = 12
"""Steps. Particles that parted from the best one before that are dropped."""
RAY_PIXELS = (0.3, 2.0)
"""The least and the most sigma of a segment's end. Between them it is learnt."""
USUAL_MISFIT = 0.6
LEARNING_RATE = 0.05
"""The sigma is right when the inliers miss by so many of it on average."""
WANDER = (0.4, 0.04, 0.015)
"""A landmark's process noise; see `half_line.loosen`. With none, one that was seen from afar is
sure of a wrong place, and drags the pose along as the robot nears it."""
HELD_MEMBERS = 12.0
"""The heading is held by a constraint group that has lately had so many new lines."""
DRIFT_MARGIN = 2.0
"""A step adds this multiple of its proposal's covariance to the drift: the draw errs as much as
the mean does."""
WALL_SIGMA = math.radians(1.0)
"""Of the heading that vanishing points give."""
VOUCHING_SHARE = 0.6
"""The landmarks vouch for a step if this share of those that had a candidate fit it."""


class Sensing(NamedTuple):
    """What one step knows before any landmark is matched."""

    travel: se2.Pose2
    """By odometry."""
    tilt: Array
    tilt_sigmas: Array
    """Pitch and roll of the level frame."""
    height: float
    pixel: float
    """Radians."""
    is_bare: bool = False
    """Whether the view has few segments."""


class ParticleFilter:
    def __init__(self, settings: ParticleSettings, start: se2.Pose2, first: Sensing) -> None:
        self._settings, count = settings, settings.filter.particles
        self._random = np.random.default_rng(settings.filter.seed)
        self.wheels, self.landmarks = Wheels(settings.odometry), Landmarks(count)
        self.poses = np.tile([*start, *first.tilt], (count, 1))
        self.places, self.origin = self.poses[:, :3].copy(), np.array(start[:2])
        self.groups = np.zeros(count, GROUPS)
        self.weights = np.full(count, 1 / count)
        self.step_variances = np.zeros(2)
        """What the last step added to the drift, in position and in yaw."""
        self.has_collapsed = self.is_doubtful = False
        """Whether no particle explained the last step; and whether a slip may have passed in it."""
        self._lineage, self._ray_pixels = Lineage(), RAY_PIXELS[0]
        self._sensing = self._sensed_before = first
        self._before, self._step = self.poses.copy(), self.wheels.step(first.travel)

    @property
    def best(self) -> int:
        return int(self.weights.argmax())

    @property
    def drift(self) -> Array:
        """The covariance of x, y and yaw that all particles share, and so cannot show."""
        return np.tensordot(self.weights, self.groups["covariance"][:, SHIFT_X:, SHIFT_X:], 1)

    @property
    def main_azimuth(self) -> float:
        """Of the best particle's largest group; NaN unless that is believed."""
        best = self.groups[self.best]
        main = int(best["members"].argmax())
        return float(best["state"][main]) if is_believed(best, main) else math.nan

    @property
    def _is_held(self) -> bool:
        return bool(self.groups["members"][self.best].max() > HELD_MEMBERS)

    @property
    def ray_sigma(self) -> float:
        return self._ray_pixels * self._sensing.pixel

    @property
    def sigmas(self) -> Array:
        """Of the predicted poses, along the axes of `proposal`."""
        return np.concatenate([self._step.sigmas, self._sensing.tilt_sigmas])

    def estimate(self) -> tuple[Array, Array]:
        """The weighted mean of x, y, yaw, pitch and roll; and the covariance of the first three."""
        mean = self.weights @ np.column_stack([self.places, self.poses[:, 3:]])
        away = self.places - mean[:3]
        stretch = SCALE_SIGMA * np.append(mean[:2] - self.origin, 0.0)
        return mean, self.drift + (away.T * self.weights) @ away + np.outer(stretch, stretch)

    def predict(self, sensing: Sensing) -> None:
        self._sensed_before, self._sensing = self._sensing, sensing
        self._before, self._step = self.poses.copy(), self.wheels.step(sensing.travel)
        self.poses[:, :2] += se2.turned(np.array([self._step.motion[:2]]), self.poses[:, YAW])
        self.poses[:, YAW] += self._step.motion[2]
        self.poses[:, 3:] = sensing.tilt

    def correct(self, expected: Array, sightings: Array, missed_turn: float = 0.0) -> Array:
        """Draw the poses, weigh them and update the landmarks.

        `expected` are the slots that should be in view. A slip in turning is sought round
        `missed_turn`. Gives how many rows of each sighting each particle took.
        """
        lines, predicted = self.landmarks.lines, self.poses.copy()
        height, noise = self._sensing.height, self._random.standard_normal(self.poses.shape)
        self.landmarks.claim(np.union1d(expected, sightings["slot"]))
        tried, accounts = self.wheels.accounts(self._step, missed_turn)
        model = height, self.sigmas, accounts
        proposals, taken, spreads = propose(
            self.poses, *model, lines, sightings, self.ray_sigma, noise
        )
        proposals["motion"] = tried[proposals["motion"]]
        offered = len(np.unique(sightings["slot"]))
        needed = max(MIN_INLIERS, MIN_INLIER_SHARE * offered)
        self.has_collapsed = not proposals["inliers"].max() >= needed
        if self.has_collapsed:
            taken[:] = 0
            self._spread(predicted, noise, SPREAD if len(expected) >= MIN_INLIERS else 1.0)
        else:
            self._weigh(proposals["cost"], taken, spreads)
            self._learn(proposals)
            landmarks.measure(
                lines, self.poses, height, expected, sightings, taken, self.ray_sigma, WANDER
            )
        inliers = int(np.count_nonzero(taken[self.best]))
        is_vouched_for = inliers >= max(FEW_INLIERS, VOUCHING_SHARE * offered)
        self.is_doubtful = self.wheels.has_slipped or missed_turn != 0 or not is_vouched_for
        self._walk_on(is_blind=inliers < FEW_INLIERS)
        self._constrain(sightings, taken)
        return taken

    def hold_to_walls(self, azimuth: float) -> None:
        """They were seen to run so in the level frame. A curve makes no group that can hold."""
        if self._is_held:
            groups.hold_to_walls(self.groups, azimuth + self.poses[:, YAW], WALL_SIGMA**2)
            self._straighten()

    def mend(self, turn: float, since: Array) -> None:
        """Turn every path about the place (x, y) where the wheels slipped."""
        way = self.places[self.best, :2] - since
        self.groups["state"][:, SHIFT_X:] += *(se2.turned(way[None], turn)[0] - way), turn
        self.groups["covariance"][:, TWIST, TWIST] += WALL_SIGMA**2
        self._straighten()

    def bear(self, births: Array) -> None:
        """Start landmarks that this step and the one before have seen."""
        is_unscented = self._settings.filter.initialisation == "unscented"
        spread = birth.UNSCENTED if is_unscented else birth.LINEARISED
        views = self.poses, self._before, (self._sensing.height, self._sensed_before.height)
        self.landmarks.owners[births["slot"]] = np.arange(len(self.poses))
        landmarks.bear_all(self.landmarks.lines, births, *views, self.ray_sigma, spread)

    def resample(self) -> None:
        """Ends a step."""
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
        """A loop has left at most this doubt about x and about y. No particle moves."""
        share = math.sqrt(variance / max(variance, np.trace(self.drift[:2, :2]) / 2))
        self.groups["covariance"][:, SHIFT_X:TWIST] *= share
        self.groups["covariance"][:, :, SHIFT_X:TWIST] *= share

    def take_shared(self) -> list[Array]:
        """The places and poses, side by side, that no later step can change; each once."""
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

    def _weigh(self, costs: Array, taken: Array, spreads: Array) -> None:
        # Against the others that took it, so that to take a vague sighting is no worse than not to.
        usual = (spreads * (taken > 0)).sum(axis=0) / np.maximum((taken > 0).sum(axis=0), 1)
        logs = -TEMPER / 2 * (costs + ((spreads - usual) * (taken > 0)).sum(axis=1))
        logs = np.nan_to_num(logs + np.log(self.weights + 1e-300), nan=-np.inf)
        self.weights = np.exp(logs - logs.max())
        self.weights /= self.weights.sum()

    def _spread(self, predicted: Array, noise: Array, width: float) -> None:
        """The best particle keeps to the odometry, and wins unless the images speak for another.

        In a bare view all keep to it. No landmark of that view could judge them, so chance would
        pick the winner, and the path would wander by degrees before a blank wall.
        """
        noise[self.best], noise[:, 3:] = 0.0, 0.0
        steps = width * noise * self.sigmas * (not self._sensing.is_bare)
        steps[:, :2] = se2.turned(steps[:, :2], predicted[:, YAW])
        self.poses = predicted + steps
        self.wheels.note_blind_step()
        self.step_variances = (width * self._step.sigmas[[0, YAW]]) ** 2

    def _learn(self, proposals: Array) -> None:
        account = int(np.bincount(proposals["motion"], self.weights).argmax())
        weights = self.weights * (proposals["motion"] == account)
        weights /= weights.sum()
        left = weights @ proposals["covariance"].reshape(-1, AXES * AXES)[:, :: AXES + 1][:, :3]
        mean = weights @ proposals["step"][:, :3]
        self.wheels.learn(self._step, account, mean, left, self._is_held)
        variances = DRIFT_MARGIN * left * self._step.sigmas**2
        self.step_variances = np.array([variances[:2].max(), variances[YAW]])
        if account == EXPECTED:
            excess = weights @ proposals["misfit"] / USUAL_MISFIT - 1
            self._ray_pixels = float(
                np.clip(self._ray_pixels * (1 + LEARNING_RATE * excess), *RAY_PIXELS)
            )

    def _walk_on(self, is_blind: bool) -> None:
        steps = se2.turned(self.poses[:, :2] - self._before[:, :2], self.groups["state"][:, TWIST])
        self.places[:, :2] += steps
        groups.drift(self.groups, steps, self.step_variances, is_blind)

    def _constrain(self, sightings: Array, taken: Array) -> None:
        if self._settings.constraints.enabled:
            draws = self._random.random(taken.shape)
            landmarks.constrain_all(self.landmarks.lines, self.groups, sightings, taken, draws)
        self._straighten()

    def _straighten(self) -> None:
        state = self.groups["state"]
        self.places[:, :2] += state[:, SHIFT_X:TWIST]
        self.places[:, YAW], state[:, SHIFT_X:TWIST] = self.poses[:, YAW] + state[:, TWIST], 0.0
