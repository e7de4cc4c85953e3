"""Corridor following (Ta et al., Sec. 6.3) and corner turns. Time comes only from stamps."""

import math
import statistics
from collections import deque
from enum import Enum
from typing import NamedTuple

import numpy as np

from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.wall_floor.messages import Surroundings
from plumbline_slam.modes.wall_floor.settings import PilotSettings
from plumbline_slam.structure.level_lines import QUARTER

APPROACH_GAIN, TURN_GAIN = 0.7, 2.0
"""Gains in 1/s: speed per metre remaining, and turn rate per radian of heading error."""
MAX_INTEGRAL = 1.0
"""Anti-windup limit of the PID's integral, in metre seconds."""
SMOOTHING = 0.4
"""Time constant of the PID's derivative filter, in seconds."""
MAX_GAP = 0.5
"""Cap on the time step between two frames, in seconds."""
ALIGNED, ASKEW = math.radians(6.0), math.radians(25.0)
"""Heading errors: a corridor is judged within `ALIGNED`; forward speed is zero beyond `ASKEW`."""
MAX_VISTA = math.radians(10.0)
"""A vista farther from the course is seen through a door."""
MAX_SWERVE = math.radians(20.0)
"""Maximum heading offset towards the centre line, for a vehicle that cannot move sideways."""
READINGS = 7
"""Number of frames in the median filter on the floor's end."""
LOOKS = 8
"""Number of consecutive frames with no corridor or floor after which the pilot gives up."""
SAME_WALL = 1.0
"""Metres by which the end may lie past the known walls, in an image that shows no side wall."""
SETTLED, SKIRTING = 2.8, 0.2
"""Within `SETTLED` metres, the end may not recede by less than `SKIRTING` times its distance: once
the wall-floor edge is below the image, the top of the skirting board passes for it."""
BLIND_REACH = 3.5
"""Metres. If the floor ends farther away and none is seen, the view is blocked or dark."""
ARRIVED = 0.12
MIN_CORRIDOR = 1.0
"""Metres: the arrival tolerance, and the minimum free length of an opening."""
MAX_STANDOFF = 1.3
"""Maximum stopping distance from a wall ahead, in metres, however wide the crossing corridor."""


class Command(NamedTuple):
    """Velocities in the base frame, in m/s and rad/s."""

    forward: float = 0.0
    left: float = 0.0
    turn: float = 0.0


class Phase(Enum):
    LOOKING = "looking for a corridor"
    FLYING = "following a corridor"
    STOPPED = "stopped at a dead end"


