"""What every world provides."""

from collections.abc import Sequence
from dataclasses import dataclass

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim.drive import Drive
from plumbline_slam.sim.drone import FlightPath
from plumbline_slam.sim.people import VISIT_TIME, Visit
from plumbline_slam.sim.route import Route
from plumbline_slam.sim.scene import Scene
from plumbline_slam.sim.walls import Wall

TimeInterval = tuple[float, float]
"""A (start, end) interval of the route, in seconds."""


@dataclass(frozen=True)
class World:
    """A building with z up and the floor at zero, and a route through it."""

    scene: Scene
    walls: list[Wall]
    route: Route | Drive | FlightPath
    hard_intervals: Sequence[TimeInterval] = ()
    """Intervals in which the view is deliberately degraded, in time order."""
    dark_intervals: Sequence[TimeInterval] = ()
    """When the lights are off."""
    visits: Sequence[Visit] = ()
    return_time: float | None = None
    """The second at which a robot is back at its first pose, and rests there."""
    world_from_board: Array | None = None
    """A printed board's frame: the origin at the middle of the pattern, x to the right of the
    print, y to its top and z out of its face."""

    def is_dark(self, time: float) -> bool:
        return any(first <= time < last for first, last in self.dark_intervals)

    def figure(self, time: float) -> Scene | None:
        """The person who is there at this second, if anyone is."""
        present = (visit for visit in self.visits if 0 <= time - visit.start < VISIT_TIME)
        return next((visit.figure(time) for visit in present), None)
