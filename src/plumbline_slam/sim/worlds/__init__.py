"""The worlds, by name."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from plumbline_slam.sim.world import World
from plumbline_slam.sim.worlds import (
    block,
    building,
    clutter,
    corridor,
    course,
    curved,
    flat,
    ring,
    room,
    tour,
)

Build = Callable[..., World]
"""Takes the source of random choices, the radians that walls may be out of true, and the visit's
`Detour`; in a world that widens, also `widening`."""

VACUUM_DEFAULTS = {
    "width": 320,
    "height": 240,
    "rate": 3.0,
    "depth": False,
    "odometry": True,
    "odometry_turn_error": 0.01,
    "odometry_turn_noise": 0.003,
    "odometry_slips": 1 / 40,
    "shake": 0.3,
    "mount_error": 0.5,
    "ranges": "sonar",
}
"""The sensors of a robot vacuum."""
DRONE_DEFAULTS = {
    "width": 320,
    "height": 180,
    "field_of_view": 75.0,
    "rate": 10.0,
    "depth": False,
    "gloss": 0.5,
    "odometry": True,
    "odometry_scale_error": -0.2,
    "odometry_heading_drift": 0.1,
    "odometry_noise": 0.02,
    "mount_error": 0.5,
    "ranges": "down",
}


class WorldKind(NamedTuple):
    build: Build
    description: str
    defaults: Mapping[str, Any] = {}
    """Values for the settings that the user leaves unset."""
    variants: Mapping[str, Build] = {}
    """The world's variants other than `plain`."""
    widens: bool = False
    """Whether the width of its corridors can be set."""


WORLDS = {
    "room": WorldKind(room.build, "once round a furnished room with one wall at an odd angle"),
    "ring": WorldKind(
        ring.build, "40 m round a ring of bare corridors with no right angles", widens=True
    ),
    "corridor": WorldKind(corridor.build, "a straight corridor with a completely blank stretch"),
    "clutter": WorldKind(clutter.build, "a heap of tilted boxes, then a turn to the room's walls"),
    "tour": WorldKind(
        tour.build,
        "from a printed chessboard, 8 m round a furnished room looking outward, and back to it",
        {"rate": 30.0, "depth": False},
        {name: partial(tour.build, variant=name) for name in tour.VARIANTS},
    ),
    "flat": WorldKind(
        flat.build,
        "a robot vacuum covers a furnished flat in lanes, for over 400 m",
        VACUUM_DEFAULTS,
        {name: partial(flat.build, variant=name) for name in flat.VARIANTS},
    ),
    "block": WorldKind(
        block.build,
        "a robot vacuum drives 120 m round look-alike corridors",
        VACUUM_DEFAULTS,
        widens=True,
    ),
    "building": WorldKind(
        building.build,
        "a robot vacuum drives 2 km round and through the rooms of an office floor",
        VACUUM_DEFAULTS,
    ),
    "circle": WorldKind(
        curved.build_circle,
        "a robot vacuum drives 60 to 70 m round a circular corridor",
        VACUUM_DEFAULTS,
        widens=True,
    ),
    "curve": WorldKind(
        curved.build_curve,
        "a robot vacuum drives 50 m along a gently curved corridor",
        VACUUM_DEFAULTS,
        widens=True,
    ),
    "halls": WorldKind(
        block.build_flown,
        "a drone flies round the same corridors, over boxes",
        DRONE_DEFAULTS,
        widens=True,
    ),
    "course": WorldKind(
        course.build,
        "a drone flies over 30 m of corridor with two or three corners",
        DRONE_DEFAULTS,
        widens=True,
    ),
}
