"""The motion hypotheses of a step, and what its posterior says of the odometry's errors."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.statistics import chi_square_gate
from plumbline_slam.modes.particle.proposal import AHEAD, ASIDE, AXES, MOTION, YAW
from plumbline_slam.sensors.wheel_odometry import WheelOdometry

PRIOR_SIGMAS = np.array([0.02, math.radians(0.7), math.radians(0.5)])
"""Prior sigmas of the biases: heading error per radian, per metre, and the camera's yaw offset."""
PROCESS_NOISE = (PRIOR_SIGMAS / (200, 200, 2000)) ** 2
"""Process noise variance of the biases per step, since wheels wear and floors change."""
INDEPENDENT_SHARE = 0.3
"""Fraction of a step's information that counts as independent: the next uses the same landmarks."""
MIN_TURN = math.radians(3.0)
"""A smaller turn in a step is mostly odometry noise, and does not update the turn bias."""
NOISE_MARGIN = 1.2
"""The noise rises when the images move the steps by this multiple of the expected variance."""
MAX_INNOVATION = 2.0
"""Limit in sigmas on a step's innovation in the bias update."""
MAX_CHI_SQUARE = chi_square_gate(1, 0.9973)
"""Limit on a step's chi-square in the noise estimate."""
EXPECTED, SLIP_AHEAD, SLIP_IN_TURN, ASTRAY, SLIP_IN_BOTH = range(5)
"""Motion hypotheses of a step. `ASTRAY` recovers the error accumulated in steps without matches."""
AHEADS, TURNS = [SLIP_AHEAD, SLIP_IN_BOTH], [SLIP_IN_TURN, SLIP_IN_BOTH]
"""The hypotheses with a forward slip, and those with a slip in turning."""
SLIP_SHARES = (-0.4, 0.4)
"""The mean and sigma of a slip ahead, as shares of the step."""
SLIP_TURN = math.radians(2.5)
MIN_SLIPS = (0.12, math.radians(0.4))
"""Smallest slips: as a fraction of the step, and in radians. Less is more likely landmark error."""
BRIEF_SLIP, SLIP_FADING, STALL = 3.0, 0.97, 0.7
"""After `BRIEF_SLIP` forward slips, by a count that decays by `SLIP_FADING` per step, a further one
must be larger, up to the fraction `STALL` of the step. Otherwise landmarks at a wrong scale would
confirm it for ever."""
FIRST_SLIP, FURTHER_SLIP = 0.002, 0.3
"""Probability of a slip in a step: normally, and after a step that slipped."""
MIN_INLIERS = (0, 8, 3, 3, 8)
"""Minimum number of inliers for each hypothesis."""
ASTRAY_SIGMAS = np.array([0.01, 0.01, math.radians(2.0)])
"""Sigmas of x, y and yaw for a step without matches."""


class Step(NamedTuple):
    motion: se2.Pose2
    sigmas: Array
    """Sigmas of the forward, lateral and yaw motion."""
    by_biases: Array
    """3x3 Jacobian of the step by the biases."""
    forward: float
    """Forward distance by raw odometry, in metres."""


