"""The tracking stage's runner, which also takes the user's initial pose."""

from collections import deque

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.live.packets import CaptureInfo
from plumbline_slam.live.stage_runner import StageRunner
from plumbline_slam.pipeline.initial_pose import InitialPose
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.session_messages import Hint
from plumbline_slam.pipeline.stages import route_of

ODOMETRY_KEPT = 600
"""Number of frames whose odometry is kept, to bring an initial pose up to date."""
MOUNTED_LATE = (
    "the camera was taken as hand-held, and now it has a mounting, so a new map starts in the "
    "robot's frames"
)


class TrackingRunner(StageRunner):
    def renew(self, was_reset: bool = False) -> None:
        super().renew(was_reset)
        self._guess: InitialPose | None = None
        self._odometry: deque[tuple[int, Array]] = deque(maxlen=ODOMETRY_KEPT)
        self._began_hand_held: bool | None = None
        self.odometry_offset: tuple[float, ...] = ()

    def suggest(self, guess: InitialPose) -> None:
        """Keep the guess until the next frame, which gives the camera's mounting."""
        self._guess = guess

    def work(self, message: Message, capture: CaptureInfo, now: float) -> None:
        is_frame = route_of(message).speaker == "structure"
        if is_frame and self.stored is None and self._is_mounted_late(capture):
            self._host.warn(MOUNTED_LATE)
            self.renew()
            self._update_heartbeat(at_once=True)
            return
        if is_frame and capture.odometry_offset:
            self.odometry_offset = capture.odometry_offset
        if is_frame and capture.tf.odom_from_base is not None:
            self._odometry.append((message.stamp - capture.clock_shift, capture.tf.odom_from_base))
        if is_frame and self._guess:
            guess, self._guess = self._up_to_date(self._guess), None
            stored = self.stored.map if self.stored else None
            fix = guess.of_camera(capture.tf.base_from_camera, stored)
            super().work(Hint(message.stamp, fix), capture, now)
        super().work(message, capture, now)

    def _up_to_date(self, guess: InitialPose) -> InitialPose:
        """Add the odometry since its stamp, as AMCL does. A stamp of zero stands for now."""
        if guess.stamp and self._odometry and self._odometry[0][0] <= guess.stamp:
            _, then = min(reversed(self._odometry), key=lambda each: abs(each[0] - guess.stamp))
            return guess.moved(se3.invert(then) @ self._odometry[-1][1])
        return guess

    def _is_mounted_late(self, capture: CaptureInfo) -> bool:
        """A map that began at the camera is not level with the robot, nor on its floor."""
        is_mounted = capture.tf.base_from_camera is not None
        if self._began_hand_held is None:
            self._began_hand_held = not is_mounted
        return self._began_hand_held and is_mounted
