"""The floor plan's sheet and its table of rooms."""

import base64
from typing import Any

from plumbline_slam.io.export.plan_svg import as_svg
from plumbline_slam.map.floor_plan.labels import area_text, points_of, room_name
from plumbline_slam.map.floor_plan.plan import FloorPlan, Room


def floor_content(plan: FloorPlan) -> dict[str, Any] | None:
    """The template's data for the floor plan; None for an empty plan."""
    if not len(points_of(plan)):
        return None
    return {
        "uri": "data:image/svg+xml;base64," + base64.b64encode(as_svg(plan)).decode("ascii"),
        "rooms": [
            (room_name(index), area_text(room), _sides_text(room))
            for index, room in enumerate(plan.rooms)
        ],
    }


def _sides_text(room: Room) -> str:
    sides = zip(room.lengths, room.is_seen, strict=True)
    return ", ".join(f"{length:.2f}" if is_seen else f"({length:.2f})" for length, is_seen in sides)