class Pilot:
    def __init__(self, settings: PilotSettings) -> None:
        self._settings = settings
        self.phase = Phase.LOOKING
        self._line: se2.Pose2 | None = None
        """A point on the middle of the corridor, and its direction."""
        self._untried = [QUARTER, -QUARTER, math.pi]
        """Directions still to be tried, in radians relative to the line."""
        self._ends: deque[float] = deque(maxlen=READINGS)
        """Metres along the line at which the floor was seen to end."""
        self._standoff = settings.clearance
        self._failures = 0
        self._stamp = 0
        self._integral = self._smoothed = 0.0

    def steer(self, around: Surroundings) -> Command:
        seconds = min((around.stamp - self._stamp) / NS_PER_SECOND, MAX_GAP)
        self._stamp, pose = around.stamp, tuple(around.pose.tolist())
        if self.phase is Phase.STOPPED or not seconds > 0:
            return Command()
        line = self._line or (pose[0], pose[1], around.course)
        # The building's axes may be found late, or be corrected.
        is_on_course = abs(se2.wrapped(around.course - line[2])) < QUARTER / 2
        if is_on_course and around.has_axes:
            line = line[0], line[1], around.course
        self._line = line
        along, aside, yaw = se2.between(line, pose)
        if is_on_course and abs(yaw) < (ASKEW if self.phase is Phase.FLYING else ALIGNED):
            self._read_floor(around, along)
        if self.phase is Phase.LOOKING:
            self._judge()
            return self._command(-APPROACH_GAIN * along, -APPROACH_GAIN * aside, yaw, 0.0)

        error = self._off_middle(around, aside) if is_on_course else -aside
        remaining = statistics.median(self._ends) - self._standoff - along
        if self._failures and remaining + self._standoff > BLIND_REACH:
            remaining = 0.0 if self._failures >= LOOKS else 2 * ARRIVED
        if remaining < ARRIVED:
            self._arrive(around, along + max(remaining, 0.0))
            return Command()
        speed = min(APPROACH_GAIN * remaining, self._settings.max_speed)
        vista = se2.wrapped(around.vista - line[2])
        return self._command(
            speed * max(1 - (yaw / ASKEW) ** 2, 0.0),
            self._pid(error, seconds),
            yaw,
            vista if abs(vista) < MAX_VISTA else 0.0,
        )

    def _read_floor(self, around: Surroundings, along: float) -> None:
        """Update the floor's end.

        A picture on a near wall can pass for a far wall's bottom edge, but not for side walls.
        """
        end = along + around.clear
        known = statistics.median(self._ends) if self.phase is Phase.FLYING else -math.inf
        vouched = np.nanmax([known, *(along + around.side_ends)]) if known > -math.inf else known
        if math.isnan(end) or not (around.has_walls or end < vouched + SAME_WALL):
            self._failures += 1
            return
        is_settled = known - along < SETTLED and end < known + SKIRTING * around.clear
        self._ends.append(min(end, known) if is_settled else end)
        self._failures = 0
        if around.has_walls:
            # Where a side wall ends short of the wall ahead, a corridor crosses.
            gap = np.nanmax([*(around.clear - around.side_ends), 0.0])
            self._standoff = max(min(gap / 2, MAX_STANDOFF), self._settings.clearance)

    def _judge(self) -> None:
        """Take the corridor in view, or turn to the next direction."""
        assert self._line is not None
        is_read = len(self._ends) == READINGS
        if is_read and statistics.median(self._ends) > MIN_CORRIDOR + self._settings.clearance:
            self.phase, self._integral, self._smoothed = Phase.FLYING, 0.0, math.nan
        elif is_read or self._failures >= LOOKS:
            self._look(self._line)

    def _arrive(self, around: Surroundings, along: float) -> None:
        assert self._line is not None
        left, right = np.nan_to_num(around.side_ends, nan=-math.inf)
        first = QUARTER if left <= right else -QUARTER
        self._untried = [first, -first, *[math.pi] * self._settings.turn_back]
        self._look(se2.compose(self._line, (along, 0.0, 0.0)))

    def _look(self, line: se2.Pose2) -> None:
        self._ends.clear()
        self._failures, self._standoff = 0, self._settings.clearance
        if not self._untried:
            self.phase = Phase.STOPPED
            return
        turn, *rest = self._untried
        self._untried = [other - turn for other in rest]
        self.phase, self._line = Phase.LOOKING, (line[0], line[1], line[2] + turn)

    def _off_middle(self, around: Surroundings, aside: float) -> float:
        """Offset of the centre line to the left, in metres. Moves the followed line onto it."""
        assert self._line is not None
        (left, right), clearance = around.sides.tolist(), self._settings.clearance
        error = (left - right) / 2
        if math.isnan(error):
            # A wall that is not known is NaN, and so sets no limit.
            error = float(np.fmax(np.fmin(-aside, left - clearance), clearance - right))
        self._line = se2.compose(self._line, (0.0, aside + error, 0.0))
        return error

    def _pid(self, error: float, seconds: float) -> float:
        gains = self._settings
        self._smoothed = error if math.isnan(self._smoothed) else self._smoothed
        rate = (error - self._smoothed) / (SMOOTHING + seconds)
        self._smoothed += rate * seconds
        self._integral = min(max(self._integral + error * seconds, -MAX_INTEGRAL), MAX_INTEGRAL)
        return (
            gains.proportional * error + gains.integral * self._integral + gains.derivative * rate
        )

    def _command(self, along: float, aside: float, yaw: float, wanted_yaw: float) -> Command:
        """The command for velocities along and across the line, with yaws relative to it."""
        settings = self._settings
        forward, left, _ = se2.between((0.0, 0.0, yaw), (along, aside, 0.0))
        if not settings.sideways and self.phase is Phase.FLYING:
            swerve = min(max(aside / settings.max_speed, -MAX_SWERVE), MAX_SWERVE)
            forward, wanted_yaw = along, swerve
        left *= settings.sideways
        share = settings.max_speed / max(math.hypot(forward, left), settings.max_speed)
        limit = math.radians(settings.max_turn_degrees)
        turn = min(max(TURN_GAIN * se2.wrapped(wanted_yaw - yaw), -limit), limit)
        return Command(share * forward, share * left, turn)
