"""The paper's tracker: rotation from directions, position from a linear Kalman filter."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from plumbline_slam.backend.edges import NO_EDGES
from plumbline_slam.frontend.rgbd.flow import translation_by_flow
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.keyframes import MIN_KEYFRAME_SHARE, surface_share
from plumbline_slam.modes.atlanta.messages import Structure
from plumbline_slam.modes.atlanta.relative_pose import RelativePose
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.structure_filter import MAX_ROTATION_MARGIN, StructureFilter
from plumbline_slam.modes.atlanta.tracking_output import TrackingOutput
from plumbline_slam.pipeline.messages import NO_KEYFRAME, CameraStep, Message
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.motion import MotionModel

PROCESS_SIGMA = 0.01
"""Process noise: sigma (m) of each frame's translation, as in the paper."""
STEP_COVARIANCE = np.diag(np.repeat([PROCESS_SIGMA, math.radians(0.5)], 3) ** 2)
"""Of a step by tracked points, between two rotations from the directions."""
MAX_HELD_FRAMES = 50
"""Number of frames with fewer than two directions for which the rotation is held before loss."""
MARGIN_PER_HELD_FRAME = math.radians(1.0)
"""Growth of the rotation's error bound per held frame, in radians."""
KEYFRAME_STEP = (0.4, math.radians(20.0))
"""Translation (m) or rotation (rad) between keyframes, which serve only the map here."""


class LinearTracking:
    def __init__(self, settings: AtlantaSettings) -> None:
        self._out_of_true = settings.structure.out_of_true
        self._motion = MotionModel(settings.motion)
        self._structure = StructureFilter(settings.structure)
        self._output = TrackingOutput(self._structure)
        self._pose = RelativePose(np.eye(4))
        self._previous: Structure | None = None
        self._held_frames = 0

    def handle(self, message: Message) -> list[Message]:
        return self._track(message) if isinstance(message, Structure) else []

    def _track(self, seen: Structure) -> list[Message]:
        structure, previous = self._structure, self._previous
        pose = structure.start(seen) if previous is None else self._pose
        last, step = pose.map_from_camera, self._motion.predict(seen.stamp, seen.odom_from_camera)

        # Rotation from the directions (Joo et al., Sec. 4.2). With one plane in view it is held.
        heading = structure.directions.heading(seen.directions, (last @ step.last_from_now)[:3, :3])
        rotation = last[:3, :3] if heading is None else heading.map_from_camera
        # Translation from tracked points (eq. 2).
        guess = se3.compose(last[:3, :3].T @ rotation, step.last_from_now[:3, 3])
        flowed = None if previous is None else translation_by_flow(previous.view, seen.view, guess)
        # The Kalman filter's prediction and update (Sec. 5.2).
        moved = last @ (guess if flowed is None else flowed)
        structure.planes.move_to(moved[:3, 3], PROCESS_SIGMA**2 * np.eye(3))
        now = structure.observe_planes(seen, rotation)
        shift = (guess if flowed is None else se3.invert(last) @ now)[:3, 3]
        self._motion.confirm(se3.compose(np.eye(3), shift))
        pose = replace(pose, key_from_camera=se3.invert(pose.map_from_key) @ now)

        # Global association (Alg. 3), in a map that is level.
        if (new_from_old := structure.level(seen, pose, self._output.keyframes)) is not None:
            pose = pose.moved(new_from_old)
        is_levelled, is_full = new_from_old is not None, heading is not None and heading.is_full
        was_held = self._held_frames > 0
        self._held_frames = 0 if is_full or is_levelled else self._held_frames + 1
        margin = min(MARGIN_PER_HELD_FRAME * self._held_frames, MAX_ROTATION_MARGIN)
        structure.associate(seen, pose, margin)

        self._pose, self._previous = self._with_keyframe(seen, pose, is_levelled), seen
        is_held = heading is not None and self._held_frames <= MAX_HELD_FRAMES
        state = TrackingState.WEAK if is_held else TrackingState.COASTING
        if is_levelled or (is_full and flowed is not None):
            state = TrackingState.GOOD
        turn = (self._out_of_true + margin) ** 2 * np.eye(3)
        covariance = block_diag(structure.planes.position_covariance, turn)
        own_step = CameraStep.predicted(step)
        if flowed is not None and is_full and not was_held:
            own_step = CameraStep(flowed, STEP_COVARIANCE, step.by_odometry, True, now)
        report = self._pose, covariance, state, self._motion.velocity
        return self._output.send(seen.stamp, *report, None if previous is None else own_step)

    def _with_keyframe(self, seen: Structure, pose: RelativePose, is_due: bool) -> RelativePose:
        is_due |= pose.key == NO_KEYFRAME or any(se3.sizes(pose.key_from_camera) > KEYFRAME_STEP)
        if not is_due or surface_share(seen) < MIN_KEYFRAME_SHARE:
            return pose
        keyframe = self._output.add_keyframe(seen, pose.map_from_camera, NO_EDGES)
        return RelativePose(keyframe.map_from_camera, keyframe.id)
