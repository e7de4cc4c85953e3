"""How the path of a later visit to a building deviates from that of the first."""

import math
from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim.route import Route

OFFSET, TURN = 0.3, math.radians(8.0)
"""Maximum lateral offset (m) and heading offset (rad) from the first visit's path, unless a world
has room for more. The minimum is half of each."""
CORRIDOR_OFFSET = 0.45
"""Maximum offset from the centre line of a corridor about 2 m wide, in metres."""
WAYPOINT_GAP = 5.0
"""Maximum distance between the waypoints of a later visit's weaving path, in metres."""


@dataclass(frozen=True)
class Detour:
    """The random path perturbations of one visit, independent of the building's generator."""

    rng: np.random.Generator | None = None
    """None on the first visit, whose path is not perturbed."""

    def stray(self, most: float) -> float:
        """A random offset of magnitude `most`/2 to `most`, either sign; zero on the first visit."""
        if self.rng is None:
            return 0.0
        return float(self.rng.choice([-1, 1]) * self.rng.uniform(most / 2, most))

    def beside(self, route: Route, most: float = OFFSET) -> Route:
        """`route` with a random lateral offset and a small heading offset."""
        if self.rng is None:
            return route
        to_left = np.column_stack([-np.sin(route.headings), np.cos(route.headings)])
        positions = route.positions + self.stray(most) * to_left
        return replace(route, positions=positions, headings=route.headings + self.stray(TURN))

    def waypoints(self, corners: Array, most: float = CORRIDOR_OFFSET) -> Array:
        """Waypoints (Mx2) that weave along one side of the polyline through `corners` (Nx2)."""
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
