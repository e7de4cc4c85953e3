"""What every world provides."""

from dataclasses import dataclass

from plumbline_slam.sim.route import Route
from plumbline_slam.sim.scene import Scene
from plumbline_slam.sim.walls import Wall


@dataclass(frozen=True)
class World:
    """A building with z up and the floor at zero, and a way through it."""

    scene: Scene
    walls: list[Wall]
    route: Route
    hard_spell: tuple[float, float] = (0.0, 0.0)
    """From and until which second of the route the view lacks what the world takes away."""
