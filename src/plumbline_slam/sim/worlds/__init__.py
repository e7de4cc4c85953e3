"""The worlds, by name."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plumbline_slam.sim.world import World
from plumbline_slam.sim.worlds import clutter, corridor, ring, room


class WorldKind(NamedTuple):
    build: Callable[[np.random.Generator, float], World]
    """Takes the source of random choices, and how far walls may be out of true in radians."""
    description: str


WORLDS = {
    "room": WorldKind(room.build, "once round a furnished room with one wall at an odd angle"),
    "ring": WorldKind(ring.build, "40 m round a ring of bare corridors with no right angles"),
    "corridor": WorldKind(corridor.build, "a straight corridor with a completely blank stretch"),
    "clutter": WorldKind(clutter.build, "a heap of tilted boxes, then a turn to the room's walls"),
}
