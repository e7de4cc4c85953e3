"""Which frames are matched with the stored map, and when the whole map is searched."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.pipeline.tracking_state import TrackingState

LOOK_PERIOD, SETTLED_PERIOD = 0.15, 0.3
"""Seconds between queries, normally and once well localised. If frames are LOOK_PERIOD or more
apart, each is queried."""
EAGER_SEARCHES = 6
"""Number of consecutive frames searched when there is no hypothesis, as some may be blurred."""
MAX_FAILED_SEARCHES, SLOW_PERIOD = 30, 0.6
"""Number of consecutive failed searches, as in new rooms, after which searches slow down, and the
seconds between them from then on."""
MAX_JUMP = (0.3, 5.0)
"""Largest plausible motion between frames: metres, plus a speed in m/s. A larger jump means that
tracking has matched a similar place, or has recovered from a kidnap."""
AT_REST = (0.01, math.radians(1.0))
"""Motion (m, rad) between queries below which the camera is at rest."""


class QuerySchedule:
    """A jump makes the pose suspect for `suspect_queries` queries, or until it is measured."""

    def __init__(self, suspect_queries: int) -> None:
        self._suspicion, self._suspect_for = suspect_queries, 0
        self._last_query: Pose | None = None
        self._last_pose: Pose | None = None
        self.velocity = np.zeros(6)
        self.is_new_view = False
        """Whether enough time and motion have passed for the query to show a new view."""
        self._is_urgent = False
        """Whether the next frame is queried regardless of the period."""
        self._has_guess = self._is_placed = self._is_settled = False
        """Whether this query has refined any hypothesis; has localised the frame with good support;
        and has done so at the predicted pose, unoccluded."""
        self._failed_searches = self._searched_at = self._stamp = 0

    def starts_query(self, own: Pose, is_usable: bool) -> bool:
        """Take tracking's pose of each frame. Returns whether to match that frame."""
        last, before, self._last_pose = self._last_query, self._last_pose, own
        if before is not None and _is_jump(before, own):
            self._suspect_for, self._is_urgent = self._suspicion + 1, True
        period = SETTLED_PERIOD if self._is_settled else LOOK_PERIOD
        is_due = _seconds(last, own) >= period or _seconds(before, own) >= LOOK_PERIOD
        has_coasted = max(own.state, (before or own).state) >= TrackingState.COASTING
        if not (is_usable and (is_due or self._is_urgent or (has_coasted and self._is_placed))):
            return False
        self.is_new_view = last is None or (
            is_due and not se3.is_within(last.map_from_camera, own.map_from_camera, AT_REST)
        )
        self.velocity, self._last_query, self._stamp = _velocity(before, own), own, own.stamp
        self._suspect_for = max(self._suspect_for - 1, 0)
        self._is_urgent = self._is_placed = self._is_settled = self._has_guess = False
        return True

    @property
    def refutes_guesses(self) -> bool:
        """Whether a guess that fails to match is wrong: the frame is elsewhere, or has jumped."""
        return self._is_placed or self._suspect_for > 0

    @property
    def is_search_due(self) -> bool:
        waited = abs(self._stamp - self._searched_at) / NS_PER_SECOND
        return self._failed_searches < MAX_FAILED_SEARCHES or waited >= SLOW_PERIOD

    def note_search(self, has_found: bool, is_certain: bool) -> None:
        self._failed_searches = 0 if has_found else self._failed_searches + 1
        self._searched_at = self._stamp
        is_eager = not (has_found or self._has_guess) and self._failed_searches < EAGER_SEARCHES
        self._is_urgent = is_certain or is_eager

    def note_guess(self) -> None:
        self._has_guess = True

    def note_shape(self) -> None:
        """The frame agrees with the map's surfaces."""
        self._is_settled = True

    def note_match(self, is_strong: bool, is_expected: bool, has_slipped: bool) -> None:
        self._suspect_for, self._is_urgent = 0, has_slipped
        self._is_placed, self._is_settled = is_strong, is_strong and is_expected


def _seconds(before: Pose | None, now: Pose) -> float:
    return math.inf if before is None else abs(now.stamp - before.stamp) / NS_PER_SECOND


def _is_jump(before: Pose, now: Pose) -> bool:
    metres = np.linalg.norm(now.map_from_camera[:3, 3] - before.map_from_camera[:3, 3])
    return bool(
        now.epoch == before.epoch and metres > MAX_JUMP[0] + MAX_JUMP[1] * _seconds(before, now)
    )


def _velocity(before: Pose | None, now: Pose) -> Array:
    """The camera's twist (m/s, rad/s); zero across a pose jump or a map correction."""
    if before is None or before.epoch != now.epoch or _is_jump(before, now):
        return np.zeros(6)
    step = se3.to_vector(se3.invert(before.map_from_camera) @ now.map_from_camera)
    return step * NS_PER_SECOND / max(now.stamp - before.stamp, 1)
