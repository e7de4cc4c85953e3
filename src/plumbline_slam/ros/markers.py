"""What RViz shows of a frame's structure and of the map."""

import numpy as np
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from plumbline_slam.core.arrays import Array
from plumbline_slam.live.tables import segment_ends
from plumbline_slam.map.floor_plan.labels import area_text, centre_of, open_sides
from plumbline_slam.map.floor_plan.plan import FloorPlan
from plumbline_slam.map.slam_map import Map
from plumbline_slam.report.drawing import Colour, Palette, Shapes, map_shapes, plain
from plumbline_slam.ros.convert import point
from plumbline_slam.structure.findings import Findings

LINE_WIDTH = 0.015
NORMAL_LENGTH = 0.25
"""Metres."""
PLANE_OPACITY = 0.35
PLAN_BGR = {"walls": (255, 120, 30), "doors": (10, 140, 255), "unseen": (150, 150, 150)}
PLAN_WIDTH = 0.05
PLAN_LIFT = 0.03
"""Metres above the floor, so that the grid does not hide the plan."""
AREA_TEXT_HEIGHT = 0.3
"""Metres."""


def structure_markers(head: Header, found: Findings, map_from_camera: Array | None) -> MarkerArray:
    """Markers in the optical frame. A plane is drawn as its normal, at its centre.

    Without depth, segments and planes have no 3-D position, so only the axes are drawn.
    """
    palette = Palette(found, map_from_camera)
    shown = {}
    if found.depth is not None:
        ends, planes = segment_ends(found), found.depth.planes
        is_placed = np.isfinite(ends).all(axis=(1, 2))
        normals = np.stack([planes.centres, planes.centres + NORMAL_LENGTH * planes.normals], 1)
        shown["lines"] = Shapes(ends[is_placed], palette.segments.colours[is_placed])
        shown["planes"] = Shapes(normals, palette.of_normals(planes.normals))
    shown["axes"] = palette.axes
    return MarkerArray(markers=[_marker(head, *entry) for entry in shown.items()])


def map_markers(head: Header, slam_map: Map) -> MarkerArray:
    return MarkerArray(markers=[_marker(head, *entry) for entry in map_shapes(slam_map).items()])


def plan_markers(head: Header, plan: FloorPlan, floor_height: float) -> MarkerArray:
    """The floor plan's lines, and each room's area as text. An unknown floor is at zero."""
    height = float(np.nan_to_num(floor_height)) + PLAN_LIFT
    # Otherwise the label of a room that has gone would stay.
    markers = [Marker(header=head, action=Marker.DELETEALL)]
    for name, ends in (("walls", plan.walls), ("doors", plan.doors), ("unseen", open_sides(plan))):
        lifted = np.insert(ends, 2, height, axis=2)
        markers.append(_marker(head, name, plain(lifted, PLAN_BGR[name])))
        markers[-1].scale.x = PLAN_WIDTH
    for index, room in enumerate(plan.rooms):
        # RViz's font has only ASCII, and very wide spaces.
        text = area_text(room).replace("≥", ">").replace("²", "2").replace(" ", "")
        label = Marker(header=head, ns="areas", id=index, type=Marker.TEXT_VIEW_FACING, text=text)
        label.pose.position = point(np.append(centre_of(room), height + AREA_TEXT_HEIGHT))
        label.scale.z, label.color = AREA_TEXT_HEIGHT, _rgba(PLAN_BGR["walls"])
        markers.append(label)
    return MarkerArray(markers=markers)


def _marker(head: Header, name: str, shapes: Shapes) -> Marker:
    """Segments, or translucent rectangles. With none, the marker removes the earlier ones."""
    are_lines = shapes.vertices.shape[1] == 2
    vertices = shapes.vertices if are_lines else shapes.vertices[:, [0, 1, 2, 0, 2, 3]]
    opacity = 1.0 if are_lines else PLANE_OPACITY
    marker = Marker(
        header=head,
        ns=name,
        type=Marker.LINE_LIST if are_lines else Marker.TRIANGLE_LIST,
        action=Marker.ADD if len(vertices) else Marker.DELETE,
        color=ColorRGBA(r=1.0, g=1.0, b=1.0, a=opacity),
        points=[point(vertex) for vertex in vertices.reshape(-1, 3)],
    )
    marker.scale.x = marker.scale.y = marker.scale.z = LINE_WIDTH if are_lines else 1.0
    for colour in shapes.colours.tolist():
        marker.colors += [_rgba(colour, opacity)] * vertices.shape[1]
    return marker


def _rgba(bgr: Colour, opacity: float = 1.0) -> ColorRGBA:
    return ColorRGBA(r=bgr[2] / 255, g=bgr[1] / 255, b=bgr[0] / 255, a=opacity)
