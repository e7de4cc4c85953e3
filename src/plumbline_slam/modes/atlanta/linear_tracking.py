"""The paper's tracker: rotation from directions, position from a linear Kalman filter.

See Joo et al., Sec. 4.2 (rotation), eq. 2 (translation from tracked points) and Sec. 5.2 (filter).
"""

import math

import numpy as np
from scipy.linalg import block_diag

from plumbline_slam.backend.edges import NO_EDGES
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.flow import translation_by_flow
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta.messages import Structure
from plumbline_slam.modes.atlanta.tracking import MIN_KEYFRAME_SHARE, Tracking, surface_share
from plumbline_slam.pipeline.messages import NO_KEYFRAME
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.motion import Step
from plumbline_slam.structure.global_frame import Heading

PROCESS_SIGMA = 0.01
"""Process noise: sigma (m) of each frame's translation, as in the paper."""
MAX_HELD_FRAMES = 50
"""Number of frames with fewer than two directions for which the rotation is held before loss."""
MARGIN_PER_HELD_FRAME = math.radians(1.0)
MAX_ROTATION_MARGIN = math.radians(25.0)
"""Growth of the rotation's error bound per held frame, and its limit, in radians."""
KEYFRAME_STEP = (0.4, math.radians(20.0))
"""Translation (m) or rotation (rad) between keyframes, which serve only the map here."""


class LinearTracking(Tracking):
    _held_frames = 0

    def _track(self, seen: Structure, step: Step, heading: Heading | None) -> TrackingState:
        last = self._map_from_camera
        is_full = heading is not None and heading.is_full
        rotation = last[:3, :3] if heading is None else heading.map_from_camera
        guess = se3.compose(last[:3, :3].T @ rotation, step.last_from_now[:3, 3])
        measured = None
        if self._previous is not None:
            measured = translation_by_flow(self._previous.view, seen.view, guess)
        moved = last @ (guess if measured is None else measured)
        self._filter.move_to(moved[:3, 3], PROCESS_SIGMA**2 * np.eye(3))
        self._observe_planes(seen, rotation)
        pose = se3.renormalised(se3.compose(rotation, self._filter.position))
        self._key_from_camera = se3.invert(self._map_from_key) @ pose
        # Only translation is extrapolated: with one plane in view, the paper holds the rotation.
        shift = (se3.invert(last) @ pose)[:3, 3] if measured is not None else guess[:3, 3]
        self._motion.confirm(se3.compose(np.eye(3), shift))

        levelled = self._level(seen) is not None
        self._held_frames = 0 if is_full or levelled else self._held_frames + 1
        if self._is_level:
            self._frame.associate(
                seen.directions, self._map_from_camera[:3, :3], self._rotation_margin()
            )
        if (levelled or self._keyframe_is_due()) and surface_share(seen) >= MIN_KEYFRAME_SHARE:
            self._emit_keyframe(seen, self._map_from_camera, NO_EDGES)
        if levelled or (is_full and measured is not None):
            return TrackingState.GOOD
        is_held = heading is not None and self._held_frames <= MAX_HELD_FRAMES
        return TrackingState.WEAK if is_held else TrackingState.COASTING

    def _rotation_margin(self) -> float:
        return min(MARGIN_PER_HELD_FRAME * self._held_frames, MAX_ROTATION_MARGIN)

    def _keyframe_is_due(self) -> bool:
        sizes = se3.sizes(self._key_from_camera)
        return self._key_id == NO_KEYFRAME or bool((sizes > KEYFRAME_STEP).any())

    def _covariance(self) -> Array:
        turn = self._settings.structure.out_of_true + self._rotation_margin()
        return block_diag(self._filter.position_covariance, turn**2 * np.eye(3))