class MotionHypotheses:
    def __init__(self, odometry: WheelOdometry) -> None:
        self._odometry = odometry
        self._covariance, self._last_mean = np.diag(PRIOR_SIGMAS**2), np.zeros(3)
        self._last_hypothesis = EXPECTED
        self._blind_steps = 0
        self._slips = 2 * BRIEF_SLIP
        """A decaying count of forward slips. It starts high, since no depth is reliable at
        first."""

    def step(self, travel: se2.Pose2) -> Step:
        odometry, jacobian = self._odometry, _bias_jacobian(travel)
        variances = odometry.variances(travel)
        variances[YAW] += jacobian[YAW] @ self._covariance @ jacobian[YAW]
        motion = odometry.calibrated(odometry.unbiased(travel))
        return Step(motion, np.sqrt(variances), jacobian, travel[0])

    def candidates(self, step: Step, missed_turn: float) -> tuple[Array, Array]:
        """The motion hypotheses that are worth trying, and their MOTION records."""
        hypotheses, forward, sigmas = np.zeros(len(MIN_INLIERS), MOTION), step.forward, step.sigmas
        hypotheses["sigma"] = np.ones(AXES)
        hypotheses["step"][AHEADS, AHEAD] = SLIP_SHARES[0] * forward / sigmas[AHEAD]
        hypotheses["sigma"][AHEADS, AHEAD] += SLIP_SHARES[1] * abs(forward) / sigmas[AHEAD]
        hypotheses["step"][TURNS, YAW] = missed_turn / sigmas[YAW]
        hypotheses["sigma"][TURNS, YAW] += SLIP_TURN / sigmas[YAW]
        hypotheses["sigma"][ASTRAY, :3] += ASTRAY_SIGMAS * math.sqrt(1 + self._blind_steps) / sigmas
        least = min(MIN_SLIPS[0] * max(1.0, self._slips / BRIEF_SLIP) ** 2, STALL)
        hypotheses["ahead"] = -np.inf, np.inf
        hypotheses["ahead"][AHEADS] = np.sort([-least * forward, (STALL - 2) * forward])
        hypotheses["ahead"] /= sigmas[AHEAD]
        hypotheses["least_turn"][TURNS] = MIN_SLIPS[1] / sigmas[YAW]
        hypotheses["witnesses"] = MIN_INLIERS
        last = self._last_hypothesis
        ahead, turn = (FURTHER_SLIP if last in kind else FIRST_SLIP for kind in (AHEADS, TURNS))
        astray = FURTHER_SLIP if last == ASTRAY else 1.0
        hypotheses["cost"] = -2 * np.log([1.0, ahead, turn, astray, ahead * turn])
        is_slipping = last in AHEADS or last in TURNS or missed_turn != 0
        tried = np.flatnonzero([True, True, True, self._blind_steps > 0, is_slipping])
        return tried, hypotheses[tried]

    def learn(self, step: Step, hypothesis: int, mean: Array, left: Array, is_held: bool) -> None:
        """Update biases and noise from a step's posterior: its `mean` in sigmas, and the
        share of each variance that is `left`.

        The camera's yaw offset is updated only if constraints held the heading. Otherwise it is
        confounded with lateral and heading drift, and the landmarks would confirm either.
        """
        self._last_hypothesis, self._blind_steps = hypothesis, 0
        self._covariance += np.diag(PROCESS_NOISE)
        self._slips = SLIP_FADING * self._slips + (hypothesis in AHEADS)
        if hypothesis != EXPECTED:
            return
        # Use differences between steps, since a steady offset is landmark error, not noise.
        squares = np.minimum((mean - self._last_mean) ** 2 / 2, MAX_CHI_SQUARE)
        odometry, self._last_mean, change = self._odometry, mean, np.zeros(3)
        odometry.measure_noise(squares - NOISE_MARGIN * (1 - left))
        for axis in (YAW, ASIDE) if is_held else (YAW,):
            gain = self._covariance @ step.by_biases[axis] / step.sigmas[axis]
            change += gain * np.clip(mean[axis], -MAX_INNOVATION, MAX_INNOVATION)
            self._covariance -= INDEPENDENT_SHARE * (1 - left[axis]) * np.outer(gain, gain)
        odometry.turn_bias += change[:2]
        yaw_offset = odometry.calibration.yaw_offset + change[2]
        odometry.calibration = replace(odometry.calibration, yaw_offset=yaw_offset)

    @property
    def has_slipped(self) -> bool:
        return self._last_hypothesis not in (EXPECTED, ASTRAY)

    def note_blind_step(self) -> None:
        self._last_hypothesis, self._blind_steps = ASTRAY, self._blind_steps + 1


def _bias_jacobian(travel: se2.Pose2) -> Array:
    """The Jacobian of a step by the biases."""
    turn = travel[2] * (abs(travel[2]) > MIN_TURN)
    return np.array([[0.0, 0.0, 0.0], [0.0, 0.0, travel[0]], [turn, travel[0], 0.0]])
