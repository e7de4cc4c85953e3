"""The worlds, by name."""

from collections.abc import Callable, Mapping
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
`Detour`; also `widening` and `variant`, where the world has them."""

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
    defaults: Mapping[str, Any] = {}
    """Values for the settings that the user leaves unset."""
    variants: tuple[str, ...] = ()
    """The world's variants other than `plain`."""
    widens: bool = False
    """Whether the width of its corridors can be set."""


WORLDS = {
    "room": WorldKind(room.build),
    "ring": WorldKind(ring.build, widens=True),
    "corridor": WorldKind(corridor.build),
    "clutter": WorldKind(clutter.build),
    "tour": WorldKind(tour.build, {"rate": 30.0, "depth": False}, tour.VARIANTS),
    "flat": WorldKind(flat.build, VACUUM_DEFAULTS, flat.VARIANTS),
    "block": WorldKind(block.build, VACUUM_DEFAULTS, widens=True),
    "building": WorldKind(building.build, VACUUM_DEFAULTS),
    "circle": WorldKind(curved.build_circle, VACUUM_DEFAULTS, widens=True),
    "curve": WorldKind(curved.build_curve, VACUUM_DEFAULTS, widens=True),
    "halls": WorldKind(block.build_flown, DRONE_DEFAULTS, widens=True),
    "course": WorldKind(course.build, DRONE_DEFAULTS, widens=True),
}
