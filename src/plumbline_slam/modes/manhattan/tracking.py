"""The tracking stage: odometry propagates the pose, and vanishing points correct its heading.

Lee et al., Sec. III-A and III-B.
"""

import math
from collections import deque

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.manhattan.messages import AxisLines, LineKeyframe, LineMap
from plumbline_slam.modes.manhattan.settings import ManhattanSettings
from plumbline_slam.pipeline.messages import Message, Pose, PredictionMessage
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.grounding import ground_step, tilted
from plumbline_slam.structure.heading_filter import PER_TURN, PITCH, HeadingFilter
from plumbline_slam.structure.level_lines import NO_AXIS, QUARTER, Attitude, fit_attitude
from plumbline_slam.structure.manhattan_frames import ManhattanFrames
from plumbline_slam.structure.turn_slips import SLIP_SIGMA, Slip, TurnSlips, watch_frames
from plumbline_slam.vehicle.line_messages import LineStructure, Sight
from plumbline_slam.vehicle.slip_uncertainty import TurnUncertainty
from plumbline_slam.vehicle.spot import Spot
from plumbline_slam.vehicle.view_turn import turn_error, with_turn

MIN_POSITION_SIGMA = 0.001
"""Minimum position sigma of a step, in metres: a turn on the spot moves the camera too."""
MAX_HEADING_SIGMA = math.radians(1.5)
"""With a larger sigma, the heading is taken from mapping."""
REMEMBERED = 100
"""Number of recent keyframes for which an update from mapping is still accepted."""
CREEP_TIME = 20 * NS_PER_SECOND
CREEP_ANGLE = math.radians(1.0)
"""A turn on the spot that took `CREEP_TIME` was odometry drift if the walls stayed within
`CREEP_ANGLE`."""


