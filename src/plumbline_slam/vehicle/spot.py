"""Keeping a vehicle that turns on one spot from filling the map with the same views."""

import math
from collections import Counter

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2

MAX_VIEWS = 3
"""Maximum number of keyframes from one spot in one direction. A turn and a turn back make two."""


class Spot:
    def __init__(self, radius: float, degrees: float) -> None:
        """`radius` of the spot in metres, and the width of a direction bin in `degrees`."""
        self._radius, self._width = radius, math.radians(degrees)
        self._centre = math.inf, math.inf
        self._views: Counter[int] = Counter()

    def admits(self, odometry: Array, base: Array) -> bool:
        """Whether a keyframe that is due may be made. The arguments are as in `LineStructure`."""
        x, y, yaw = se2.compose(tuple(odometry.tolist()), (base[0], base[1], 0.0))
        if math.dist((x, y), self._centre) > self._radius:
            self._centre, self._views = (x, y), Counter()
        direction = math.floor(yaw % math.tau / self._width)
        self._views[direction] += 1
        return self._views[direction] <= MAX_VIEWS
