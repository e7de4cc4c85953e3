"""How a later visit to a building strays from the way of the first."""

import math
from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.sim.route import Route

OFFSET, TURN = 0.3, math.radians(8.0)
"""The most metres beside the first visit's way, and radians off its heading, unless a world has
room for more. The least is half as much."""
CORRIDOR_OFFSET = 0.45
"""The most metres beside the middle of a corridor about 2 m wide."""
WAYPOINT_GAP = 5.0
"""The most metres between two waypoints of a later visit, which weaves from one to the next."""


@dataclass(frozen=True)
class Detour:
    """The random choices of one visit. They are not the building's, which therefore stays."""

    rng: np.random.Generator | None = None
    """None on the first visit, which does not stray."""

    def stray(self, most: float) -> float:
        """From half of `most` to all of it, with either sign; zero on the first visit."""
        if self.rng is None:
            return 0.0
        return float(self.rng.choice([-1, 1]) * self.rng.uniform(most / 2, most))

    def beside(self, route: Route, most: float = OFFSET) -> Route:
        """`route` moved to the left or right of the gaze, and looking a little aside."""
        if self.rng is None:
            return route
        to_left = np.column_stack([-np.sin(route.headings), np.cos(route.headings)])
        positions = route.positions + self.stray(most) * to_left
        return replace(route, positions=positions, headings=route.headings + self.stray(TURN))

    def waypoints(self, corners: Array, most: float = CORRIDOR_OFFSET) -> Array:
        """A way (Mx2) that weaves along one side of the line through `corners` (Nx2)."""
        if self.rng is None:
            return corners
        runs = np.diff(corners, axis=0)
        lengths = np.linalg.norm(runs, axis=1)
        to_left = runs[:, ::-1] * (-1, 1) / lengths[:, None]
        points, sides = [corners[0]], [to_left[0]]
        for leg, run in enumerate(runs):
            count = math.ceil(lengths[leg] / WAYPOINT_GAP)
            points += [corners[leg] + run * step / count for step in range(1, count + 1)]
            here, after = to_left[leg], to_left[min(leg + 1, len(runs) - 1)]
            sides += [here] * (count - 1) + [(here + after) / (1 + here @ after)]
        offsets = self.rng.choice([-1, 1]) * self.rng.uniform(most / 3, most, len(points))
        return np.array(points) + offsets[:, None] * np.array(sides)