class Tracking:
    def __init__(self, settings: ManhattanSettings) -> None:
        self._settings = settings
        self._frames = ManhattanFrames()
        self._slips, self._turn_uncertainty = TurnSlips(self._frames), TurnUncertainty()
        self._heading = HeadingFilter(0.0, math.radians(settings.odometry.heading_error_degrees))
        self._previous: LineStructure | None = None
        self._taken: tuple[int, Sight] | None = None
        """The stamp and the features of the last analysed image."""
        self._travel: se2.Pose2 = 0.0, 0.0, 0.0
        """Odometry since the last analysed image."""
        self._turned: se2.Pose2 = 0.0, 0.0, 0.0
        """Motion from the keyframe to that image, if it only repeated a view from this spot."""
        self._spot = Spot(settings.keyframes.distance, settings.keyframes.degrees)
        self._keys: deque[Array] = deque(maxlen=REMEMBERED)
        """x, y and yaw of the latest keyframes."""
        self._count = self._epoch = 0
        self._scale, self._yaw_offset, self._variance = 1.0, 0.0, 0.0
        self._state, self._has_slipped = TrackingState.COASTING, False
        self._key_from_ground = np.eye(4)
        """4x4 from the keyframe's ground frame to its camera, with the estimated tilt."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, LineMap):
            self._adopt(message)
        if not isinstance(message, LineStructure):
            return []
        self._drive(message)
        if (sight := message.sight) is not None:
            before, self._taken = self._taken, (message.stamp, sight)
            if before is None:
                return self._take(message, sight)
            if not self._has_only_crept(message.stamp - before[0], before[1], sight):
                self._check_turn(before[1], sight, message.base)
                return self._take(message, sight)
            self._travel = 0.0, 0.0, 0.0
        tilt = self._heading.state[PITCH:PER_TURN]
        return [self._pose(message, self._step(), *tilt)] if self._count else []

    def _has_only_crept(self, elapsed: int, before: Sight, sight: Sight) -> bool:
        """Whether the robot has stood since the last image, while its odometry slowly turned."""
        x, y, turn = self._travel
        if elapsed < CREEP_TIME or math.hypot(x, y) > self._settings.keyframes.distance:
            return False
        changes = se2.wrapped(sight.frames.azimuths[:1] - before.frames.azimuths[:1], QUARTER)
        return abs(turn) > 2 * CREEP_ANGLE and bool((np.abs(changes) < CREEP_ANGLE).any())

    def _check_turn(self, before: Sight, sight: Sight, base: Array) -> None:
        error = turn_error(before, sight, self._travel[2])
        if error != 0:
            self._slips.note_blind_step()
            self._turn_uncertainty.note_blind_step(self._keys[-1][:2])
        if error:
            self._travel = with_turn(self._travel, error, base)
            self._heading.jump(0.0, SLIP_SIGMA)

    def _update_turn_uncertainty(self, slip: Slip | None, place: Array) -> None:
        if slip is not None:
            self._turn_uncertainty.note_wall_correction(slip.turn, place)
        if self._slips.is_confirmed:
            self._turn_uncertainty.note_known_heading()

    def _drive(self, seen: LineStructure) -> None:
        previous = self._previous
        if seen.has_odometry:
            self._previous = seen
        if previous is None or not self._count:
            return
        step = ground_step(previous.odometry, seen.odometry, seen.stamp - previous.stamp)
        self._travel = se2.compose(self._travel, step)

    def _counted(self) -> se2.Pose2:
        """The step since the keyframe, corrected for the odometry's yaw bias."""
        x, y, turn = self._travel
        return se2.compose(self._turned, (x, y, self._heading.true_turn(x, turn)))

    def _step(self) -> se2.Pose2:
        x, y, turn = self._counted()
        x, y, _ = se2.compose((0.0, 0.0, self._yaw_offset), (self._scale * x, self._scale * y, 0.0))
        return x, y, turn

    def _take(self, seen: LineStructure, sight: Sight) -> list[Message]:
        heading, step, counted = self._heading, self._step(), self._counted()
        if self._count:
            x, y, _ = se2.compose(tuple(self._keys[-1].tolist()), step)
        else:
            x, y, heading.state[0] = seen.odometry.tolist()
        turn_sigma = heading.predict(self._travel[0], self._travel[2])
        slip = self._slips.judge(self._count, sight.frames, heading.yaw, heading.sigma)
        if slip is not None:
            heading.jump(slip.turn, SLIP_SIGMA)
        self._update_turn_uncertainty(slip, np.array([x, y]))
        axes = self._frames.axes_for(sight.frames, heading.yaw, heading.sigma)
        fit = fit_attitude(sight.lines, axes, *heading.prior())
        heading.update(fit)
        self._travel, keyframes = (0.0, 0.0, 0.0), []
        if self._spot.admits(seen.odometry, seen.base):
            error = self._settings.odometry.position_error
            variance = error**2 * math.hypot(*step[:2]) + MIN_POSITION_SIGMA**2
            sigmas = np.array([math.sqrt(variance), turn_sigma])
            self._keys.append(np.array([x, y, heading.yaw]))
            self._count, self._turned = self._count + 1, (0.0, 0.0, 0.0)
            self._variance += variance
            self._key_from_ground = se3.invert(tilted(seen.ground_from_camera, *fit.angles[1:]))
            keyframes.append(self._keyframe(seen, sight, fit, np.array(counted), sigmas, slip))
        else:
            self._turned = counted[0], counted[1], heading.yaw - self._keys[-1][2]
        yaw = heading.yaw
        watch_frames(self._frames, heading, sight.frames, (x, y, yaw), fit.support)
        if heading.yaw != yaw:
            self._turn_uncertainty.note_wall_correction(heading.yaw - yaw, np.array([x, y]))

        self._state = TrackingState.WEAK if (fit.axes != NO_AXIS).any() else TrackingState.COASTING
        # What a slip adds to the covariance comes from mapping, an image late.
        if fit.has_heading and self._slips.is_confirmed and not self._has_slipped:
            self._state = TrackingState.GOOD
        self._has_slipped = slip is not None
        pose = self._pose(seen, self._step(), *fit.angles[1:])
        hint = PredictionMessage(seen.stamp, pose.map_from_camera)
        return [pose, hint, *keyframes]

    def _keyframe(
        self,
        seen: LineStructure,
        sight: Sight,
        fit: Attitude,
        step: Array,
        sigmas: Array,
        slip: Slip | None,
    ) -> LineKeyframe:
        lines, kept = sight.lines, np.flatnonzero(fit.axes != NO_AXIS)
        columns = fit.axes, lines.ends, lines.normals, lines.sigmas, sight.patches
        return LineKeyframe(
            stamp=seen.stamp,
            id=self._count - 1,
            pose=np.append(self._keys[-1][:2], fit.angles),
            has_heading=fit.has_heading,
            step=step,
            step_sigmas=sigmas,
            slip=slip.turn if slip else 0.0,
            mistaken_since=slip.mistaken_since if slip else -1,
            tilt=self._heading.state[PITCH:PER_TURN].copy(),
            tilt_sigma=self._heading.shake,
            ground_from_camera=seen.ground_from_camera,
            base=seen.base,
            pixel=1 / sight.camera.fx,
            azimuths=self._frames.azimuths,
            lines=AxisLines(*(column[kept] for column in columns)),
            gist=sight.gist,
            rays=sight.rays,
        )

    def _pose(self, seen: LineStructure, step: se2.Pose2, pitch: float, roll: float) -> Pose:
        moved = se2.lifted(step) @ tilted(seen.ground_from_camera, pitch, roll)
        variance = self._variance + self._settings.odometry.position_error**2 * math.hypot(
            *step[:2]
        )
        position, heading = self._turn_uncertainty.variances(self._keys[-1][:2])
        variance, heading = variance + position, heading + self._heading.sigma**2
        tilt = self._heading.shake**2
        height = self._settings.odometry.height_error**2
        return Pose(
            seen.stamp,
            se2.lifted(tuple(self._keys[-1].tolist())) @ moved,
            np.diag([variance, variance, height, tilt, tilt, heading]),
            self._state if seen.has_odometry else TrackingState.COASTING,
            self._epoch,
            self._count - 1,
            self._key_from_ground @ moved,
        )

    def _adopt(self, local: LineMap) -> None:
        newer = self._count - 1 - local.id
        if not 0 <= newer < len(self._keys):
            return
        change = local.pose - self._keys[-1 - newer]
        change[2] = se2.wrapped(change[2]) if self._heading.sigma > MAX_HEADING_SIGMA else 0.0
        for back in range(newer + 1):
            self._keys[-1 - back] = self._keys[-1 - back] + change
        self._heading.state[0] += change[2]
        self._epoch, self._variance = local.epoch, local.variance
        self._scale, self._yaw_offset = local.scale, local.slant
        if (local.azimuths != self._frames.azimuths[: len(local.azimuths)]).any():
            self._frames.adopt(
                np.append(local.azimuths, self._frames.azimuths[len(local.azimuths) :])
            )
