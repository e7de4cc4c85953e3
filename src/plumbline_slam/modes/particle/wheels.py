"""The motion model: odometry, with its steady errors and its noise learnt from the images."""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.modes.particle.proposal import AHEAD, ASIDE, AXES, MOTION, YAW
from plumbline_slam.pipeline.wheeled_settings import WheelSettings

FIRST_SIGMAS = np.array([0.02, math.radians(0.7), math.radians(0.5)])
"""Of the heading's error for each radian and each metre, and of the camera's yaw on its mount."""
WANDER = (FIRST_SIGMAS / (200, 200, 2000)) ** 2
"""The variance that each step adds, since wheels wear and floors change."""
NOVELTY = 0.3
"""The share of a step's lesson that counts as new. The same landmarks teach the next one."""
LEAST_TURN = math.radians(3.0)
"""A smaller turn in a step is too much the odometry's own noise to teach anything."""
TURN_ERROR = 0.01
LEAST_ERRORS = (0.001, math.radians(0.03))
"""The random error of a step: as a share of its turn; and at the least, in metres and radians."""
LEARNING_RATE = 0.03
MAX_NOISE_GAIN = 25.0
NOISE_MARGIN = 1.2
"""The noise rises when the images move the steps by this multiple of the expected variance."""
MAX_LESSON = 2.0
"""Sigmas of a step that count towards the steady errors."""
SURPRISE = 9.0
"""A larger chi-square counts as this in the odometry's noise."""
EXPECTED, SLIP_AHEAD, SLIP_IN_TURN, ASTRAY, SLIP_IN_BOTH = range(5)
"""The accounts of a step. In `ASTRAY`, all that piled up while nothing was seen comes to light."""
AHEADS, TURNS = [SLIP_AHEAD, SLIP_IN_BOTH], [SLIP_IN_TURN, SLIP_IN_BOTH]
"""Those with a slip ahead, and with one in turning."""
SLIP_SHARES = (-0.4, 0.4)
"""The mean and sigma of a slip ahead, as shares of the step."""
SLIP_TURN = math.radians(2.5)
LEAST_SLIPS = (0.12, math.radians(0.4))
"""Of the step, and radians. Less is more likely the landmarks' error."""
BRIEF_SLIP, SLIP_FADING, STALL = 3.0, 0.97, 0.7
"""After so many slips ahead, by a count that fades at this rate, a further one must be larger, up
to this share of the step. Landmarks at a wrong scale would else confirm it for ever."""
FIRST_SLIP, FURTHER_SLIP = 0.002, 0.3
"""The chance of a slip in a step; and after one that slipped."""
WITNESSES = (0, 8, 3, 3, 8)
"""The landmarks that each account needs."""
ASTRAY_SIGMAS = np.array([0.01, 0.01, math.radians(2.0)])
"""What a step that saw nothing may have got wrong, as the particles are spread by."""


class Step(NamedTuple):
    motion: se2.Pose2
    sigmas: Array
    """Ahead, aside and of the yaw."""
    levers: Array
    """Their derivatives by the steady errors."""
    forward: float
    """Metres, as counted."""


