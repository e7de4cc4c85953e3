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
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.map.slam_map import Map
from plumbline_slam.report.drawing import CORNER, Palette, map_shapes
from plumbline_slam.report.scene import cut_height, shown_points
from plumbline_slam.structure.findings import Findings
from plumbline_slam.structure.planes import NO_PLANES

Entities = dict[str, Any]

CAMERA, LENS = "map/camera", "map/camera/lens"
SEEN_DIRECTIONS, SEEN_PLANES = "map/seen/directions", "map/seen/planes"
POSED = CAMERA, LENS, SEEN_DIRECTIONS, SEEN_PLANES
"""Entities that are cleared while the camera is lost."""
TRAIL = "map/trail/{}"
Z_UP = rr.ViewCoordinates.RIGHT_HAND_Z_UP
PATH_BGR = (230, 230, 0)
FRUSTUM_LENGTH = 0.25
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


def structure(found: Findings, map_from_camera: Array | None) -> Entities:
    """Findings on the image and, given a pose, in the map. Colours are those of the report."""
    camera, directions = found.camera, found.directions.vectors
    palette = Palette(found, map_from_camera)
    planes = NO_PLANES if found.depth is None else found.depth.planes
    outlines, tints = _closed(planes.outlines), palette.of_normals(planes.normals)
    ahead = directions * np.sign(directions[:, 2:])
    seen = np.flatnonzero(camera.sees(ahead))
    on_image = {
        "structure/image": picture(found.image),
        "structure/lines": _flat_lines(*palette.segments),
        "structure/planes": _flat_lines(camera.project(outlines), tints),
        "structure/vanishing_points": _marks(camera.project(ahead[seen]), palette.colours[seen]),
        "structure/corners": _marks(found.corners, CORNER),
    }
    if map_from_camera is None:
        return on_image
    axes, colours = palette.axes
    return on_image | {
        SEEN_DIRECTIONS: _lines(se3.apply(map_from_camera, axes), colours),
        SEEN_PLANES: _lines(se3.apply(map_from_camera, outlines), tints),
    }


def camera_at(map_from_camera: Array, camera: Camera) -> Entities:
    lens = rr.Pinhole(
        focal_length=(camera.fx, camera.fy),
        principal_point=(camera.cx + PIXEL_CENTRE, camera.cy + PIXEL_CENTRE),
        resolution=(camera.width, camera.height),
        image_plane_distance=FRUSTUM_LENGTH,
        color=_rgb(PATH_BGR),
    )
    rotation, position = map_from_camera[:3, :3], map_from_camera[:3, 3]
    return {CAMERA: rr.Transform3D(translation=position, mat3x3=rotation), LENS: lens}


def cleared(*entities: str) -> Entities:
    return dict.fromkeys(entities, rr.Clear())


def path(*stretches: Array) -> rr.LineStrips3D:
    return _lines(list(stretches), PATH_BGR)


def whole_map(slam_map: Map) -> Entities:
    """The map's entities, without the ceiling so that one can look in."""
    cut, shown = cut_height(slam_map, slam_map.keyframes.positions), map_shapes(slam_map)
    points, shades = shown_points(slam_map, cut)
    corners, tints = shown["planes"]
    is_below = corners[..., 2].min(axis=1) <= cut
    return {
        "map/keyframes": path(*(each.keyframes.positions for each in sessions_of(slam_map))),
        "map/loops": _lines(*shown["loops"]),
        "map/planes": _lines(_closed(corners[is_below]), tints[is_below]),
        "map/lines": _lines(*shown["lines"]),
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


def _lines(strips: Any, bgr: Any) -> rr.LineStrips3D:
    return rr.LineStrips3D(strips, colors=_rgb(bgr), radii=LINE_RADIUS)


def _flat_lines(pixels: Any, bgr: Array) -> rr.LineStrips2D:
    return rr.LineStrips2D(pixels + PIXEL_CENTRE, colors=_rgb(bgr), radii=LINE_RADIUS)


def _marks(pixels: Array, bgr: Any) -> rr.Points2D:
    return rr.Points2D(pixels + PIXEL_CENTRE, colors=_rgb(bgr), radii=MARK_RADIUS)


def _rgb(bgr: Any) -> Array:
    return np.flip(bgr, -1).astype(np.uint8)


def _closed(polygons: Array) -> Array:
    return np.concatenate([polygons, polygons[:, :1]], axis=1)
