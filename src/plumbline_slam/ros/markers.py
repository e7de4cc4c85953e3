"""What RViz shows of a frame's structure and of the map."""

import numpy as np
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.live.tables import segment_ends
from plumbline_slam.map.floor_plan.labels import area_text, centre_of, open_sides
from plumbline_slam.map.floor_plan.plan import FloorPlan
from plumbline_slam.map.slam_map import Map
from plumbline_slam.report.overlay import direction_colour, direction_colours
from plumbline_slam.ros.convert import point
from plumbline_slam.structure.findings import Findings
from plumbline_slam.structure.planes import nearest_direction

LINE_WIDTH = 0.015
AXIS_LENGTH = 0.5
NORMAL_LENGTH = 0.25
"""Metres."""
PLANE_OPACITY = 0.35
LOOP_BGR = (0, 200, 255)
BOARD_BGR = (255, 80, 255)
PLAN_BGR = {"walls": (255, 120, 30), "doors": (10, 140, 255), "unseen": (150, 150, 150)}
PLAN_WIDTH = 0.05
PLAN_LIFT = 0.03
"""Metres above the floor, so that the grid does not hide the plan."""
AREA_TEXT_HEIGHT = 0.3
"""Metres."""


def structure_markers(head: Header, found: Findings, map_from_camera: Array) -> MarkerArray:
    """Markers in the optical frame. A plane is drawn as its normal, at its centre.

    Without depth, segments and planes have no 3-D position, so only the axes are drawn.
    """
    directions = found.directions.vectors
    colours = direction_colours(directions, map_from_camera)
    axes = _shapes(head, "axes", _spokes(directions), colours[:-1])
    if found.depth is None:
        return MarkerArray(markers=[axes])
    ends, planes = segment_ends(found), found.depth.planes
    placed = np.isfinite(ends).all(axis=(1, 2))
    normals = np.stack([planes.centres, planes.centres + NORMAL_LENGTH * planes.normals], axis=1)
    return MarkerArray(
        markers=[
            _shapes(head, "lines", ends[placed], colours[found.followed[placed]]),
            _shapes(
                head, "planes", normals, colours[nearest_direction(planes.normals, directions)]
            ),
            axes,
        ]
    )


def map_markers(head: Header, slam_map: Map) -> MarkerArray:
    planes, angles = slam_map.planes, slam_map.wall_angles
    triangles = planes.corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 3)
    tints = np.repeat([direction_colour(normal) for normal in planes.normals], 2, axis=0)
    axes = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
    axes = np.vstack([axes, [[0.0, 0.0, 1.0]]]) if slam_map.is_level else axes
    along_lines = se3.unit(slam_map.lines[:, 1] - slam_map.lines[:, 0])
    loops = slam_map.keyframes.poses[:, :3, 3][slam_map.loops]
    board = _board_sides(slam_map)
    return MarkerArray(
        markers=[
            _shapes(head, "planes", triangles, tints, PLANE_OPACITY),
            _shapes(head, "lines", slam_map.lines, np.array([*map(direction_colour, along_lines)])),
            _shapes(head, "axes", _spokes(axes), np.array([*map(direction_colour, axes)])),
            _shapes(head, "loops", loops, np.tile(LOOP_BGR, (len(loops), 1))),
            _shapes(head, "board", board, np.tile(BOARD_BGR, (len(board), 1))),
        ]
    )


def plan_markers(head: Header, plan: FloorPlan, floor_height: float) -> MarkerArray:
    """The floor plan's lines, and each room's area as text. An unknown floor is at zero."""
    height = float(np.nan_to_num(floor_height)) + PLAN_LIFT
    # Otherwise the label of a room that has gone would stay.
    markers = [Marker(header=head, action=Marker.DELETEALL)]
    for name, ends in (("walls", plan.walls), ("doors", plan.doors), ("unseen", open_sides(plan))):
        lifted = np.insert(ends, 2, height, axis=2)
        markers.append(_shapes(head, name, lifted, np.tile(PLAN_BGR[name], (len(ends), 1))))
        markers[-1].scale.x = PLAN_WIDTH
    blue, green, red = (value / 255 for value in PLAN_BGR["walls"])
    for index, room in enumerate(plan.rooms):
        # RViz's font has only ASCII, and very wide spaces.
        text = area_text(room).replace("≥", ">").replace("²", "2").replace(" ", "")
        label = Marker(header=head, ns="areas", id=index, type=Marker.TEXT_VIEW_FACING, text=text)
        label.pose.position = point(np.append(centre_of(room), height + AREA_TEXT_HEIGHT))
        label.scale.z, label.color = AREA_TEXT_HEIGHT, ColorRGBA(r=red, g=green, b=blue, a=1.0)
        markers.append(label)
    return MarkerArray(markers=markers)


def _board_sides(slam_map: Map) -> Array:
    """The board's edges in the map frame (4x2x3); empty for a map without a board."""
    arrays = slam_map.mode_arrays
    if not {"map_from_board", "board_outline"} <= arrays.keys():
        return np.empty((0, 2, 3))
    corners = se3.apply(arrays["map_from_board"], arrays["board_outline"])
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def _spokes(directions: Array) -> Array:
    return directions[:, None] * np.array([[-AXIS_LENGTH], [AXIS_LENGTH]])


def _shapes(head: Header, name: str, corners: Array, bgr: Array, opacity: float = 1.0) -> Marker:
    """Lines (Nx2x3) or triangles (Nx3x3). With none, the marker removes the earlier ones."""
    are_lines = corners.shape[1] == 2
    marker = Marker(
        header=head,
        ns=name,
        type=Marker.LINE_LIST if are_lines else Marker.TRIANGLE_LIST,
        action=Marker.ADD if len(corners) else Marker.DELETE,
        color=ColorRGBA(r=1.0, g=1.0, b=1.0, a=opacity),
        points=[point(corner) for corner in corners.reshape(-1, 3)],
    )
    marker.scale.x = marker.scale.y = marker.scale.z = LINE_WIDTH if are_lines else 1.0
    for blue, green, red in (bgr / 255).tolist():
        marker.colors += [ColorRGBA(r=red, g=green, b=blue, a=opacity)] * corners.shape[1]
    return marker
