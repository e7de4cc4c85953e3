"""A floor plan as GeoJSON, in metres in the map frame."""

import json
import math
from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.map.floor_plan.labels import open_sides, room_name
from plumbline_slam.map.floor_plan.plan import FloorPlan, Room

DECIMALS = 4
"""A tenth of a millimetre."""


def as_geojson(plan: FloorPlan) -> bytes:
    """Rooms as polygons; walls, doors and the sides that were not seen as lines."""
    segments = {"wall": plan.walls, "door": plan.doors, "unseen": open_sides(plan)}
    features = [_room(index, room) for index, room in enumerate(plan.rooms)] + [
        _feature("LineString", _rounded(ends), kind=kind, length=round(math.dist(*ends), DECIMALS))
        for kind, all_ends in segments.items()
        for ends in all_ends
    ]
    collection = {"type": "FeatureCollection", "frame": "map", "units": "m", "features": features}
    return (json.dumps(collection, allow_nan=False) + "\n").encode()


def _room(index: int, room: Room) -> dict[str, Any]:
    # A room's corners run anticlockwise, as RFC 7946 wants of an outer ring.
    return _feature(
        "Polygon",
        [_rounded(np.vstack([room.corners, room.corners[:1]]))],
        kind="room",
        name=room_name(index),
        area=round(room.area, DECIMALS),
        is_closed=room.is_closed,
        side_lengths=_rounded(room.lengths),
        sides_seen=room.is_seen.tolist(),
    )


def _feature(shape: str, coordinates: list[Any], **properties: Any) -> dict[str, Any]:
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _rounded(metres: Array) -> list[Any]:
    return np.round(metres.astype(float), DECIMALS).tolist()
