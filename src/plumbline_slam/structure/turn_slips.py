"""Telling a slip of the wheels from furniture or a person at an odd angle.

Both show a frame beside where it should be. After a slip it has taken the place of the known one.
"""

import math
from collections import deque
from typing import NamedTuple

from plumbline_slam.geometry.se2 import wrapped
from plumbline_slam.structure.level_frames import SeenFrames
from plumbline_slam.structure.level_lines import QUARTER
from plumbline_slam.structure.manhattan_frames import (
    CLUSTER,
    GATE,
    MAX_SIGMA,
    MIN_SUPPORT,
    ManhattanFrames,
)

LEAST_SLIP = math.radians(1.2)
MAX_SLIP = math.radians(12.0)
MAX_SUDDEN_SLIP = math.radians(9.0)
"""Smallest slip; largest slip in total; and largest slip from one keyframe to the next."""
LIKE_SUPPORT = 0.5
SUDDEN_SUPPORT = 0.8
"""A frame counts as the last keyframe's if that had `LIKE_SUPPORT` of its support, and it has
`SUDDEN_SUPPORT` radians of segments."""
PERSISTENCE = 4
"""Number of keyframes for which any other offset frame must persist to be a slip."""
BLIND_PERSISTENCE = 16
"""The same for a slip of any size, possible after a step whose turn no image checked."""
MEMORY = 60
"""Number of keyframes for which furniture is remembered, and a slip can be reverted."""


class Slip(NamedTuple):
    turn: float
    """The correction to the heading, in radians."""
    mistaken_since: int = -1
    """If this reverts an earlier slip, that slip's keyframe."""


class _Peak(NamedTuple):
    azimuth: float
    offset: float
    """The angle to the nearest frame in use."""
    support: float
    is_usable: bool
    is_known: bool


class TurnSlips:
    def __init__(self, frames: ManhattanFrames) -> None:
        self._frames = frames
        self._bystanders: deque[list[float]] = deque(maxlen=MEMORY)
        """Azimuths that were seen beside a known frame."""
        self._strays: deque[float] = deque(maxlen=BLIND_PERSISTENCE)
        self._last_support = 0.0
        self._believed: list[tuple[int, float]] = []
        """Keyframe and turn of each accepted slip."""
        self.is_confirmed = False
        """Whether the last view showed a frame where the heading expected one."""
        self._was_blind = False
        """Whether a step's turn went unchecked since the last such view."""

    def note_blind_step(self) -> None:
        self._was_blind = True

    def judge(self, keyframe: int, seen: SeenFrames, yaw: float, sigma: float) -> Slip | None:
        """`yaw` is the predicted heading, with its `sigma`."""
        self._believed = [each for each in self._believed if keyframe - each[0] < MEMORY]
        peaks = []
        for azimuth, own, support in zip(*(c.tolist() for c in vars(seen).values()), strict=True):
            offset, is_usable = (
                self._frames.offset(yaw + azimuth),
                own < MAX_SIGMA and support > MIN_SUPPORT,
            )
            is_known = abs(offset) < max(LEAST_SLIP, GATE * math.hypot(sigma, min(own, MAX_SIGMA)))
            peaks.append(_Peak(yaw + azimuth, offset, support, is_usable, is_known))
        known = max((peak.support for peak in peaks if peak.is_known), default=0.0)
        self.is_confirmed = known > 0
        slip = None if known else self._taken_back(peaks) or self._new(keyframe, peaks, sigma)
        if slip is not None:
            self._bystanders.clear()
        if slip is not None or known:
            self._strays.clear()
            self._was_blind = False
        self._bystanders.append([p.azimuth for p in peaks if known and abs(p.offset) > CLUSTER])
        self._last_support = known if slip is None else peaks[0].support
        return slip

    def _taken_back(self, peaks: list[_Peak]) -> Slip | None:
        """Revert the latest slips if the frame reappears where it would be without them."""
        for peak in peaks:
            total = 0.0
            for place in reversed(range(len(self._believed) * peak.is_usable)):
                since, total = self._believed[place][0], total + self._believed[place][1]
                if abs(peak.offset + total) < min(CLUSTER / 2, abs(total) / 3):
                    del self._believed[place:]
                    return Slip(peak.offset, since)
        return None

    def _new(self, keyframe: int, peaks: list[_Peak], sigma: float) -> Slip | None:
        if not peaks or not peaks[0].is_usable:
            return None
        azimuth, turn, support, _, _ = peaks[0]
        others = (other for beside in self._bystanders for other in beside)
        is_large = abs(turn) > MAX_SLIP + GATE * sigma
        may_be_large = self._was_blind and math.isfinite(turn) and not self._frames.has(azimuth)
        if (is_large and not may_be_large) or any(
            abs(wrapped(azimuth - other, QUARTER)) < CLUSTER / 2 for other in others
        ):
            self._strays.clear()
            return None
        self._strays.append(turn)
        is_like = support > SUDDEN_SUPPORT and self._last_support > LIKE_SUPPORT * support
        needed = BLIND_PERSISTENCE if is_large else PERSISTENCE
        latest = list(self._strays)[-needed:]
        has_stayed = len(latest) == needed and max(latest) - min(latest) < CLUSTER
        if not (has_stayed or (is_like and abs(turn) < MAX_SUDDEN_SLIP)):
            return None
        self._believed.append((keyframe, turn))
        return Slip(turn)
