"""The tracking stage: odometry propagates the pose, and vanishing points correct its heading.

Lee et al., Sec. III-A and III-B.
"""

import math
from collections import deque

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.modes.manhattan.messages import AxisLines, LineKeyframe, LineMap
from plumbline_slam.modes.manhattan.settings import ManhattanSettings
from plumbline_slam.pipeline.messages import Message, Pose, PredictionMessage
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.dead_reckoning import NO_STEP
from plumbline_slam.sensors.grounding import tilted
from plumbline_slam.sensors.wheel_odometry import WheelOdometry
from plumbline_slam.structure.heading_tracker import HeadingTracker, Orientation
from plumbline_slam.structure.level_lines import NO_AXIS
from plumbline_slam.vehicle.line_messages import LineFeatures, LineStructure
from plumbline_slam.vehicle.slip_uncertainty import TurnUncertainty
from plumbline_slam.vehicle.spot import Spot
from plumbline_slam.vehicle.tracking import REMEMBERED, VehicleTracking
from plumbline_slam.vehicle.view_steps import ViewStep, ViewSteps

MAX_HEADING_SIGMA = math.radians(1.5)
"""With a larger sigma, the heading is taken from mapping."""


class Tracking(VehicleTracking):
    def __init__(self, settings: ManhattanSettings) -> None:
        spot = Spot(settings.keyframes.distance, settings.keyframes.degrees)
        super().__init__(WheelOdometry(settings.odometry.noise), spot)
        self._height_sigma = settings.odometry.height_error
        self._steps, self._heading = ViewSteps(), HeadingTracker(self._odometry)
        self._turn_uncertainty = TurnUncertainty()
        self._keys: deque[Array] = deque(maxlen=REMEMBERED)
        """x, y and yaw of the latest keyframes."""
        self._to_image: se2.Pose2 = NO_STEP
        """The step from the newest keyframe to the last image, if that only repeated a view."""
        self._variance = 0.0
        """Of the newest keyframe's x and y."""
        self._state, self._has_slipped = TrackingState.COASTING, False

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, LineMap):
            self._adopt(message)
        if not isinstance(message, LineStructure):
            return []
        self._read_odometry(message)
        if (step := self._steps.to(message, self._reckoning)) is not None:
            return self._track(message, step)
        return [self._pose(message, self._heading.filter.tilt)] if self._count else []

    def _track(self, seen: LineStructure, step: ViewStep) -> list[Message]:
        """Predict by odometry, orient by vanishing points, make a keyframe, update the frames."""
        counted = self._from_keyframe(step.travel)
        x, y = self._predict(seen, counted)
        orientation = self._orient(step, np.array([x, y]))
        keyframes = []
        if self._spot.admits(seen.odometry, seen.base):
            keyframes.append(self._keyframe(seen, step.features, x, y, counted, orientation))
        self._to_image = NO_STEP if keyframes else (*counted[:2], self._turn_from_keyframe())
        fit = orientation.fit
        if turn := self._heading.watch_frames(step.features.frames, x, y, fit.support):
            self._turn_uncertainty.note_wall_correction(turn, np.array([x, y]))
        self._judge(orientation)
        pose = self._pose(seen, fit.angles[1:])
        return [pose, PredictionMessage(seen.stamp, pose.map_from_camera), *keyframes]

    def _from_keyframe(self, travel: se2.Pose2) -> se2.Pose2:
        """The step from the newest keyframe, given the raw odometry since the last image."""
        return se2.compose(self._to_image, self._odometry.unbiased(travel))

    def _turn_from_keyframe(self) -> float:
        return self._heading.filter.yaw - float(self._keys[-1][2])

    def _predict(self, seen: LineStructure, counted: se2.Pose2) -> tuple[float, float]:
        """The position by odometry, in whose frame the map starts."""
        if self._count:
            x, y, _ = se2.compose(
                tuple(self._keys[-1].tolist()), self._odometry.calibrated(counted)
            )
        else:
            x, y, self._heading.filter.yaw = seen.odometry.tolist()
        return x, y

    def _orient(self, step: ViewStep, position: Array) -> Orientation:
        """Update the heading, and the allowance for turns that the images did not confirm."""
        heading, uncertainty, features = self._heading, self._turn_uncertainty, step.features
        if not step.is_confirmed:
            heading.slips.note_blind_step()
            uncertainty.note_blind_step(self._keys[-1][:2])
        if step.was_overruled:
            heading.filter.jump(0.0)
        orientation = heading.update(self._count, step.travel, features.lines, features.frames)
        if orientation.slip is not None:
            uncertainty.note_wall_correction(orientation.slip.turn, position)
        if heading.slips.is_confirmed:
            uncertainty.note_known_heading()
        return orientation

    def _judge(self, orientation: Orientation) -> None:
        fit = orientation.fit
        self._state = TrackingState.WEAK if (fit.axes != NO_AXIS).any() else TrackingState.COASTING
        # What a slip adds to the covariance comes from mapping, an image late.
        if fit.has_heading and self._heading.slips.is_confirmed and not self._has_slipped:
            self._state = TrackingState.GOOD
        self._has_slipped = orientation.slip is not None

    def _keyframe(
        self,
        seen: LineStructure,
        features: LineFeatures,
        x: float,
        y: float,
        step: se2.Pose2,
        orientation: Orientation,
    ) -> LineKeyframe:
        (fit, turn_sigma, slip), heading = orientation, self._heading.filter
        variance = float(self._odometry.variances(step)[0])
        self._keys.append(np.array([x, y, heading.yaw]))
        self._variance += variance
        lines, on_axes = features.lines, np.flatnonzero(fit.axes != NO_AXIS)
        columns = fit.axes, lines.ends, lines.normals, lines.sigmas, features.patches
        return LineKeyframe(
            stamp=seen.stamp,
            id=self._new_keyframe(tilted(seen.ground_from_camera, *fit.angles[1:])),
            pose=np.array([x, y, *fit.angles]),
            has_heading=fit.has_heading,
            step=np.array(step),
            step_sigmas=np.array([math.sqrt(variance), turn_sigma]),
            slip=slip.turn if slip else 0.0,
            mistaken_since=slip.mistaken_since if slip else -1,
            tilt=heading.tilt,
            tilt_sigma=heading.shake,
            ground_from_camera=seen.ground_from_camera,
            base=seen.base,
            pixel=1 / features.camera.fx,
            azimuths=self._heading.frames.azimuths,
            lines=AxisLines(*(column[on_axes] for column in columns)),
            descriptor=features.descriptor,
            rays=features.rays,
        )

    def _pose(self, seen: LineStructure, tilt: Array) -> Pose:
        key, heading = self._keys[-1], self._heading.filter
        step = self._odometry.calibrated(self._from_keyframe(self._reckoning.travel))
        position, yaw = self._turn_uncertainty.variances(key[:2])
        position += self._variance + self._odometry.variances(step)[0]
        level = self._height_sigma**2, heading.shake**2, heading.shake**2
        covariance = np.diag([position, position, *level, yaw + heading.sigma**2])
        mounting = tilted(seen.ground_from_camera, *tilt)
        return self._report(seen, self._state, step, mounting, covariance)

    def _key_pose(self, keyframe: int) -> se2.Pose2:
        return tuple(self._keys[keyframe - self._count].tolist())

    def _adopt(self, local: LineMap) -> None:
        newer, heading = self._count - 1 - local.id, self._heading.filter
        if not 0 <= newer < len(self._keys):
            return
        change = local.pose - self._keys[-1 - newer]
        change[2] = se2.wrapped(change[2]) if heading.sigma > MAX_HEADING_SIGMA else 0.0
        for back in range(newer + 1):
            self._keys[-1 - back] += change
        heading.yaw += change[2]
        self._epoch, self._variance = local.epoch, local.variance
        self._odometry.calibration = local.calibration
        self._heading.frames.refine(local.azimuths)
