"""The map's Manhattan frames, and when to start another (Lee et al., Sec. III-A)."""

import math
from collections import deque

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.se2 import Pose2, wrapped
from plumbline_slam.structure.level_frames import SeenFrames
from plumbline_slam.structure.level_lines import QUARTER, axis_vectors

MAX_FRAMES = 8
MIN_SUPPORT = 0.4
FULL_SUPPORT = 2.0
"""Total segment length in radians at which an estimate begins to count, and counts in full."""
MAX_SIGMA = math.radians(1.0)
CLEAR_SUPPORT = 0.8
"""Total segment length in radians with which a view clearly shows a frame."""
GATE = 2.5
"""Gate in sigmas between an observed azimuth and a known frame."""
FIRST_ESTIMATES = 4
LATER_ESTIMATES = 20
"""Number of estimates that start the first frame, and each later one."""
MEMORY = 40
"""Number of recent keyframes among which those estimates are counted."""
CLUSTER = math.radians(3.0)
MAX_SPREAD = math.radians(0.8)
"""Angle within which estimates belong to one frame, and their largest standard deviation."""
FADING = 20
PREVAILING_SHARE = 0.8
"""A frame prevails if its support over about `FADING` keyframes is this fraction of the
greatest."""
DOMINANCE = 4.0
"""A later frame needs this multiple of the known frames' support. Furniture has walls beside it."""
MIN_TRAVEL = 2.0
MIN_TURN = math.radians(90.0)
"""A later frame must be observed over this baseline in metres, or over this change of heading."""


class ManhattanFrames:
    def __init__(self) -> None:
        self._lately: list[float] = []
        self._ever: list[float] = []
        """Each frame's support: recent, and in total."""
        self._set(np.empty(0))
        self._recent: deque[tuple[float, ...]] = deque(maxlen=MEMORY)
        """The strongest unexplained azimuth, its support, the known frames', and the pose."""

    def refine(self, azimuths: Array) -> None:
        """Take mapping's estimates of the first frames."""
        if (azimuths != self.azimuths[: len(azimuths)]).any():
            self._set(np.append(azimuths, self.azimuths[len(azimuths) :]))

    def _set(self, azimuths: Array) -> None:
        self.azimuths, self.axes = azimuths, axis_vectors(azimuths)
        self._choose()

    def add(self, azimuth: float) -> None:
        """Add a frame, unless it is a known one, which comes back into use by its own support."""
        if len(self.azimuths) < MAX_FRAMES and not self.has(azimuth):
            self._lately.append(max(self._lately, default=0.0))
            self._ever.append(0.0)
            self._set(np.append(self.azimuths, wrapped(azimuth, QUARTER)))

    def has(self, azimuth: float) -> bool:
        """Whether a frame, in use or not, has this azimuth."""
        return bool((np.abs(wrapped(self.azimuths - azimuth, QUARTER)) < CLUSTER).any())

    def offset(self, azimuth: float) -> float:
        """The angle to the nearest frame in use."""
        offsets = (wrapped(own - azimuth, QUARTER) for own in self.in_use.tolist())
        return min(offsets, key=abs, default=math.inf)

    def axes_for(self, seen: SeenFrames, yaw: float, sigma: float) -> Array:
        """The axes in use; only the vertical if the view clearly shows other frames alone.

        Some segment of those always fits a known axis by chance, and would drag the heading along.
        """
        limits = np.maximum(CLUSTER / 2, GATE * np.hypot(sigma, np.minimum(seen.sigmas, MAX_SIGMA)))
        offsets = [abs(self.offset(yaw + azimuth)) for azimuth in seen.azimuths.tolist()]
        is_foreign = (seen.supports > CLEAR_SUPPORT).any() and (offsets > limits).all()
        return self.axes_in_use[:1] if is_foreign else self.axes_in_use

    def observe(self, seen: SeenFrames, pose: Pose2, known_support: float) -> float | None:
        """The mean of an azimuth that no frame explains, once it is steady and dominant."""
        self._weigh(seen, pose[2])
        azimuth = support = 0.0
        if len(seen.azimuths) and seen.sigmas[0] < MAX_SIGMA and seen.supports[0] > MIN_SUPPORT:
            azimuth = pose[2] + float(seen.azimuths[0])
            support = min(float(seen.supports[0]), FULL_SUPPORT) * (
                abs(self.offset(azimuth)) > CLUSTER / 2
            )
        self._recent.append((azimuth, support, min(known_support, FULL_SUPPORT), *pose))
        return self._dominant(azimuth) if support else None

    def _weigh(self, seen: SeenFrames, yaw: float) -> None:
        peaks = list(zip(seen.azimuths.tolist(), seen.supports.tolist(), strict=True))
        for frame, own in enumerate(self.azimuths.tolist()):
            near = (s for a, s in peaks if abs(wrapped(yaw + a - own, QUARTER)) < CLUSTER)
            support = min(sum(near), FULL_SUPPORT)
            self._lately[frame] += support - self._lately[frame] / FADING
            self._ever[frame] += support
        if len(self.azimuths) > 1:
            self._choose()

    def _choose(self) -> None:
        """The building's main frame is always in use, and any other where it prevails."""
        is_used = [
            lately >= PREVAILING_SHARE * max(self._lately) or ever == max(self._ever)
            for lately, ever in zip(self._lately, self._ever, strict=True)
        ]
        self.in_use = self.azimuths[is_used]
        self.axes_in_use = self.axes * np.append(1, np.repeat(is_used, 2))[:, None]
        """The axes of frames not in use are zero."""

    def _dominant(self, azimuth: float) -> float | None:
        recent, is_first = np.array(self._recent), not len(self.azimuths)
        offsets = wrapped(recent[:, 0] - azimuth, QUARTER)
        near = (np.abs(offsets) < CLUSTER) & (recent[:, 1] > 0)
        if near.sum() < (FIRST_ESTIMATES if is_first else LATER_ESTIMATES):
            return None
        x, y, turn = np.ptp(recent[near, 3:], axis=0)
        is_dominant = recent[near, 1].sum() > DOMINANCE * recent[near.argmax() :, 2].sum()
        is_wide = is_first or math.hypot(x, y) > MIN_TRAVEL or turn > MIN_TURN
        if not (is_dominant and is_wide and offsets[near].std() < MAX_SPREAD):
            return None
        self._recent.clear()
        return azimuth + float(offsets[near].mean())
