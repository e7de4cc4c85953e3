"""Whether the robot is localised in a stored map, and the log's words for it."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

from plumbline_slam.live.sensor_checks import Problem
from plumbline_slam.pipeline.messages import Lost, Pose


class LocalisationStatus:
    def __init__(self, log: Callable[[str], object]) -> None:
        self._log, self._losses = log, 0
        self.begin(is_lost=False)

    def begin(self, is_lost: bool) -> None:
        self.is_lost, self._losses, self._reason = is_lost, self._losses + 1, ""
        self._is_guess_pending = False
        self._guessed: tuple[float, float] | None = None
        """The latest position, while it rests on the initial pose alone."""

    def expect_guess(self) -> None:
        self._is_guess_pending = True

    def hear_lost(self, lost: Lost) -> None:
        if self._guessed is not None:
            self._reason = f"the initial pose was given up, since {lost.reason or 'it was carried'}"
        elif not self.is_lost:
            self._reason = lost.reason
        self._losses += not self.is_lost
        self.is_lost, self._guessed = True, None

    def hear_pose(self, pose: Pose, x: float, y: float) -> None:
        place = f"x = {x:.2f} m, y = {y:.2f} m"
        if pose.is_guess and (self._guessed is None or self._is_guess_pending):
            self._log(f"starting from the initial pose, at {place}")
        elif not pose.is_guess and self._guessed is not None:
            error = math.dist(self._guessed, (x, y))
            self._log(f"localised at {place}, {error:.2f} m from where the initial pose had led")
        elif self.is_lost:
            self._log(f"localised at {place}")
        self._is_guess_pending &= not pose.is_guess
        self.is_lost, self._guessed = False, (x, y) if pose.is_guess else None

    def warnings(self, source: Path) -> Iterator[Problem]:
        # A new key for each loss, so that each is logged.
        if self.is_lost and self._is_guess_pending:
            yield f"pending {self._losses}", "the initial pose takes effect with the next image"
        elif self.is_lost:
            cause = f" ({self._reason})" if self._reason else ""
            text = (
                f"not localised in {source}{cause}, so no pose or map -> odom is sent; move "
                "through a mapped place, or give initialpose"
            )
            yield f"lost {self._losses}", text
        elif self._guessed is not None:
            text = "the pose rests on the initial pose; driving past mapped walls confirms it"
            yield f"guess {self._losses}", text
