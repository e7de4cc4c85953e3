"""A frame's lines, vanishing points and planes as named columns; docs/messages.md explains each."""

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.pipeline.messages import Structure
from plumbline_slam.structure.evidence import Lines
from plumbline_slam.structure.planes import nearest_direction
from plumbline_slam.vision.view import View

Columns = dict[str, Array]

DEPTH_SAMPLES = 9
"""The depth of a segment is read at so many places along it."""
MAX_DEPTH_MISFIT = 0.03
"""The share by which those may miss a straight line."""
VERTICAL_COSINE = 0.9
"""The directions are vertical or horizontal, so any value well between would do."""


def line_columns(seen: Structure, camera: Camera) -> Columns:
    lines = Lines.from_segments(seen.segments, seen.view.camera)
    pixels = camera.project(seen.view.camera.rays(seen.segments))
    ends = segment_ends(seen.segments, seen.view)
    return {
        **_named("x y z", ends.mean(axis=1)),
        **_named("x1 y1 z1 x2 y2 z2", ends),
        **_named("u1 v1 u2 v2", pixels),
        **_named("normal_x normal_y normal_z", lines.normals),
        "direction": lines.following(seen.directions.vectors),
    }


def vanishing_point_columns(seen: Structure, camera: Camera) -> Columns:
    directions = seen.directions
    forward = np.where(directions.vectors[:, 2:] < 0, -directions.vectors, directions.vectors)
    up = np.zeros(3) if directions.up is None else directions.up
    with np.errstate(divide="ignore", invalid="ignore"):
        pixels = camera.project(forward)
    return {
        **_named("x y z", forward),
        **_named("u v", pixels),
        "sigma": directions.sigmas,
        "track": directions.tracks.astype(int),
        "is_vertical": (np.abs(forward @ up) > VERTICAL_COSINE).astype(int),
    }


def plane_columns(seen: Structure, _: Camera) -> Columns:
    planes = seen.planes
    return {
        **_named("x y z", planes.centres),
        **_named("normal_x normal_y normal_z", planes.normals),
        "distance": 1 / np.linalg.norm(planes.coefficients, axis=1),
        "share": planes.shares,
        "direction": nearest_direction(planes.normals, seen.directions.vectors),
    }


TABLES = {
    "lines": line_columns,
    "vanishing_points": vanishing_point_columns,
    "planes": plane_columns,
}


def segment_ends(segments: Array, view: View) -> Array:
    """Nx2x3 in the optical frame; NaN where a segment's depth is missing or not straight."""
    # An edge belongs to the nearer of the surfaces that meet in the image.
    nearest = cv2.dilate(view.inverse_depth, np.ones((3, 3), np.uint8))
    shares = (np.arange(DEPTH_SAMPLES) + 0.5) / DEPTH_SAMPLES
    blend = np.column_stack([1 - shares, shares])
    last = (view.camera.width - 1, view.camera.height - 1)
    pixels = np.clip(np.rint(blend @ segments), 0, last).astype(int)
    # Along a straight line, inverse depth is linear in the image.
    samples = nearest[pixels[..., 1], pixels[..., 0]]
    at_ends = samples @ np.linalg.pinv(blend).T
    is_straight = np.abs(at_ends @ blend.T - samples) < MAX_DEPTH_MISFIT * samples
    is_known = is_straight.all(axis=1) & (at_ends > 0).all(axis=1)
    return view.camera.rays(segments) / np.where(is_known[:, None], at_ends, np.nan)[..., None]


def _named(names: str, values: Array) -> Columns:
    keys = names.split()
    return dict(zip(keys, values.reshape(-1, len(keys)).T, strict=True))