class Wheels:
    def __init__(self, settings: WheelSettings) -> None:
        self._settings = settings
        self._errors, self._covariance = np.zeros(3), np.diag(FIRST_SIGMAS**2)
        self._gains, self._last_mean = np.ones(3), np.zeros(3)
        self._last_account = EXPECTED
        self._blind_steps = 0
        self._slips = 2 * BRIEF_SLIP
        """A fading count of the steps that slipped ahead. At first no depth is sure enough."""

    def mended(self, travel: se2.Pose2) -> se2.Pose2:
        """A step by odometry, without its steady errors."""
        per_turn, per_metre, slant = self._errors.tolist()
        drift = per_turn * travel[2] + per_metre * travel[0]
        x, y, _ = se2.compose((0.0, 0.0, slant + drift / 2), travel)
        return x, y, travel[2] + drift

    def step(self, travel: se2.Pose2) -> Step:
        distance, levers = math.hypot(*travel[:2]), _levers(travel)
        position = self._settings.position_error**2 * distance + LEAST_ERRORS[0] ** 2
        heading = math.radians(self._settings.heading_error_degrees) ** 2 * distance
        heading += (TURN_ERROR * travel[2]) ** 2 + LEAST_ERRORS[1] ** 2
        variances = self._gains * (position, position, heading)
        variances[YAW] += levers[YAW] @ self._covariance @ levers[YAW]
        sigmas = np.sqrt(variances)
        return Step(self.mended(travel), sigmas, levers, travel[0])

    def accounts(self, step: Step, missed_turn: float) -> tuple[Array, Array]:
        """Those that are worth trying, and their MOTION records."""
        accounts, forward, sigmas = np.zeros(len(WITNESSES), MOTION), step.forward, step.sigmas
        accounts["sigma"] = np.ones(AXES)
        accounts["step"][AHEADS, AHEAD] = SLIP_SHARES[0] * forward / sigmas[AHEAD]
        accounts["sigma"][AHEADS, AHEAD] += SLIP_SHARES[1] * abs(forward) / sigmas[AHEAD]
        accounts["step"][TURNS, YAW] = missed_turn / sigmas[YAW]
        accounts["sigma"][TURNS, YAW] += SLIP_TURN / sigmas[YAW]
        accounts["sigma"][ASTRAY, :3] += ASTRAY_SIGMAS * math.sqrt(1 + self._blind_steps) / sigmas
        least = min(LEAST_SLIPS[0] * max(1.0, self._slips / BRIEF_SLIP) ** 2, STALL)
        accounts["ahead"] = -np.inf, np.inf
        accounts["ahead"][AHEADS] = np.sort([-least * forward, (STALL - 2) * forward])
        accounts["ahead"] /= sigmas[AHEAD]
        accounts["least_turn"][TURNS] = LEAST_SLIPS[1] / sigmas[YAW]
        accounts["witnesses"] = WITNESSES
        last = self._last_account
        ahead, turn = (FURTHER_SLIP if last in kind else FIRST_SLIP for kind in (AHEADS, TURNS))
        astray = FURTHER_SLIP if last == ASTRAY else 1.0
        accounts["cost"] = -2 * np.log([1.0, ahead, turn, astray, ahead * turn])
        is_slipping = last in AHEADS or last in TURNS or missed_turn != 0
        tried = np.flatnonzero([True, True, True, self._blind_steps > 0, is_slipping])
        return tried, accounts[tried]

    def learn(self, step: Step, account: int, mean: Array, left: Array, is_held: bool) -> None:
        """The images moved the step by `mean` sigmas, and `left` these shares of its variances.

        Only if constraints held the heading is the camera's yaw learnt. Else a drift aside, with
        a drift in turn, looks much the same, and the landmarks would confirm either.
        """
        self._last_account, self._blind_steps = account, 0
        self._covariance += np.diag(WANDER)
        self._slips = SLIP_FADING * self._slips + (account in AHEADS)
        if account != EXPECTED:
            return
        # From one step to the next, since a steady pull is the landmarks' error and no noise.
        squares, self._last_mean = np.minimum((mean - self._last_mean) ** 2 / 2, SURPRISE), mean
        gains = self._gains * (1 + LEARNING_RATE * (squares - NOISE_MARGIN * (1 - left)))
        self._gains = np.clip(gains, 1.0, MAX_NOISE_GAIN)
        for axis in (YAW, ASIDE) if is_held else (YAW,):
            gain = self._covariance @ step.levers[axis] / step.sigmas[axis]
            self._errors += gain * np.clip(mean[axis], -MAX_LESSON, MAX_LESSON)
            self._covariance -= NOVELTY * (1 - left[axis]) * np.outer(gain, gain)

    @property
    def has_slipped(self) -> bool:
        return self._last_account not in (EXPECTED, ASTRAY)

    def note_blind_step(self) -> None:
        self._last_account, self._blind_steps = ASTRAY, self._blind_steps + 1


def _levers(travel: se2.Pose2) -> Array:
    """The derivatives of a step by the steady errors."""
    turn = travel[2] * (abs(travel[2]) > LEAST_TURN)
    return np.array([[0.0, 0.0, 0.0], [0.0, 0.0, travel[0]], [turn, travel[0], 0.0]])
