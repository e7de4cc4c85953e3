"""Images, structure and maps as Rerun's archetypes, by entity path.

docs/reference/running.md lists them.
"""

from typing import Any

import cv2
import numpy as np
import rerun as rr
import rerun.blueprint as rrb

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.map.runs import runs_of
from plumbline_slam.map.slam_map import Map
from plumbline_slam.report.overlay import CORNER_BGR, direction_colour, direction_colours
from plumbline_slam.report.sampler import UPRIGHT
from plumbline_slam.report.scene import cut_height, shown_points
from plumbline_slam.structure.findings import Findings
from plumbline_slam.structure.planes import NO_PLANES, nearest_direction

Shapes = dict[str, Any]

CAMERA, LENS = "map/camera", "map/camera/lens"
SEEN_DIRECTIONS, SEEN_PLANES = "map/seen/directions", "map/seen/planes"
POSED = CAMERA, LENS, SEEN_DIRECTIONS, SEEN_PLANES
"""Entities that are cleared while the camera is lost."""
TRAIL = "map/trail/{}"
Z_UP = rr.ViewCoordinates.RIGHT_HAND_Z_UP
PATH_RGB = (0, 230, 230)
LOOP_RGB = (255, 200, 0)
FRUSTUM_LENGTH = 0.25
AXIS_LENGTH = 0.5
"""Metres."""
GRID_OPACITY = 0.35
JPEG_QUALITY = 75
LINE_RADIUS = rr.Radius.ui_points(1.0)
MARK_RADIUS = rr.Radius.ui_points(4.0)
PIXEL_CENTRE = 0.5
"""Rerun counts from the first pixel's corner, and `Camera` from its centre."""


def layout() -> rrb.Blueprint:
    pictures = rrb.Vertical(
        rrb.Spatial2DView(origin="image", name="Image"),
        rrb.Spatial2DView(origin="structure", name="Structure"),
    )
    scene = rrb.Spatial3DView(origin="map", name="Map")
    return rrb.Blueprint(
        rrb.Horizontal(pictures, scene, column_shares=[1, 2]),
        rrb.TimePanel(timeline="time", state="collapsed"),
        collapse_panels=True,
    )


def picture(image: Array) -> rr.EncodedImage:
    jpeg = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1]
    return rr.EncodedImage(contents=jpeg.tobytes(), media_type="image/jpeg")


def structure(found: Findings, map_from_camera: Array | None) -> Shapes:
    """Findings on the image and, given a pose, in the map. Colours are those of the report."""
    camera, directions = found.camera, found.directions.vectors
    pose = UPRIGHT if map_from_camera is None else map_from_camera
    colours = direction_colours(directions, pose)[:, ::-1]
    planes = NO_PLANES if found.depth is None else found.depth.planes
    outlines, tints = (
        _closed(planes.outlines),
        colours[nearest_direction(planes.normals, directions)],
    )
    ahead = directions * np.sign(directions[:, 2:])
    in_view = np.flatnonzero(camera.sees(ahead))
    on_image = {
        "structure/image": picture(found.image),
        "structure/lines": _flat_lines(found.segments, colours[found.followed]),
        "structure/planes": _flat_lines(camera.project(outlines), tints),
        "structure/vanishing_points": _marks(camera.project(ahead[in_view]), colours[in_view]),
        "structure/corners": _marks(found.corners, CORNER_BGR[::-1]),
    }
    if map_from_camera is None:
        return on_image
    spokes = directions[:, None] * np.array([[-AXIS_LENGTH], [AXIS_LENGTH]])
    return on_image | {
        SEEN_DIRECTIONS: _lines(se3.apply(pose, spokes), colours[:-1]),
        SEEN_PLANES: _lines(se3.apply(pose, outlines), tints),
    }


def camera_at(map_from_camera: Array, camera: Camera) -> Shapes:
    lens = rr.Pinhole(
        focal_length=(camera.fx, camera.fy),
        principal_point=(camera.cx + PIXEL_CENTRE, camera.cy + PIXEL_CENTRE),
        resolution=(camera.width, camera.height),
        image_plane_distance=FRUSTUM_LENGTH,
        color=PATH_RGB,
    )
    rotation, position = map_from_camera[:3, :3], map_from_camera[:3, 3]
    return {CAMERA: rr.Transform3D(translation=position, mat3x3=rotation), LENS: lens}


def cleared(*entities: str) -> Shapes:
    return dict.fromkeys(entities, rr.Clear())


def path(*stretches: Array) -> rr.LineStrips3D:
    return _lines(list(stretches), PATH_RGB)


def whole_map(slam_map: Map) -> Shapes:
    """The map's entities, without the ceiling so that one can look in."""
    positions, planes = slam_map.keyframes.positions, slam_map.planes
    cut = cut_height(slam_map, positions)
    points, shades = shown_points(slam_map, cut)
    is_below = planes.corners[..., 2].min(axis=1) <= cut
    along_lines = se3.unit(slam_map.lines[:, 1] - slam_map.lines[:, 0])
    return {
        "map/keyframes": path(*(run.keyframes.positions for run in runs_of(slam_map))),
        "map/loops": _lines(positions[slam_map.loops], LOOP_RGB),
        "map/planes": _lines(_closed(planes.corners[is_below]), _rgb(planes.normals[is_below])),
        "map/lines": _lines(slam_map.lines, _rgb(along_lines)),
        "map/cloud": rr.Points3D(points, colors=np.repeat(shades[:, None], 3, axis=1)),
        "map/grid": _grid(slam_map),
    }


def _grid(slam_map: Map) -> Any:
    grid = slam_map.grid
    height, width = grid.cells.shape
    if not (slam_map.is_level and grid.cells.size):
        return rr.Clear()
    return rr.GridMap(
        data=grid.cells[::-1].tobytes(),  # An image's first row is its top.
        format=rr.components.ImageFormat(
            width=width, height=height, color_model="L", channel_datatype="U8"
        ),
        cell_size=grid.resolution,
        translation=(*grid.origin, np.nan_to_num(slam_map.floor_height)),
        opacity=GRID_OPACITY,
        colormap=rr.components.Colormap.RvizMap,
    )


def _lines(strips: Any, rgb: Any) -> rr.LineStrips3D:
    return rr.LineStrips3D(strips, colors=np.asarray(rgb, np.uint8), radii=LINE_RADIUS)


def _flat_lines(pixels: Any, rgb: Array) -> rr.LineStrips2D:
    return rr.LineStrips2D(pixels + PIXEL_CENTRE, colors=rgb.astype(np.uint8), radii=LINE_RADIUS)


def _marks(pixels: Array, rgb: Any) -> rr.Points2D:
    return rr.Points2D(pixels + PIXEL_CENTRE, colors=np.asarray(rgb, np.uint8), radii=MARK_RADIUS)


def _rgb(directions: Array) -> Array:
    return np.array([*map(direction_colour, directions)]).reshape(-1, 3)[:, ::-1]


def _closed(polygons: Array) -> Array:
    return np.concatenate([polygons, polygons[:, :1]], axis=1)
